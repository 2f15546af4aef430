"""The two passes of a Rauch-Tung-Striebel smoother, a row at a time, over corrected fixes."""

from __future__ import annotations

from mtkf_core.algebra import (
    Matrix,
    Vector,
    conditioned,
    kernel,
    matrix_at,
    solve,
    store,
    symmetric,
    zeros,
)
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman
from mtkf_core.models import transition

# A row's inputs. After the fix comes its covariance.
(
    STEP,  # seconds since the row before; negative: a track begins, with the x and P in `out`
    FUSE,  # whether there is a fix to take
    VELOCITY,
    PROCESS_NOISE,
    RESTS,  # whether the target stands still in this step
    FIX,
) = range(6)

STILL = 1e-3  # the share of its process noise that a target at rest keeps


@kernel
def forward(setup: Setup, row: Vector, before: Vector, out: Vector) -> None:
    """Fill `out` with the filtered x and P, from those `before`."""
    m = setup.m
    x, P = _unpack(setup, out) if row[STEP] < 0.0 else _predicted(setup, row, before)[0:2]
    if row[FUSE] > 0.0:
        H, N = _H(setup, row), matrix_at(row, FIX + m, m, m)
        e = row[FIX : FIX + m] - H @ x
        HP = H @ P
        x, P = kalman.update(x, P, H, HP, HP @ H.T + N, e, N)
    _pack(setup, out, x, P)


@kernel
def backward(setup: Setup, next_row: Vector, after: Vector, out: Vector) -> None:
    """Turn the filtered x and P in `out` into smoothed ones, from the smoothed ones `after`."""
    if next_row[STEP] < 0.0:
        return
    (x, P), (x_next, P_next) = _unpack(setup, out), _unpack(setup, after)
    x_bar, P_bar, F, Q = _predicted(setup, next_row, out)
    FP = F @ P
    G = solve(P_bar, FP).T
    # (I − GF) P (I − GF)ᵀ + G (Q + P_next) Gᵀ: a sum of covariances, where the usual form subtracts
    _pack(setup, out, x + G @ (x_next - x_bar), kalman.joseph(P, G, F, FP, Q + P_next))


@kernel
def _predicted(setup: Setup, row: Vector, before: Vector) -> tuple[Vector, Matrix, Matrix, Matrix]:
    F, Q = transition(setup.model, float(row[PROCESS_NOISE]), float(row[STEP]))
    if row[RESTS] > 0.0:  # the position stays, and the velocity is all but zero
        F, Q = zeros(setup.n, setup.n), STILL * Q
        for i in range(setup.m):
            F[i, i] = 1.0
    x, P = _unpack(setup, before)
    x, P = kalman.predict(x, P, F, Q)
    return x, symmetric(P), F, Q


@kernel
def _H(setup: Setup, row: Vector) -> Matrix:
    return setup.H_velocity if row[VELOCITY] > 0.0 else setup.model.H


@kernel
def _unpack(setup: Setup, out: Vector) -> tuple[Vector, Matrix]:
    return out[0 : setup.n], matrix_at(out, setup.n, setup.n, setup.n)


@kernel
def _pack(setup: Setup, out: Vector, x: Vector, P: Matrix) -> None:
    store(out, 0, x)
    store(out, setup.n, conditioned(P))
