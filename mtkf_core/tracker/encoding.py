"""Turns measurements, one by one or as arrays, into the input rows of the paper's filters."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtkf_core.engine import inputs
from mtkf_core.engine.outputs import CODES
from mtkf_core.measurement import Measurement, Pose, Status
from mtkf_core.settings import MEASURES, Settings
from mtkf_core.tracker.forms import IDENTITY, Forms, numbers, square


class Encoder(Forms):
    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__(settings, size)
        self._width = max(size, 3)
        self._kinds = [MEASURES.index(given.measures or "position") for given in self.sensors]
        self._has_homes = any(given.origin for given in self.sensors)
        self._length = inputs.row_length(self._width)
        self._pack = struct.Struct(f"{self._length}d").pack
        self._zeros = (0.0,) * self._width**2

    def block(self, measurements: Sequence[Measurement]) -> tuple[np.ndarray, Sequence[str]]:
        """A row for each measurement, and the reason where one is refused for its form."""
        encoded, reasons = zip(*map(self._encode, measurements), strict=True)
        return np.ndarray((len(encoded), self._length), float, bytearray().join(encoded)), reasons

    def placing(self, t: float, position: list[float], covariance: Any) -> np.ndarray:
        name = next(iter(self.settings.sensors))
        item = Measurement(t, position, name, Pose.IDENTITY, covariance, None, "position")
        row, reasons = self.block([item])
        if reasons[0]:
            raise ValueError(reasons[0])
        row[0, inputs.FAULT] = inputs.PLACE
        return row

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
            places = list(map(self.place, np.broadcast_to(index, len(times)).tolist(), given))
            rows[:, inputs.POSITION : inputs.Z] = places
            rows[:, inputs.POSED] = [place != IDENTITY for place in places]
        return rows

    def _encode(self, measurement: Measurement) -> tuple[bytes, str]:
        t, z, sensor, pose, covariance, gain, measures, fault, reason = measurement[:9]
        index = self.index(sensor)
        if fault is not None:
            return self._refusal(t, index, fault), reason
        kind = self.kind(index, measures)
        if type(z) is not tuple:
            z = numbers(z)
        fault, reason = self.misfit(index, kind, z, pose is not None)
        if fault is not None:
            return self._refusal(t, index, fault), reason
        place = self.place(index, pose)
        try:
            R = self._zeros if covariance is None else self._covariance(covariance, len(z))
            if R is None:
                reason = f"the covariance is no scalar, diagonal or matrix for {len(z)} values"
                return self._refusal(t, index, Status.WRONG_LENGTH), reason
            head = t, index, 0, MEASURES.index(kind), len(z), gain or 0.0
            flags = place != IDENTITY, R is not self._zeros, 0
            return self._pack(*head, *flags, *place, *z, *self._zeros[len(z) : self._width], *R), ""
        except (struct.error, TypeError, OverflowError):
            return self._refusal(t, index, Status.INVALID), "t, z and the gain must be numbers"

    def _refusal(self, t: Any, sensor: int, status: Status) -> bytes:
        stamp = numbers(t) or [math.nan]
        return self._pack(stamp[0], sensor, CODES[status], *[0.0] * (self._length - 3))

    def _covariance(self, covariance: Any, size: int) -> Sequence[float] | None:
        """As a matrix of the row's width. None if it has another shape than z's."""
        R = square(covariance, size)
        if R is None:
            return None
        padded = np.zeros((self._width, self._width))
        padded[:size, :size] = R
        return padded.ravel().tolist()
