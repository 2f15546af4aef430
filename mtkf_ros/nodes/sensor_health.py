"""How one sensor is doing, for /diagnostics and the log."""

from __future__ import annotations

import logging
import math
import time
from collections import Counter
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from mtkf_core import Estimate, Status
from mtkf_ros.input.anchors import WaitingAnchors
from mtkf_ros.input.mapping.selection import Selection
from mtkf_ros.nodes.endpoints import QUIET_TIME
from mtkf_ros.nodes.inputs import Input
from mtkf_ros.runtime.activity import Activity
from mtkf_ros.runtime.one_track import REJECTED
from mtkf_ros.runtime.tracks import ROUTINE

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
Verdict = tuple[bytes, str]  # a level and a sentence

REJECTED_IN_A_ROW = 3  # from here on they are a warning

logger = logging.getLogger("mtkf")


class SensorHealth:
    """What became of one sensor's messages."""

    def __init__(
        self, name: str, source: Input, selection: Selection, wait: WaitingAnchors
    ) -> None:
        self.name, self.source, self._selection, self.wait = name, source, selection, wait
        self._frames = 0
        self.heard = Activity()
        self.counts: Counter[Status] = Counter()
        self._unused_in_a_row = 0
        self._last_drop = self._last_fault = ""
        self._fault_time = -math.inf
        self._logged: dict[Status, float] = {}
        self._missed_at_start = source.missed
        self._missed = 0
        self._rate, self._rate_time, self._rate_count = 0.0, time.monotonic(), 0

    def hear(self, t: float, now: float) -> None:
        """Count a frame, which may be empty."""
        self._frames += 1
        self.heard.note(t, now)

    def note(self, status: Status, reason: str, t: float) -> None:
        """Count a measurement stamped `t`, and log a fault if it is news."""
        self.counts[status] += 1
        self.wait.note(self.name, status, t)
        if status in ROUTINE or status is Status.WAITING:  # a lasting wait has its own warning
            return
        if status.used:
            self._unused_in_a_row = 0
            return
        self._unused_in_a_row += 1
        self._last_drop = f"{status}: {reason}" if reason else str(status)
        if status not in REJECTED:  # a few of those are normal
            self._last_fault, self._fault_time = self._last_drop, time.monotonic()
            if self._fault_time - self._logged.get(status, -math.inf) > QUIET_TIME:
                self._logged[status] = self._fault_time
                logger.warning(
                    f"{self.name}: dropped a measurement as {self._last_drop} "
                    f"({self.counts[status]} so far)"
                )

    def update(self) -> None:
        """Take the rate since the last call, and notice messages that never arrived."""
        wall, count = time.monotonic(), self._frames
        # Only a window that ends on news is closed, so that a slow sensor's rate is right too.
        if count > self._rate_count:
            self._rate = (count - self._rate_count) / (wall - self._rate_time)
            self._rate_time, self._rate_count = wall, count
        missed = self.source.missed - self._missed_at_start
        if missed > self._missed:
            self._last_fault = (
                f"missed: {missed} messages were lost on the way or in a full queue: "
                "try a larger depth, or reliability: reliable"
            )
            if wall - self._fault_time > QUIET_TIME:
                logger.warning(f"{self.name}: {self._last_fault}")
            self._missed, self._fault_time, self._last_drop = missed, wall, self._last_fault

    def verdict(self, now: float) -> Verdict:
        """How the sensor is doing."""
        source = self.source
        if source.problem:
            return ERROR, source.problem
        if time.monotonic() - self._fault_time < QUIET_TIME:
            return WARN, self._last_fault
        if not self.counts and (left_out := self._selection.explain(self.name)):
            return WARN, f"nothing is selected so far: {left_out}"
        if self.heard.last is None:
            lacking = "message" if source.publishers else "publisher"
            return WARN, f"waiting for a {lacking} on {source.name}"
        if self.heard.is_overdue(now):
            return WARN, f"stale: no message for {now - self.heard.last:.1f} s"
        if self.counts[Status.WAITING] and (missing := self.wait.missing()):
            return WARN, f"waiting: {missing}"
        if self._unused_in_a_row >= REJECTED_IN_A_ROW:
            return WARN, f"the last {self._unused_in_a_row} were not used: {self._last_drop}"
        return OK, "receiving"

    def values(self, now: float, noise: Estimate | None) -> dict[str, Any]:
        """The figures behind the verdict."""
        values: dict[str, Any] = {
            "topic": self.source.name,
            "type": self.source.type or "",
            "publishers": self.source.publishers,
            "rate": 0.0 if self.heard.is_overdue(now) else self._rate,
            "received": self.counts.total(),
            **{str(status): self.counts[status] for status in Status if self.counts[status]},
        }
        left_out = self._selection.left_out[self.name]
        values.update({f"left_out_by_{key}": count for key, count in left_out.items()})
        if self._missed:
            values["missed"] = self._missed
        if self._last_drop:
            values["last_drop"] = self._last_drop
        if noise is not None:
            values.update(mean_gain=noise.mean_gain, gain_variance=noise.gain_variance)
        return values
