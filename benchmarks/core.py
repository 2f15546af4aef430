"""The classic filters' time per measurement, against FilterPy's predict and update.

All run the paper's scenario: two dimensions, constant velocity, one sensor. `mtg` and `student_t`
have its settings and the default forgetting factor. The contestants take turns, and each one's
fastest turn counts, in processor time.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from datetime import datetime, timedelta
from functools import partial
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks import Row, circle, race
from mtkf_core import Tracker, simulation
from mtkf_core.baselines import Problem

PROBLEM = Problem.paper()
RUN = simulation.paper(steps=20_000)
SLOW_STEPS = 1000  # for all that loops in Python
SENSOR_COUNTS = (1, 2, 4, 8, 16, 64)


def measure(quick: bool = False) -> list[Row]:
    contestants = {
        "FilterPy": (_filterpy, SLOW_STEPS),
        **{name: (partial(_run, name), len(RUN.times)) for name in ("mtg", "student_t")},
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
        faster("`Tracker.update`, `mtg`", "update", 1.5),
        slower("`Tracker.update`, `mtg`, without Numba", "NumPy", 3),
    ]
    if "Stone Soup" in took:
        rows.append(slower("Stone Soup's Kalman filter", "Stone Soup"))
    else:
        print("Stone Soup's row needs `scripts/env pip install stonesoup`", file=sys.stderr)
    rows.append(circle.row("mtg", SENSOR_COUNTS[: 4 if quick else None], len(RUN.times), 2))
    return rows if quick else [*rows, _compile_row()]


def _settings(name: str) -> dict[str, Any]:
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


def _compile_row() -> Row:
    with TemporaryDirectory() as cache:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "mtkf_core.compiled", "mtg"],
            env={**os.environ, "NUMBA_CACHE_DIR": cache},
            capture_output=True,
            check=True,
        )
    detail = "`student_t` and `kalman` share it"
    return Row("Cold compile, `mtg`", time.perf_counter() - start, "s", detail=detail)
