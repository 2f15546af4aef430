"""The Kalman filter, with which every other filter ends its step."""

from __future__ import annotations

import math

from mtkf_core.algebra import Matrix, Vector, eye, kernel, log_det, outer, solve, symmetric

LOG_TWO_PI = math.log(2.0 * math.pi)


@kernel
def predict(x: Vector, P: Matrix, F: Matrix, Q: Matrix) -> tuple[Vector, Matrix]:
    return F.dot(x), F.dot(P).dot(F.T) + Q  # (12), (13)


@kernel
def update(
    x: Vector, P: Matrix, C: Matrix, CP: Matrix, S: Matrix, e: Vector, N: Matrix
) -> tuple[Vector, Matrix]:
    """Fuse the innovation e of a measurement with matrix C and noise N, where S = C P Cᵀ + N."""
    K = solve(S, CP).T
    return x + K.dot(e), joseph(P, K, C, CP, N)


@kernel
def joseph(P: Matrix, K: Matrix, C: Matrix, CP: Matrix, N: Matrix) -> Matrix:
    """(I − KC) P (I − KC)ᵀ + K N Kᵀ, which holds for any gain K, with no n by n product."""
    left = P - K.dot(CP)
    return symmetric(left - (left.dot(C.T) - K.dot(N)).dot(K.T))


@kernel
def spread(y: Vector, Y: Matrix, per_axis: bool) -> Matrix:
    """A, the noise that a gain of unit variance causes: E[yyᵀ], or its diagonal."""
    A = outer(y, y) + Y
    return A * eye(len(y)) if per_axis else A


@kernel
def log_density(nis: float, S: Matrix) -> float:
    """Of a Gaussian innovation e with covariance S, where nis = eᵀS⁻¹e."""
    return -0.5 * (nis + log_det(S) + len(S) * LOG_TWO_PI)
