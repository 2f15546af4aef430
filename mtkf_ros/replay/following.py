"""One target's rows of a recording: never two ids, and of each frame the likeliest detection."""

from __future__ import annotations

from collections.abc import Iterator

from mtkf_core import Track, Tracker
from mtkf_ros.files import FileError
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.input.one_target import OneTarget, likeliest
from mtkf_ros.replay.playing import Part, Row
from mtkf_ros.replay.recordings import Recording, Stamped


def processed(recording: Recording, tracker: Tracker, size: int) -> Iterator[Part]:
    """Parts of `size` rows or a few more, given to the tracker at once, as suits compiled code."""
    frames = of_one_id(recording)
    while True:
        batch: list[Row] = []
        parts, done = [], 0
        for stamp, frame in frames:
            detections = frame.detections
            if len(detections) > 1:  # the choice rests on all that came before
                parts.append(tracker.process([row[1].measurement for row in batch[done:]]))
                done, detections = len(batch), likeliest(frame, tracker)
            for detection in detections:
                batch.append((stamp, detection))
            if len(batch) >= size:
                break
        if not batch:
            return
        track = tracker.process([row[1].measurement for row in batch[done:]])
        yield Part(batch, Track.concatenate([*parts, track]) if parts else track)


def single(recording: Recording) -> Iterator[Row]:
    """The rows of a recording that has no arrays, and so needs no tracker to choose."""
    frames = of_one_id(recording)
    return ((stamp, frame.detections[0]) for stamp, frame in frames if frame.detections)


def of_one_id(recording: Recording) -> Iterator[Stamped]:
    return _checked(recording) if recording.has_ids else recording.frames()


def _checked(recording: Recording) -> Iterator[Stamped]:
    """At a second id, reads on only to count them all, and raises."""
    target = OneTarget(recording.settings)
    for stamp, frame in recording.frames():
        target.admit(frame, recording.ids_last(str(frame.sensor)))
        if not target.has_several_ids:
            yield stamp, frame
    if target.has_several_ids:
        commonest = target.ids.most_common(1)[0][0] or ""
        raise FileError(
            f"{recording.path} has several ids, which are never blended into one track: "
            f"{target.ids}. Choose one, as with\n  {as_options({'id': commonest})}\n"
            "or track each with `targets: by_id`. If they name no targets, set fields.id to none"
        )
