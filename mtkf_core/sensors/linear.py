"""A sensor that sees a linear function of the state: z = g Rᵀ(H x − o) + noise."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.engine.setup import MAP_DISTANCE
from mtkf_core.sensors.base import Block, Linearization, MeasurementModel, Sighting, Start
from mtkf_core.sensors.geometry import Corrections, SensorState, outer
from mtkf_core.sensors.scan import Scan

FIRST_NOISE = 0.1  # of the distance, until a second detection shows more
MOST_NOISE = 0.3  # of the distance: a first guess puts more than that down to additive noise
# Values are coordinates on a map if their noise is under this share of their length.
MAP_NOISE, FAR_MAP_NOISE = 1e-5, 1e-3


class Custom(MeasurementModel):
    """The H of a custom motion model. The gain is all that is calibrated."""

    def set_up(self) -> None:
        self.blocks = (Block("gain", [0.0], [self._uncertainty()]),)
        self.H, self.shape = self.motion.H, self._additive(self.m)[1]

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        gain, m = scan.mean_gain * corrections.gain, self.m
        axes = sensor.axes[:m] if m <= 3 else np.eye(m)
        origin = sensor.origin[:m] if m <= 3 and self.locates else 0.0
        seen, predicted = scan.z.dot(axes.T) / gain, x[..., : self.n].dot(self.H.T)
        y = predicted - origin
        parts = {"gain": outer(y.mean(axis=1)) / gain**2}
        stated, gauge = None, np.eye(self.n)[:, :, None]
        if scan.covariances is None:
            parts["additive"] = self.shape / gain**2
        else:
            stated = axes @ scan.covariances @ axes.T / gain**2
        return Linearization(origin + seen, predicted, self.H, y[..., None], parts, gauge, stated)

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        distance = self.distance(scan.z[index]) * abs(self.given.mean_gain / scan.mean_gain)
        return Start(newest.value, None, distance)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        """A step holds the noise of two detections, and the motion between them."""
        if step is None:
            step = 1.0 if self.on_map or not distance else FIRST_NOISE * distance
        variance, square = 0.5 * step * step, self.given.mean_gain**2
        relative = 0.0 if self.on_map else min(variance / (distance**2 or 1.0), MOST_NOISE**2)
        guesses = {"gain": relative * square, "bearing": relative / 3.0}
        return self._with_given(guesses | {"additive": variance * square / 3.0}, self.m)

    def distance(self, z: np.ndarray) -> float:
        return math.sqrt(z.dot(z)) / abs(self.given.mean_gain)

    def surveyed(self, z: np.ndarray, scan: Scan, step: float | None) -> MeasurementModel:
        distance = self.distance(np.median(z, axis=0))
        far = distance > MAP_DISTANCE
        on_map = far if step is None else step < (FAR_MAP_NOISE if far else MAP_NOISE) * distance
        return self if on_map == self.on_map else self._changed(on_map=on_map)
