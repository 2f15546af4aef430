"""The MultiTracker: frames of detections in, the confirmed targets out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core.estimate import Track
from mtkf_core.measurement import Detection, Frame, Measurement, Pose
from mtkf_core.sensors import Scan
from mtkf_core.settings import SettingsError
from mtkf_core.tracker.base import Base
from mtkf_core.tracker.scanning import as_block, texts
from mtkf_core.tracking.runner import Result, Shown
from mtkf_core.tracking.scene import MAX_TRACKS


class _Released(NamedTuple):
    id: str
    label: str | None
    t: float
    state: np.ndarray
    covariance: np.ndarray
    status: str  # "started", "tracking" or "coasting"
    age: float  # seconds since its first detection


class Target(_Released):
    """One confirmed track at one time. It unpacks as the seven values above."""

    at_rest: float = math.nan  # the probability that it stands still
    last_seen: float = math.nan  # the stamp of its last detection

    def _replace(self, **changes: Any) -> Target:  # type: ignore[misc, override]
        other = Target(*super()._replace(**changes))
        vars(other).update(vars(self))
        return other


class Outcome(NamedTuple):
    """What became of one frame."""

    targets: list[Target]
    rows: Track  # one for each detection, in order. A `track_id` of 0 stands for no track
    names: list[str | None]  # for each row, the id of its confirmed track


class MultiTracker(Base):
    """Follows many targets, by their ids or without, and learns each sensor from all of them.

    `targets` must be by_id or many. Faults are as for Tracker.
    """

    def reset(self) -> None:
        """Forget the tracks, their ids, the counts and all that was learned."""
        if self.settings.targets == "one":
            raise SettingsError("targets is one, which needs a Tracker: set it to by_id or many")
        self._names = itertools.count(1)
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
        range_rates: ArrayLike | None = None,
    ) -> list[Target]:
        """Take one sensor's frame, with a row for each detection. Returns the targets at `t`.

        The sensor's `id`, `label` and `min_score` select among the detections.
        """
        index, z = self._encoder.index(sensor), _matrix(detections)
        names, kinds = _texts("ids", ids, len(z)), _texts("labels", labels, len(z))
        values, rates = (
            _floats("scores", scores, len(z)),
            _floats("range_rates", range_rates, len(z)),
        )
        wanted, kept = self._encoder.sensors[index], range(len(z))
        if (wanted.id, wanted.label, wanted.min_score) != (None, None, None):
            kept = [i for i in kept if not wanted.refuses(names[i], kinds[i], values[i])]  # type: ignore[assignment]

        def detection(i: int) -> Detection:
            item = Measurement(t, z[i], sensor, pose, range_rate=rates[i])
            return Detection(item, names[i], kinds[i], values[i])

        # Ordinary positions are stacked at once, which is faster than one by one.
        named = self.settings.targets == "many" or None not in names
        if len(kept) == len(z) > 1 and len(self._sizes) == 1 and named:
            scan = self._encoder.positions(detection(0), z, None if labels is None else kinds)
            if scan is not None:
                scan.ids = None if ids is None else names
                scan.scores = None if scores is None else values
                return self._targets(self._take([scan])[0][-1].shown)
        return self.step(Frame(t, list(map(detection, kept)), sensor, pose)).targets

    def step(self, frame: Frame) -> Outcome:
        """Take a frame whose detections are selected already. Its stamp and sensor hold for all."""
        sensor = frame.sensor or next((item.measurement.sensor for item in frame.detections), None)
        found = [_within(frame, sensor, item) for item in frame.detections]
        if len(self._sizes) > 1:
            self._choose_size([item.measurement for item in found])
        scans, order = self._encoder.frame(found)
        if not scans or scans[0].fault is not None:  # the sensor has looked, and seen nothing
            scans.insert(0, self._encoder.empty(frame.t, sensor, *frame[3:]))
        results, rows = self._take(scans)
        identities = [identity for result in results for identity in result.identities]
        targets, places = self._targets(results[-1].shown), np.argsort(order).astype(int)
        names = [identities[i] and identities[i].name for i in places.tolist()]  # type: ignore[union-attr]
        return Outcome(targets, Track(rows[places], self._layout), names)  # type: ignore[arg-type]

    def predict(self, t: float, expire: bool = True) -> list[Target]:
        """The targets at `t`, or at the newest frame if that is later.

        Without `expire`, those that are published now are predicted however far `t` is.
        """
        return self._targets(self._runner.shown(self._state, t, expire))

    @property
    def latest(self) -> list[Target]:
        """The targets at the newest frame, with late ones worked in."""
        return self.predict(-math.inf)

    def _take(self, scans: list[Scan]) -> tuple[list[Result], np.ndarray]:
        out = self._runner.outputs(len(scans))
        self._timeline.feed(as_block(scans), out)
        # Names are given here alone, so that they do not depend on when anyone asks.
        published = [life.identity for life in self._state.lives if life.published < math.inf]
        for identity in (*(track.identity for track in out[-1].shown.tracks), *published):
            if identity.name is None:
                identity.name = str(next(self._names))
        rows = self._runner.rows(out)
        self._count(rows)
        self._tick()
        if len(self._state.lives) == MAX_TRACKS:
            self._warn()
        return out.tolist(), rows

    def _targets(self, shown: Shown) -> list[Target]:
        targets = []
        for track, x, P, at_rest in zip(
            shown.tracks, shown.x, shown.P, shown.at_rest.tolist(), strict=True
        ):
            name, age = track.identity.name or "", shown.t - track.born
            targets.append(Target(name, track.label, shown.t, x, P, track.status, age))
            targets[-1].at_rest, targets[-1].last_seen = at_rest, track.seen
        return targets


def _within(frame: Frame, sensor: str | None, detection: Detection) -> Detection:
    """With the frame's stamp and sensor, and its pose and camera where it has none of its own."""
    item = detection.measurement
    pose, age = (item.pose, item.pose_age) if item.pose else (frame.pose, frame.pose_age)
    fields = frame.t, item.z, sensor, pose, *item[4:9], age, item.range_rate
    return Detection(Measurement(*fields, item.camera or frame.camera), *detection[1:])


def _floats(name: str, given: ArrayLike | None, count: int) -> list[Any]:
    values = [None] * count if given is None else np.array(given, float).ravel().tolist()
    if len(values) != count:
        raise ValueError(f"there are {count} detections, but {len(values)} {name}")
    return values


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
    return texts(given)
