"""How the tracks and each sensor are doing, for /diagnostics and the log."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from mtkf_core import Frame, Status
from mtkf_ros.input.anchors import WaitingAnchors
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.range_check import ROUNDS, RangeCheck
from mtkf_ros.nodes.endpoints import QUIET_TIME, send
from mtkf_ros.nodes.inputs import Input
from mtkf_ros.nodes.sensor_health import OK, WARN, SensorHealth, Verdict
from mtkf_ros.runtime import Runtime
from mtkf_ros.runtime.one_track import OneTrack
from mtkf_ros.runtime.tracks import Step
from mtkf_ros.wording import many

LONG_WAIT = 5  # reports, a second apart: ranges that can start a track have done so by then
NO_CLOCK = "use_sim_time is true: waiting for /clock"

logger = logging.getLogger("mtkf")


class Diagnostics:
    """Gives a status for the tracks and one for each sensor."""

    TOPIC, TYPE = "/diagnostics", "diagnostic_msgs/msg/DiagnosticArray"

    def __init__(self, node: Node, runtime: Runtime, inputs: Sequence[Input]) -> None:
        self._node, self._runtime = node, runtime
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._wait, self._waits = WaitingAnchors(runtime.settings), 0
        self._ranges, self._range_problem = RangeCheck(runtime.settings), ""
        self._said: set[str] = set()
        sensors, selection = runtime.settings.sensors, runtime.pipeline.selection
        sources = {name: source for source in inputs for name in source.sensors}
        # A sensor without a topic of its own gets its share by another's `fields.sensor`.
        router = next((sources[name] for name in sources if sensors[name].fields.sensor), inputs[0])
        self._sensors = {
            name: SensorHealth(name, sources.get(name, router), selection, self._wait)
            for name in sensors
        }

    def note(self, frame: Frame, step: Step, now: int) -> None:
        """Count a frame, and what became of each of its detections."""
        self._ranges.add(frame)
        health = self._sensors[str(frame.sensor)]
        health.hear(frame.t, now / NANOSECONDS)
        for detection, row in zip(step.detections, step.rows, strict=True):
            reason = detection.measurement.reason or row.reason or row.status.reason
            health.note(row.status, reason, frame.t)

    def report(self, publisher: Any, now: int, is_active: bool, notices: Sequence[str]) -> None:
        """Call this once a second. The `notices` are further warnings about the node."""
        missing = self._wait.missing()
        self._waits = self._waits + 1 if missing else 0
        if self._waits == LONG_WAIT:
            logger.warning(f"there is no track: {missing}")
        if len(self._ranges.rounds) >= ROUNDS and (mismatch := self._ranges.finish()):
            self._range_problem = self._say_once("ranges", mismatch.text)
        for health in self._sensors.values():
            health.update()
        verdict, figures = self._tracks(now)
        if not is_active:
            verdict = WARN, "inactive: waiting to be activated"
        elif now == 0:
            verdict = WARN, self._say_once("clock", NO_CLOCK)
        if not publisher.get_subscription_count():
            return
        runtime = self._runtime
        values = {
            "filter": runtime.settings.filter,
            "compiled": str(runtime.tracks.compiled).lower(),
            "world_frame": runtime.pipeline.named_world or "",
            **figures,
            "waiting_for_tf": runtime.pipeline.waiting,
        }
        verdict = _warned(verdict, [*notices, missing, self._range_problem])
        statuses = [self._status("track", verdict, values)]
        statuses += [self._sensor(health, now / NANOSECONDS) for health in self._sensors.values()]
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        send(publisher, message)

    def _tracks(self, now: int) -> tuple[Verdict, dict[str, Any]]:
        """How the tracking goes, and the figures behind that."""
        runtime, tracks = self._runtime, self._runtime.tracks
        needed = "usable measurement" if tracks.needs_detections else "message"
        verdict = {
            "tracking": (OK, "tracking"),
            "coasting": (WARN, "coasting: every sensor is overdue"),
            "lost": (WARN, f"lost: no {needed} within track_timeout"),
        }[runtime.status(now)]
        if not runtime.clock.has_begun:
            verdict = WARN, f"waiting for a first {needed}"
        if isinstance(tracks, OneTrack):
            if tracks.ids.has_several_ids:
                verdict = _warned(verdict, [self._say_once("ids", tracks.ids.warning())])
            return verdict, {"track_id": "" if tracks.tracker.latest is None else tracks.number}
        present = runtime.present(now)[1]
        if verdict[0] == OK:
            verdict = OK, f"tracking {many(len(present), 'target')}"
        figures: dict[str, Any] = {
            "targets": len(present),
            "coasting": sum(track.status == "coasting" for track in present),
            "too_many": sum(health.counts[Status.TOO_MANY] for health in self._sensors.values()),
        }
        if wanted := runtime.settings.selected_target:
            selected = runtime.topics.selected
            figures["selected"] = "" if selected is None else selected.id
            if selected is None:
                verdict = _warned(verdict, [f"selected_target is {wanted!r}, which has no track"])
        return verdict, figures

    def _sensor(self, health: SensorHealth, now: float) -> Any:
        tracker = self._runtime.tracks.tracker
        values = health.values(now, tracker.noise(health.name))
        findings = tracker.findings(health.name, within=QUIET_TIME)
        if findings.calibration:
            values["calibration"] = findings.calibration
        verdict = _warned(health.verdict(now), list(findings.warnings.values()))
        return self._status(f"sensor {health.name}", verdict, values)

    def _say_once(self, kind: str, text: str) -> str:
        if kind not in self._said:
            self._said.add(kind)
            logger.warning(text)
        return text

    def _status(self, part: str, verdict: Verdict, values: dict[str, Any]) -> Any:
        return DiagnosticStatus(
            level=verdict[0],
            name=f"{self._name}: {part}",
            message=verdict[1],
            hardware_id=self._name,
            values=[
                KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )


def _warned(verdict: Verdict, warnings: Sequence[str]) -> Verdict:
    level, text = verdict
    return max(level, WARN) if any(warnings) else level, "; ".join(filter(None, [text, *warnings]))
