"""Runs the tracker over a recording, some thousands of measurements at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mtkf_core import Detection, Findings, Frame, Measurement, Settings, Track
from mtkf_core.compiled import WORTH_COMPILING, available, is_cached
from mtkf_core.estimation.orientation import Quaternion
from mtkf_ros.replay.following import of_one_id, processed, single
from mtkf_ros.replay.hindsight import smoothed_one
from mtkf_ros.replay.playing import Part, Row, offline, played, with_stamp
from mtkf_ros.replay.progress import Show
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.truth import Truth
from mtkf_ros.runtime import tracks_for
from mtkf_ros.runtime.tracks import Tracks

BATCH = 2000
NO_PLACE = ("velocity", "range", "bearing", "rssi")  # of which one alone gives no position


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a replay, in the order processed."""

    settings: Settings
    row_stamps: Sequence[int | None]  # nanoseconds; None for a row without a readable time
    detections: Sequence[Detection]
    track: Track
    known: np.ndarray  # whether the row has an estimate at its own stamp; if not, its state is NaN
    reference: Truth | None
    findings: dict[str, Findings]  # of each sensor, so far
    turns: Sequence[Quaternion | None]  # each row's orientation, with `publish_orientation`
    messages: Sequence[tuple[int, str, Any]]  # the node's, with log time and topic, if asked for
    tracker: Any  # a Tracker or a MultiTracker, which goes on to the later batches

    def __len__(self) -> int:
        return len(self.row_stamps)

    @property
    def names(self) -> Sequence[str | None] | None:
        """Each row's track, where there are many."""
        return None

    @cached_property
    def measurements(self) -> Sequence[Measurement]:
        return [detection.measurement for detection in self.detections]

    @cached_property
    def stamps(self) -> np.ndarray:
        """The stamps as integers, with a neighbour's for a row that has none."""
        last = next((stamp for stamp in self.row_stamps if stamp is not None), 0)
        filled = [last := last if stamp is None else stamp for stamp in self.row_stamps]
        return np.array(filled, np.int64)

    @cached_property
    def position(self) -> np.ndarray:
        """What a perfect sensor at the origin would measure: H x."""
        return self.track.state @ self._observation.T

    @cached_property
    def position_covariance(self) -> np.ndarray:
        return self._observation @ self.track.covariance @ self._observation.T

    @cached_property
    def raw(self) -> np.ndarray:
        """Each fix in the world frame, over the mean gain that it was given. NaN if it is none."""
        sensors, track = self.settings.sensors, self.track
        gains = [
            item.mean_gain or sensors[str(item.sensor)].mean_gain for item in self.measurements
        ]
        with np.errstate(all="ignore"):
            fixes = track.origin + track.measurement / np.array(gains)[:, None]
        kinds = (item.measures or sensors[str(item.sensor)].measures for item in self.measurements)
        no_place = np.array([kind in NO_PLACE for kind in kinds], bool)
        fixes[no_place | ~(np.abs(fixes) < 1e100).all(axis=1)] = np.nan
        return fixes

    @cached_property
    def truth(self) -> np.ndarray | None:
        """The true position at each stamp, NaN where it is not known."""
        if self.reference is None:
            return None
        return self.reference.at(self.stamps, len(self._observation))

    @cached_property
    def _observation(self) -> np.ndarray:
        if self.settings.motion.model == "custom":
            return self.settings.custom_matrices()[2]
        return np.eye(self.track.dimensions, len(self.track.state_names))


def batches(
    recording: Recording,
    truth: Truth | None = None,
    smooth: bool = False,
    show: Show = lambda share, count: None,
    publish: bool = False,
) -> Iterator[Batch]:
    """Replay a recording, and `show` how far it has got. Smoothing holds all of it in memory.

    With `publish`, the batches hold the messages that the node would send.
    """
    count = 0
    parts = _smoothed(recording, show, publish) if smooth else _filtered(recording, publish)
    for part, tracks in parts:
        yield as_batch(recording, part, truth, tracks)
        count += len(part.rows)
        if not smooth:
            show(recording.progress(), count)


def rows(recording: Recording) -> Iterator[Row]:
    """The target's rows without estimates. A tracker runs only if it may have to choose."""
    if not recording.has_arrays:
        return single(recording)
    tracks = tracks_for(offline(recording.settings), is_worth_compiling(recording))
    return (row for part in _parts(recording, tracks, False) for row in part.rows)


def _parts(recording: Recording, tracks: Tracks, publish: bool) -> Iterator[Part]:
    """The filters that can be compiled skip the runtime where only their rows are needed."""
    settings = recording.settings
    if settings.filter != "auto" and not (publish or settings.publish_orientation):
        return processed(recording, tracks.tracker, BATCH)
    stamped_frames = (with_stamp(*stamped) for stamped in of_one_id(recording))
    return played(recording, tracks, stamped_frames, BATCH, publish)


def _smoothed(recording: Recording, show: Show, publish: bool) -> Iterator[tuple[Part, Tracks]]:
    source, stamped_frames = rows(recording), []
    while chunk := list(islice(source, BATCH)):
        for stamp, detection in chunk:
            fix = detection.measurement
            stamped_frames.append(with_stamp(stamp, Frame(fix.t, [detection], fix.sensor)))
        show(recording.progress(), len(stamped_frames))
    if stamped_frames:
        frames = [item.frame for item in stamped_frames]
        tracks = smoothed_one(recording.settings, frames, is_worth_compiling(recording))
        yield from (
            (part, tracks) for part in played(recording, tracks, stamped_frames, BATCH, publish)
        )


def _filtered(recording: Recording, publish: bool) -> Iterator[tuple[Part, Tracks]]:
    """The rows and their estimates, which have the same dimensions throughout."""
    settings = offline(recording.settings)
    tracks = tracks_for(settings, is_worth_compiling(recording))
    parts = _parts(recording, tracks, publish)
    for part in parts:
        if tracks.tracker.dimensions is None:
            break
        yield part, tracks
    else:
        return
    if next(parts, None) is None:  # it is the only one
        yield part, tracks
        return
    # A whole part without a usable measurement: read on until one shows them, and start again.
    while tracks.tracker.dimensions is None and next(parts, None):
        pass
    tracks.reset(settings.updated({"dimensions": tracks.dimensions or settings.sizes()[-1]}))
    yield from ((part, tracks) for part in _parts(recording, tracks, publish))


def is_worth_compiling(recording: Recording) -> bool:
    """Whether compiled code is at hand, or worth waiting for. `auto` has none."""
    name = recording.settings.filter
    if name == "auto":
        return False
    return is_cached(name) or (available() and recording.length() >= WORTH_COMPILING)


def as_batch(recording: Recording, part: Part, truth: Truth | None, tracks: Tracks) -> Batch:
    """Blanks the estimates that are of another time than their row."""
    settings, track = recording.settings, part.track
    stamps, detections = [row[0] for row in part.rows], [row[1] for row in part.rows]
    times = [detection.measurement.t for detection in detections]
    if 0 in stamps:
        # A first stamp of zero may since have turned out to be a missing one.
        pairs = zip(stamps, times, strict=True)
        stamps = [recording.origin() if stamp == 0 == t else stamp for stamp, t in pairs]
    known = track.t == np.array(times)
    known &= np.isfinite(track.state[:, :1]).any(axis=1)
    if not known.all():
        track.state[~known], track.covariance[~known] = np.nan, np.nan
    findings = {name: tracks.tracker.findings(name) for name in settings.sensors}
    turns = []
    if settings.publish_orientation:
        turns = [turn if known[row] else None for row, turn in enumerate(part.turns)]
    return Batch(
        settings,
        stamps,
        detections,
        track,
        known,
        truth,
        findings,
        turns,
        part.messages,
        tracks.tracker,
    )
