"""Notices a target that only seems to move, because its sensor does.

A wrong mount or delay makes a still target's velocity a linear function of the sensor's own
motion and of its change. The test regresses the one on the other. A sensor that follows a target
explains its velocity too, but then the target moves less in the sensor's view than in the world.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mtkf_core.sensors import SensorState

FAST = 1.0  # s: only what changes within about this time counts
EVERY = 0.15  # seconds between two samples
MEMORY, LEAST = 200, 80  # samples that are kept, and that a verdict needs
EXPLAINED = 0.5  # the share of the target's velocity that makes it a swing
NOTABLE = 0.05  # of the distance, a second: a slower swing is not worth a word


class Swing(NamedTuple):
    time: float = -math.inf
    samples: int = 0
    slow: np.ndarray = np.zeros(9)  # the low-pass of the velocity, the turn rate and the target's
    moments: np.ndarray = np.zeros((15, 15))
    excess: float = (
        0.0  # the target's mean squared speed in the view, less most of that in the world
    )

    def including(self, t: float, sensor: SensorState, x: np.ndarray, reach: float) -> Swing:
        """`x` holds the target's position and velocity as rows."""
        velocity, y = x[1], (x[0] - sensor.origin[: x.shape[1]]).dot(sensor.axes[: x.shape[1]])
        spin = sensor.axes.T.dot(sensor.turning)
        own, target = sensor.velocity.dot(sensor.axes), velocity.dot(sensor.axes[: len(velocity)])
        now = np.concatenate([own / reach, spin[[2, 0, 1], [1, 2, 0]], target / reach])
        if t - self.time > FAST:
            return self._replace(time=t, slow=now)
        fast, samples = now - self.slow, min(self.samples + 1, MEMORY)
        row = np.concatenate([now[:6], fast])
        moments = self.moments + (np.outer(row, row) - self.moments) / samples
        relative = target - own - spin.dot(y)
        excess = (
            self.excess
            + (relative.dot(relative) - 0.7 * target.dot(target) - self.excess) / samples
        )
        return Swing(t, samples, self.slow + (t - self.time) / FAST * fast, moments, excess)

    def explained(self) -> float:
        """The share of the target's fast velocity that the sensor's motion predicts."""
        own, both, total = self.moments[:12, :12], self.moments[:12, 12:], self.moments[12:, 12:]
        if self.samples < LEAST or not NOTABLE**2 < total.trace() < 1e100:
            return 0.0
        return float((both * np.linalg.lstsq(own, both, rcond=1e-6)[0]).sum() / total.trace())

    def is_clear(self) -> bool:
        return self.excess > 0.0 and self.explained() > EXPLAINED
