"""The one target of `targets: one`, as a list of at most one track."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtkf_core import Detection, Estimate, Frame, Settings, Status, Target, Tracker
from mtkf_ros.input.one_target import OneTarget
from mtkf_ros.input.world import NOT_GIVEN_VARIANCE
from mtkf_ros.output.scene import TrackState
from mtkf_ros.runtime.tracks import Record, Tracks, Update

# The filter itself rejects these, so there is an estimate at their stamp, as there is not for a
# measurement that was refused before it reached the filter.
REJECTED = (Status.OUTLIER, Status.DEEP_FADE)


class OneTrack(Tracks):
    """There is something to publish after each measurement that reached the filter."""

    tracker: Tracker
    needs_detections = True
    _given_pose: tuple[Any, Any] | None  # until a measurement follows it

    def reset(self, settings: Settings) -> None:
        super().reset(settings)
        self._earlier_tracks = self.number = 0
        self._begin(settings)

    def reconfigure(self, changes: dict[str, Any]) -> None:
        """Another `id` or `label` is another target: the track ends, and the calibration stays."""
        before = _wanted(self.tracker.settings)
        super().reconfigure(changes)
        settings = self.tracker.settings
        if _wanted(settings) != before:
            self._earlier_tracks = self.number
            self._begin(settings.updated(self.tracker.learned_settings()))

    def targets_at(self, t: float, expire: bool = True) -> Sequence[Target]:
        estimate = self.tracker.predict(t, expire)
        return [] if estimate is None else [self._target(estimate)]

    def place(self, t: float, position: np.ndarray, covariance: np.ndarray | None) -> TrackState:
        """Restart the track there. ValueError if that cannot be."""
        self.tracker.set_position(t, position, covariance)
        self._given_pose, self.newest = (position, covariance), t
        latest = self.tracker.latest
        assert latest is not None
        target = self._target(latest)
        self._records = {target.id: Record(latest.t, latest.process_noise)}
        return self._state(target, latest.t)

    def _begin(self, settings: Settings) -> None:
        self.tracker = Tracker(settings, self.compiled)
        self.ids = OneTarget(settings)
        self.newest = -math.inf  # the time of the newest estimate
        self._label: str | None = None
        self._born = 0.0
        self._has_measured = False
        self._given_pose = None

    def _update(self, frame: Frame, lasting_ids: bool) -> Update:
        frame = self.ids.admit(frame, lasting_ids)
        if self._given_pose and any(one.measurement.fault is None for one in frame.detections):
            self._align_given_pose(frame.t, *self._given_pose)
        detections, rows = self._filter(frame)
        names, estimate = self._review(detections, rows)
        if estimate is None:
            return Update(detections, rows, names, None)
        latest = self.tracker.latest if estimate.t < self.newest else None
        if latest is not None and latest.t > estimate.t:  # a late measurement has revised it
            estimate = latest
        self.newest = estimate.t
        return Update(detections, rows, names, [self._target(estimate)])

    def _filter(self, frame: Frame) -> tuple[Sequence[Detection], list[Estimate]]:
        """A lone measurement needs no choice, and `step` says more exactly why it is refused."""
        found = frame.detections
        if len(found) == 1 and not (found[0].id or found[0].label or frame.camera):
            return found, [self.tracker.step(found[0].measurement)]
        chosen = self.tracker.choose(frame)
        detections = [one._replace(measurement=fix) for one, fix in zip(found, chosen, strict=True)]
        return detections, list(self.tracker.process(chosen))

    def _review(
        self, detections: Sequence[Detection], rows: Sequence[Estimate]
    ) -> tuple[list[str | None], Estimate | None]:
        """The track's name for each row that has a state, and the last row to publish."""
        names: list[str | None] = []
        last = None
        for detection, row in zip(detections, rows, strict=True):
            status, has_state = row.status, row.state is not None
            names.append(str(self._earlier_tracks + row.track_id) if has_state else None)
            if status.used:
                self._label, self._has_measured = detection.label, True
            if status.used or (status in REJECTED and has_state):
                last = row
        return names, last

    def _target(self, estimate: Estimate) -> Target:
        number, t = self._earlier_tracks + estimate.track_id, estimate.t
        status = "tracking"
        if number != self.number:
            self.number, self._born, status = number, t, "started"
        state, covariance = estimate.state, estimate.covariance
        target = Target(str(number), self._label, t, state, covariance, status, t - self._born)
        target.at_rest = estimate.at_rest
        return target

    def _align_given_pose(self, t: float, position: np.ndarray, covariance: Any) -> None:
        """A pose waits for the next measurement however long that takes, and whatever its clock.

        One with an axis that is not given moves to that time too, or the step from its value to
        the measurement's would be taken for a speed.
        """
        self._given_pose, wait = None, t - self.newest
        is_open = covariance is not None and covariance.trace() >= NOT_GIVEN_VARIANCE
        if wait < 0.0 and not self._has_measured:
            self.tracker.reset()  # which forgets only the time that the pose was given
        elif wait <= self.tracker.timeout and not is_open:
            return
        self.tracker.set_position(t, position, covariance)
        if (latest := self.tracker.latest) is not None:  # it is still the same track
            self._earlier_tracks, self._born = self.number - latest.track_id, latest.t


def _wanted(settings: Settings) -> list[object]:
    return [(sensor.id, sensor.label) for sensor in settings.sensors.values()]
