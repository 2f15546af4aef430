"""Smooths a target's orientation, apart from its position, and leaves out a tag's brief flips.

Several constant-rate Kalman filters run on the rotations, from stiff to lively, and the one that
has lately predicted best answers. Their variances count in units of the measurement's, so
the gains do not depend on the noise. That is learned from the innovations, for the gate and for
the covariance. A quaternion is x, y, z, w.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mtkf_core.measurement import Detection, Pose

Quaternion = tuple[float, ...]
Vector = tuple[float, float, float]

LIVELINESS = (0.01, 0.3, 10.0, 300.0, 1e4, 3e5)  # 1/s³: still at 1 Hz to agile at 100 Hz
FIRST_RATE_VARIANCE = 100.0  # 1/s²: 30° a second, at the first noise
FIRST_NOISE = math.radians(3.0) ** 2  # rad² on each axis, as a small tag has
MEMORY = 40  # samples over which the noise and each filter's errors are averaged
SETTLED = 10  # samples, before which chance may favour a lively filter and its wide gate
GATE = 21.0  # χ² with three degrees of freedom, which one good sample in 10,000 exceeds
LEAST_FLIP = math.radians(5.0)  # a smaller jump is never left out
BRIEF = 1.0  # seconds that a flip may last, and for which a rate is carried on
BRIEF_SAMPLES = 5  # and samples, for a slow sensor
TURN_SAMPLES = 3  # that move steadily away are a sudden turn, where a flip would stay put
MAX_REFUSED = 1000  # samples, should their stamps stand still
LEAST_VARIANCE = 1e-10  # rad²: to ROS, zero means that no variance is given
POSES_KEPT = 64  # of each sensor, to look back by its delay
IDENTITY = (0.0, 0.0, 0.0, 1.0)


class _Filter:
    def __init__(self, liveliness: float, turn: Quaternion) -> None:
        self.liveliness, self.turn = liveliness, turn
        self.rate: Vector = (0.0, 0.0, 0.0)  # about the world's axes
        self.covariance = (1.0, 0.0, FIRST_RATE_VARIANCE)  # of the angle, both, and the rate
        self.cost = 0.0  # the recent mean of its squared errors

    def ahead(self, dt: float) -> Quaternion:
        return _turned(self.turn, self.rate, dt)

    def spread(self, dt: float) -> Vector:
        """P = F P Fᵀ + Q."""
        (a, b, c), q = self.covariance, self.liveliness
        return a + dt * (2 * b + dt * (c + q * dt / 3)), b + dt * (c + q * dt / 2), c + q * dt

    def update(self, dt: float, predicted: Quaternion, error: Vector, weight: float) -> None:
        a, b, c = self.spread(dt)
        angle_gain, rate_gain = a / (a + 1.0), b / (a + 1.0)
        self.turn = _turned(predicted, error, angle_gain)
        (u, v, w), (x, y, z) = self.rate, error
        self.rate = u + rate_gain * x, v + rate_gain * y, w + rate_gain * z
        self.covariance = angle_gain, rate_gain, max(c - rate_gain * b, 0.0)
        self.cost += weight * (x * x + y * y + z * z - self.cost)


class Orientation:
    """One target's orientation in the world frame."""

    def __init__(self) -> None:
        self._noise = FIRST_NOISE * np.eye(3)  # R, about the world's axes
        self._filters: list[_Filter] = []
        self._refused: list[tuple[float, Quaternion, float]] = []  # in a row, with their errors
        self._t, self._count = 0.0, 0
        self.bias_covariance = np.zeros((3, 3))  # of an error that all samples share

    def add(self, t: float, turn: Sequence[float]) -> None:
        """Take an orientation in the world frame. One older than the last is passed over."""
        norm = math.hypot(*turn)
        unit = tuple(value / norm for value in turn)
        if not self._filters:
            self._start(t, unit)
        elif t >= self._t and (error := self._update(t, unit, gated=True)):
            self._refused.append((t, unit, error))
            if self._is_no_flip():
                first, *rest = self._refused
                self._start(*first[:2])
                for later, other, _ in rest:
                    self._update(max(later, self._t), other, gated=False)

    def at(self, t: float) -> Quaternion | None:
        """The orientation at a time near the last sample's. None if the track has had none."""
        return self._best().ahead(min(max(t - self._t, -BRIEF), BRIEF)) if self._filters else None

    def covariance(self, t: float) -> np.ndarray:
        """Of the error of `at(t)`, as a rotation vector about the world's axes."""
        share = self._best().spread(max(t - self._t, 0.0))[0]
        return share * self._noise + self.bias_covariance + LEAST_VARIANCE * np.eye(3)

    def restart(self) -> None:
        """Forget the orientation, and keep the noise."""
        self._filters = []

    def _start(self, t: float, turn: Quaternion) -> None:
        self._filters = [_Filter(liveliness, turn) for liveliness in LIVELINESS]
        self._t, self._count, self._refused = t, 1, []

    def _best(self) -> _Filter:
        return min(self._filters, key=lambda one: one.cost)

    def _update(self, t: float, turn: Quaternion, gated: bool) -> float:
        """Gives 0, or the angle by which the gate has refused the sample."""
        dt, best = t - self._t, self._best() if self._count >= SETTLED else self._filters[0]
        predictions = [one.ahead(dt) for one in self._filters]
        errors = [_between(predicted, turn) for predicted in predictions]
        innovation = errors[self._filters.index(best)]
        nearest = min(math.hypot(*error) for error in errors)
        # While samples are refused the gate stays as it was, or a flip would soon fit it.
        variance = 1.0 + best.spread(self._refused[0][0] - self._t if self._refused else dt)[0]
        gate = math.sqrt(GATE * variance * self._noise.trace() / 3.0)
        if gated and nearest > max(gate, LEAST_FLIP):
            return math.hypot(*innovation)
        self._t, self._count, self._refused = t, self._count + 1, []
        weight = 1.0 / min(self._count, MEMORY)
        self._noise += weight * (np.outer(innovation, innovation) / variance - self._noise)
        for one, predicted, error in zip(self._filters, predictions, errors, strict=True):
            one.update(dt, predicted, error, weight)
        return 0.0

    def _is_no_flip(self) -> bool:
        refused = self._refused
        lasting = len(refused) >= BRIEF_SAMPLES and refused[-1][0] - refused[0][0] >= BRIEF
        steps = [later[2] - earlier[2] for earlier, later in pairwise(refused[-TURN_SAMPLES:])]
        steady = len(refused) >= TURN_SAMPLES and 2.0 * min(steps) > max(steps) > 0.0
        turning = steady and refused[-1][2] > 2.0 * refused[0][2]
        return lasting or turning or len(refused) > min(self._count, MAX_REFUSED)


class SensorRotation:
    """Turns the orientations that one sensor reports into the world frame."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, Quaternion]] = deque(maxlen=POSES_KEPT)

    def to_world(
        self, detection: Detection, delay: float, mount_error: Sequence[float]
    ) -> tuple[float, Quaternion]:
        """The time t - delay, and the target's orientation then: R exp(-mount_error) z."""
        fix, history = detection.measurement, self._history
        posed = fix.t - fix.pose_age
        while history and history[-1][0] >= posed:
            history.pop()
        history.append((posed, IDENTITY if fix.pose is None else _quaternion(fix.pose)))
        corrected = _turned(detection.orientation or IDENTITY, mount_error, -1.0)
        return fix.t - delay, _product(self._at(fix.t - delay), corrected)

    def covariance(self, mount_error_std: np.ndarray) -> np.ndarray:
        """What is unknown of the mount, about the world's axes as of the newest pose."""
        axes = Pose.from_quaternion((0.0, 0.0, 0.0), self._history[-1][1]).rotation
        return (axes * mount_error_std**2) @ axes.T

    def _at(self, t: float) -> Quaternion:
        """Interpolated between two poses, or carried on from the newest two."""
        later, end = self._history[-1]
        for k in range(2, len(self._history) + 1):
            earlier, start = self._history[-k]
            if earlier <= t:
                share = (t - earlier) / (later - earlier)
                return _turned(start, _between(start, end), share)
            later, end = earlier, start
        return end


def _quaternion(pose: Pose) -> Quaternion:
    """Each row is a multiple of the quaternion. The one with the largest diagonal is most exact."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = pose.values[3:]
    rows = (
        (1.0 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1.0 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1.0 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1.0 + xx + yy + zz),
    )
    row = rows[max(range(4), key=lambda k: rows[k][k])]
    norm = math.copysign(math.hypot(*row), row[3])
    return tuple(value / norm for value in row)


def _product(outer: Sequence[float], inner: Sequence[float]) -> Quaternion:
    """The Hamilton product, on plain floats for speed."""
    (a, b, c, w), (x, y, z, v) = outer, inner
    return (
        w * x + a * v + b * z - c * y,
        w * y + b * v + c * x - a * z,
        w * z + c * v + a * y - b * x,
        w * v - a * x - b * y - c * z,
    )


def _turned(turn: Quaternion, vector: Sequence[float], share: float) -> Quaternion:
    """exp(share · vector) · turn."""
    length = math.hypot(*vector)
    if not length:
        return turn
    half = 0.5 * share * length
    scale, (x, y, z) = math.sin(half) / length, vector
    return _product((scale * x, scale * y, scale * z, math.cos(half)), turn)


def _between(start: Quaternion, end: Quaternion) -> Vector:
    """log(end · start⁻¹), by the shorter way."""
    x, y, z, w = _product(end, (-start[0], -start[1], -start[2], start[3]))
    sine = math.hypot(x, y, z)
    scale = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return scale * x, scale * y, scale * z
