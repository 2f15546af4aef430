"""What the demo prints of the tracker's topics, beside the truth."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from typing import Any

from mtkf_ros.input.conversion import NANOSECONDS, POINT, stamp_ns
from mtkf_ros.nodes import endpoints
from mtkf_ros.output.messages import COASTING, ESTIMATE, NOISE, TARGETS

LINE_PERIOD = 0.5  # seconds
MAX_UNMATCHED = 1000


class Watcher(ABC):
    """Joins the messages of its topics by their stamps, and prints a line now and then."""

    topics: dict[str, str]  # with their types
    heading: str

    def __init__(self, node: Any) -> None:
        self.errors: list[float] = []
        self.began: float | None = None
        self._first_stamp = 0
        self._printed = -math.inf
        self._unmatched: dict[int, dict[str, Any]] = {}
        for topic, kind in self.topics.items():
            endpoints.subscription(node, kind, topic, self._taker(topic), endpoints.DEPTH)

    @abstractmethod
    def _line(self, messages: list[Any]) -> str:
        """Note the errors in one stamp's messages, and describe them."""

    def _taker(self, topic: str) -> Any:
        def take(message: Any) -> None:
            stamp = stamp_ns(message.header)
            parts = self._unmatched.setdefault(stamp, {})
            parts[topic] = message
            if len(parts) == len(self.topics):
                del self._unmatched[stamp]
                self._show(stamp, self._line([parts[name] for name in self.topics]))
            elif len(self._unmatched) > MAX_UNMATCHED:
                del self._unmatched[next(iter(self._unmatched))]

        return take

    def _show(self, stamp: int, line: str) -> None:
        now = time.monotonic()
        if self.began is None:
            self.began, self._first_stamp = now, stamp
            print(f"{'time (s)':>8}  {self.heading}")
        if now - self._printed >= LINE_PERIOD:
            self._printed = now
            print(f"{(stamp - self._first_stamp) / NANOSECONDS:8.1f}  {line}", flush=True)


class OneWatcher(Watcher):
    topics = {"mtkf/estimate": ESTIMATE, "mtkf/noise": NOISE, "truth": POINT}
    heading = (
        f"{'estimate x, y (m)':>20}  {'error (m)':>9}  {'± (m)':>8}  "
        f"{'sensor':<8}  {'mean gain':>9}  {'gain variance':>13}"
    )

    def _line(self, messages: list[Any]) -> str:
        estimate, noise, truth = messages
        x, y, *_ = estimate.state
        self.errors.append(math.hypot(x - truth.point.x, y - truth.point.y))
        spread = math.sqrt(estimate.covariance[0] + estimate.covariance[len(estimate.state) + 1])
        return (
            f"{x:9.2f}, {y:9.2f}  {self.errors[-1]:9.3f}  {spread:8.3f}  {noise.sensor:<8}  "
            f"{noise.mean_gain:9.3f}  {noise.gain_variance:13.3g}"
        )


class TargetsWatcher(Watcher):
    """The error is the distance from each track that is being seen to the nearest true target."""

    topics = {"mtkf/targets": TARGETS, "mtkf/noise": NOISE, "truth": TARGETS}
    heading = f"{'seen':>4}  {'error (m)':>9}  {'gain variance':>13}  tracks, (coasting)"

    def _line(self, messages: list[Any]) -> str:
        tracks, noise, truth = messages
        places = [one.state[:2] for one in truth.targets]
        errors = [
            min(math.dist(one.state[:2], place) for place in places)
            for one in tracks.targets
            if places and one.status != COASTING
        ]
        self.errors += errors
        error = f"{sum(errors) / len(errors):.3f}" if errors else ""
        names = (f"({one.id})" if one.status == COASTING else one.id for one in tracks.targets)
        return f"{len(places):4}  {error:>9}  {noise.gain_variance:13.3g}  {' '.join(names)}"
