"""The small-matrix operations that the filters are written in.

A function marked `@kernel` runs as it stands under NumPy, and `mtkf_core.compiled` compiles the
same source with Numba. It may use scalars, named tuples, `math`, other kernels, the functions
here, and on vectors and matrices `+ - * / @`, `.T`, `len`, single elements and `vector[a:b]`.
The busiest lines write `A.dot(B)` for `A @ B`, which takes NumPy half as long at these sizes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf

Vector: TypeAlias = np.ndarray
Matrix: TypeAlias = np.ndarray
Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Callable[..., Any]] = []
RESOLUTION = 1e-14  # the least eigenvalue, as a share of the trace, that rounding leaves intact
TINY = 1e-100  # the least variance
_HALF = np.array(0.5)  # NumPy multiplies by this faster than by a float


def kernel(function: Function) -> Function:
    """Mark a function as one that compiled code may call."""
    KERNELS.append(function)
    return function


def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns))


def zero_vector(size: int) -> Vector:
    return np.zeros(size)


@cache
def eye(size: int) -> Matrix:
    """The identity, which must not be written to."""
    identity = np.eye(size)
    identity.flags.writeable = False
    return identity


def columns(A: Matrix) -> int:
    return A.shape[1]


def outer(a: Vector, b: Vector) -> Matrix:
    return a[:, None].dot(b[None])


def trace(A: Matrix) -> Any:
    return np.float64(sum(A.diagonal().tolist()))


def inner(A: Matrix, B: Matrix) -> Any:
    """The sum of the elementwise products, which is tr(AᵀB)."""
    return np.vdot(A, B)


def symmetric(A: Matrix) -> Matrix:
    return (A + A.T.copy()) * _HALF


def solve(S: Matrix, B: np.ndarray) -> np.ndarray:
    """S⁻¹B for a positive definite S. One that rounding has made singular is lifted first."""
    _, solution, failed = dposv(S, B)
    if failed:
        _, solution, failed = dposv(lifted(S), B)
    return solution * math.nan if failed else solution


def pencil(A: Matrix, B: Matrix, u: Vector, v: Vector) -> Any:
    """What `forms` needs. Plain floats are several times faster than the smallest arrays."""
    return (*A.tolist(), *B.tolist(), u.tolist(), v.tolist()) if len(u) == 2 else (A, B, u, v)


def forms(parts: Any, s: float) -> tuple[float, float]:
    """uᵀS⁻¹u and uᵀS⁻¹v for the positive definite S = sA + B of a `pencil`."""
    if len(parts) > 4:
        (a0, a1), (_, a2), (b0, b1), (_, b2), (u0, u1), (v0, v1) = parts
        p, q, r = s * a0 + b0, s * a1 + b1, s * a2 + b2
        determinant = p * r - q * q
        if 0.0 < determinant < math.inf and p > 0.0:
            g0, g1 = (r * u0 - q * u1) / determinant, (p * u1 - q * u0) / determinant
            return g0 * u0 + g1 * u1, g0 * v0 + g1 * v1
        parts = [np.array(part) for part in (parts[0:2], parts[2:4], *parts[4:])]
    return general_forms(parts, s)


def log_det(S: Matrix) -> float:
    if len(S) == 2:
        (p, q), (_, r) = S.tolist()
        if 0.0 < p * r - q * q < math.inf and p > 0.0:
            return math.log(p * r - q * q)
    factor, failed = dpotrf(S)
    if failed:
        factor, failed = dpotrf(lifted(S))
    return math.nan if failed else 2.0 * sum(map(math.log, factor.diagonal().tolist()))


def exceeds(S: Matrix, floor: float) -> bool:
    """Whether every eigenvalue of S is above `floor`."""
    factor, failed = dpotrf(S - floor * eye(len(S)), clean=False)
    return not failed and factor[-1, -1] > 0.0


def block(A: Matrix, row: int, column: int, rows: int, columns: int) -> Matrix:
    """A copy of part of a matrix."""
    return A[row : row + rows, column : column + columns].copy()


def add_block(A: Matrix, row: int, column: int, part: Matrix) -> None:
    """Add to part of a matrix, in place."""
    A[row : row + part.shape[0], column : column + part.shape[1]] += part


def matrix_at(flat: Vector, start: int, rows: int, columns: int) -> Matrix:
    """A view of a matrix that is stored by rows in a vector."""
    return flat[start : start + rows * columns].reshape(rows, columns)


def store(flat: Vector, start: int, value: np.ndarray) -> None:
    """Copy a vector, or a matrix by rows, into a vector."""
    flat[start : start + value.size] = value.ravel()


def put(place: np.ndarray, value: np.ndarray) -> None:
    """Copy a vector or a matrix over another of its shape."""
    place[...] = value


def fill(flat: Vector, value: float) -> None:
    flat.fill(value)


@kernel
def general_forms(parts: Any, s: float) -> tuple[float, float]:
    A, B, u, v = parts
    g = solve(s * A + B, u)
    return float(g.dot(u)), float(g.dot(v))


@kernel
def lifted(S: Matrix) -> Matrix:
    return S + (100.0 * RESOLUTION * abs(trace(S)) + TINY) * eye(len(S))


@kernel
def conditioned(P: Matrix) -> Matrix:
    """P itself if it is safely positive definite, else P with just enough added to make it so."""
    floor = RESOLUTION * abs(trace(P)) + TINY
    lift = floor
    while lift < math.inf and not exceeds(P, floor):
        lift *= 4.0
        P = P + lift * eye(len(P))
    return P


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
