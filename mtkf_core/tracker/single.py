"""The Tracker: measurements of any number of sensors in, estimates out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core.engine import inputs, outputs
from mtkf_core.estimate import Estimate, Track
from mtkf_core.measurement import Detection, Frame, Measurement, Pose, Status
from mtkf_core.settings import SettingsError
from mtkf_core.tracker.base import Base
from mtkf_core.tracker.forms import numbers
from mtkf_core.tracker.scanning import as_block

_BLOCK = 1024  # rows that go through the filter at a time


class Tracker(Base):
    """Follows one target, and learns each sensor's noise as it does.

    A faulty measurement raises nothing and changes nothing: its estimate has a `status` and a
    `reason`. `compiled` chooses Numba or NumPy for all filters but `auto`, which runs on NumPy.
    By default Numba is used if it is installed.
    """

    _latest: Estimate | None

    def reset(self) -> None:
        """Forget the track, the counts and all that was learned."""
        if self.settings.targets != "one":
            raise SettingsError(
                f"targets is {self.settings.targets}, and a Tracker follows one: use MultiTracker"
            )
        self._placement: tuple[float, list[float], Any] | None = None
        self._chosen: tuple[list[Measurement], Frame] | None = None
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
        range_rate: float | None = None,
    ) -> Estimate:
        """Take one measurement. See `Measurement` for the arguments."""
        fields = (
            t,
            z,
            sensor,
            pose,
            covariance,
            mean_gain,
            measures,
            None,
            "",
            0.0,
            range_rate,
            None,
        )
        return self.step(fields)  # type: ignore[arg-type]

    def step(self, measurement: Measurement) -> Estimate:
        """Take one measurement, and return the estimate at its stamp."""
        if len(self._sizes) > 1:
            self._choose_size([Measurement(*measurement)])
        (block, reasons), out = self._encoder.block([measurement]), self._runner.outputs(1)
        self._timeline.feed(block, out)
        row = self._runner.rows(out)[0]
        sensor, code = int(row[outputs.SENSOR]), int(row[outputs.STATUS])
        self._counts[sensor][code] += 1
        self._latest = None
        self._tick()
        if code > outputs.STARTED:
            reason = reasons[0] or getattr(out[0], "reason", "") or outputs.STATUSES[code].reason
            return Estimate(row, self._layout, reason)
        estimate = self._last_used[sensor] = Estimate(row, self._layout)
        if row[outputs.T] == self._timeline.history.newest:
            self._latest = estimate
        if sensor not in self._advised:
            self._advise(sensor)
        return estimate

    def process(self, measurements: Sequence[Measurement]) -> Track:
        """As `step` on each in turn, but faster. What `choose` has just returned is one frame."""
        if len(self._sizes) > 1:
            self._choose_size(measurements)
        if self._chosen is not None and measurements is self._chosen[0]:
            return self._take_frame(self._chosen[1], measurements)
        starts = range(0, len(measurements), _BLOCK)
        return self._take(self._encoder.block(measurements[i : i + _BLOCK])[0] for i in starts)

    def run(
        self,
        times: ArrayLike,
        measurements: ArrayLike,
        sensors: Sequence[str] | np.ndarray | str | None = None,
        poses: Sequence[Pose | None] | Pose | None = None,
        covariances: Any = None,
        mean_gains: ArrayLike | None = None,
        range_rates: ArrayLike | None = None,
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
            "range_rates": None if range_rates is None else np.ravel(range_rates).astype(float),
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
                f"measurements have {z.shape[1]} values, where "
                + " or ".join(
                    {str(self._encoder.length(self._encoder.kind(i, None))) for i in used}
                )
                + " are needed"
            )
        if covariances is not None or self.settings.filter == "auto":
            full: Any = [
                [None] * len(t) if column is None else column for column in columns.values()
            ]
            rows = zip(t.tolist(), *full, strict=True)
            return self.process(
                [Measurement(*row[:-1])._replace(range_rate=row[-1]) for row in rows]
            )

        def block(part: slice) -> np.ndarray:
            given: Any = [None if item is None else item[part] for item in (names, places, gains)]
            return self._encoder.encode_arrays(t[part], z[part], *given)

        return self._take(block(slice(i, i + _BLOCK)) for i in range(0, len(t), _BLOCK))

    def choose(self, frame: Frame) -> list[Measurement]:
        """A frame's measurements, with all but the one likeliest to be the target marked as faulty.

        Without a track to go by, that is the one with the highest score. Nothing changes until
        they are given to `process`. `auto` then tracks the others too, so as to tell them apart.
        """
        items = [detection.measurement for detection in frame.detections]
        if len(self._sizes) > 1:
            self._choose_size(items)
        if self.settings.filter == "auto":
            self._chosen = items, frame
        if len(items) > 1:
            ranks = self._ranks(frame.detections)
            for i in sorted(ranks, key=ranks.__getitem__, reverse=True)[1:]:
                items[i] = items[i]._replace(fault=Status.OTHER_TARGET)
        return items

    def predict(self, t: float, expire: bool = True) -> Estimate | None:
        """The estimate for `t`, or the newest if that is later. None if no track runs then.

        Without `expire`, a track that runs now is predicted however far `t` is.
        """
        row = self._runner.ahead(self._state, t, expire)
        return None if row is None else Estimate(row, self._layout)

    @property
    def latest(self) -> Estimate | None:
        """The estimate at the newest measurement that was used, with late ones worked in."""
        if self._latest is None:
            self._latest = self.predict(-math.inf)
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
        block = type(self._encoder)(self.settings, size).placing(t, values, covariance)
        # Until a measurement settles the dimensions, the position may have to be set again.
        self._placement = (t, values, covariance) if len(self._sizes) > 1 else None
        if size != self._runner.size:
            self._build(size)
        self._timeline.feed(block, self._runner.outputs(1))
        self._latest = None

    def _build(self, size: int) -> None:
        super()._build(size)
        self._latest = None

    def _set_size(self, size: int) -> None:
        rebuilds = size != self._runner.size
        super()._set_size(size)
        if rebuilds and self._placement and len(self._placement[1]) >= size:
            self.set_position(*self._placement)

    def _ranks(self, detections: Sequence[Detection]) -> dict[int, tuple[bool, float, float]]:
        """For each usable detection, how well it would do as the target's."""
        if self.settings.filter == "auto":
            scans, order = self._encoder.frame(detections)
            blocks = [as_block([scan]) for scan in scans]
        else:
            order = list(range(len(detections)))
            blocks = [self._encoder.block([item.measurement])[0] for item in detections]
        rows = [row for block in blocks for row in self._runner.rows(self._timeline.try_out(block))]
        ranks = {}
        for i, trial in zip(order, (Estimate(row, self._layout) for row in rows), strict=True):
            if trial.status.used or trial.status in (Status.OUTLIER, Status.DEEP_FADE):
                fit = np.nan_to_num(trial.log_likelihood, nan=-np.inf)
                taken = trial.status.used and self.settings.filter == "auto"
                ranks[i] = taken, float(fit), detections[i].score or 0.0
        return ranks

    def _take_frame(self, frame: Frame, measurements: Sequence[Measurement]) -> Track:
        self._chosen, pairs = None, zip(frame.detections, measurements, strict=True)
        scans, order = self._encoder.frame([old._replace(measurement=new) for old, new in pairs])
        return self._take([as_block(scans)])[np.argsort(order)]

    def _take(self, blocks: Iterable[np.ndarray]) -> Track:
        parts = [self._runner.rows(self._runner.outputs(0))]
        for block in blocks:
            out = self._runner.outputs(len(block))
            self._timeline.feed(block, out)
            parts.append(self._runner.rows(out))
            self._latest = None
            self._count(parts[-1])
            self._warn() if len(block) > 1 else self._tick()
        return Track(np.concatenate(parts), self._layout)
