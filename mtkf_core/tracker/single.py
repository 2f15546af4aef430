"""The Tracker: measurements of any number of sensors in, estimates out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core import compiled as numba_path
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine.auto import step
from mtkf_core.engine.auto.single import split
from mtkf_core.estimate import Estimate, Layout, Track
from mtkf_core.measurement import Frame, Measurement, Pose, Status
from mtkf_core.models import Model
from mtkf_core.settings import Settings, SettingsError, keys
from mtkf_core.tracker import advice
from mtkf_core.tracker.encoding import Encoder, numbers
from mtkf_core.tracker.findings import Findings, of_sensor
from mtkf_core.tracker.runner import Runner
from mtkf_core.tracker.timeline import Timeline

_BLOCK = 1024  # rows that go through the engine at a time
_LOOK_EVERY = 100  # single measurements, between two looks for something to warn of


class Tracker:
    """Follows one target, and learns each sensor's noise as it does.

    A faulty measurement raises nothing and changes nothing: its estimate has a `status` and a
    `reason`. `compiled` chooses Numba or NumPy; by default Numba is used if it is installed.
    """

    _runner: Runner
    _encoder: Encoder
    _timeline: Timeline
    _layout: Layout
    _latest: Estimate | None

    def __init__(
        self, settings: Settings | Mapping[str, Any] | None = None, compiled: bool | None = None
    ) -> None:
        self.settings = settings if isinstance(settings, Settings) else Settings.from_dict(settings)
        if compiled and not numba_path.available():
            line = f"pip install numba numpy=={np.__version__}"
            raise RuntimeError(f"compiled filters need NumPy 1.22 or later, and Numba: {line}")
        self._compiled = numba_path.available() if compiled is None else compiled
        self._advised: set[int] = set()
        self._warned: set[tuple[str, str]] = set()
        self._steps = 0
        self.reset()
        advice.on_model(self.model)

    def reset(self) -> None:
        """Forget the track, the counts and all that was learned."""
        self._sizes = self.settings.sizes()
        self._counts = [[0] * len(outputs.STATUSES) for _ in self.settings.sensors]
        self._last_used: dict[int, Estimate] = {}
        self._placement: tuple[float, list[float], Any] | None = None
        self._build(self._sizes[-1])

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

    def reconfigure(self, settings: Settings | Mapping[str, Any]) -> None:
        """Go on with new settings, or with some keys changed. Only live keys may differ."""
        if not isinstance(settings, Settings):
            settings = self.settings.updated(settings)
        old, new = self.settings.to_dict(), settings.to_dict()
        known = keys({**self.settings.sensors, **settings.sensors})
        for key, definition in known.items():
            if old.get(key) != new.get(key) and not definition.live:
                raise SettingsError(f"{key} cannot change while the tracker runs")
        if list(settings.sensors) != list(self.settings.sensors):
            settings = replace(
                settings, sensors={name: settings.sensors[name] for name in self.settings.sensors}
            )
        self.settings = settings
        self._runner = Runner(settings, self._runner.setup.m, self._compiled)
        self._timeline.use(self._runner, settings.history_length)

    def compile(self) -> None:
        """Go on with compiled code, if Numba is installed."""
        self._compiled = numba_path.available()
        self.reconfigure(self.settings)

    def noise(self, sensor: str | None = None) -> Estimate | None:
        """The estimate of this sensor's last used measurement, which says what was learned."""
        return self._last_used.get(self._encoder.index(sensor))

    def findings(self, sensor: str | None = None, within: float = math.inf) -> Findings:
        """A sensor's calibration in words, and what looks wrong in the last `within` seconds."""
        index, setup, history = (
            self._encoder.index(sensor),
            self._runner.setup,
            self._timeline.history,
        )
        if self.settings.filter != "auto":
            return Findings("", {})
        return of_sensor(setup, *split(setup, history.state), index, history.newest - within)

    @property
    def timeout(self) -> float:
        """`track_timeout`, as far as a slow sensor has stretched it."""
        setup = self._runner.setup
        if self.settings.filter != "auto":
            return setup.timeout
        return step.timeout(setup, split(setup, self._timeline.history.state)[0])

    def learned_settings(self) -> dict[str, Any]:
        """The dotted keys that would start a new Tracker with what this one has learned."""
        return self._runner.learned_settings(self._timeline.history.state, self.settings)

    @property
    def counts(self) -> dict[str, Counter[Status]]:
        """For each sensor, how many measurements ended with each status."""
        return {
            name: +Counter(dict(zip(outputs.STATUSES, counts, strict=True)))
            for name, counts in zip(self.settings.sensors, self._counts, strict=True)
        }

    @property
    def dimensions(self) -> int | None:
        """How many coordinates a position has: 0 for a custom model, None if not yet known."""
        return self._layout.dimensions if len(self._sizes) == 1 else None

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._layout.state_names

    @property
    def model(self) -> Model:
        return self._runner.model

    def _build(self, size: int) -> None:
        self._runner = runner = Runner(self.settings, size, self._compiled)
        self._encoder = Encoder(self.settings, size)
        self._timeline = Timeline(runner, self.settings.history_length)
        dimensions = size if runner.model.order else 0
        self._layout = Layout(
            tuple(self.settings.sensors), runner.model.state_names, dimensions, runner.parts
        )
        self._latest = None

    def _fitting_size(self, length: int, posed: bool) -> int:
        """The most dimensions that the settings allow and a z of this length can serve, or 0."""
        fitting = [size for size in self._sizes if size == length or (posed and size < length <= 3)]
        return max(fitting, default=0)

    def _choose_size(self, measurements: Sequence[Measurement]) -> None:
        """Take the dimensions from the first measurement that could be used."""
        for item in measurements:
            self._encoder.index(item.sensor)
            z = (item.fault is None and numbers(item.z)) or []
            size = self._fitting_size(len(z), item.pose is not None)
            if size and all(abs(value) < inputs.LARGEST for value in z):
                self._set_size(size)
                return

    def _set_size(self, size: int) -> None:
        self._sizes = [size]
        if size != self._runner.setup.m:
            self._build(size)
            if self._placement and len(self._placement[1]) >= size:
                self.set_position(*self._placement)

    def _feed(self, rows: np.ndarray, out: np.ndarray) -> None:
        self._timeline.feed(rows, out)
        self._latest = None
        self._warn()
        kinds = len(outputs.STATUSES)
        pairs = (out[:, outputs.SENSOR] * kinds + out[:, outputs.STATUS]).astype(int)
        counts = np.bincount(pairs)
        for pair in counts.nonzero()[0].tolist():
            self._counts[pair // kinds][pair % kinds] += int(counts[pair])
        used = pairs % kinds <= outputs.STARTED
        for sensor in {
            pair // kinds
            for pair in counts.nonzero()[0].tolist()
            if pair % kinds <= outputs.STARTED
        }:
            last = (used & (pairs // kinds == sensor)).nonzero()[0][-1]
            self._last_used[sensor] = Estimate(out[last].copy(), self._layout)
            if sensor not in self._advised:
                self._advise(sensor)

    def _warn(self) -> None:
        """Log each kind of warning once for each sensor."""
        for name in self.settings.sensors if self.settings.filter == "auto" else ():
            for kind, text in self.findings(name).warnings.items():
                if (name, kind) not in self._warned:
                    self._warned.add((name, kind))
                    advice.logger.warning(f"{name}: {text}")

    def _advise(self, sensor: int) -> None:
        self._advised.add(sensor)
        advice.on_sensor(self.settings, self._last_used[sensor])
