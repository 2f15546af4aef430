"""Algorithm 2, corrected: learns the whole noise covariance, and weighs each sample by λ."""

from __future__ import annotations

import math

from mtkf_core.algebra import (
    Matrix,
    Vector,
    exceeds,
    inner,
    kernel,
    log_det,
    outer,
    solve,
    symmetric,
    trace,
)
from mtkf_core.filters import kalman
from mtkf_core.filters.iteration import Iteration

INITIAL_COUNT = 3.0  # s = u − m − 1 before any sample


@kernel
def learn(
    s: float, U: Matrix, nu: float, e: Vector, M: Matrix, iteration: Iteration
) -> tuple[float, Matrix, float, int, bool]:
    """The new s and U, the weight λ, the number of passes, and whether they converged.

    M is m̄²Y. The noise's scale matrix R̄ is U/s, and the Kalman update takes R̄/λ.
    """
    rho, passes, tolerance, relaxation = iteration
    R = U / s
    s = rho * s + 1.0
    prior = (rho / s) * U
    B = outer(e, e) + M
    N, weight, count, converged = R, 1.0, 0, False
    while True:
        new_weight = 1.0 if nu == math.inf else (len(e) + nu) / (nu + trace(solve(R, B)))
        new_R = prior + (new_weight / s) * B  # (36)
        if relaxation != 1.0:  # (e2), unless it overshoots to something that is no covariance
            relaxed_weight = weight + relaxation * (new_weight - weight)
            relaxed_R = R + relaxation * (new_R - R)
            if relaxed_weight > 0.0 and exceeds(relaxed_R, 0.0):
                new_weight, new_R = relaxed_weight, relaxed_R
        weight, R, before = new_weight, new_R, N
        N = R / weight
        change = N - before
        count += 1
        converged = inner(change, change) <= (relaxation * tolerance) ** 2 * inner(N, N)
        if converged or count == passes:
            return s, s * symmetric(R), weight, count, converged
        G = solve(M + N, N).T
        r = G @ e  # z − m̄(Hx − o) after the update (39)
        B = outer(r, r) + symmetric(G @ M)


@kernel
def learn_degrees(c: float, d: float, weight: float, m: int, rho: float) -> tuple[float, float]:
    """The new shape c and rate d of the Gamma posterior of ν, whose mean is c/d."""
    shape = 0.5 * (m + c / d)  # of λ's posterior, whose mean is `weight`
    log_weight = math.log(weight) + _digamma(shape) - math.log(shape)
    return rho * c + 0.5, rho * d - 0.5 + 0.5 * (weight - log_weight)


@kernel
def log_density(nis: float, S: Matrix, nu: float) -> float:
    """Of an innovation with scale matrix S, taken as Student's t as a whole."""
    if nu > 1e6:
        return kalman.log_density(nis, S)
    half = 0.5 * (nu + len(S))
    scale = 0.5 * (log_det(S) + len(S) * math.log(nu * math.pi))
    return math.lgamma(half) - math.lgamma(0.5 * nu) - scale - half * math.log1p(nis / nu)


@kernel
def _digamma(x: float) -> float:
    """By the recurrence up to 10 and the asymptotic series from there: exact to 1e-10."""
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    f = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - f * (1.0 / 12.0 - f * (1.0 / 120.0 - f / 252.0))
