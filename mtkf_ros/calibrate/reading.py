"""One pass over a recording, which keeps each sensor's usable detections."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from mtkf_core import Detection, Measurement, Status
from mtkf_core.settings import SensorSettings
from mtkf_ros.replay.progress import progress
from mtkf_ros.replay.recordings import BagRecording, Recording

TF_CAPACITY = 200_000  # samples of each moving frame: over half an hour at 100 Hz
FARTHEST = 1e6  # m
SHOW_EVERY = 200  # messages
# The measurement model that is fitted for each value of `measures`. A box counts as its centre.
KINDS = {"position": "position", "coordinates": "position", "bearing": "bearing", "box": "bearing"}
NO_ORIENTATION = (math.nan,) * 4


class Row(NamedTuple):
    stamp: int
    z: tuple[float, ...]  # three values, divided by the gain that was given
    orientation: tuple[float, ...]
    id: str | None
    label: str | None


@dataclass
class Gathered:
    """What one sensor sent."""

    rows: list[Row] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    no_transform: str = ""  # why the first detection that had no pose had none
    states_gain: bool = False  # whether its messages carry a gain, which replaces the setting

    def add(self, stamp: int | None, detection: Detection, given: SensorSettings) -> None:
        fix = detection.measurement
        if fix.fault is Status.NO_TRANSFORM:
            # It is kept, since tf may well have a pose at the time that the delay leads to.
            self.no_transform = self.no_transform or fix.reason
        elif fix.fault is not None or stamp is None:
            self.dropped[str(fix.fault or Status.UNREADABLE)] += 1
            return
        measures = fix.measures or given.measures or "position"
        self.measures.add(measures)
        self.states_gain |= bool(fix.mean_gain)
        if measures not in KINDS or stamp is None:
            return
        gain = (fix.mean_gain or given.mean_gain) if KINDS[measures] == "position" else 1.0
        z = _centre(fix) if measures == "box" else tuple(value / gain for value in fix.z)
        if z is None:
            self.dropped["cut by the image's border"] += 1
        elif not 1 <= len(z) <= 3:
            self.dropped[str(Status.WRONG_LENGTH)] += 1
        elif not 0.0 < math.hypot(*z) < FARTHEST:
            self.dropped[str(Status.INVALID if any(z) else Status.NO_DEPTH)] += 1
        else:
            turn = detection.orientation or NO_ORIENTATION
            self.rows.append(Row(stamp, (*z, 0.0, 0.0)[:3], turn, detection.id, detection.label))


def gather(recording: Recording) -> dict[str, Gathered]:
    """Afterwards a bag's pipeline holds the whole of tf."""
    sensors = recording.settings.sensors
    found = {name: Gathered() for name in sensors}
    if isinstance(recording, BagRecording):
        recording.tf_capacity = TF_CAPACITY
    with progress("reading") as show:
        for count, (stamp, frame) in enumerate(recording.frames(), 1):
            name = frame.sensor or next(iter(sensors))
            for detection in frame.detections:
                found[name].add(stamp, detection, sensors[name])
            if count % SHOW_EVERY == 0:
                show(recording.progress(), count)
    # A sensor that only hands its topic's items on to others has none of its own.
    heard = {
        name: one for name, one in found.items() if one.measures or not sensors[name].fields.sensor
    }
    return heard or found


def _centre(fix: Measurement) -> tuple[float, ...] | None:
    """The ray through the middle of a box, if all of the box is in the image."""
    assert fix.camera is not None
    (left, top, right, bottom), whole = fix.camera.edges(fix.z)
    return (0.5 * (left + right), 0.5 * (top + bottom), 1.0) if all(whole) else None
