"""The node's mode for `targets: one`."""

from __future__ import annotations

import logging
import math
from typing import Any

from mtkf_core import Detection, Estimate, Frame, Measurement, Status, Tracker
from mtkf_ros.input.one_target import OneTarget, likeliest
from mtkf_ros.nodes.diagnostics import OK, REJECTED, WARN, SensorHealth
from mtkf_ros.nodes.track_clock import MAX_LATENCY
from mtkf_ros.nodes.tracking import Tracking, Verdict
from mtkf_ros.output.messages import COASTING, LOST, STARTED, TRACKING
from mtkf_ros.output.orientation import Orientation

VERDICTS = {
    TRACKING: (OK, "tracking"),
    COASTING: (WARN, "coasting: every sensor is overdue"),
    LOST: (WARN, "lost: no usable measurement within track_timeout"),
}

logger = logging.getLogger("mtkf")


class OneTrack(Tracking):
    """Publishes the track after each measurement that reached the filter."""

    _tracker: Tracker

    def begin(self, health: dict[str, SensorHealth], now: int) -> None:
        super().begin(health, now)
        self._target, self._said_ids = OneTarget(self._tracker.settings), False
        self._outputs.orientation = Orientation()
        self._newest = -math.inf  # the time of the newest estimate
        self._prediction: tuple[Estimate, int] | None = None  # the last one, with its stamp
        self._given_pose: tuple[Any, Any] | None = None  # until a measurement follows it

    def take(self, frame: Frame, stamp: int, now: int) -> None:
        frame = self._target.admit(frame)
        for measurement, *_ in frame.detections if self._given_pose is not None else ():
            if measurement.fault is None:
                self._align_given_pose(measurement)
                break
        for detection in likeliest(frame, self._tracker):
            self._step(detection, stamp, now)

    def predict(self, now: int) -> None:
        """STARTED once, then TRACKING or COASTING, and LOST once."""
        status, estimate = self._status(now), None
        if status != LOST:
            stamp = self._clock.present(now)
            estimate = self._tracker.predict(self._pipeline.seconds(stamp))
        last, self._prediction = self._prediction, None
        if estimate is not None:
            is_new = last is None or last[0].track_id != estimate.track_id
            self._prediction = estimate, stamp
            self._outputs.state(estimate, stamp, STARTED if is_new else status)
        elif last is not None:
            self._outputs.state(*last, LOST)

    def expire(self, now: int) -> None:
        if not self._tracker.settings.frequency:
            self._prediction = None
        if self._outputs.listed and self._status(now) == LOST:
            self._outputs.clear(now)

    def place(self, message: Any, now: int) -> str:
        """At the newest measurement's time, so that none on its way is too late."""
        position, covariance = self._pipeline.locate(message)
        t = self._newest
        if self._status(now) == LOST:
            t = self._pipeline.seconds(self._clock.present(now))
        self._tracker.set_position(t, position, covariance)
        self._given_pose, self._newest = (position, covariance), t
        stamp, latest = self._pipeline.stamp(t), self._tracker.latest
        self._clock.note(stamp, now)
        self._outputs.holds_tf = False
        if not self._tracker.settings.frequency and latest is not None:
            self._outputs.state(latest, stamp, STARTED)
        return f"the track restarts at {position.tolist()} in {self._pipeline.world_frame}"

    def report(self, now: int) -> tuple[Verdict, dict[str, Any]]:
        verdict = VERDICTS[self._status(now)]
        if not self._clock.has_begun:
            verdict = WARN, "waiting for a first usable measurement"
        if self._target.is_torn:
            verdict = WARN, f"{verdict[1]}; {self._target.warning()}"
            if not self._said_ids:
                self._said_ids = True
                logger.warning(self._target.warning())
        latest = self._tracker.latest
        return verdict, {"track_id": "" if latest is None else latest.track_id}

    def _step(self, detection: Detection, stamp: int, now: int) -> None:
        estimate = self._tracker.step(detection.measurement)
        status = estimate.status
        self._outputs.orientation.follow(detection, status)
        if status.used:
            self._outputs.label = detection.label
        if status.used or (status in REJECTED and estimate.state is not None):
            self._advance(estimate, stamp, now)
        self._note(estimate, detection.measurement.t, stamp, now)

    def _advance(self, estimate: Estimate, stamp: int, now: int) -> None:
        status = estimate.status
        latest = self._tracker.latest if estimate.t < self._newest else None
        if latest is not None and latest.t > estimate.t:  # a late measurement has revised it
            estimate, stamp = latest, self._pipeline.stamp(latest.t)
        self._newest = estimate.t
        if status.used:
            self._clock.note(stamp, now)
            # tf2 would drop every later transform as old, were this stamp to prove wild.
            self._outputs.holds_tf = status is Status.STARTED and stamp - now > MAX_LATENCY
        if not self._tracker.settings.frequency:
            self._outputs.state(estimate, stamp)

    def _status(self, now: int) -> int:
        sensors = (health.used for health in self._health.values())
        return self._clock.status(now, self._tracker.timeout, sensors)

    def _align_given_pose(self, measurement: Measurement) -> None:
        """A pose waits for the next measurement however long that takes, and whatever its clock."""
        pose, self._given_pose = self._given_pose, None
        wait = measurement.t - self._newest
        is_first = all(health.used.last is None for health in self._health.values())
        if wait < 0.0 and is_first:
            self._tracker.reset()  # which forgets only the time that the pose was given
        elif wait <= self._tracker.timeout:
            return
        if pose is not None:
            self._tracker.set_position(measurement.t, *pose)
