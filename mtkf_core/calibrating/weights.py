"""How much each residual counts, judged from the residuals themselves.

The noise has its own size along the line of sight and in the two directions across it, and grows
with a power of the distance. Outliers count less or not at all, and so do errors that persist.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtkf_core.calibrating.observations import Observations
from mtkf_core.sensors.geometry import EYE, lengths

# The noise is first judged by this share of the smallest residuals, since many may be outliers. As
# many of a Gaussian's values lie within so many standard deviations.
CORE_SHARE, CORE_SIGMAS = 0.35, 0.454
MEDIAN_SIGMAS = 0.675
OUTLIER = 6.0  # standard deviations
CAUCHY = 3.0  # standard deviations at which a residual's weight has halved
LEAST_NOISE = 1e-6  # of the residual's unit
LEAST_SHARE = 0.03  # of the noisiest direction: a planar sensor has no noise at all in one
LEAST_SPAN = 0.1  # the spread of the log distance below which the noise's power is taken as 1
STRETCHES = 20  # errors count as correlated for up to one of so many parts of the recording
MOST_SAMPLES = 400  # any amount of data counts as at most so many independent detections


class Weights(NamedTuple):
    whitener: np.ndarray  # (n, 3, 3): it turns a residual into independent standard errors
    inliers: np.ndarray
    misfit: float  # the mean logarithm of the residuals' sizes, by which two fits compare


def weigh(
    seen: Observations, e: np.ndarray, lines: np.ndarray, usable: np.ndarray, radial: bool
) -> Weights:
    """`lines` lead from the sensor to the targets. Without `radial`, that direction is ignored."""
    if not usable.any():
        return Weights(np.zeros((len(e), 3, 3)), usable, np.inf)
    axes = _sight_axes(lines) * np.array([radial, 1.0, 1.0])[:, None]
    parts = (axes @ e[..., None])[..., 0]
    sizes = np.abs(parts)
    least = max(LEAST_SHARE * np.median(sizes[usable], axis=0).max(), LEAST_NOISE)
    logs = np.log(sizes + least)

    growth = _growth(np.log(lengths(lines)), logs, usable)
    noise = growth * np.quantile((sizes / growth)[usable], CORE_SHARE, axis=0) / CORE_SIGMAS + least
    squares = ((parts / noise) ** 2).sum(axis=1)
    core = usable & (squares <= max(OUTLIER**2, np.quantile(squares[usable], CORE_SHARE)))
    noise = growth * np.median((sizes / growth)[core], axis=0) / MEDIAN_SIGMAS + least
    squares = ((parts / noise) ** 2).sum(axis=1)
    inliers = usable & (squares < OUTLIER**2)

    scale = (inliers / np.sqrt(1.0 + squares / CAUCHY**2))[:, None] / noise
    repeats = np.maximum(_repeats(seen, scale * parts), max(inliers.sum() / MOST_SAMPLES, 1.0))
    return Weights((scale / np.sqrt(repeats))[..., None] * axes, inliers, logs[usable].mean())


def _sight_axes(lines: np.ndarray) -> np.ndarray:
    """As rows: along each line of sight, sideways, and upwards."""
    along = lines / lengths(lines)
    sideways = np.cross(EYE[np.abs(along).mean(axis=0).argmin()], along)
    sideways /= lengths(sideways)
    return np.stack([along, sideways, np.cross(along, sideways)], axis=1)


def _growth(log_distances: np.ndarray, logs: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The relative noise at each distance, by regression: from constant, as a lidar's, to the
    square, as a stereo camera's depth."""
    x = log_distances - log_distances[usable].mean()
    prior = LEAST_SPAN**2
    power = ((x * logs)[usable].mean(axis=0) + prior) / (x[usable].var() + prior)
    return np.exp(x * power.clip(0.0, 2.0))


def _repeats(seen: Observations, errors: np.ndarray) -> np.ndarray:
    """How many detections share one error: the integrated autocorrelation, by batch means."""
    batches = seen.index * STRETCHES + seen.stretches(STRETCHES)
    sums = np.array([np.bincount(batches, column) for column in errors.T])
    return (sums**2).sum(axis=1) / ((errors**2).sum(axis=0) + LEAST_NOISE)
