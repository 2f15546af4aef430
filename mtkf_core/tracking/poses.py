"""A sensor's recent poses, for its pose at another time and for its velocity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtkf_core.sensors import SensorState
from mtkf_core.sensors.geometry import EYE

GAP = 0.5  # s: poses further apart say nothing of the motion between them
CLOSEST = 0.01  # s: a pose nearer to the one before it is not kept, since it would be all noise
KEPT = 1.5  # seconds of poses, beyond the delay
_STILL = np.zeros((4, 3))


class Poses(NamedTuple):
    times: tuple[float, ...] = ()
    values: tuple[np.ndarray, ...] = ()  # each is the origin, above the rotation
    newest: tuple[float, ...] = ()  # as Pose.values
    moved: bool = False  # whether it has ever had two different poses

    def including(self, t: float, pose: tuple[float, ...], delay: float) -> Poses:
        times, first, last = self.times, 0, len(self.times)
        while last and times[last - 1] >= t or last > 1 and times[last - 2] > t - CLOSEST:
            last -= 1
        while first < last - 1 and times[first] < t - KEPT - abs(delay):
            first += 1
        same = pose == self.newest
        value = self.values[-1] if same else np.array(pose).reshape(4, 3)
        moved = self.moved or bool(times) and not same
        return Poses((*times[first:last], t), (*self.values[first:last], value), pose, moved)

    def at(self, t: float) -> SensorState:
        """Linear in the poses around `t`, or in the nearest two."""
        times, values, k = self.times, self.values, len(self.times) - 1
        if not self.moved or k == 0 or times[k] - times[k - 1] > GAP:
            is_fixed = not self.moved and k > 0
            return SensorState(values[k][0], values[k][1:], _STILL[0], _STILL[1:], is_fixed)
        while k > 1 and times[k - 1] > t and times[k - 1] - times[k - 2] <= GAP:
            k -= 1
        rate = (values[k] - values[k - 1]) / (times[k] - times[k - 1])
        pose = values[k] + min(max(t - times[k], -GAP), GAP) * rate
        axes = pose[1:]
        if t != times[k]:
            axes = axes.dot(1.5 * EYE - 0.5 * axes.T.dot(axes))  # back to a rotation
        return SensorState(pose[0], axes, rate[0], rate[1:], True)

    def moved_by(self, turn: np.ndarray, shift: np.ndarray) -> Poses:
        """The same motion in a world that was turned and then shifted."""
        values = (np.vstack([turn.dot(v[0]) + shift, turn.dot(v[1:])]) for v in self.values)
        return Poses(self.times, tuple(values), (), self.moved)
