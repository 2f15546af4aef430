"""The filters' time per measurement, against FilterPy's predict and update.

All run the paper's scenario: two dimensions, constant velocity, one sensor. `mtg` and `student_t`
have its settings and the default forgetting factor; `auto` is told the mean gain alone. The
contestants take turns, and each one's fastest turn counts, in processor time.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks import Row, circle
from mtkf_core import Tracker, simulation
from mtkf_core.baselines import Problem

PROBLEM = Problem.paper()
RUN = simulation.paper(steps=20_000)
SLOW_STEPS = 1000  # for all that loops in Python
SENSOR_COUNTS = (1, 2, 4, 8, 16, 64)

Contestant = tuple[Callable[[], Any], int]  # and how many measurements a call takes


def measure(quick: bool = False) -> list[Row]:
    contestants = {
        "FilterPy": (_filterpy, SLOW_STEPS),
        **{name: (partial(_run, name), len(RUN.times)) for name in ("mtg", "student_t", "auto")},
        "update": (partial(_update, True), SLOW_STEPS),
        "NumPy": (partial(_update, False), SLOW_STEPS),
    }
    if find_spec("stonesoup"):
        contestants["Stone Soup"] = (_stone_soup, SLOW_STEPS)
    took = race(contestants, 3 if quick else 15)

    def faster(label: str, name: str, least: float) -> Row:
        ratio = took["FilterPy"] / took[name]
        detail = f"{took[name]:.3g} µs against {took['FilterPy']:.3g} µs"
        return Row(label, ratio, "times faster", f"at least {least:g}", ratio >= least, detail)

    def slower(label: str, name: str, most: float | None = None) -> Row:
        ratio, detail = took[name] / took["FilterPy"], f"{took[name]:.3g} µs"
        if most is None:
            return Row(label, ratio, "times slower", detail=detail)
        return Row(label, ratio, "times slower", f"at most {most:g}", ratio <= most, detail)

    rows = [
        faster("`Tracker.run`, `mtg`", "mtg", 15),
        faster("`Tracker.run`, `student_t`", "student_t", 8),
        faster("`Tracker.run`, `auto` with one sensor", "auto", 4),
        faster("`Tracker.update`, `mtg`", "update", 1.5),
        slower("`Tracker.update`, `mtg`, without Numba", "NumPy", 3),
    ]
    if "Stone Soup" in took:
        rows.append(slower("Stone Soup's Kalman filter", "Stone Soup"))
    else:
        print("Stone Soup's row needs `scripts/env pip install stonesoup`", file=sys.stderr)
    rows += [_sensor_row(name, quick) for name in ("mtg", "auto")]
    return rows if quick else rows + [_compile_row(name) for name in ("mtg", "auto")]


def race(contestants: dict[Any, Contestant], turns: int) -> dict[Any, float]:
    """Microseconds per measurement."""
    best = dict.fromkeys(contestants, np.inf)
    for _ in range(turns + 1):
        for name, (call, count) in contestants.items():
            start = time.process_time()
            call()
            best[name] = min(best[name], 1e6 * (time.process_time() - start) / count)
    return best


def _settings(name: str) -> dict[str, Any]:
    if name == "auto":
        return {"dimensions": 2, "sensors.default.mean_gain": PROBLEM.mean_gain}
    return {**RUN.settings, "filter": name, "forgetting_factor": None}


def _run(name: str) -> None:
    Tracker(_settings(name), compiled=True).run(RUN.times, RUN.measurements)


def _update(compiled: bool) -> None:
    tracker = Tracker(_settings("mtg"), compiled)
    for t, z in zip(RUN.times[:SLOW_STEPS].tolist(), RUN.measurements, strict=False):
        tracker.update(t, z)


def _filterpy() -> None:
    kalman = KalmanFilter(4, 2)
    kalman.F, kalman.Q, kalman.R = PROBLEM.F, PROBLEM.Q, PROBLEM.R
    kalman.H = PROBLEM.mean_gain * PROBLEM.H
    for z in RUN.measurements[:SLOW_STEPS]:
        kalman.predict()
        kalman.update(z)


def _stone_soup() -> None:
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(1.0)] * 2)
    predictor, updater = (
        KalmanPredictor(motion),
        KalmanUpdater(LinearGaussian(4, (0, 2), PROBLEM.R)),
    )
    now = datetime(2000, 1, 1)
    state = GaussianState(np.zeros(4), PROBLEM.initial_covariance, now)
    for z in RUN.measurements[:SLOW_STEPS]:
        now += timedelta(seconds=1)
        prediction = predictor.predict(state, timestamp=now)
        state = updater.update(SingleHypothesis(prediction, Detection(z, timestamp=now)))


def _sensor_row(name: str, quick: bool) -> Row:
    counts = SENSOR_COUNTS[: 4 if quick else None]
    contestants = {count: circle.contestant(name, count) for count in counts}
    took = race(contestants, 2)
    detail = ", ".join(f"{count}: {value:.4g} µs" for count, value in took.items())
    return Row(f"`{name}`, 8 sensors against one", took[8] / took[1], "times", detail=detail)


def _compile_row(name: str) -> Row:
    with TemporaryDirectory() as cache:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "mtkf_core.compiled", name],
            env={**os.environ, "NUMBA_CACHE_DIR": cache},
            capture_output=True,
            check=True,
        )
    detail = "`student_t` and `kalman` share it" if name == "mtg" else ""
    return Row(f"Cold compile, `{name}`", time.perf_counter() - start, "s", detail=detail)
