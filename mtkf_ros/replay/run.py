"""Runs the tracker over a recording, some thousands of measurements at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

import mtkf_core
from mtkf_core import (
    Detection,
    Findings,
    Measurement,
    MultiTracker,
    Settings,
    Status,
    Track,
    Tracker,
)
from mtkf_core.compiled import WORTH_COMPILING, available, is_cached
from mtkf_ros.output.orientation import Orientation, Quaternion
from mtkf_ros.replay.following import Row, single, tracked
from mtkf_ros.replay.progress import Show, quiet
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.truth import Truth

BATCH = 2000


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

    def __len__(self) -> int:
        return len(self.row_stamps)

    @property
    def names(self) -> Sequence[str | None] | None:
        """Each row's track, where there are many."""
        return None

    @cached_property
    def measurements(self) -> Sequence[Measurement]:
        return [detection.measurement for detection in self.detections]

    def orientations(self, smoother: Orientation) -> list[Quaternion | None]:
        """Each row's orientation, from a smoother that has seen the batches before."""
        turns = []
        for detection, status, known in zip(
            self.detections, self.track.status, self.known, strict=True
        ):
            smoother.follow(detection, Status(status))
            turns.append(smoother.at(detection.measurement.t) if known else None)
        return turns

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
        fixes[
            track.measures_velocity | track.measures_range | ~(np.abs(fixes) < 1e100).all(axis=1)
        ] = np.nan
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
) -> Iterator[Batch]:
    """Replay a recording, and `show` how far it has got. Smoothing holds all of it in memory."""
    count = 0
    for chunk, track, tracker in _smoothed(recording, show) if smooth else _filtered(recording):
        yield as_batch(recording, chunk, track, truth, tracker)
        count += len(chunk)
        if not smooth:
            show(recording.progress(), count)


def rows(recording: Recording) -> Iterator[Row]:
    """The target's rows without estimates. A tracker runs only if it may have to choose."""
    if not recording.has_arrays:
        return single(recording)
    tracker = Tracker(recording.settings, is_worth_compiling(recording))
    return (row for chunk, _ in tracked(recording, tracker, BATCH) for row in chunk)


def _smoothed(recording: Recording, show: Show) -> Iterator[tuple[list[Row], Track, Tracker]]:
    source, chunks, measurements = rows(recording), [], []
    while chunk := list(islice(source, BATCH)):
        chunks.append(chunk)
        measurements += [detection.measurement for _, detection in chunk]
        show(recording.progress(), len(measurements))
    if chunks:
        compiled = is_worth_compiling(recording)
        track = mtkf_core.smooth(recording.settings, measurements, compiled)
        tracker = Tracker(recording.settings, compiled)
        if recording.settings.filter == "auto":  # for its findings, which `smooth` keeps to itself
            with quiet():
                tracker.process(measurements)
        for k, chunk in enumerate(chunks):
            yield chunk, track[k * BATCH : (k + 1) * BATCH], tracker


def _filtered(recording: Recording) -> Iterator[tuple[list[Row], Track, Tracker]]:
    """The rows and their estimates, which have the same dimensions throughout."""
    compiled = is_worth_compiling(recording)
    tracker = Tracker(recording.settings, compiled)
    chunks = tracked(recording, tracker, BATCH)
    for chunk, track in chunks:
        if tracker.dimensions is None and len(chunk) >= BATCH:
            break
        yield chunk, track, tracker
    else:
        return
    # A whole batch without a usable measurement: read on until one shows them, and start again.
    while tracker.dimensions is None and next(chunks, None):
        pass
    size = tracker.dimensions or recording.settings.sizes()[-1]
    tracker = Tracker(recording.settings.updated({"dimensions": size}), compiled)
    yield from ((chunk, track, tracker) for chunk, track in tracked(recording, tracker, BATCH))


def is_worth_compiling(recording: Recording) -> bool:
    """Whether compiled code is at hand, or worth waiting for."""
    return is_cached(recording.settings.filter) or (
        available() and recording.length() >= WORTH_COMPILING
    )


def as_batch(
    recording: Recording,
    chunk: list[Row],
    track: Track,
    truth: Truth | None,
    tracker: Tracker | MultiTracker,
) -> Batch:
    """Blanks the estimates that are of another time than their row."""
    stamps, detections = [row[0] for row in chunk], [row[1] for row in chunk]
    times = [detection.measurement.t for detection in detections]
    if 0 in stamps:
        # A first stamp of zero may since have turned out to be a missing one.
        pairs = zip(stamps, times, strict=True)
        stamps = [recording.origin() if stamp == 0 == t else stamp for stamp, t in pairs]
    known = track.t == np.array(times)
    known &= np.isfinite(track.state[:, :1]).any(axis=1)
    if not known.all():
        track.state[~known], track.covariance[~known] = np.nan, np.nan
    findings = {name: tracker.findings(name) for name in recording.settings.sensors}
    return Batch(recording.settings, stamps, detections, track, known, truth, findings)
