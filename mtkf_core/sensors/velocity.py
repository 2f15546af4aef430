"""The target's own velocity, as from its wheels, in a frame whose heading may drift."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.sensors.base import Linearization, MeasurementModel, Sighting, Start, TrackState
from mtkf_core.sensors.geometry import Corrections, SensorState
from mtkf_core.sensors.linear import Custom
from mtkf_core.sensors.scan import Scan

HEADING_DRIFT = 0.25  # radians in the first second, in units of gain_uncertainty: a random walk
FOREVER = 1e6  # s: a Gauss-Markov process with this correlation time is a random walk
NOTABLE_HEADING = math.radians(10.0)


class Velocity(Custom):
    locates = False

    def set_up(self) -> None:
        super().set_up()
        self.H = np.eye(self.m, self.n, k=self.m)
        rate = (HEADING_DRIFT * self.given.gain_uncertainty) ** 2
        heading = TrackState(f"heading of {self.name}", 0.0, 0.5 * FOREVER * rate, FOREVER, rate)
        self.track_states = (heading,) if self.m > 1 else ()

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        straight = super().linearize(x, scan, sensor, corrections, noise)._replace(gauge=None)
        if not self.track_states:
            return straight
        m, cos, sin = self.m, np.cos(x[..., -1]), np.sin(x[..., -1])
        H = np.zeros((*x.shape[:2], m, self.n + 1))
        H[..., : self.n] = self.H
        H[..., 0, m], H[..., 0, m + 1], H[..., 1, m], H[..., 1, m + 1] = cos, -sin, sin, cos
        turned = (H @ x[..., None])[..., 0]
        H[..., 0, -1], H[..., 1, -1] = -turned[..., 1], turned[..., 0]
        return straight._replace(predicted=turned, H=H, G=turned[..., None], considered=self.n)

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        """Dead reckoning counts from the origin."""
        return Start(np.zeros(self.m), None, self.distance(scan.z[index]))

    def surveyed(self, z: np.ndarray, scan: Scan, step: float | None) -> MeasurementModel:
        return self

    def warning(self, states: np.ndarray) -> str:
        if not len(states) or abs(states[0]) < NOTABLE_HEADING:
            return ""
        return (
            f"its heading has drifted by {math.degrees(abs(states[0])):.0f}° from what the other "
            "sensors show: give its velocity in a frame that does not drift"
        )
