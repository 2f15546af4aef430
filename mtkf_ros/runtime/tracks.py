"""The tracker of one target and that of many, behind one interface."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mtkf_core import (
    Calibration,
    Detection,
    Estimate,
    Frame,
    MultiTracker,
    Settings,
    Status,
    Target,
)
from mtkf_core.estimation.orientation import Orientation, Quaternion, SensorRotation
from mtkf_ros.output.scene import TrackState

# A sensor that works gives these all the time, so they are counted and draw no warning.
ROUTINE = (
    Status.OTHER_TARGET,
    Status.UNCONFIRMED,
    Status.SAME_TARGET,
    Status.NO_TRACK,
    Status.EXTRAPOLATED,
)


class Update(NamedTuple):
    """What a tracker made of one frame."""

    detections: Sequence[Detection]
    rows: Any  # an Estimate for each detection: a list or a Track
    names: Sequence[str | None]  # the confirmed track that each went to
    targets: Sequence[Target] | None  # None: the frame gives nothing new to publish


class Step(NamedTuple):
    """An Update, with the orientations worked in."""

    detections: Sequence[Detection]
    rows: Any
    names: Sequence[str | None]
    turns: Sequence[Quaternion | None]  # of each detection's track
    tracks: Sequence[TrackState] | None


@dataclass
class Record:
    """What the rows have said of one track."""

    last_seen: float = -math.inf
    process_noise: float = math.nan
    orientation: Orientation | None = None


class Tracks(ABC):
    """Steps a tracker, and filters each track's orientation beside it."""

    tracker: Any
    needs_detections: bool  # or whether a sensor that reports nobody is doing its job too

    def __init__(self, settings: Settings, compiled: bool) -> None:
        self.compiled = compiled
        self.reset(settings)

    def reset(self, settings: Settings) -> None:
        """Begin anew, with a tracker that knows only these settings."""
        self._records: dict[str, Record] = {}
        self._rotations = {name: SensorRotation() for name in settings.sensors}
        self._calibrations: dict[str, Calibration] = {}

    def reconfigure(self, changes: dict[str, Any]) -> None:
        """Change settings that may change while running. SettingsError for any other."""
        self.tracker.reconfigure(changes)

    @property
    def dimensions(self) -> int:
        """How many coordinates a state begins with, even before a measurement has settled that."""
        known = self.tracker.dimensions
        return len(self.tracker.model.H) if known is None else known

    def step(self, frame: Frame, lasting_ids: bool) -> Step:
        """Work in a frame. `lasting_ids` says whether its sensor's ids are for life."""
        detections, rows, names, targets = self._update(frame, lasting_ids)
        turns = [
            None if name is None else self._record(name, detection, row)
            for detection, row, name in zip(detections, rows, names, strict=True)
        ]
        if targets is None:
            return Step(detections, rows, names, turns, None)
        for name in self._records.keys() - {target.id for target in targets}:
            del self._records[name]
        tracks = [self._state(target, target.t) for target in targets]
        return Step(detections, rows, names, turns, tracks)

    def calibrations(self) -> dict[str, Calibration]:
        """Each sensor's. The orientations' covariances rest on these until the next call."""
        self._calibrations = {name: self.tracker.calibration(name) for name in self._rotations}
        return self._calibrations

    def predict(self, t: float, newest: float) -> list[TrackState]:
        """The tracks at `t`. For how long each is unseen counts up to the time `newest`."""
        return [self._state(target, newest) for target in self.targets_at(t)]

    @abstractmethod
    def targets_at(self, t: float, expire: bool = True) -> Sequence[Target]:
        """The tracker's prediction. Without `expire`, no track ends on the way to `t`."""

    @abstractmethod
    def _update(self, frame: Frame, lasting_ids: bool) -> Update:
        """Give the frame to the tracker."""

    def _record(self, name: str, detection: Detection, row: Estimate) -> Quaternion | None:
        """Note what became of a detection, and give its track's orientation at that time."""
        record, t = self._records.get(name), detection.measurement.t
        if record is None:
            record = self._records[name] = Record()
        record.process_noise, status = row.process_noise, row.status
        if status is Status.STARTED and record.orientation is not None:
            record.orientation.restart()
        if status.used:
            record.last_seen = max(record.last_seen, t)
        if status.used and detection.orientation is not None:
            record.orientation = record.orientation or Orientation()
            self._turn(record.orientation, detection, row)
        return None if record.orientation is None else record.orientation.at(t)

    def _turn(self, orientation: Orientation, detection: Detection, row: Estimate) -> None:
        """Give the filter a detection's orientation, corrected as its position was."""
        rotation, calibration = self._rotations[row.sensor], self._calibrations.get(row.sensor)
        orientation.add(*rotation.to_world(detection, row.delay, row.mount_error.tolist()))
        if calibration is not None and self.tracker.settings.filter == "auto":
            orientation.bias_covariance = rotation.covariance(calibration.mount_error_std)

    def _state(self, target: Target, newest: float) -> TrackState:
        record = self._records.get(target.id) or Record()
        unseen = min(newest - record.last_seen, target.age)
        return TrackState(*target, unseen, target.at_rest, record.process_noise, record.orientation)


class ManyTracks(Tracks):
    """For `targets: by_id` and `targets: many`."""

    tracker: MultiTracker
    needs_detections = False

    def reset(self, settings: Settings) -> None:
        super().reset(settings)
        self.tracker = MultiTracker(settings, self.compiled)

    def targets_at(self, t: float, expire: bool = True) -> Sequence[Target]:
        return self.tracker.predict(t, expire)

    def _update(self, frame: Frame, lasting_ids: bool) -> Update:
        targets, rows, names = self.tracker.step(frame)
        return Update(frame.detections, rows, names, targets if math.isfinite(frame.t) else None)
