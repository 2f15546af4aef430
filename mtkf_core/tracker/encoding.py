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
from mtkf_core.settings import ORDERS, Settings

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
        self._velocity = [sensor.measures == "velocity" for sensor in settings.sensors.values()]
        self._model = settings.motion.model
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
        t, z, sensor, pose, covariance, gain, measures, fault, reason = measurement
        index = self.index(sensor)
        if fault is not None:
            return self._refusal(t, index, fault), reason
        velocity = self._velocity[index] if measures is None else _is_velocity(measures)
        if velocity and ORDERS.get(self._model, 0) < 2:
            reason = f"it measures a velocity, which the {self._model} model lacks"
            return self._refusal(t, index, Status.INVALID), reason
        if type(z) is not tuple:
            z = numbers(z)
        if z is not None and len(z) != self._size and not self._fits(len(z), pose):
            if not all(abs(value) < inputs.LARGEST for value in numbers(z) or [math.nan]) and z:
                return self._refusal(t, index, Status.INVALID), ""
            reason = f"z has {len(z)} values, where {self._size} are needed"
            return self._refusal(t, index, Status.WRONG_LENGTH), reason
        place = _IDENTITY if pose is None else _pose_values(pose, self._size)
        try:
            R = self._zeros if covariance is None else self._covariance(covariance, len(z))
            if R is None:
                reason = f"the covariance is no scalar, diagonal or matrix for {len(z)} values"
                return self._refusal(t, index, Status.WRONG_LENGTH), reason
            head = t, index, 0, velocity, gain or 0.0, place != _IDENTITY, R is not self._zeros, 0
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
        if any(self._velocity):
            rows[:, inputs.VELOCITY] = np.take(self._velocity, index)
        if gains is not None:
            rows[:, inputs.MEAN_GAIN] = gains
        if poses is not None:
            places = [
                _IDENTITY if pose is None else _pose_values(pose, self._size) for pose in poses
            ]
            rows[:, inputs.POSITION : inputs.Z] = places
            rows[:, inputs.POSED] = [place != _IDENTITY for place in places]
        return rows

    def _fits(self, length: int, pose: Pose | None) -> bool:
        """Axes are dropped only after a transform, which is what a pose stands for."""
        return pose is not None and self._size < length <= 3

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


def _is_velocity(measures: str) -> bool:
    if measures not in ("position", "velocity"):
        raise ValueError(f"measures must be 'position' or 'velocity', not {measures!r}")
    return measures == "velocity"


def _pose_values(pose: Pose, size: int) -> tuple[float, ...]:
    if not isinstance(pose, Pose):
        raise TypeError(f"a sensor's pose must be a mtkf_core.Pose, not {type(pose).__name__}")
    if size > 3 and pose.values != _IDENTITY:
        raise ValueError(f"a pose cannot move a measurement of {size} values")
    return pose.values
