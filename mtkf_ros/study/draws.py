"""The simulated runs that every filter in the study is given."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mtkf_core import simulation
from mtkf_core.baselines import Problem
from mtkf_core.baselines.algebra import outer
from mtkf_core.baselines.kalman import total_noise

PAPER, PER_AXIS, SWINGING = "paper", "per_axis", "swinging"
SWING = 0.3  # of the mean gain in SWINGING, relative to the paper's
SWING_PERIOD = 200  # steps


class Draws(NamedTuple):
    """Some runs of one scenario. Arrays are shaped (runs, steps, ...) unless they say otherwise."""

    seed: tuple[int, int]  # of the first run
    problem: Problem
    settings: dict[str, Any]  # the same problem, for a Tracker
    measurements: np.ndarray
    truth: np.ndarray
    noise_covariance: np.ndarray  # of z, given the true state
    gain_variances: np.ndarray  # (steps,)
    mean_gains: np.ndarray  # (steps,)
    gain_per_axis: bool


@lru_cache(maxsize=16)
def draw(scenario: str, seed: int, runs: range, steps: int) -> Draws:
    """Run i depends on `seed` and i alone, and has the same true path in every scenario."""
    problem, per_axis = Problem.paper(), scenario == PER_AXIS
    drawn = [simulation.paper((seed, run), steps, gain_per_axis=per_axis) for run in runs]
    truth = np.stack([run.truth for run in drawn])
    signal, sigma = truth @ problem.H.T, drawn[0].gain_variances
    swing = SWING * problem.mean_gain if scenario == SWINGING else 0.0
    offsets = swing * np.sin(2.0 * np.pi * np.arange(steps) / SWING_PERIOD)
    return Draws(
        seed=(seed, runs[0]),
        problem=problem,
        settings=drawn[0].settings,
        measurements=np.stack([run.measurements for run in drawn]) + offsets[:, None] * signal,
        truth=truth,
        noise_covariance=total_noise(
            sigma[:, None, None], outer(signal[..., None]), problem.R, per_axis
        ),
        gain_variances=sigma,
        mean_gains=problem.mean_gain + offsets,
        gain_per_axis=per_axis,
    )
