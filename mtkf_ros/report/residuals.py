"""How a sensor's error depends on distance, measured without the help of any filter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

FEWEST = 20  # residuals that a spread is taken from
MOST_BINS = 8
SPIKE = 5.0  # robust standard deviations
LONGEST_SPAN = 3.0  # times the usual span of three fixes; past that the target's turns show


class Residuals(NamedTuple):
    """Errors along the line of sight, and their size per axis across it (NaN in one dimension)."""

    distance: np.ndarray
    along: np.ndarray
    across: np.ndarray

    @classmethod
    def split(cls, errors: np.ndarray, sight: np.ndarray) -> Residuals:
        """`sight` holds the vectors from the sensor to the target."""
        size = sight.shape[1]
        distance = np.linalg.norm(sight, axis=1)
        with np.errstate(all="ignore"):
            unit = np.where(distance[:, None] == 0.0, np.eye(size)[0], sight / distance[:, None])
            along = np.sum(errors * unit, axis=1)
            rest = np.linalg.norm(errors - along[:, None] * unit, axis=1)
        across = rest / math.sqrt(size - 1) if size > 1 else np.full(len(rest), np.nan)
        return cls(distance, along, across)

    def where(self, rows: np.ndarray) -> Residuals:
        return Residuals(*(values[rows] for values in self))


def scatter(t: np.ndarray, origins: np.ndarray, sight: np.ndarray) -> tuple[Residuals, np.ndarray]:
    """Each inner fix against the line through its neighbours, and the time that those span.

    The residuals are scaled to have the variance of the sensor's white noise.
    """
    fixes, span = origins + sight, t[2:] - t[:-2]
    with np.errstate(all="ignore"):
        share = np.where(span == 0.0, 0.5, (t[1:-1] - t[:-2]) / span)[:, None]
        share[~((share >= 0.0) & (share <= 1.0) & (span[:, None] >= 0.0))] = np.nan
        errors = fixes[1:-1] - fixes[:-2] - share * (fixes[2:] - fixes[:-2])
        errors /= np.sqrt(1.0 + share**2 + (1.0 - share) ** 2)
    # The median, so that a spike does not move its own distance.
    before, own, after = sight[:-2], sight[1:-1], sight[2:]
    middle = np.clip(own, np.minimum(before, after), np.maximum(before, after))
    return Residuals.split(errors, middle), span


def unbroken(spans: np.ndarray) -> np.ndarray:
    """Which of `scatter`'s residuals do not reach across a gap."""
    positive = spans[spans > 0.0]
    return spans <= LONGEST_SPAN * (np.median(positive) if len(positive) else 0.0)


def spread(values: np.ndarray) -> float:
    """The root mean square without the spikes. NaN if there are no values."""
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return math.nan
    # Three quarters of a Gaussian lie within 1.15. A coarse sensor's median is often exactly 0.
    usual = np.quantile(sizes, 0.75) / 1.15 or np.quantile(sizes, 0.95)
    return float(np.sqrt(np.mean(sizes[sizes <= SPIKE * usual] ** 2)))


@dataclass(frozen=True)
class Growth:
    """The spread of a sensor's residuals in bins of distance, and what that says."""

    distances: np.ndarray
    along: np.ndarray
    across: np.ndarray
    size: float  # of all the residuals along the line of sight
    share: float  # the same, each over its distance
    law: str  # "proportional", "constant", "other", or "unknown" if the first two both fit

    @classmethod
    def of(cls, residuals: Residuals) -> Growth | None:
        """None if there are too few residuals."""
        distance, along, across = residuals.where(np.isfinite(residuals.along))
        count = min(len(distance) // FEWEST, MOST_BINS)
        if not count:
            return None
        bins = np.array_split(np.argsort(distance, kind="stable"), count)
        middles = np.array([np.median(distance[rows]) for rows in bins])
        spreads = np.array([[spread(part[rows]) for rows in bins] for part in (along, across)])
        with np.errstate(all="ignore"):
            share = spread(along / distance)
        size = float(np.sqrt(np.mean(spreads[0] ** 2)))
        law = _law(middles, spreads[0], len(bins[-1]))
        return cls(middles, spreads[0], spreads[1], size, share, law)


def _law(distances: np.ndarray, spreads: np.ndarray, per_bin: int) -> str:
    """Judge by the power of distance that fits the spreads, and by how sure that power is."""
    if len(distances) < 3 or min(distances[0], spreads.min()) <= 0.0:
        return "unknown"
    # Noise alone spreads the distances of a target that stands still.
    if distances[-1] < max(1.3 * distances[0], distances[0] + 5.0 * spreads.min()):
        return "unknown"
    x, y = (values - values.mean() for values in (np.log(distances), np.log(spreads)))
    power = x @ y / (x @ x)
    variance = max(np.sum((y - power * x) ** 2) / (len(x) - 2), 1.0 / per_bin)
    margin = max(2.5 * math.sqrt(variance / (x @ x)), 0.25)
    proportional, constant = abs(power - 1.0) <= margin, abs(power) <= margin
    if proportional == constant:
        return "unknown" if constant else "other"
    return "proportional" if proportional else "constant"
