"""Our filters with their defaults, and FilterPy's Kalman filter tuned on the truth."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.accuracy.cases import Case
from mtkf_core import Settings, Tracker, metrics, smooth

TIMEOUT = Settings().track_timeout
TUNING_FIXES = 6000  # about how many the grid search runs on
RATIOS = 10.0 ** np.arange(-9.0, 4.5, 0.5)  # of q to the noise's variance


class Result(NamedTuple):
    state: np.ndarray
    covariance: np.ndarray
    gain_variance: np.ndarray | None = None


Contestant = Callable[[list[Case]], list[Result]]


def ours(name: str, smoothed: bool = False) -> Contestant:
    def run(cases: list[Case]) -> list[Result]:
        results = []
        for case in cases:
            settings, rows = {**case.settings, "filter": name}, case.measurements
            track = smooth(settings, rows) if smoothed else Tracker(settings).process(rows)
            results.append(Result(track.state, track.covariance, track.gain_variance))
        return results

    return run


def filterpy(cases: list[Case]) -> list[Result]:
    """The ratio of q to R with the least error, and then their scale with 95% coverage."""
    stride = max(sum(len(case.raw) for case in cases) // TUNING_FIXES, 1)
    sample, m = cases[::stride], cases[0].raw.shape[1]
    truth = np.concatenate([case.truth[:, :m] for case in sample])

    def joined(ratio: float) -> tuple[np.ndarray, np.ndarray]:
        x, P = map(np.concatenate, zip(*(_kalman(case, ratio) for case in sample), strict=True))
        return x[:, :m], P[:, :m, :m]

    @cache
    def error(ratio: float) -> float:
        return metrics.errors(joined(ratio)[0], truth).mean()

    rough = min(range(1, len(RATIOS), 3), key=lambda k: error(RATIOS[k]))
    ratio = min(RATIOS[max(rough - 2, 0) : rough + 3], key=error)
    scale = np.quantile(metrics.nees(*joined(ratio), truth), 0.95) / metrics.nees_limit(m)
    return [Result(x, scale * P) for x, P in (_kalman(case, ratio) for case in cases)]


def _kalman(case: Case, q: float) -> tuple[np.ndarray, np.ndarray]:
    """Constant velocity with R = I, on the raw fixes. It restarts after a gap, as ours do."""
    m, states, covariances = case.raw.shape[1], [], []
    kalman = KalmanFilter(2 * m, m)
    kalman.H, step = np.eye(m, 2 * m), None
    for z, dt in zip(
        case.raw, np.diff([row.t for row in case.measurements], prepend=-np.inf), strict=True
    ):
        if dt > TIMEOUT:
            kalman.x, kalman.P = np.append(z, 0.0 * z), np.diag([1.0] * m + [1e4] * m)
            if not states and "initial_state" in case.settings:
                kalman.x, kalman.P = case.settings["initial_state"], 100.0 * q * np.eye(2 * m)
        else:
            if dt != step:
                kalman.F, step = np.eye(2 * m) + dt * np.eye(2 * m, k=m), dt
                kalman.Q = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(m))
            kalman.predict()
            kalman.update(z)
        states.append(kalman.x)
        covariances.append(kalman.P)
    return np.array(states), np.array(covariances)
