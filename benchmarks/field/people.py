"""Real walkers under a simulated camera, and a simulated one who stops and turns."""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import Row, figure
from benchmarks.crowd.rival import climbed
from benchmarks.field import Given, references, tool
from benchmarks.field.references import Places
from mtkf_core import MultiTracker, Tracker, metrics

RANGE_NOISE, BEARING_NOISE = 0.02, np.radians(0.3)
NEAR, FAR = 8.0, 25.0  # m from the camera to the middle of the walks
AHEAD, SETTLING = 10, 10  # rows, at 10 Hz
RATE, SECONDS, CROWD, MISSES = 7.0, 60.0, 40, 0.1  # Hz, s, walkers in that time, and a share
REACH = 1.0  # m, within which a track matches a walker


def walks(data: Path) -> list[tuple[str, np.ndarray]]:
    """Each walker's kind, and rows of t, x and y about the middle of the walk."""
    tables = defaultdict(list)
    with (data / "pedestrians.csv").open() as file:
        for name, *values in list(csv.reader(file))[1:]:
            tables[name].append([float(value) for value in values])
    arrays = [(name.split("/")[0], np.array(rows)) for name, rows in tables.items()]
    return [(kind, a - [a[0, 0], *a[:, 1:].mean(axis=0)]) for kind, a in arrays]


def seen(rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
    """By a camera at the origin."""
    along, across = rng.standard_normal((2, len(points), 1))
    return points * (1.0 + RANGE_NOISE * along) + BEARING_NOISE * across * points[:, ::-1] * [-1, 1]


def noise_at(point: np.ndarray) -> np.ndarray:
    radial = np.outer(point, point)
    return RANGE_NOISE**2 * radial + BEARING_NOISE**2 * (point.dot(point) * np.eye(2) - radial)


def pedestrians(given: Given) -> Iterator[Row]:
    """A new tracker for each walker, against one Kalman filter that knows the camera's noise."""
    rng, kinds, ours, theirs, inside = np.random.default_rng(7), [], [], [], []
    for kind, walk in given.some(walks(given.data)):
        t, truth = walk[:, 0], walk[:, 1:] + [NEAR, 0.0]
        z, tracker = seen(rng, truth), Tracker({"dimensions": 2})
        states = references.kalman_filters(
            t, z[0], noise_at(z[0]), lambda k, x, z=z: (z[k] - x, np.eye(2), noise_at(z[k]))
        )
        for k in range(len(t) - AHEAD):
            tracker.update(t[k], z[k])
            if k >= SETTLING:
                guess, then = tracker.predict(t[k + AHEAD]), truth[k + AHEAD]
                x, P = guess.state[:2], guess.covariance[:2, :2]
                kinds.append(kind)
                ours.append(metrics.errors(x, then))
                inside.append(metrics.coverage(x, P, then))
                moved = states[:, k, :2] + (t[k + AHEAD] - t[k]) * states[:, k, 2:]
                theirs.append(metrics.errors(moved, then))
    own, best = np.array(ours), np.array(theirs)[:, np.mean(theirs, axis=0).argmin()]
    shares = {
        k: own[np.array(kinds) == k].sum() / best[np.array(kinds) == k].sum() for k in {*kinds}
    }
    detail = f"{own.mean():.3f} m against {best.mean():.3f} m; "
    detail += ", ".join(f"{kind} {shares[kind]:.2f}" for kind in sorted(shares))
    label = "Pedestrians 1 s ahead"
    ratio = own.mean() / best.mean()
    yield figure(f"{label}: error over a tuned Kalman filter's", ratio, "", detail, most=1.07)
    yield figure(f"{label}: share in the 95% region", np.mean(inside), least=0.88, most=0.99)


def crowd(data: Path, seed: int) -> tuple[list[np.ndarray], list[Places]]:
    """Each frame's detections and truth. Walkers appear at any time, anywhere in a 10 m square."""
    rng, every, times = np.random.default_rng(seed), walks(data), np.arange(0, SECONDS, 1 / RATE)
    truth: list[Places] = [{} for _ in times]
    for number in rng.choice(len(every), CROWD, replace=False):
        walk, middle = every[number][1], rng.uniform(-5.0, 5.0, 2) + [FAR, 0.0]
        own = times - rng.uniform(0.0, SECONDS - 5.0)
        path = np.column_stack([np.interp(own, walk[:, 0], c) for c in walk[:, 1:].T]) + middle
        for k in np.flatnonzero((own >= 0.0) & (own <= walk[-1, 0])):
            truth[k][number] = path[k]
    frames = [seen(rng, np.reshape([*places.values()], (-1, 2))) for places in truth]
    return [rng.permutation(z[rng.random(len(z)) > MISSES]) for z in frames], truth


def followed(frames: list[np.ndarray]) -> list[Places]:
    tracker = MultiTracker({"targets": "many", "dimensions": 2})
    return [{x.id: x.state[:2] for x in tracker.update(k / RATE, z)} for k, z in enumerate(frames)]


def walkers(given: Given) -> Iterator[Row]:
    """The nearest-neighbour tracker knows the noise, and is tuned on the runs that score it."""
    runs, R = [crowd(given.data, seed) for seed in given.runs(4)], noise_at(np.array([FAR, 0.0]))

    def score(tuning: references.Tuning) -> float:
        tracked = [(references.nearest_neighbour(z, 1 / RATE, R, tuning), x) for z, x in runs]
        return references.idf1(tracked, REACH)

    tuning = climbed(score, references.Tuning(), references.CHOICES, rounds=1)
    tracked = [(followed(frames), truth) for frames, truth in runs]
    own, other = references.idf1(tracked, REACH), score(tuning)
    ids = sum(len(set().union(*reported)) for reported, _ in tracked)
    detail = f"{ids} ids for {CROWD * len(runs)} walkers. Nearest neighbour: {other:.1f}, {tuning}"
    yield figure(f"Walkers {FAR:g} m off at {RATE:g} Hz: IDF1", own, "", detail, least=other)


def lone_walker(given: Given) -> Iterator[Row]:
    rigs = tool("field_rigs")
    for name in ("watch", "follow"):
        counts = []
        for seed in given.runs(5):
            times, z, poses, _ = rigs.observe(rigs.SCENES[name](seed), seed)
            tracker = MultiTracker({"targets": "many", "dimensions": 3})
            rows = zip(times.tolist(), z[:, None], poses, strict=True)
            counts.append(len({x.id for t, z, p in rows for x in tracker.update(t, z, pose=p)}))
        label = f"A lone walker in `{name}` under `many`: ids"
        yield figure(label, np.mean(counts), "", f"by run: {counts}", least=1, most=1)
