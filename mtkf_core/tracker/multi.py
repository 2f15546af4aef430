"""The MultiTracker: frames of detections in, the confirmed targets out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core.engine import inputs, outputs, track
from mtkf_core.estimate import Track
from mtkf_core.measurement import Detection, Frame, Measurement, Pose, Status
from mtkf_core.settings import SettingsError
from mtkf_core.tracker.base import Base
from mtkf_core.tracker.crowd.runner import FrameRunner, Result, Sighting
from mtkf_core.tracker.crowd.table import MAX_TRACKS, Batch, Life
from mtkf_core.tracker.encoding import numbers
from mtkf_core.tracker.findings import Findings

_PHASES = ("started", "tracking", "coasting")
_LOOK_EVERY = 100  # frames, between two looks for something to warn of
_FULL = (
    f"there are {MAX_TRACKS:,} tracks, which is the limit, so new targets are refused: select "
    "with `min_score` or `label`, or shorten `track_timeout`"
)


class Target(NamedTuple):
    """One confirmed track at one time."""

    id: str
    label: str | None
    t: float
    state: np.ndarray
    covariance: np.ndarray
    status: str  # "started", "tracking" or "coasting"
    age: float  # seconds since its first detection


class Outcome(NamedTuple):
    """What became of one frame."""

    targets: list[Target]
    rows: Track  # one for each detection, in order. A `track_id` of 0 stands for no track
    names: list[str | None]  # for each row, the id of its confirmed track


class MultiTracker(Base):
    """Follows many targets, by their ids or without, and learns each sensor from all of them.

    `targets` must be by_id or many. Faults and `compiled` are as for Tracker, whose compiled code
    for `auto` serves both.
    """

    _runner: FrameRunner

    def reset(self) -> None:
        """Forget the tracks, their ids, the counts and all that was learned."""
        if self.settings.targets == "one":
            raise SettingsError("targets is one, which needs a Tracker: set it to by_id or many")
        self._numbers, self._names = itertools.count(1), itertools.count(1)
        self._full_at: dict[int, float] = {}
        super().reset()

    def update(
        self,
        t: float,
        detections: ArrayLike,
        sensor: str | None = None,
        pose: Pose | None = None,
        ids: Sequence[Any] | None = None,
        scores: ArrayLike | None = None,
        labels: Sequence[Any] | None = None,
    ) -> list[Target]:
        """Take one sensor's frame, with a row for each detection. Returns the targets at `t`.

        The sensor's `id`, `label` and `min_score` select among the detections.
        """
        index, z = self._encoder.index(sensor), _matrix(detections)
        names, kinds = _texts("ids", ids, len(z)), _texts("labels", labels, len(z))
        values = np.full(len(z), np.nan) if scores is None else np.array(scores, float).ravel()
        if len(values) != len(z):
            raise ValueError(f"there are {len(z)} detections, but {len(values)} scores")
        wanted = list(self.settings.sensors.values())[index]
        if (wanted.id, wanted.label, wanted.min_score) != (None, None, None):
            kept = [i for i in range(len(z)) if not wanted.refuses(names[i], kinds[i], values[i])]
            z, values = z[kept], values[kept]
            names, kinds = [names[i] for i in kept], [kinds[i] for i in kept]
        if len(self._sizes) > 1:
            self._choose_size([Measurement(t, row, sensor, pose) for row in z])
        rows = self._encoder.encode_frame(t, z, sensor, pose)
        batch = Batch(_stamp(t), index, rows, names, kinds, values, [None] * len(z))
        return self._targets(self._take(batch).sighting)

    def step(self, frame: Frame) -> Outcome:
        """Take a frame whose detections are selected already. Its stamp and sensor hold for all."""
        t, found = _stamp(frame.t), frame.detections
        sensor = frame.sensor or next((item.measurement.sensor for item in found), None)
        index, items = self._encoder.index(sensor), [_within(frame, sensor, item) for item in found]
        if len(self._sizes) > 1:
            self._choose_size(items)
        batch = Batch(
            t,
            index,
            self._encoder.rows(b"".join([self._encoder.encode(item)[0] for item in items])),
            _texts("ids", [item.id for item in found], len(found)),
            _texts("labels", [item.label for item in found], len(found)),
            np.array([item.score for item in found], float),
            [None] * len(found),
        )
        sighting, rows = self._take(batch)
        assert rows is not None
        rows[:, outputs.TRACK_ID] = [life.number if life else 0 for life in batch.lives]
        hidden = rows[:, outputs.STATUS] == outputs.CODES[Status.UNCONFIRMED]
        hidden |= np.isnan(rows[:, outputs.STATE])
        pairs = zip(batch.lives, hidden.tolist(), strict=True)
        names = [None if life is None or unseen else life.name for life, unseen in pairs]
        return Outcome(self._targets(sighting), Track(rows, self._layout), names)

    def predict(self, t: float) -> list[Target]:
        """The targets at `t`, or at the newest frame if that is later."""
        out = np.empty((1, outputs.STATE + 1), object)
        self._timeline.describe(t, 0, Status.FUSED, out)
        return self._targets(out[0, -1].sighting)

    @property
    def latest(self) -> list[Target]:
        """The targets at the newest frame, with late ones worked in."""
        return self.predict(self._timeline.history.state[track.TIME])

    def findings(self, sensor: str | None = None, within: float = math.inf) -> Findings:
        """A sensor's calibration in words, and what looks wrong in the last `within` seconds."""
        found, index = super().findings(sensor, within), self._encoder.index(sensor)
        found.warnings.pop("two_targets", None)
        if self._full_at.get(index, math.nan) >= self._timeline.history.newest - within:
            found.warnings["too_many"] = _FULL
        return found

    @property
    def timeout(self) -> float:
        """For how many seconds a track is kept without a detection."""
        return self._runner.policy.timeout(self._runner.desk, self._timeline.history.state)

    def _new_runner(self, size: int) -> FrameRunner:
        runner = FrameRunner(self.settings, size, self._compiled)
        runner.desk.numbers = self._numbers
        return runner

    def _whole(self) -> np.ndarray:
        """With the oldest track as the one target, if there is any."""
        table = self._timeline.history.state
        spare = slice(table.start - table.width, table.start)
        return np.delete(table.values[: table.start + table.width], spare if table.lives else [])

    def _take(self, batch: Batch) -> Result:
        out = np.empty((1, outputs.STATE + 1), object)
        self._timeline.feed(self._runner.row_of(batch), out)
        (sighting, rows), table = out[0, -1], self._timeline.history.state
        if rows is None:
            faults = batch.rows[:, inputs.FAULT]
            statuses = np.where(faults > 0, faults, out[0, outputs.STATUS])
            rows = self._runner.refusals(table, batch.rows, statuses)
        # Names are given here alone, so that they do not depend on when anyone asks.
        self._name(sighting.lives)
        if batch.t != table[track.TIME] or rows is not out[0, -1].rows:
            self._name([table.lives[i] for i in np.flatnonzero(table.facts["confirmed"] < np.inf)])
        self._count(rows)
        self._steps += 1
        full = outputs.CODES[Status.TOO_MANY]
        if len(table.lives) == MAX_TRACKS and (rows[:, outputs.STATUS] == full).any():
            self._full_at[batch.sensor] = batch.t
            self._warn()
        elif self._steps % _LOOK_EVERY == 0:
            self._warn()
        return Result(sighting, rows)

    def _name(self, lives: list[Life]) -> None:
        for life in lives:
            if life.name is None:
                life.name = str(next(self._names))

    def _targets(self, sighting: Sighting) -> list[Target]:
        rows = Track(sighting.rows, self._layout)
        columns: Any = (
            [life.name for life in sighting.lives],
            sighting.labels,
            itertools.repeat(float(sighting.t)),
            rows.state,
            rows.covariance,
            [_PHASES[phase] for phase in sighting.phases.tolist()],
            sighting.ages.tolist(),
        )
        return list(map(Target._make, zip(*columns, strict=False)))


def _within(frame: Frame, sensor: str | None, detection: Detection) -> Measurement:
    item = detection.measurement
    return Measurement(frame.t, item.z, sensor, item.pose or frame.pose, *item[4:])


def _stamp(t: Any) -> float:
    return (numbers(t) or [math.nan])[0]


def _matrix(detections: ArrayLike) -> np.ndarray:
    """A vector holds one value for each detection, as ranges do."""
    try:
        z = np.asarray(detections, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("detections must be numbers, in rows of one length") from None
    if z.ndim not in (1, 2):
        raise ValueError(f"detections must have a row for each, not the shape {z.shape}")
    return z[:, None] if z.ndim == 1 else z


def _texts(name: str, given: Sequence[Any] | None, count: int) -> list[str | None]:
    if given is None:
        return [None] * count
    if isinstance(given, str) or len(given) != count:
        raise ValueError(f"there are {count} detections, so {name} must be a list of {count}")
    return [None if item is None else str(item) or None for item in given]
