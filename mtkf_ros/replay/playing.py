"""Drives the node's runtime with a recording's frames, and gathers what comes of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mtkf_core import Detection, Frame, Settings, Track
from mtkf_core.estimation.orientation import Quaternion
from mtkf_ros.files.message_types import message_class
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.pipeline import UNNAMED_WORLD
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.runtime import Runtime
from mtkf_ros.runtime.tracks import Step, Tracks

MOST_LISTED = 20_000  # tracks in all of a part's messages, from which on it is passed on

# A detection and its stamp in nanoseconds, which is None for a row without a readable time.
Row = tuple[int | None, Detection]


class StampedFrame(NamedTuple):
    """A frame, with its own stamp and each detection's."""

    stamp: int | None
    frame: Frame
    stamps: list[int | None]


class Part(NamedTuple):
    """Consecutive rows and their estimates. Only the runtime gives steps and messages."""

    rows: list[Row]
    track: Track
    steps: Sequence[Step] = ()  # one for each frame
    messages: Sequence[tuple[int, str, Any]] = ()  # each with its log time and topic

    @property
    def turns(self) -> list[Quaternion | None]:
        return [turn for step in self.steps for turn in step.turns]


def offline(settings: Settings) -> Settings:
    """A recording has no present to predict to, so each frame is published with its own stamp."""
    return replace(settings, frequency=0.0)


def with_stamp(stamp: int | None, frame: Frame) -> StampedFrame:
    return StampedFrame(stamp, frame, [stamp] * len(frame.detections))


def played(
    recording: Recording,
    tracks: Tracks,
    stamped_frames: Iterable[StampedFrame],
    size: int,
    publish: bool,
) -> Iterator[Part]:
    """Parts of `size` rows or a few more. They have messages only with `publish`."""
    player = _Player(recording, tracks, publish)
    for item in stamped_frames:
        player.take(item)
        if player.load >= size or player.listed >= MOST_LISTED:
            yield from player.parts()
    yield from player.parts()


class _Player:
    """The runtime's Source, and its clock, which goes by the stamps."""

    _rows: list[Row]
    _steps: list[Step]
    _messages: list[tuple[int, str, Any]]

    def __init__(self, recording: Recording, tracks: Tracks, publish: bool) -> None:
        self._recording = recording
        self.ids_last, self.set_delay = recording.ids_last, recording.set_delay
        self._runtime = Runtime(tracks, message_class, lambda topic: publish, self)
        self._runtime.on_step = lambda frame, step, now: self._steps.append(step)
        self._now: int | None = None
        self._log_time: int | None = None
        self._begin()

    @property
    def world_frame(self) -> str:
        return self._recording.world_frame or UNNAMED_WORLD

    def stamp(self, t: float) -> int:
        return self._recording.origin() + round(t * NANOSECONDS)

    def take(self, item: StampedFrame) -> None:
        before = self._now
        self._now = now = (before or 0) if item.stamp is None else item.stamp
        messages = self._runtime.take(now, item.frame, now)
        step = self._steps[-1]
        self._rows += zip(item.stamps, step.detections, strict=True)
        self.load += len(step.detections) or 1
        if messages:
            self.listed += len(step.tracks or ())
            log_time = self._advance_log_time(step, now, before)
            self._messages += [(log_time, topic, message) for topic, message in messages]

    def parts(self) -> Iterator[Part]:
        """What has gathered, if that has any estimates."""
        rows = [step.rows for step in self._steps]
        if rows and isinstance(rows[0], Track):
            track = Track.concatenate(rows)
        elif self._rows:
            track = Track.stack([row for some in rows for row in some])
        else:
            self._steps, self.load = [], 0
            return
        yield Part(self._rows, track, self._steps, self._messages)
        self._begin()

    def _begin(self) -> None:
        self._rows, self._steps, self._messages = [], [], []
        self.load = self.listed = 0

    def _advance_log_time(self, step: Step, now: int, before: int | None) -> int:
        """A wild stamp, far from the one before and in no track, must not stretch the bag."""
        reach = self._recording.settings.track_timeout * NANOSECONDS
        is_near = before is not None and abs(now - before) <= reach
        if self._log_time is None:
            self._log_time = max(now, 0)
        elif step.tracks is not None and (is_near or any(row.status.used for row in step.rows)):
            self._log_time = max(self._runtime.topics.scene.stamp, 0)
        return self._log_time
