"""Scores of estimates against the truth.

Vectors lie along the last axis and matrices along the last two. Any axes before those count
samples, such as runs and steps. `axis` names the sample axes to average; None means all.
"""

from __future__ import annotations

from typing import Any

import numpy as np

Axis = int | tuple[int, ...] | None


def errors(estimates: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The distance of each estimate from the truth."""
    return np.linalg.norm(np.subtract(estimates, truth), axis=-1)


def armse(estimates: np.ndarray, truth: np.ndarray, axis: Axis = None) -> Any:
    """Root mean square distance: the paper's ARMSE, or its RMSE when only runs are averaged."""
    return np.sqrt(np.mean(errors(estimates, truth) ** 2, axis=axis))


def nees(estimates: np.ndarray, covariances: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each normalised estimation error squared. An honest filter averages the vector's length."""
    error = np.subtract(estimates, truth)
    return np.sum(error * np.linalg.solve(covariances, error[..., None])[..., 0], axis=-1)


def nees_limit(dimensions: int, probability: float = 0.95) -> float:
    """The NEES at the edge of the ellipsoid that holds a Gaussian with this probability."""
    from scipy.special import chdtri

    return float(chdtri(dimensions, 1.0 - probability))


def coverage(
    estimates: np.ndarray, covariances: np.ndarray, truth: np.ndarray, probability: float = 0.95
) -> float:
    """The share of estimates whose ellipsoid of this probability holds the truth."""
    limit = nees_limit(np.shape(estimates)[-1], probability)
    return float(np.mean(nees(estimates, covariances, truth) <= limit))


def srnfn(estimated: np.ndarray, true: np.ndarray, axis: Axis = None) -> Any:
    """Square root of the normalised Frobenius norm of the error in a noise covariance.

    The paper's ASRNFN, or its SRNFN when only runs are averaged. Its unit is the measurement's.
    """
    squares = np.mean(np.subtract(estimated, true) ** 2, axis=(-2, -1))
    return np.mean(squares, axis=axis) ** 0.25
