"""Linear algebra on stacks of small matrices, one for each run."""

from __future__ import annotations

import numpy as np

_ADJUGATE_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


def transposed(matrices: np.ndarray) -> np.ndarray:
    # A copy, because NumPy multiplies stacks faster when they are contiguous.
    return np.ascontiguousarray(matrices.swapaxes(-1, -2))


def outer(columns: np.ndarray) -> np.ndarray:
    return columns * columns.swapaxes(-1, -2)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """aᵀb for columns and tr(AᵀB) for matrices, shaped (runs, 1, 1)."""
    return np.einsum("...ij,...ij->...", left, right)[..., None, None]


def without_singular(matrices: np.ndarray) -> np.ndarray:
    """NaN in place of each singular matrix, so that one diverged run cannot stop the others."""
    return np.where(np.linalg.slogdet(matrices)[0][..., None, None] == 0.0, np.nan, matrices)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Each matrix's inverse, which is not finite where there is none."""
    if matrices.shape[-1] == 2:  # the study's hot path: LAPACK takes several times as long
        adjugate = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * _ADJUGATE_SIGNS
        return adjugate / inner(adjugate[..., :1], matrices[..., 0, :, None])
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.inv(without_singular(matrices))


def kalman_update(
    x: np.ndarray, P: np.ndarray, z: np.ndarray, C: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Kalman update for z = Cx + noise."""
    CP = C @ P
    K = transposed(CP) @ inverse(CP @ transposed(C) + noise)
    P = P - K @ CP
    return x + K @ (z - C @ x), 0.5 * (P + P.swapaxes(-1, -2))


def residual_moment(x: np.ndarray, P: np.ndarray, z: np.ndarray, C: np.ndarray) -> np.ndarray:
    """B of (31): the expectation of (z − Cx)(z − Cx)ᵀ."""
    return outer(z - C @ x) + C @ P @ transposed(C)
