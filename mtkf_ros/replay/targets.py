"""Runs the tracker of many targets over a recording."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtkf_core import Frame, MultiTracker, Target, Track, smooth_targets
from mtkf_ros.files import FileError
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.mapping.items import MAX_DETECTIONS
from mtkf_ros.output.many_targets import Orientations, Scene, stamp_after
from mtkf_ros.output.orientation import Orientation, Quaternion
from mtkf_ros.replay.hindsight import Hindsight
from mtkf_ros.replay.matching import Matches, by_id, by_place
from mtkf_ros.replay.progress import Show, quiet
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import BATCH, Batch, as_batch, is_worth_compiling
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.truth import Truth

MISDATED = {"too_late", "wild_stamp"}
SCENE_LOAD = 20_000  # tracks in all of a batch's scenes, from which on it is passed on


class Whole(NamedTuple):
    """A frame, with its own stamp and each detection's. None: the time cannot be read."""

    stamp: int | None
    frame: Frame
    stamps: list[int | None]


class Step(NamedTuple):
    """What became of a frame."""

    whole: Whole
    rows: Track
    names: Sequence[str | None]
    turns: Sequence[Quaternion | None]
    scene: Scene | None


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

    def orientations(self, smoother: Orientation) -> list[Quaternion | None]:
        """Each track has had a smoother of its own."""
        return [turn for step in self.steps for turn in step.turns]

    @cached_property
    def matches(self) -> Matches:
        """The true target of each row that is named: by its id if both have ids, else by place."""
        truth = self.reference
        if truth is None or not self.named.any():
            return [None] * len(self), np.full(self.position.shape, np.nan)
        if self.settings.targets == "by_id" and None not in truth.courses:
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
) -> Iterator[TargetsBatch]:
    """As `run.batches`, and with the tracks after each frame."""
    if recording.settings.targets == "by_id" and not recording.has_ids:
        raise FileError(
            f"{recording.path} has no ids for `targets: by_id`: name them with fields.id, "
            "or do without by `targets: many`"
        )
    wholes = _shown(_wholes(recording), recording, show)
    steps: list[Step] = []
    rows = load = 0
    tracker = MultiTracker(recording.settings, is_worth_compiling(recording))
    for step in (_smoothed if smooth else _filtered)(recording, wholes, tracker):
        steps.append(step)
        rows += len(step.names) or 1
        load += len(step.scene.targets) if step.scene else 0
        if rows >= BATCH or load >= SCENE_LOAD:
            yield _batch(recording, steps, truth, tracker)
            steps, rows, load = [], 0, 0
    if steps:
        yield _batch(recording, steps, truth, tracker)


def _wholes(recording: Recording) -> Iterator[Whole]:
    """A message is a frame, and so are a table's consecutive rows of one stamp and sensor."""
    wholes = (
        Whole(stamp, frame, [stamp] * len(frame.detections)) for stamp, frame in recording.frames()
    )
    return _joined(wholes) if isinstance(recording, TableRecording) else wholes


def _joined(rows: Iterable[Whole]) -> Iterator[Whole]:
    """A row without a readable time does not split the frame that it stands in."""
    group: list[Whole] = []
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


def _as_one(group: list[Whole]) -> Whole:
    detections = [detection for row in group for detection in row.frame.detections]
    stamps = [stamp for row in group for stamp in row.stamps]
    return Whole(group[0].stamp, group[0].frame._replace(detections=detections), stamps)


def _shown(wholes: Iterable[Whole], recording: Recording, show: Show) -> Iterator[Whole]:
    count = shown = 0
    for whole in wholes:
        yield whole
        count += len(whole.stamps)
        if count - shown >= BATCH:
            shown = count
            show(recording.progress(), count)


def _filtered(
    recording: Recording, wholes: Iterable[Whole], tracker: MultiTracker
) -> Iterator[Step]:
    orientations = Orientations()
    for whole in wholes:
        targets, rows, names = tracker.step(whole.frame)
        yield _step(recording, orientations, whole, rows, names, targets)


def _smoothed(
    recording: Recording, source: Iterable[Whole], tracker: MultiTracker
) -> Iterator[Step]:
    wholes = list(source)
    if not any(whole.stamps for whole in wholes):
        return
    frames = [whole.frame for whole in wholes]
    track, names = smooth_targets(recording.settings, frames, is_worth_compiling(recording))
    with quiet():  # for its findings, which smoothing keeps to itself
        for frame in frames:
            tracker.step(frame)
    hindsight = Hindsight(frames, track, names, recording.settings.track_timeout)
    orientations, end = Orientations(), 0
    for whole in wholes:
        rows = slice(end, end := end + len(whole.stamps))
        targets = hindsight.after(whole.frame.t, rows)
        step = _step(recording, orientations, whole, track[rows], names[rows], targets)
        yield step if MISDATED.isdisjoint(step.rows.status) else step._replace(scene=None)


def _step(
    recording: Recording,
    orientations: Orientations,
    whole: Whole,
    rows: Track,
    names: Sequence[str | None],
    targets: Sequence[Target],
) -> Step:
    frame, scene = whole.frame, None
    orientations.follow(frame.detections, rows.status, names)
    turns = [orientations.at(name, frame.t) for name in names]
    orientations.keep(targets)
    if whole.stamp is not None and math.isfinite(frame.t):
        origin = recording.origin()
        stamp = stamp_after(
            whole.stamp, frame.t, targets, lambda t: origin + round(t * NANOSECONDS)
        )
        scene = orientations.scene(stamp, targets)
    return Step(whole, rows, names, turns, scene)


def _batch(
    recording: Recording, steps: list[Step], truth: Truth | None, tracker: MultiTracker
) -> TargetsBatch:
    chunk = [
        row for whole, *_ in steps for row in zip(whole.stamps, whole.frame.detections, strict=True)
    ]
    track = Track.concatenate([step.rows for step in steps])
    batch = as_batch(recording, chunk, track, truth, tracker)
    return TargetsBatch(**vars(batch), steps=steps)
