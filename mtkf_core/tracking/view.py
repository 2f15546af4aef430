"""What a sensor's detections show of its field of view, and of the clutter in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mtkf_core.measurement import Camera
from mtkf_core.sensors.geometry import lengths

MARGIN = 0.1  # a sensor is taken to see this much further than it has, in radians and in log range
MEMORY = 100  # scans
FIRST_STRAYS = 0.5  # detections a scan that fit no track, as if from one scan
LEAST_STRAYS = 0.02  # a new target can always appear
# However still a scene is, its spread is this many deviations of the noise and radians of view.
LEAST_WIDTH, LEAST_VIEW = 15.0, 0.15


class FieldOfView(NamedTuple):
    """The bounds of the directions and log ranges at which the sensor has seen targets."""

    low: np.ndarray = np.full(4, np.inf)
    high: np.ndarray = np.full(4, -np.inf)

    def including(self, points: np.ndarray) -> FieldOfView:
        """The points are in the sensor's frame."""
        polar = _polar(points)
        low, high = polar.min(axis=0), polar.max(axis=0)
        return FieldOfView(np.minimum(self.low, low), np.maximum(self.high, high))

    def sees(self, points: np.ndarray, camera: Camera | None) -> np.ndarray:
        polar = _polar(points)
        inside = (polar >= self.low - MARGIN) & (polar <= self.high + MARGIN)
        if camera is None or math.isinf(camera.width):
            return inside.all(axis=1)
        u, v = np.array([camera.project(point) for point in points.tolist()]).T
        return inside[:, 3] & (u >= 0.0) & (u <= camera.width) & (v >= 0.0) & (v <= camera.height)


class Clutter(NamedTuple):
    """Detections that belong to no track are taken to be spread as all detections are."""

    scans: int = 0
    strays: float = FIRST_STRAYS
    centre: np.ndarray | float = 0.0
    spread: np.ndarray | float = 0.0  # a covariance

    def including(self, values: np.ndarray) -> Clutter:
        """The values are relative to the sensor."""
        scans = min(self.scans + 1, MEMORY)
        centre = self.centre + (values.sum(axis=0) / len(values) - self.centre) / scans
        away = values - centre
        spread = self.spread + (away.T.dot(away) / len(values) - self.spread) / scans
        return self._replace(scans=scans, centre=centre, spread=spread)

    def counting(self, strays: int) -> Clutter:
        """In a sensor's first two scans no detection can fit a track yet."""
        if self.scans <= 2:
            return self
        return self._replace(strays=self.strays + (strays - self.strays) / (self.scans - 1))

    def log_density(self, R: np.ndarray, distance: float) -> float:
        """`R` is the noise of a detection, and `distance` the usual one if it is a position."""
        covariance = (
            self.spread + LEAST_WIDTH**2 * R + (LEAST_VIEW * distance) ** 2 * np.eye(len(R))
        )
        volume = 0.5 * np.linalg.slogdet(12.0 * covariance)[1]
        return math.log(max(self.strays, LEAST_STRAYS)) - volume


def _polar(points: np.ndarray) -> np.ndarray:
    distances = lengths(points)
    return np.concatenate([points / distances, np.log(distances)], axis=1)
