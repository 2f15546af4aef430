"""A direction with no range: z is parallel to W (Rᵀ(x − o) − mount_offset)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.sensors.base import Linearization, MeasurementModel, Sighting, Start
from mtkf_core.sensors.geometry import (
    TINY,
    Corrections,
    SensorState,
    lengths,
    mounted,
    outer,
    rigid_gauge,
    rigid_jacobian,
)
from mtkf_core.sensors.scan import Scan

FIRST_NOISE = 0.02  # radians
SLACK = 0.1  # along a unit vector, where it says nothing: this keeps R regular
PARALLAX = 0.1  # radians between two rays, from which their crossing says where a target is
MISS = 0.05  # radians by which a ray may pass a point and still be taken to see it
FIRST_ERROR = 0.05  # radians, of each ray in the first position's covariance


class Bearing(MeasurementModel):
    """The measurement is a unit vector along the world's axes."""

    pools = sees = True
    waits_for = "bearings give no range until a second sensor looks, or this one has moved aside"

    def set_up(self) -> None:
        self.blocks, self.drift = self._rigid_blocks(), (0.0, self._drifts()[1])

    @property
    def rank(self) -> int:
        return self.m - 1

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        m, (origin, axes) = self.m, mounted(sensor, corrections)
        rays = scan.z.dot(axes.T)
        rays /= lengths(rays[:, :m])
        y = np.empty((*x.shape[:2], 3))
        y[..., :m] = x[..., :m] - origin[:m]
        distance = lengths(y[..., :m])
        # A track in a plane has no height, so it borrows the elevation of the detections.
        y[..., m:] = distance * rays[:, m:].sum(axis=0) / max(len(rays), 1)
        u = y[..., :m] / distance
        across = np.eye(m) - outer(u)
        H = np.zeros((*x.shape[:2], m, self.n))
        H[..., :m] = across / distance[..., None]
        moved = rigid_jacobian(y.reshape(-1, 3), sensor, corrections)[:, :m]
        G = H[..., :m] @ moved.reshape(*x.shape[:2], m, 7)
        measured = rays[:, :m]
        gauge = rigid_gauge(sensor, corrections)[:m, :m]
        parts = {"bearing": across[:, -1]}
        return Linearization(measured, u, H, G, parts, gauge, fixed=SLACK**2 * outer(measured))

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        """The point on the newest ray that most of the other rays pass, if they cross it."""
        others = [item for item in recent if item.kind == newest.kind and not item.fits]
        if not others:
            return None
        o, u = newest.origin[: self.m], newest.value
        origins = np.array([item.origin[: self.m] for item in others]) - o
        rays = np.array([item.value for item in others])
        cosines = rays.dot(u)
        # How far along the newest ray each other one comes nearest to it.
        ranges = (origins.dot(u) - cosines * (origins * rays).sum(axis=1)) / (1 - cosines**2 + TINY)
        crossing = (np.abs(cosines) < math.cos(PARALLAX)) & (ranges > 0.0)
        to_points = ranges[crossing, None, None] * u - origins
        sees = (to_points * rays).sum(axis=2) > math.cos(MISS) * lengths(to_points)[..., 0]
        sees &= sees[np.arange(len(sees)), crossing.nonzero()[0]][:, None]
        ages = newest.t - np.array([item.t for item in others])
        support = sees.dot(1.0 / (1.0 + ages))  # a target may have moved since the older ones
        if not support.any():
            return None
        best = crossing.nonzero()[0][support.argmax()]
        distance, sine = float(ranges[best]), math.sqrt(1.0 - cosines[best] ** 2)
        spread = np.eye(self.m) + outer(u) / sine**2
        return Start(o + distance * u, (FIRST_ERROR * distance) ** 2 * spread, distance)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        return {"bearing": self.given.bearing_variance or FIRST_NOISE**2}

    def surveyed(self, z: np.ndarray, scan: Scan, step: float | None) -> MeasurementModel:
        return self._changed(axis=self._axis_of(z))
