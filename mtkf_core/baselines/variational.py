"""The adaptive and robust Kalman filters of Huang et al. that the paper compares against.

They were made for additive noise. Here their observation matrix is m̄H, so they know the mean
gain, and they start from the nominal covariance, as in Section V.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mtkf_core.baselines.algebra import inner, inverse, kalman_update, outer, residual_moment
from mtkf_core.baselines.problem import Problem, Result, run_steps


def vbakf(
    problem: Problem,
    measurements: np.ndarray,
    max_iterations: int = 10,
    forgetting_factor: float = 1.0 - math.exp(-4.0),
    tau: float = 3.0,
    strength: float = 3.0,
) -> Result:
    """VBAKF (IEEE TAC 63(2), 2018): inverse Wishart priors on the noise and the prediction.

    `tau` and `strength` are the samples that the predicted and the nominal covariance are worth.
    """
    C = problem.mean_gain * problem.H
    s, U = strength, strength * problem.nominal_covariance

    def update(k: int, x_prior: np.ndarray, P_prior: np.ndarray, z: np.ndarray) -> Result:
        nonlocal s, U
        s, U_prior = forgetting_factor * s + 1.0, forgetting_factor * U
        x, P = x_prior, P_prior
        for _ in range(max_iterations):
            Pi = (tau * P_prior + P + outer(x - x_prior)) / (tau + 1.0)
            U = U_prior + residual_moment(x, P, z, C)
            x, P = kalman_update(x_prior, Pi, z, C, U / s)
        return Result(x, P, U / s)

    return run_steps(problem, measurements, update)


def rstkf1(
    problem: Problem,
    measurements: np.ndarray,
    max_iterations: int = 10,
    nu: float = 5.0,
    tau: float = 5.0,
) -> Result:
    """RSTKF 1 (IEEE TAES 53(3), 2017): Student's t prediction and noise, each with `nu` degrees.

    It rescales the nominal covariance for each sample and never learns it.
    """
    C, R = problem.mean_gain * problem.H, problem.nominal_covariance
    m, n = C.shape
    R_inverse = inverse(R)

    def update(k: int, x_prior: np.ndarray, P_prior: np.ndarray, z: np.ndarray) -> Result:
        x, P, Sigma = x_prior, P_prior, P_prior
        for _ in range(max_iterations):
            D = P + outer(x - x_prior)
            xi = (nu + n) / (nu + inner(D, inverse(Sigma)))
            noise = R * (nu + inner(residual_moment(x, P, z, C), R_inverse)) / (nu + m)  # R/λ
            Sigma = (tau * P_prior + xi * D) / (tau + 1.0)
            x, P = kalman_update(x_prior, Sigma / xi, z, C, noise)
        return Result(x, P, noise)

    return run_steps(problem, measurements, update)


def rstkf2(problem: Problem, measurements: np.ndarray, nu: float = 5.0) -> Result:
    """RSTKF 2 (IEEE TAES 52(5), 2016) for a linear system: one joint Student's t, no iteration.

    Q and the nominal covariance are its scale matrices; P is a covariance.
    """
    C, m = problem.mean_gain * problem.H, len(problem.H)
    c = nu / (nu - 2.0)
    noise = c * problem.nominal_covariance

    def update(k: int, x: np.ndarray, P: np.ndarray, z: np.ndarray) -> Result:
        e = z - C @ x
        surprise = inner(e, inverse(C @ P @ C.T + noise) @ e)
        x, P = kalman_update(x, P, z, C, noise)
        return Result(x, P * (nu - 2.0 + surprise) / (nu - 2.0 + m), noise[None])

    return run_steps(dataclasses.replace(problem, Q=c * problem.Q), measurements, update)
