"""Algorithm 1, corrected: learns the gain's variance σ under an inverse-Gamma prior."""

from __future__ import annotations

from mtkf_core.algebra import Matrix, Vector, eye, forms, kernel, outer, pencil, solve, trace
from mtkf_core.filters.iteration import Iteration


@kernel
def learn(
    alpha: float,
    beta: float,
    y: Vector,
    e: Vector,
    A: Matrix,
    rest: Matrix,
    per_axis: bool,
    iteration: Iteration,
) -> tuple[float, float, int, bool]:
    """The new α and β, the number of passes, and whether they converged. σ is β/α.

    The innovation's covariance is σA + `rest`, so `rest` is m̄²Y + R.
    """
    rho, passes, tolerance, relaxation = iteration
    sigma, alpha, beta = float(beta / alpha), float(alpha), float(beta)
    alpha = rho * alpha + 0.5 * (len(y) if per_axis else 1)  # (22)
    beta = rho * beta
    count, converged, S = 0, False, pencil(A, rest, y, e)
    while count < passes and not converged:
        if per_axis:
            d = _moment_per_axis(sigma, y, e, sigma * A + rest)
        else:
            gy, ge = forms(S, sigma)  # with g = S⁻¹y
            d = sigma * (sigma * ge * ge + max(1.0 - sigma * gy, 0.0))  # E[(m − m̄)² | z]
        change = (beta + 0.5 * d) / alpha - sigma  # (23)
        count, converged = count + 1, abs(change) <= tolerance * sigma
        sigma += relaxation * change if sigma + relaxation * change > 0.0 else change  # (e2)
    return alpha, sigma * alpha, count, converged


@kernel
def _moment_per_axis(sigma: float, y: Vector, e: Vector, S: Matrix) -> float:
    """E[(m − m̄)² | z], summed over axes that each have a gain of their own."""
    D, w = eye(len(y)) * outer(y, y), solve(S, e)
    return sigma * (sigma * (w @ (D @ w)) + max(len(y) - sigma * trace(solve(S, D)), 0.0))
