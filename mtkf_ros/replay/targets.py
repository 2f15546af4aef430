"""Runs the tracker of many targets over a recording."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtkf_ros.files import FileError
from mtkf_ros.input.mapping.items import MAX_DETECTIONS
from mtkf_ros.replay.hindsight import smoothed_many
from mtkf_ros.replay.matching import Matches, by_id, by_place
from mtkf_ros.replay.playing import StampedFrame, offline, played, with_stamp
from mtkf_ros.replay.progress import Show
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import BATCH, Batch, as_batch, is_worth_compiling
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.truth import Truth
from mtkf_ros.runtime import tracks_for
from mtkf_ros.runtime.tracks import Step, Tracks


@dataclass(frozen=True)
class TargetsBatch(Batch):
    """Consecutive frames. A row's name is that of its confirmed track, or None."""

    steps: Sequence[Step]

    @cached_property
    def names(self) -> list[str | None]:
        return [name for step in self.steps for name in step.names]

    @cached_property
    def named(self) -> np.ndarray:
        """Which rows have an estimate of a confirmed track."""
        return self.known & np.array([name is not None for name in self.names], bool)

    @cached_property
    def matches(self) -> Matches:
        """The true target of each row that is named: by its id if both have ids, else by place."""
        truth = self.reference
        if truth is None or not self.named.any():
            return [None] * len(self), np.full(self.position.shape, np.nan)
        if self.settings.targets == "by_id" and None not in truth.trajectories:
            return by_id(self, truth, self.names)
        frames = np.split(np.arange(len(self)), np.cumsum([len(one.names) for one in self.steps]))
        return by_place(self, truth, [rows[self.named[rows]] for rows in frames])

    @cached_property
    def truth(self) -> np.ndarray | None:
        return None if self.reference is None else self.matches[1]


def batches(
    recording: Recording,
    truth: Truth | None = None,
    smooth: bool = False,
    show: Show = lambda share, count: None,
    publish: bool = False,
) -> Iterator[TargetsBatch]:
    """As `run.batches`, for many targets."""
    if recording.settings.targets == "by_id" and not recording.has_ids:
        raise FileError(
            f"{recording.path} has no ids for `targets: by_id`: name them with fields.id, "
            "or do without by `targets: many`"
        )
    settings, compiled = recording.settings, is_worth_compiling(recording)
    stamped_frames: Iterable[StampedFrame] = _shown(_frames(recording), recording, show)
    if smooth:
        stamped_frames = list(stamped_frames)
        if not any(item.stamps for item in stamped_frames):
            return
        tracks: Tracks = smoothed_many(settings, [item.frame for item in stamped_frames], compiled)
    else:
        tracks = tracks_for(offline(settings), compiled)
    for part in played(recording, tracks, stamped_frames, BATCH, publish):
        yield TargetsBatch(**vars(as_batch(recording, part, truth, tracks)), steps=part.steps)


def _frames(recording: Recording) -> Iterator[StampedFrame]:
    """A message is a frame, and so are a table's consecutive rows of one stamp and sensor."""
    stamped_frames = (with_stamp(*stamped) for stamped in recording.frames())
    return _joined(stamped_frames) if isinstance(recording, TableRecording) else stamped_frames


def _joined(rows: Iterable[StampedFrame]) -> Iterator[StampedFrame]:
    """A row without a readable time does not split the frame that it stands in."""
    group: list[StampedFrame] = []
    for row in rows:
        if group and (
            row.stamp not in (group[0].stamp, None)
            or row.frame.sensor != group[0].frame.sensor
            or len(group) == MAX_DETECTIONS
        ):
            yield _as_one(group)
            group = []
        group.append(row)
    if group:
        yield _as_one(group)


def _as_one(group: list[StampedFrame]) -> StampedFrame:
    detections = [detection for row in group for detection in row.frame.detections]
    stamps = [stamp for row in group for stamp in row.stamps]
    return StampedFrame(group[0].stamp, group[0].frame._replace(detections=detections), stamps)


def _shown(
    stamped_frames: Iterable[StampedFrame], recording: Recording, show: Show
) -> Iterator[StampedFrame]:
    count = shown = 0
    for item in stamped_frames:
        yield item
        count += len(item.stamps)
        if count - shown >= BATCH:
            shown = count
            show(recording.progress(), count)
