"""The smoothed tracks at each frame, for the runtime to publish in place of a filter's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mtkf_core import Frame, MultiTracker, Settings, Target, Track, Tracker, smooth, smooth_targets
from mtkf_core.sensors import extents
from mtkf_ros.replay.playing import offline
from mtkf_ros.replay.progress import quiet
from mtkf_ros.runtime.one_track import REJECTED
from mtkf_ros.runtime.tracks import Tracks, Update

MISDATED = {"too_late", "wild_stamp"}


class Smoothed(Tracks):
    """Hands out updates that are worked out already. Its tracker has seen the whole recording."""

    needs_detections = False

    def __init__(self, tracker: Tracker | MultiTracker, updates: Iterator[Update]) -> None:
        super().__init__(tracker.settings, compiled=False)
        self.tracker, self._updates = tracker, updates

    def targets_at(self, t: float, expire: bool = True) -> Sequence[Target]:
        return ()

    def _update(self, frame: Frame, lasting_ids: bool) -> Update:
        return next(self._updates)


def smoothed_one(settings: Settings, frames: Sequence[Frame], compiled: bool) -> Smoothed:
    """For one target. Each frame has one detection."""
    measurements = [frame.detections[0].measurement for frame in frames]
    settings = _with_labels_extent(settings, frames)
    track = smooth(settings, measurements, compiled)
    tracker = Tracker(_without_predictions(settings), compiled)
    with quiet():  # for its findings, which smoothing keeps to itself
        tracker.process(measurements)
    return Smoothed(tracker, _of_one(frames, track))


def smoothed_many(settings: Settings, frames: Sequence[Frame], compiled: bool) -> Smoothed:
    track, names = smooth_targets(settings, frames, compiled)
    tracker = MultiTracker(_without_predictions(settings), compiled)
    with quiet():
        for frame in frames:
            tracker.step(frame)
    return Smoothed(tracker, _of_many(frames, track, names, settings.track_timeout))


def _with_labels_extent(settings: Settings, frames: Sequence[Frame]) -> Settings:
    """`smooth` takes no labels, so the size of the target's usual one becomes `target_extent`."""
    own = [one for frame in frames for one in frame.detections if one.measurement.fault is None]
    labels = [label for label, _ in Counter(one.label for one in own).most_common(1)]
    has_boxes = any(one.measurement.measures == "box" for one in own)
    extent = extents.of(settings, labels, has_boxes)
    return settings.updated({"target_extent": extent[0].tolist()}) if extent.any() else settings


def _without_predictions(settings: Settings) -> Settings:
    """They would rest on what came later."""
    return replace(offline(settings), prediction_horizon=0.0)


def _of_one(frames: Sequence[Frame], track: Track) -> Iterator[Update]:
    births: dict[str, float] = {}
    for frame, row in zip(frames, track, strict=True):
        if row.state is None or row.t != frame.t or not (row.status.used or row.status in REJECTED):
            yield Update(frame.detections, [row], [None], None)
            continue
        name, label = str(row.track_id), frame.detections[0].label
        age = row.t - births.setdefault(name, row.t)
        target = Target(name, label, row.t, row.state, row.covariance, "tracking", age)
        yield Update(frame.detections, [row], [name], [target])


def _of_many(
    frames: Sequence[Frame], track: Track, names: Sequence[str | None], timeout: float
) -> Iterator[Update]:
    hindsight, end = Hindsight(frames, track, names, timeout), 0
    for frame in frames:
        own = slice(end, end := end + len(frame.detections))
        targets, rows = hindsight.after(frame.t, own), track[own]
        is_dated = np.isfinite(frame.t) and MISDATED.isdisjoint(rows.status)
        yield Update(frame.detections, rows, names[own], targets if is_dated else None)


class Hindsight:
    """A track lasts from its first row to its last, and is interpolated between two of them."""

    def __init__(
        self, frames: Sequence[Frame], track: Track, names: Sequence[str | None], timeout: float
    ) -> None:
        self._labels = [detection.label for frame in frames for detection in frame.detections]
        self._names, self._t = names, track.t
        self._states, self._covariances = track.state, track.covariance
        self._usable = track.used & np.isfinite(track.state[:, 0])
        self._next: dict[int, int] = {}  # the row that follows each in its track
        self._alive: dict[str, tuple[int, float]] = {}  # a track's last row, and its first time
        last: dict[str, int] = {}
        for row in np.flatnonzero(self._usable).tolist():
            if (name := names[row]) is not None:
                if name in last and abs(self._t[row] - self._t[last[name]]) <= timeout:
                    self._next[last[name]] = row
                last[name] = row

    def after(self, t: float, rows: slice) -> list[Target]:
        """The tracks at the frame that has these rows. Each frame must be asked for in turn."""
        self._alive = {name: own for name, own in self._alive.items() if own[0] in self._next}
        for row in range(rows.start, rows.stop):
            if (name := self._names[row]) is not None and self._usable[row]:
                self._alive[name] = row, self._alive.get(name, (row, t))[1]
        return [self._at(t, name, *own, rows.start) for name, own in self._alive.items()]

    def _at(self, t: float, name: str, row: int, born: float, first_row: int) -> Target:
        state, covariance = self._states[row], self._covariances[row]
        status = "started" if t == born else "tracking"
        if row < first_row:
            later = self._next[row]
            gap = self._t[later] - self._t[row]
            share = min(max((t - self._t[row]) / gap, 0.0), 1.0) if gap else 0.0
            state = state + share * (self._states[later] - state)
            covariance = covariance + share * (self._covariances[later] - covariance)
            status = "coasting" if share else status
        return Target(name, self._labels[row], t, state, covariance, status, t - born)
