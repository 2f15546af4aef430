"""Turns measurements, one by one or as arrays, into the engine's input rows."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtkf_core.engine import inputs
from mtkf_core.engine.outputs import CODES
from mtkf_core.measurement import Measurement, Pose, Status
from mtkf_core.settings import MEASURES, ORDERS, Settings

_IDENTITY = Pose.IDENTITY.values


def numbers(values: Any) -> list[float] | None:
    """A number, a vector or a matrix as a flat list, or None if it is not made of numbers."""
    try:
        return np.asarray(values, dtype=float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        return None


class Encoder:
    """For one set of sensors and one length of z."""

    def __init__(self, settings: Settings, size: int) -> None:
        self._size, self._width = size, max(size, 3)
        self._indices: dict[str | None, int] = {name: i for i, name in enumerate(settings.sensors)}
        if len(settings.sensors) == 1:
            self._indices[None] = 0
        self._kinds = [_kind(sensor.measures or "position") for sensor in settings.sensors.values()]
        self._homes = [
            Pose(sensor.origin).values if sensor.origin else _IDENTITY
            for sensor in settings.sensors.values()
        ]
        self._has_homes = any(sensor.origin for sensor in settings.sensors.values())
        self._model, self._anonymous = settings.motion.model, settings.targets == "many"
        self._length = inputs.row_length(self._width)
        self._pack = struct.Struct(f"{self._length}d").pack
        self._zeros = (0.0,) * self._width**2

    def index(self, sensor: str | None) -> int:
        """A sensor's place in the settings."""
        try:
            return self._indices[sensor]
        except (KeyError, TypeError):
            known = ", ".join(repr(name) for name in self._indices if name is not None)
            problem = "say which sensor" if sensor is None else f"there is no sensor {sensor!r}"
            raise ValueError(f"{problem}: the settings name {known}") from None

    def encode(self, measurement: Measurement) -> tuple[bytes, str]:
        """One row, and the reason if the measurement is refused for its form."""
        t, z, sensor, pose, covariance, gain, measures, fault, reason = measurement[:9]
        index = self.index(sensor)
        if fault is not None:
            return self._refusal(t, index, fault), reason
        kind = self._kinds[index] if measures is None else _kind(measures)
        if kind == inputs.VELOCITY and ORDERS.get(self._model, 0) < 2:
            reason = f"it measures a velocity, which the {self._model} model lacks"
            return self._refusal(t, index, Status.INVALID), reason
        if kind == inputs.VELOCITY and self._anonymous:
            reason = "it measures a velocity, which `targets: many` cannot assign to a track"
            return self._refusal(t, index, Status.INVALID), reason
        if (kind == inputs.RANGE) != (self._kinds[index] == inputs.RANGE):
            reason = "a sensor gives ranges alone or none, as its `measures` setting says"
            return self._refusal(t, index, Status.INVALID), reason
        if type(z) is not tuple:
            z = numbers(z)
        size = 1 if kind == inputs.RANGE else self._size
        if z is not None and len(z) != size and not self.fits(len(z), index, pose is not None):
            if not all(abs(value) < inputs.LARGEST for value in numbers(z) or [math.nan]) and z:
                return self._refusal(t, index, Status.INVALID), ""
            reason = f"z has {len(z)} values, where {size} are needed"
            return self._refusal(t, index, Status.WRONG_LENGTH), reason
        place = self._place(index, pose)
        try:
            if kind == inputs.RANGE and z[0] < 0.0:
                return self._refusal(t, index, Status.OUT_OF_RANGE), "the range is negative"
            R = self._zeros if covariance is None else self._covariance(covariance, len(z))
            if R is None:
                reason = f"the covariance is no scalar, diagonal or matrix for {len(z)} values"
                return self._refusal(t, index, Status.WRONG_LENGTH), reason
            head = (
                t,
                index,
                0,
                kind,
                len(z),
                gain or 0.0,
                place != _IDENTITY,
                R is not self._zeros,
                0,
            )
            return self._pack(*head, *place, *z, *self._zeros[len(z) : self._width], *R), ""
        except (struct.error, TypeError, OverflowError):
            return self._refusal(t, index, Status.INVALID), "t, z and the gain must be numbers"

    def rows(self, encoded: bytes) -> np.ndarray:
        return np.ndarray(
            (len(encoded) // (8 * self._length), self._length), float, bytearray(encoded)
        )

    def encode_arrays(
        self,
        times: np.ndarray,
        z: np.ndarray,
        sensors: Sequence[str] | None,
        poses: Sequence[Pose | None] | None,
        gains: np.ndarray | None,
    ) -> np.ndarray:
        """Rows for measurements without covariances, all of a length that fits."""
        rows = np.zeros((len(times), self._length))
        rows[:, inputs.T] = times
        rows[:, inputs.Z : inputs.Z + z.shape[1]] = z
        index = self.index(None) if sensors is None else [self.index(name) for name in sensors]
        rows[:, inputs.SENSOR] = index
        rows[:, inputs.MEASURES], rows[:, inputs.LENGTH] = np.take(self._kinds, index), z.shape[1]
        if gains is not None:
            rows[:, inputs.MEAN_GAIN] = gains
        if poses is not None or self._has_homes:
            given: Any = [None] * len(times) if poses is None else poses
            places = list(map(self._place, np.broadcast_to(index, len(times)).tolist(), given))
            rows[:, inputs.POSITION : inputs.Z] = places
            rows[:, inputs.POSED] = [place != _IDENTITY for place in places]
        negative = (rows[:, inputs.MEASURES] == inputs.RANGE) & (z[:, 0] < 0.0)
        rows[negative, inputs.FAULT] = CODES[Status.OUT_OF_RANGE]
        return rows

    def encode_frame(
        self, t: Any, z: np.ndarray, sensor: str | None, pose: Pose | None
    ) -> np.ndarray:
        """Rows for measurements that differ in nothing but z."""
        first = self.rows(self.encode(Measurement(t, (0.0,) * z.shape[1], sensor, pose))[0])
        rows = first.repeat(len(z), axis=0)
        if not first[0, inputs.FAULT]:
            rows[:, inputs.Z : inputs.Z + z.shape[1]] = z
            if first[0, inputs.MEASURES] == inputs.RANGE:
                rows[z[:, 0] < 0.0, inputs.FAULT] = CODES[Status.OUT_OF_RANGE]
        return rows

    def fits(self, length: int, index: int, posed: bool) -> bool:
        """Whether a z of this length serves. Axes are dropped only after a transform."""
        if self._kinds[index] == inputs.RANGE:
            return length == 1
        posed = posed or self._homes[index] is not _IDENTITY
        return length == self._size or (posed and self._size < length <= 3)

    def _place(self, index: int, pose: Pose | None) -> tuple[float, ...]:
        """`origin` stands in for a pose that says nothing."""
        place = _IDENTITY if pose is None else _pose_values(pose, self._size)
        return self._homes[index] if place is _IDENTITY else place

    def _refusal(self, t: Any, sensor: int, status: Status) -> bytes:
        stamp = numbers(t) or [math.nan]
        return self._pack(stamp[0], sensor, CODES[status], *[0.0] * (self._length - 3))

    def _covariance(self, covariance: Any, size: int) -> Sequence[float] | None:
        """As a matrix of the row's width. None if it has another shape than z's."""
        values, width = numbers(covariance), self._width
        if values is None or len(values) not in (0, 1, size, size * size):
            return None
        if not values:
            return self._zeros
        if len(values) == width * width:
            return values
        padded = list(self._zeros)
        for i in range(size):
            if len(values) == size * size:
                padded[i * width : i * width + size] = values[i * size : (i + 1) * size]
            else:
                padded[i * (width + 1)] = values[i % len(values)]
        return padded


def _kind(measures: str) -> int:
    if measures not in MEASURES:
        raise ValueError(f"measures must be one of {', '.join(MEASURES)}, not {measures!r}")
    return MEASURES.index(measures)


def _pose_values(pose: Pose, size: int) -> tuple[float, ...]:
    if not isinstance(pose, Pose):
        raise TypeError(f"a sensor's pose must be a mtkf_core.Pose, not {type(pose).__name__}")
    if size > 3 and pose.values != _IDENTITY:
        raise ValueError(f"a pose cannot move a measurement of {size} values")
    return pose.values
