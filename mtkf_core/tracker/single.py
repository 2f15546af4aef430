"""The Tracker: measurements of any number of sensors in, estimates out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core.engine import inputs, outputs, track
from mtkf_core.estimate import Estimate, Track
from mtkf_core.measurement import Frame, Measurement, Pose, Status
from mtkf_core.settings import SettingsError
from mtkf_core.tracker.base import Base
from mtkf_core.tracker.encoding import Encoder, numbers

_BLOCK = 1024  # rows that go through the engine at a time
_LOOK_EVERY = 100  # single measurements, between two looks for something to warn of


class Tracker(Base):
    """Follows one target, and learns each sensor's noise as it does.

    A faulty measurement raises nothing and changes nothing: its estimate has a `status` and a
    `reason`. `compiled` chooses Numba or NumPy; by default Numba is used if it is installed.
    """

    _latest: Estimate | None

    def reset(self) -> None:
        """Forget the track, the counts and all that was learned."""
        if self.settings.targets != "one":
            raise SettingsError(
                f"targets is {self.settings.targets}, and a Tracker follows one: use MultiTracker"
            )
        self._placement: tuple[float, list[float], Any] | None = None
        super().reset()

    def update(
        self,
        t: float,
        z: ArrayLike,
        sensor: str | None = None,
        pose: Pose | None = None,
        covariance: ArrayLike | None = None,
        mean_gain: float | None = None,
        measures: str | None = None,
    ) -> Estimate:
        """Take one measurement. See `Measurement` for the arguments."""
        return self.step((t, z, sensor, pose, covariance, mean_gain, measures, None, ""))  # type: ignore[arg-type]

    def step(self, measurement: Measurement) -> Estimate:
        """Take one measurement, and return the estimate at its stamp."""
        if len(self._sizes) > 1:
            self._choose_size([Measurement(*measurement)])
        encoded, reason = self._encoder.encode(measurement)
        out = np.empty((1, self._runner.output_length))
        self._timeline.feed(self._encoder.rows(encoded), out)
        row = out[0]
        sensor, code = int(row[outputs.SENSOR]), int(row[outputs.STATUS])
        self._counts[sensor][code] += 1
        self._steps += 1
        if self._steps % _LOOK_EVERY == 0:
            self._warn()
        if code > outputs.STARTED:
            self._latest = None
            return Estimate(row, self._layout, reason or outputs.STATUSES[code].reason)
        estimate = self._latest = self._last_used[sensor] = Estimate(row, self._layout)
        if sensor not in self._advised:
            self._advise(sensor)
        return estimate

    def process(self, measurements: Sequence[Measurement]) -> Track:
        """As `step` on each in turn, with the same result, but faster."""
        if len(self._sizes) > 1:
            self._choose_size(measurements)
        encode = self._encoder.encode
        rows = self._encoder.rows(b"".join([encode(item)[0] for item in measurements]))
        out = np.empty((len(rows), self._runner.output_length))
        for start in range(0, len(rows), _BLOCK):
            self._feed(rows[start : start + _BLOCK].copy(), out[start : start + _BLOCK])
        return Track(out, self._layout)

    def run(
        self,
        times: ArrayLike,
        measurements: ArrayLike,
        sensors: Sequence[str] | np.ndarray | str | None = None,
        poses: Sequence[Pose | None] | Pose | None = None,
        covariances: Any = None,
        mean_gains: ArrayLike | None = None,
    ) -> Track:
        """As `update` on each row of `measurements`. The other arguments hold an item a row."""
        t, z = np.asarray(times, dtype=float), np.asarray(measurements, dtype=float)
        z = z[:, None] if z.ndim == 1 else z
        if t.ndim != 1 or z.ndim != 2:
            raise ValueError(
                f"times must be a vector and measurements a matrix, not {t.shape} and {z.shape}"
            )
        names: Any = [sensors] * len(t) if isinstance(sensors, str) else sensors
        places: Any = [poses] * len(t) if isinstance(poses, Pose) else poses
        gains = None if mean_gains is None else np.ravel(mean_gains).astype(float)
        columns = {
            "measurements": z,
            "sensors": names,
            "poses": places,
            "covariances": covariances,
            "mean_gains": gains,
        }
        for name, column in columns.items():
            if column is not None and len(column) != len(t):
                raise ValueError(f"there are {len(t)} times, but {len(column)} {name}")
        used = {self._encoder.index(name) for name in ({None} if names is None else set(names))}
        size = self._fitting_size(z.shape[1], places is not None)
        if len(t) and len(self._sizes) > 1 and size and covariances is None:
            self._set_size(size)
        fitting = (self._encoder.fits(z.shape[1], index, places is not None) for index in used)
        if len(t) and not (size if len(self._sizes) > 1 else all(fitting)):
            raise ValueError(
                f"measurements have {z.shape[1]} values, where {self._sizes[-1]} are needed"
                + (", or one for a range" if self._runner.setup.anchors else "")
            )
        if covariances is not None:
            full: Any = [
                [None] * len(t) if column is None else column for column in columns.values()
            ]
            return self.process([Measurement(*item) for item in zip(t, *full, strict=True)])

        out = np.empty((len(t), self._runner.output_length))
        for start in range(0, len(t), _BLOCK):
            part = slice(start, start + _BLOCK)
            given: Any = [None if item is None else item[part] for item in (names, places, gains)]
            self._feed(self._encoder.encode_arrays(t[part], z[part], *given), out[part])
        return Track(out, self._layout)

    def choose(self, frame: Frame) -> list[Measurement]:
        """A frame's measurements, with all but the one likeliest to be the target marked as faulty.

        Without a track to go by, that is the one with the highest score. Nothing changes until
        they are given to `step` or `process`.
        """
        items = [detection.measurement for detection in frame.detections]
        if len(items) < 2:
            return items
        if len(self._sizes) > 1:
            self._choose_size(items)
        ranks: dict[int, tuple[float, float]] = {}
        for i, detection in enumerate(frame.detections):
            row = self._encoder.rows(self._encoder.encode(items[i])[0])
            trial = Estimate(self._timeline.try_out(row), self._layout)
            if trial.status.used or trial.status in (Status.OUTLIER, Status.DEEP_FADE):
                fit = np.nan_to_num(trial.log_likelihood, nan=-np.inf)
                ranks[i] = float(fit), detection.score or 0.0
        for i in sorted(ranks, key=ranks.__getitem__, reverse=True)[1:]:
            items[i] = items[i]._replace(fault=Status.OTHER_TARGET)
        return items

    def predict(self, t: float) -> Estimate | None:
        """The estimate for `t`, or the newest if that is later. None if no track runs then."""
        state = self._timeline.history.state
        out = np.empty((1, self._runner.output_length))
        status = (
            outputs.STATUSES[int(state[track.LAST_STATUS])]
            if t <= state[track.TIME]
            else Status.FUSED
        )
        self._timeline.describe(t, int(state[track.LAST_SENSOR]), status, out)
        estimate = Estimate(out[0], self._layout)
        return None if estimate.state is None else estimate

    @property
    def latest(self) -> Estimate | None:
        """The estimate at the newest measurement that was used, with late ones worked in."""
        t = self._timeline.history.state[track.TIME]
        if self._latest is None or self._latest.t != t:
            self._latest = self.predict(t)
        return self._latest

    def set_position(
        self, t: float, position: ArrayLike, covariance: ArrayLike | None = None
    ) -> None:
        """Restart the track there, at `t` or the newest stamp if that is later. Keeps the noise."""
        values = numbers(position) or []
        size = self._fitting_size(len(values), True)
        if (
            not size
            or not np.abs([t / inputs.LATEST, *np.divide(values, inputs.LARGEST)]).max() < 0.5
        ):
            raise ValueError(f"a position needs a finite time and {self._sizes[0]} finite values")
        t = max(t, self._timeline.history.newest)
        encoded, reason = Encoder(self.settings, size).encode(
            Measurement(
                t,
                values,
                next(iter(self.settings.sensors)),
                Pose.IDENTITY,
                covariance,
                None,
                "position",
            )
        )
        if reason:
            raise ValueError(reason)
        # Until a measurement settles the dimensions, the position may have to be set again.
        self._placement = (t, values, covariance) if len(self._sizes) > 1 else None
        if size != self._runner.setup.m:
            self._build(size)
        row = self._encoder.rows(encoded)
        row[0, inputs.FAULT] = inputs.PLACE
        self._timeline.feed(row, np.empty((1, self._runner.output_length)))
        self._latest = None

    def _build(self, size: int) -> None:
        super()._build(size)
        self._latest = None

    def _set_size(self, size: int) -> None:
        rebuilds = size != self._runner.setup.m
        super()._set_size(size)
        if rebuilds and self._placement and len(self._placement[1]) >= size:
            self.set_position(*self._placement)

    def _feed(self, rows: np.ndarray, out: np.ndarray) -> None:
        self._timeline.feed(rows, out)
        self._latest = None
        self._warn()
        self._count(out)
