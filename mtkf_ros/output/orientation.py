"""Smooths a target's orientation, apart from its position, and leaves out a tag's brief flips.

Several constant-rate Kalman filters run on the rotations, from stiff to lively, and the one that
has lately predicted best answers. Variances count in units of the measurement's, alike on each
axis, so only the gate needs to know the noise. A quaternion is x, y, z, w.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from transforms3d.quaternions import mat2quat

from mtkf_core import Detection, Pose, Status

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
        self._noise = FIRST_NOISE
        self._filters: list[_Filter] = []
        self._refused: list[tuple[float, Quaternion, float]] = []  # in a row, with their errors
        self._t, self._count = 0.0, 0

    def follow(self, detection: Detection, status: Status) -> None:
        """Take a detection, with what the tracker made of its position."""
        if status is Status.STARTED:
            self._filters = []
        if detection.orientation is not None and status.used:
            t, pose = detection.measurement.t, detection.measurement.pose
            turn = detection.orientation
            self.add(t, turn if pose is None else _product(_turn_of(pose), turn))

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
        angle = math.hypot(*errors[self._filters.index(best)])
        nearest = min(math.hypot(*error) for error in errors)
        # While samples are refused the gate stays as it was, or a flip would soon fit it.
        variance = 1.0 + best.spread(self._refused[0][0] - self._t if self._refused else dt)[0]
        if gated and nearest > max(math.sqrt(GATE * self._noise * variance), LEAST_FLIP):
            return angle
        self._t, self._count, self._refused = t, self._count + 1, []
        weight = 1.0 / min(self._count, MEMORY)
        self._noise += weight * (angle * angle / (3.0 * variance) - self._noise)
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


@lru_cache(maxsize=64)  # a fixed sensor gives the same Pose each time
def _turn_of(pose: Pose) -> Quaternion:
    w, x, y, z = mat2quat(pose.rotation).tolist()
    return x, y, z, w


def _product(outer: Sequence[float], inner: Sequence[float]) -> Quaternion:
    """On plain floats, which is ten times as fast as transforms3d's."""
    (a, b, c, w), (x, y, z, v) = outer, inner
    return (
        w * x + a * v + b * z - c * y,
        w * y + b * v + c * x - a * z,
        w * z + c * v + a * y - b * x,
        w * v - a * x - b * y - c * z,
    )


def _turned(turn: Quaternion, vector: Vector, share: float) -> Quaternion:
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
