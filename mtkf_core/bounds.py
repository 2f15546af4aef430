"""Section IV-B of the paper: a model's Gramians, and Theorem 3's bounds on the covariance.

A window is N measurements with the N − 1 transitions between them. Both Gramians refer to the
state at its end, so the paper's F_k in (g2) and (g3) is the transition between step k and there.
For a Tracker's model, `F, Q = tracker.model.transition(dt)` and `H = tracker.model.H`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Bounds(NamedTuple):
    """lower · I ≤ P ≤ upper · I from the end of the first window on, with its constants."""

    lower: float  # 0 if the process noise does not reach every state
    upper: float  # infinite if the measurements do not reveal every state
    controllability: tuple[float, float]  # α₁ and β₁ of (g4)
    observability: tuple[float, float]  # α₂ and β₂ of (g5)


def controllability_gramian(F: ArrayLike, Q: ArrayLike, window: int) -> np.ndarray:
    """W of (g3): the covariance that the process noise builds up over one window."""
    F = _square("F", F)
    Q = _covariance("Q", Q, len(F))
    W = np.zeros_like(F)
    for _ in range(_checked_window(window) - 1):
        W = F @ W @ F.T + Q
    return W


def observability_gramian(
    F: ArrayLike, H: ArrayLike, noise: ArrayLike, window: int, mean_gain: float = 1.0
) -> np.ndarray:
    """M of (g2): the information that one window's measurements hold on its last state.

    `noise` is the total measurement covariance. Given one for each step, shaped (steps, m, m),
    the result has one M for each window that fits in those steps.
    """
    F = _square("F", F)
    C = mean_gain * np.atleast_2d(np.asarray(H, dtype=float))
    if C.shape[1:] != F.shape[1:] or not np.all(np.isfinite(C)):
        raise ValueError(f"mean_gain · H must be a finite matrix with {len(F)} columns")
    if np.linalg.matrix_rank(F) < len(F):
        raise ValueError("F is singular, and the observability Gramian (g2) needs its inverse")
    noise = _covariance("noise", noise, len(C), stacked=True)
    if np.any(np.linalg.eigvalsh(noise) <= 0.0):
        raise ValueError("noise must be positive definite")
    steps = noise if noise.ndim == 3 else np.tile(noise, (_checked_window(window), 1, 1))
    if len(steps) < _checked_window(window):
        raise ValueError(f"noise holds {len(steps)} steps, fewer than the window of {window}")

    M = np.zeros((len(steps) - window + 1, *F.shape))
    for age in range(window):
        M += C.T @ np.linalg.solve(steps[window - 1 - age : len(steps) - age], C[None])
        C = np.linalg.solve(F.T, C.T).T  # C F⁻¹ sees the last state from one step earlier
    return M if noise.ndim == 3 else M[0]


def covariance_bounds(
    F: ArrayLike,
    Q: ArrayLike,
    H: ArrayLike,
    noise: ArrayLike,
    window: int | None = None,
    mean_gain: float = 1.0,
) -> Bounds:
    """Theorem 3 for a filter that updates with `noise`: one covariance, or one for each step.

    The default window of n + 1 measurements is long enough for any model that is observable and
    controllable at all. Every window gives valid bounds; some give tighter ones.
    """
    n = len(_square("F", F))
    window = n + 1 if window is None else window
    alpha1, beta1 = _eigenvalue_range(controllability_gramian(F, Q, window))
    alpha2, beta2 = _eigenvalue_range(observability_gramian(F, H, noise, window, mean_gain))
    slack = 1.0 + n**2 * beta1 * beta2
    upper = slack / alpha2 if alpha2 > 0.0 else np.inf
    return Bounds(alpha1 / slack, upper, (alpha1, beta1), (alpha2, beta2))


def equivalent_noise(
    F: ArrayLike,
    Q: ArrayLike,
    H: ArrayLike,
    R: ArrayLike,
    gain_variances: ArrayLike,
    initial_state: ArrayLike,
    initial_covariance: ArrayLike,
) -> np.ndarray:
    """Rᵉ = σHSHᵀ + R of (g1) for each σ in `gain_variances`, where S = E[xxᵀ] before any data.

    S starts from P₀ + x₀x₀ᵀ. The paper's S₀ = P₀ is the case of a zero initial state.
    """
    F, H = _square("F", F), np.atleast_2d(np.asarray(H, dtype=float))
    Q, R = _covariance("Q", Q, len(F)), _covariance("R", R, len(H))
    S = _covariance("initial_covariance", initial_covariance, len(F))
    x = np.asarray(initial_state, dtype=float)
    S = S + np.outer(x, x)
    noise = []
    for sigma in np.ravel(gain_variances):
        noise.append(sigma * H @ S @ H.T + R)
        S = F @ S @ F.T + Q
    return np.array(noise)


def _eigenvalue_range(gramians: np.ndarray) -> tuple[float, float]:
    """The least and the greatest eigenvalue. One that is lost in rounding counts as zero."""
    values = np.linalg.eigvalsh(gramians)
    least, greatest = values[..., 0], values[..., -1]
    resolved = least > greatest * values.shape[-1] * np.finfo(float).eps
    return float(np.min(np.where(resolved, least, 0.0))), float(np.max(greatest))


def _checked_window(window: int) -> int:
    if window < 1:
        raise ValueError(f"window must be at least 1, not {window}")
    return window


def _square(name: str, value: ArrayLike, stacked: bool = False) -> np.ndarray:
    matrix = np.atleast_2d(np.asarray(value, dtype=float))
    if matrix.ndim > 2 + stacked or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"{name} must be a square matrix, but has the shape {matrix.shape}")
    if not np.all(np.isfinite(matrix)):
        raise ValueError(f"{name} must be finite")
    return matrix


def _covariance(name: str, value: ArrayLike, size: int, stacked: bool = False) -> np.ndarray:
    matrix = _square(name, value, stacked)
    if matrix.shape[-1] != size:
        raise ValueError(f"{name} must be {size} by {size}, but has the shape {matrix.shape}")
    rounding = 1e-9 * np.abs(matrix).max(axis=(-2, -1), keepdims=True)
    asymmetric = np.any(np.abs(matrix - matrix.swapaxes(-1, -2)) > rounding)
    if asymmetric or np.any(np.linalg.eigvalsh(matrix)[..., None] < -rounding):
        raise ValueError(f"{name} must be symmetric with no negative eigenvalue")
    return matrix
