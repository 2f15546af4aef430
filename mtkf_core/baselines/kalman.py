"""Kalman filters that learn nothing: the nominal one, and two that are told the true σ."""

from __future__ import annotations

import numpy as np

from mtkf_core.baselines.algebra import kalman_update, outer
from mtkf_core.baselines.problem import Problem, Result, run_steps
from mtkf_core.bounds import equivalent_noise


def nominal(problem: Problem, measurements: np.ndarray) -> Result:
    """The paper's KF, which takes the nominal covariance for the whole noise."""
    return _scheduled(problem, measurements, [problem.nominal_covariance] * measurements.shape[1])


def okf(
    problem: Problem, measurements: np.ndarray, gain_variances: np.ndarray, as_printed: bool = False
) -> Result:
    """The paper's OKF: the best linear filter, whose noise is worked out before any data.

    As printed under (g1), that noise starts from S₀ = P₀, which leaves out the initial state.
    """
    noise = equivalent_noise(
        problem.F,
        problem.Q,
        problem.H,
        problem.R,
        gain_variances,
        0.0 * problem.initial_state if as_printed else problem.initial_state,
        problem.initial_covariance,
    )
    return _scheduled(problem, measurements, list(noise))


def oracle(
    problem: Problem,
    measurements: np.ndarray,
    gain_variances: np.ndarray,
    gain_per_axis: bool = False,
) -> Result:
    """The yardstick: the true σ and R, with the signal's size taken from each run's prediction."""
    H = problem.H

    def update(k: int, x: np.ndarray, P: np.ndarray, z: np.ndarray) -> Result:
        A = outer(H @ x) + H @ P @ H.T
        noise = total_noise(gain_variances[k], A, problem.R, gain_per_axis)
        return Result(*kalman_update(x, P, z, problem.mean_gain * H, noise), noise)

    return run_steps(problem, measurements, update)


def total_noise(
    sigma: float | np.ndarray, A: np.ndarray, R: np.ndarray, gain_per_axis: bool
) -> np.ndarray:
    """σA + R for a signal with second moment A. Independent gains keep only A's diagonal."""
    return sigma * (A * np.eye(len(R)) if gain_per_axis else A) + R


def _scheduled(problem: Problem, measurements: np.ndarray, noise: list[np.ndarray]) -> Result:
    C = problem.mean_gain * problem.H

    def update(k: int, x: np.ndarray, P: np.ndarray, z: np.ndarray) -> Result:
        return Result(*kalman_update(x, P, z, C, noise[k]), noise[k][None])

    return run_steps(problem, measurements, update)
