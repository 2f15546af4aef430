"""The recordings and simulations that the filters are scored on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from examples.mrclam_to_bags import ROBOTS, read_data_set
from mtkf_core import Measurement, Pose, simulation
from mtkf_core.baselines import Problem, kalman

PAPER = Problem.paper()
# The time step, q and the noise's deviation: from a target that smoothing helps a lot to hardly.
ADDITIVE = ((0.1, 0.01, 1.0), (0.1, 1.0, 1.0), (0.1, 0.1, 0.1), (1.0, 1.0, 1.0))
ADDITIVE_STEPS, SETTLING = 400, 100
STEP_AT = 200


@dataclass(frozen=True)
class Case:
    settings: dict[str, Any]  # all that a filter is told
    measurements: list[Measurement]
    truth: np.ndarray  # positions, and for the paper's scenario velocities
    raw: np.ndarray  # each fix in the world, over the mean gain that the settings give
    reference: np.ndarray | None = None  # the positions of a filter that knows the truth's model


def mrclam(folder: Path) -> list[Case]:
    """One case for each robot as the target. The observers' poses come from Vicon."""
    data, cases = read_data_set(folder), []

    def pose(robot: int, times: np.ndarray) -> np.ndarray:
        known = ~np.isnan(data.poses[robot][:, 0])
        x, y, yaw = data.poses[robot][known].T
        return np.array([np.interp(times, data.times[known], v) for v in (x, y, np.unwrap(yaw))])

    for target in ROBOTS:
        observers, parts = [robot for robot in ROBOTS if robot != target], []
        for robot in observers:
            t, _, distance, bearing = data.seen(robot, target).T
            parts.append([t, 0 * t + robot, distance, bearing, *pose(robot, t)])
        rows = np.hstack(parts)
        t, robots, distance, bearing, x, y, yaw = rows[:, np.argsort(rows[0], kind="stable")]
        z, seconds = _plane(distance * np.exp(1j * bearing)), (t - data.times[0]) / 1000.0
        measurements = [
            Measurement(seconds[k], z[k], f"robot{robots[k]:.0f}", Pose.planar(x[k], y[k], yaw[k]))
            for k in range(len(t))
        ]
        settings = {"dimensions": 2, "sensors": {f"robot{robot}": {} for robot in observers}}
        raw = _plane(x + 1j * y + distance * np.exp(1j * (bearing + yaw)))
        cases.append(Case(settings, measurements, pose(target, t)[:2].T, raw))
    return cases


def with_wrong_fixes(case: Case, seed: int) -> Case:
    """2% of the fixes, and a fifth of those after a gap, moved anywhere in the camera's view."""
    rng, rows, raw = np.random.default_rng(seed), list(case.measurements), case.raw.copy()
    gaps = np.diff([row.t for row in rows], prepend=-np.inf)
    for k in np.flatnonzero(rng.random(len(rows)) < np.where(gaps > 10.0, 0.2, 0.02)):
        z = _plane(rng.uniform(1.0, 6.0) * np.exp(1j * rng.uniform(-0.55, 0.55)))[0]
        rows[k], pose = rows[k]._replace(z=z), rows[k].pose
        raw[k] = pose.position[:2] + pose.rotation[:2, :2] @ z
    return replace(case, measurements=rows, raw=raw)


def starloc(folder: Path) -> list[Case]:
    tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(folder.glob("*.csv"))]
    return [Case({}, _rows(a[:, 0], a[:, 1:4]), a[:, 4:7], a[:, 1:4]) for a in tables]


def paper(runs: int, dirty: bool = False, sigma: np.ndarray | None = None) -> list[Case]:
    """The reference is the oracle on the clean data.

    `dirty` gives 10% of the samples a gain near 0, and moves 5% by about the signal's own size.
    """
    draws = [simulation.paper((7, run), gain_variances=sigma) for run in range(runs)]
    clean = np.array([draw.measurements for draw in draws])
    oracle = kalman.oracle(PAPER, clean, draws[0].gain_variances).state[..., :2]
    settings = {
        "initial_state": PAPER.initial_state,
        "initial_covariance": PAPER.initial_covariance,
        "sensors": {"default": {"mean_gain": PAPER.mean_gain, "gain_uncertainty": 0.0}},
    }
    rng, cases = np.random.default_rng(7), []
    for draw, z, reference in zip(draws, clean, oracle, strict=True):
        if dirty:
            chance, y = rng.random((len(z), 1)), draw.truth[:, :2]
            fade = rng.normal(0.0, 0.1, chance.shape) * y + rng.normal(0.0, 10.0, y.shape)
            size = PAPER.mean_gain * np.linalg.norm(y, axis=1, keepdims=True)
            z = np.where(chance < 0.1, fade, z + (chance > 0.95) * size * rng.normal(size=y.shape))
        cases.append(
            Case(settings, _rows(draw.times, z), draw.truth, z / PAPER.mean_gain, reference)
        )
    return cases


def gain_step(runs: int, before: float, after: float) -> list[Case]:
    """The paper's scenario with a step in σ, which ends 100 samples after it."""
    return paper(runs, sigma=np.repeat([before, after], [STEP_AT, SETTLING]))


def additive(
    runs: int, model: tuple[float, float, float], origin: tuple[float, float]
) -> list[Case]:
    """The reference is the Kalman filter that knows Q and R. The others are told nothing."""
    (dt, q, deviation), rng = model, np.random.default_rng(7)
    F = np.kron([[1.0, dt], [0.0, 1.0]], np.eye(2))
    Q = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    x, steps = np.hstack([np.zeros((runs, 2)), rng.standard_normal((runs, 2))]), []
    for _ in range(ADDITIVE_STEPS):
        steps.append(x[:, :2])
        x = x @ F.T + rng.standard_normal((runs, 4)) @ np.linalg.cholesky(Q).T
    truth = np.stack(steps, axis=1)
    z, R = truth + deviation * rng.standard_normal(truth.shape), deviation**2 * np.eye(2)
    best = kalman.nominal(Problem(F, Q, PAPER.H, R, 1.0, np.zeros(4), np.eye(4), R), z).state
    times = dt * np.arange(ADDITIVE_STEPS)
    return [
        Case({}, _rows(times, fixes), path, fixes, reference)
        for fixes, path, reference in zip(
            z + origin, truth + origin, best[..., :2] + origin, strict=True
        )
    ]


def _rows(times: np.ndarray, z: np.ndarray) -> list[Measurement]:
    return [Measurement(t, tuple(row)) for t, row in zip(times.tolist(), z.tolist(), strict=True)]


def _plane(points: Any) -> np.ndarray:
    return np.column_stack([np.real(points), np.imag(points)])
