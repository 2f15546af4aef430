"""A tag among six anchors, as a table, as Range messages and as settings."""

import math

import numpy as np

PLACES = {
    f"a{k}": [round(8 * math.cos(k * math.pi / 3), 3), round(6 * math.sin(k * math.pi / 3), 3)]
    for k in range(6)
}
NOISE = 0.05


def path(times):
    return np.column_stack([3.0 * np.sin(0.3 * times), 2.0 * np.cos(0.2 * times)])


def ranges(count=600, gain=1.0, seed=0):
    """Times, each range's anchor, the ranges and the truth."""
    times = np.arange(1, count + 1) / 32
    names = np.resize(list(PLACES), count)
    distances = np.linalg.norm(path(times) - [PLACES[name] for name in names], axis=1)
    noise = np.random.default_rng(seed).normal(0.0, NOISE, count)
    return times, names.tolist(), gain * distances + noise, path(times)


def write_folder(folder, times, names, values, truth, places=PLACES, tags=None):
    """The two tables that examples/replay_ranges.py reads."""
    folder.mkdir()
    anchors = [f"{name},{x},{y}" for name, (x, y) in places.items()]
    (folder / "anchors.csv").write_text("\n".join(["anchor,x,y", *anchors, ""]))
    columns = times, tags or [1] * len(times), names, values, *truth.T
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    (folder / "ranges.csv").write_text("\n".join(["t,tag,anchor,range,true_x,true_y", *rows, ""]))
    return folder


def sensors(places=PLACES, **common):
    """An anchor for each place, with a topic of its own."""
    return {
        name: {"topic": f"/uwb/{name}", "measures": "range", "origin": place, **common}
        for name, place in places.items()
    }


def misplaced():
    """The places, with that of a2 entered 2 m wrong."""
    return {**PLACES, "a2": [PLACES["a2"][0], PLACES["a2"][1] + 2.0]}
