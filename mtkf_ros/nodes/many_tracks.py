"""The node's mode for `targets: by_id` and `targets: many`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mtkf_core import Frame, MultiTracker, Status, Target
from mtkf_ros.nodes.diagnostics import OK, WARN, SensorHealth
from mtkf_ros.nodes.track_clock import MAX_LATENCY
from mtkf_ros.nodes.tracking import Tracking, Verdict
from mtkf_ros.output.many_targets import Orientations, stamp_after
from mtkf_ros.output.messages import COASTING, LOST, TRACKING
from mtkf_ros.wording import many


class ManyTracks(Tracking):
    """Publishes all tracks after each frame. A sensor that sees nobody is doing its job."""

    _tracker: MultiTracker

    def begin(self, health: dict[str, SensorHealth], now: int) -> None:
        super().begin(health, now)
        self._orientations = Orientations()
        self._has_targets = False

    def take(self, frame: Frame, stamp: int, now: int) -> None:
        targets, rows, names = self._tracker.step(frame)
        self._orientations.follow(frame.detections, rows.status, names)
        self._orientations.keep(targets)
        self._has_targets = bool(targets)
        newest = stamp_after(stamp, frame.t, targets, self._pipeline.stamp)
        self._clock.note(newest, now)
        if not self._tracker.settings.frequency:
            self._publish(targets, newest, now)
        for detection, estimate in zip(frame.detections, rows, strict=True):
            estimate.reason = detection.measurement.reason or estimate.status.reason
            self._note(estimate, frame.t, stamp, now)

    def predict(self, now: int) -> None:
        stamp, targets = self._present(now)
        if self._status(now) != LOST or self._outputs.listed:
            self._publish(targets, stamp, now)

    def expire(self, now: int) -> None:
        if self._outputs.listed and self._status(now) != TRACKING:
            stamp, targets = self._present(now)
            if len(targets) < len(self._outputs.listed):
                self._outputs.scene(self._orientations.scene(stamp, targets))

    def place(self, message: Any, now: int) -> str:
        mode = self._tracker.settings.targets
        raise ValueError(f"a pose does not say which target it is of, and targets is {mode}")

    def report(self, now: int) -> tuple[Verdict, dict[str, Any]]:
        targets = self._present(now)[1]
        coasting = sum(target.status == "coasting" for target in targets)
        verdict = {
            TRACKING: (OK, f"tracking {many(len(targets), 'target')}"),
            COASTING: (WARN, "coasting: every sensor is overdue"),
            LOST: (WARN, "lost: no message within track_timeout"),
        }[self._status(now)]
        if not self._clock.has_begun:
            verdict = WARN, "waiting for a first message"
        refused = sum(health.counts[Status.TOO_MANY] for health in self._health.values())
        return verdict, {"targets": len(targets), "coasting": coasting, "too_many": refused}

    def _status(self, now: int) -> int:
        sensors = (health.heard for health in self._health.values())
        return self._clock.status(now, self._tracker.timeout, sensors)

    def _present(self, now: int) -> tuple[int, Sequence[Target]]:
        stamp = self._clock.present(now)
        if not self._has_targets or self._status(now) == LOST:
            return stamp, ()
        return stamp, self._tracker.predict(self._pipeline.seconds(stamp))

    def _publish(self, targets: Sequence[Target], stamp: int, now: int) -> None:
        scene = self._orientations.scene(stamp, targets)
        self._outputs.scene(scene)
        # tf2 would drop every later transform as old, were this stamp to prove wild.
        is_new = all(target.status == "started" for target in targets)
        self._outputs.holds_tf = is_new and stamp - now > MAX_LATENCY
        self._outputs.frames(scene)
