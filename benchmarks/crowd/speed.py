"""The time that a frame takes, beside Norfair's on the same frames."""

from __future__ import annotations

import sys
import time
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks import Row, figure
from benchmarks.crowd import rival
from mtkf_core import MultiTracker

PERIOD = 0.1  # s
SPACING = 4.0  # m, between the places that the targets circle
CROWDS = (20, 50, 100, 200)  # targets
SETTLING = 20  # frames that are not timed
TURN = 10  # frames that each contestant does before the next one's turn


def frames_of(targets: int, count: int) -> np.ndarray:
    """People who walk in circles before a sensor, with 0.5% of error along the ray and 3 cm."""
    rng, side = np.random.default_rng(7), int(np.ceil(np.sqrt(targets)))
    across, ahead = np.divmod(np.arange(targets), side)
    angles = rng.uniform(0.0, 7.0, targets) + 0.7 * PERIOD * np.arange(count)[:, None]
    x, y = SPACING * (ahead + 1.0) + np.cos(angles), SPACING * (across - side / 2) + np.sin(angles)
    truth = np.stack([x, y, np.ones_like(x)], axis=2)
    return truth * rng.normal(1.0, 0.005, (count, targets, 1)) + rng.normal(0.0, 0.03, truth.shape)


def measure(quick: bool) -> list[Row]:
    count, few, most = 40 if quick else 300, CROWDS[0], CROWDS[-1]
    contestants: dict[Any, Any] = {
        size: (MultiTracker({"targets": "many"}).update, frames_of(size, count)) for size in CROWDS
    }
    if find_spec("norfair"):
        update = rival.norfair(rival.Tuning(distance_threshold=1.5))
        contestants["Norfair"] = lambda t, z: update(z), frames_of(few, count)
    else:
        print("Norfair's row needs `scripts/env pip install --no-deps norfair`", file=sys.stderr)
    ms = _milliseconds(contestants, count)
    detail = ", ".join(f"{size}: {ms[size]:.3g} ms" for size in CROWDS)
    label = f"{most} targets: the time over that of {few}"
    rows = [figure(label, ms[most] / ms[few], "times", detail, most=most / few)]
    if "Norfair" in ms:
        label = f"{few} targets: Norfair's time over ours"
        detail = f"{ms['Norfair']:.3g} ms against {ms[few]:.3g} ms"
        rows.insert(0, figure(label, ms["Norfair"] / ms[few], "times", detail, least=1.5))
    return rows


def _milliseconds(contestants: dict[Any, Any], count: int) -> dict[Any, float]:
    """The median of each one's turns, so that a busy machine slows them alike."""
    turns: dict[Any, list[float]] = {name: [] for name in contestants}
    for first in range(0, count, TURN):
        for name, (update, frames) in contestants.items():
            start = time.process_time()
            for k in range(first, first + TURN):
                found = update(PERIOD * k, frames[k])
            if first >= SETTLING:
                turns[name].append(1e3 * (time.process_time() - start) / TURN)
                if len(found) < 0.95 * frames.shape[1]:
                    raise RuntimeError(f"{name} follows {len(found)} of {frames.shape[1]} targets")
    return {name: float(np.median(times)) for name, times in turns.items()}
