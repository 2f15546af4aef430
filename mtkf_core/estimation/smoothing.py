"""`auto`'s Rauch-Tung-Striebel smoother: a backward pass over the moments of the modes.

The forward pass is the tracker itself, so every measurement model is smoothed alike.
"""

from __future__ import annotations

import numpy as np

from mtkf_core.algebra import conditioned
from mtkf_core.models import Model, transition


def backward(
    model: Model, steps: np.ndarray, q: np.ndarray, x: np.ndarray, white: np.ndarray, P: np.ndarray
) -> None:
    """Smooth `x` and `P` in place. `white` is the share of P that further detections can lower.

    `steps` holds the seconds since the row before, and is negative where a track begins. `q` is
    the process noise over each step, as the modes' probabilities have it afterwards.
    """
    if not len(x):
        return
    later, eye = white[-1], np.eye(x.shape[1])
    for k in range(len(x) - 2, -1, -1):
        if steps[k + 1] < 0.0:
            later = white[k]
            continue
        F, Q = transition(model, q[k + 1], float(steps[k + 1]))
        FP = F @ white[k]
        G = np.linalg.lstsq(FP @ F.T + Q, FP, rcond=1e-14)[0].T
        A = eye - G @ F
        # A sum of covariances, where the usual form subtracts.
        later = A @ white[k] @ A.T + G @ (Q + later) @ G.T
        smoothed = x[k] + G @ (x[k + 1] - F @ x[k]), later + _positive(P[k] - white[k])
        if all(np.isfinite(values).all() for values in smoothed):
            x[k], P[k] = smoothed[0], conditioned(0.5 * (smoothed[1] + smoothed[1].T))
        else:
            later = white[k]


def _positive(matrix: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(variances, 0.0)) @ axes.T
