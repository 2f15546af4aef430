"""Algorithms 1 and 2 with each of the paper's faults on a switch.

With every fault they are the algorithms as printed. With none they are `mtg` and `student_t`.
With one they show what a single correction is worth.
"""

from __future__ import annotations

import enum

import numpy as np

from mtkf_core.baselines.algebra import (
    inner,
    inverse,
    kalman_update,
    outer,
    residual_moment,
    transposed,
)
from mtkf_core.baselines.problem import Problem, Result, run_steps
from mtkf_core.simulation import PAPER_FORGETTING_FACTOR

PRINTED_TOLERANCE = 1e6  # Section V's η


class Fault(enum.Flag):
    """A place where the print differs from the filters that users run."""

    NONE = 0
    SCALE_UPDATE = enum.auto()  # (23), with a pseudo-inverse for the inverse that does not exist
    POSTERIOR_MOMENT = enum.auto()  # (17), (21): S from the iterate, not from the prediction
    RANK_ONE_MOMENT = enum.auto()  # (21): S without the covariance
    FORGETS_TWICE = enum.auto()  # Algorithm 1, line 3
    SHORT_GAIN = enum.auto()  # (39): the gain inverts the noise alone
    STATE_SIZE = enum.auto()  # (36): u − n − 1
    STOPS_ON_STATE = enum.auto()  # Algorithm 1, line 7, and its like in Algorithm 2


AS_PRINTED = ~Fault.NONE


def algorithm1(
    problem: Problem,
    measurements: np.ndarray,
    faults: Fault = AS_PRINTED,
    tolerance: float = 1e-6,
    max_iterations: int = 20,
    forgetting_factor: float = PAPER_FORGETTING_FACTOR,
    gain_variance: float = 1.0,
) -> Result:
    """The MtG filter, from α₀ = 1 and β₀ = `gain_variance`."""
    C, R, rho = problem.mean_gain * problem.H, problem.R, forgetting_factor
    needs_iterate = faults & (Fault.SCALE_UPDATE | Fault.POSTERIOR_MOMENT | Fault.STOPS_ON_STATE)
    alpha, sigma = 1.0, np.full((len(measurements), 1, 1), gain_variance)

    def update(k: int, x_prior: np.ndarray, P_prior: np.ndarray, z: np.ndarray) -> Result:
        nonlocal alpha, sigma
        beta_prior, alpha = rho * alpha * sigma, rho * alpha + 0.5  # (7), (8), (22)
        if Fault.FORGETS_TWICE in faults:
            sigma = rho * beta_prior / alpha
        y, e, Y = problem.H @ x_prior, z - C @ x_prior, C @ P_prior @ C.T
        x, P, A = x_prior, P_prior, _signal_moment(problem.H, x_prior, P_prior, faults)
        noise, loop = sigma * A + R, _Loop(len(z), tolerance)
        for _ in range(max_iterations):
            noise = loop.advance(noise, sigma * A + R)
            loop.count()
            if needs_iterate:
                previous, (x, P) = x, kalman_update(x_prior, P_prior, z, C, noise)  # (17) to (20)
            if Fault.POSTERIOR_MOMENT in faults:
                y, A = problem.H @ x, loop.advance(A, _signal_moment(problem.H, x, P, faults))
            if Fault.STOPS_ON_STATE in faults:
                loop.stop_if_settled(previous, x)
            if Fault.SCALE_UPDATE in faults:
                d = _printed_trace(problem, x, P, z)
            else:
                g = inverse(Y + sigma * A + R) @ y
                d = (sigma * inner(g, e)) ** 2 + sigma - sigma**2 * inner(g, y)
            previous, sigma = sigma, loop.advance(sigma, (beta_prior + 0.5 * d) / alpha)  # (24)
            if Fault.STOPS_ON_STATE not in faults:
                loop.stop_if_settled(previous, sigma)
            if loop.done:
                break
        if Fault.STOPS_ON_STATE not in faults:
            noise = sigma * A + R
        return Result(*kalman_update(x_prior, P_prior, z, C, noise), noise, sigma, loop.passes)

    return run_steps(problem, measurements, update)


def algorithm2(
    problem: Problem,
    measurements: np.ndarray,
    faults: Fault = AS_PRINTED,
    tolerance: float = 1e-6,
    max_iterations: int = 20,
    forgetting_factor: float = PAPER_FORGETTING_FACTOR,
    nu: float = 3.0,
    strength: float = 3.0,
) -> Result:
    """The Student's t filter, from u₀ − m − 1 = `strength` and the nominal covariance."""
    C, rho = problem.mean_gain * problem.H, forgetting_factor
    m, n = C.shape
    shortfall = n - m if Fault.STATE_SIZE in faults else 0
    state_update = _printed_update if Fault.SHORT_GAIN in faults else kalman_update
    s, U = strength, strength * problem.nominal_covariance  # s = u − m − 1

    def update(k: int, x_prior: np.ndarray, P_prior: np.ndarray, z: np.ndarray) -> Result:
        nonlocal s, U
        U_prior = rho * U  # (10)
        R_bar, s = U_prior / (rho * s - shortfall), rho * s + 1.0  # (9), (32)
        x, P, noise, loop = x_prior, P_prior, R_bar, _Loop(len(z), tolerance)
        for _ in range(max_iterations):
            loop.count()
            B = residual_moment(x, P, z, C)  # (27), (31)
            weight = (m + nu) / (nu + inner(B, inverse(R_bar)))  # (28), (29), (35)
            U = loop.advance(U, U_prior + weight * B)  # (33)
            R_bar = U / (s - shortfall)  # (36)
            last_x, last_noise, noise = x, noise, loop.advance(noise, R_bar / weight)  # (38)
            x, P = state_update(x_prior, P_prior, z, C, noise)
            if Fault.STOPS_ON_STATE in faults:
                loop.stop_if_settled(last_x, x)
            else:
                loop.stop_if_settled(last_noise, noise)
            if loop.done:
                break
        return Result(x, P, noise, iterations=loop.passes)

    return run_steps(problem, measurements, update)


class _Loop:
    """Lets each run leave a fixed-point iteration at its own pass."""

    def __init__(self, runs: int, tolerance: float) -> None:
        self._tolerance = tolerance
        self._active = np.ones((runs, 1, 1), dtype=bool)
        self.passes = np.zeros((runs, 1, 1), dtype=int)

    @property
    def done(self) -> bool:
        return not self._active.any()

    def count(self) -> None:
        self.passes += self._active

    def advance(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """`new` for the runs that still iterate, `old` for the others."""
        return np.where(self._active, new, old)

    def stop_if_settled(self, old: np.ndarray, new: np.ndarray) -> None:
        change = new - old
        self._active &= inner(change, change) > self._tolerance**2 * inner(old, old)


def _signal_moment(H: np.ndarray, x: np.ndarray, P: np.ndarray, faults: Fault) -> np.ndarray:
    """HSHᵀ."""
    return outer(H @ x) if Fault.RANK_ONE_MOMENT in faults else outer(H @ x) + H @ P @ H.T


def _printed_trace(problem: Problem, x: np.ndarray, P: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The trace in (23). The pseudo-inverse of HSHᵀ = yyᵀ is yyᵀ/(yᵀy)²."""
    y, C = problem.H @ x, problem.mean_gain * problem.H
    return (inner(z - C @ x, y) / inner(y, y)) ** 2 + inner(C @ P, C)


def _printed_update(
    x: np.ndarray, P: np.ndarray, z: np.ndarray, C: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(39) to (41)."""
    K = P @ transposed(C) @ inverse(noise)
    return x + K @ (z - C @ x), P - K @ C @ P
