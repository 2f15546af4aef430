"""One estimate, or many stacked, as views of the engine's output rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.engine import inputs, outputs
from mtkf_core.measurement import Status

_STATUS_WORDS = np.array([status.value for status in outputs.STATUSES], dtype=object)


class Layout(NamedTuple):
    """How to read the rows of one tracker."""

    sensors: tuple[str, ...]
    state_names: tuple[str, ...]
    dimensions: int
    parts: dict[str, tuple[slice, tuple[int, ...]]]


def _number(column: int, kind: type = float) -> Any:
    def read(self: _Rows) -> Any:
        values = self._values
        if values.ndim == 1:
            return kind(values[column])
        return values[:, column].astype(kind, copy=False)

    return property(read)


def _array(name: str) -> Any:
    def read(self: _Rows) -> np.ndarray:
        where, shape = self._layout.parts[name]
        return self._values[..., where].reshape(self._values.shape[:-1] + shape)

    return property(read)


class _Rows:
    """The attributes that an Estimate and a Track share. Vectors lie along the world's axes."""

    __slots__ = ("_values", "_layout")
    _values: np.ndarray
    _layout: Layout

    t = _number(outputs.T)
    track_id = _number(outputs.TRACK_ID, int)
    process_noise = _number(outputs.PROCESS_NOISE)
    mean_gain = _number(outputs.MEAN_GAIN)
    gain = _number(outputs.GAIN)
    gain_uncertainty = _number(outputs.GAIN_UNCERTAINTY)
    gain_variance = _number(outputs.GAIN_VARIANCE)
    bearing_variance = _number(outputs.BEARING_VARIANCE)
    range_offset = _number(outputs.RANGE_OFFSET)
    outlier_weight = _number(outputs.OUTLIER_WEIGHT)
    nis = _number(outputs.NIS)
    log_likelihood = _number(outputs.LOG_LIKELIHOOD)
    iterations = _number(outputs.ITERATIONS, int)
    converged = _number(outputs.CONVERGED, bool)
    calibrated = _number(outputs.CALIBRATION, bool)
    delay = _number(outputs.DELAY)
    at_rest = _number(outputs.AT_REST)
    mount_offset = _array("mount_offset")
    gain_direction = _array("gain_direction")
    mount_error = _array("mount_error")
    noise_covariance = _array("noise_covariance")
    additive_covariance = _array("additive_covariance")
    origin = _array("origin")
    measurement = _array("measurement")
    innovation = _array("innovation")
    fix = _array("fix")

    @property
    def measures_velocity(self) -> Any:
        return self._measures(inputs.VELOCITY)

    @property
    def measures_range(self) -> Any:
        return self._measures(inputs.RANGE)

    def _measures(self, kind: int) -> Any:
        found = self._values[..., outputs.MEASURES] == kind
        return found if found.ndim else bool(found)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._layout.state_names

    @property
    def dimensions(self) -> int:
        """How many position coordinates the state begins with; 0 for a custom model."""
        return self._layout.dimensions


class Estimate(_Rows):
    """The target's state at time `t`, and what became of the measurement that led to it."""

    __slots__ = ("reason",)

    def __init__(self, values: np.ndarray, layout: Layout, reason: str = "") -> None:
        self._values, self._layout, self.reason = values, layout, reason

    @property
    def sensor(self) -> str:
        return self._layout.sensors[int(self._values[outputs.SENSOR])]

    @property
    def status(self) -> Status:
        return outputs.STATUSES[int(self._values[outputs.STATUS])]

    @property
    def state(self) -> Any:
        """None where there is no track."""
        return self._of_track("state")

    @property
    def covariance(self) -> Any:
        """None where there is no track."""
        return self._of_track("covariance")

    def _of_track(self, name: str) -> np.ndarray | None:
        where, shape = self._layout.parts[name]
        first = self._values[outputs.STATE]
        return self._values[where].reshape(shape) if first == first else None

    def __repr__(self) -> str:
        return f"Estimate({self.status} {self.sensor!r} at {self.t} s: {self.state})"


class Track(_Rows):
    """An Estimate's attributes with a first axis for the measurement. NaN stands for None."""

    __slots__ = ()

    state = _array("state")
    covariance = _array("covariance")

    def __init__(self, values: np.ndarray, layout: Layout) -> None:
        self._values, self._layout = values, layout

    @property
    def sensor(self) -> np.ndarray:
        names = np.array(self._layout.sensors, dtype=object)
        return names[self._values[:, outputs.SENSOR].astype(int)]

    @property
    def status(self) -> np.ndarray:
        return _STATUS_WORDS[self._values[:, outputs.STATUS].astype(int)]

    @property
    def used(self) -> np.ndarray:
        """Which measurements went into the estimate."""
        return self._values[:, outputs.STATUS] <= outputs.STARTED

    def restate(self, rows: np.ndarray, status: Status) -> None:
        """Give these rows another status."""
        self._values[rows, outputs.STATUS] = outputs.CODES[status]

    @classmethod
    def concatenate(cls, tracks: Sequence[Track]) -> Track:
        """Join one tracker's tracks, even those from before it knew its dimensions."""
        last = tracks[-1]
        values = np.full((sum(map(len, tracks)), last._values.shape[1]), np.nan)
        start = 0
        for track in tracks:
            shared = values.shape[1] if track._layout == last._layout else outputs.STATE
            values[start : start + len(track), :shared] = track._values[:, :shared]
            start += len(track)
        return cls(values, last._layout)

    @classmethod
    def stack(cls, estimates: Sequence[Estimate]) -> Track:
        """One tracker's estimates, of which there is at least one, as a Track."""
        return cls.concatenate([cls(one._values[None], one._layout) for one in estimates])

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        """An Estimate for a number, and a Track for a slice, a mask or a list of numbers."""
        values = self._values[index]
        return (Estimate if values.ndim == 1 else Track)(values, self._layout)

    def __iter__(self) -> Iterator[Estimate]:
        return (Estimate(values, self._layout) for values in self._values)

    def __repr__(self) -> str:
        return f"Track({len(self)} estimates of {', '.join(self.state_names)})"
