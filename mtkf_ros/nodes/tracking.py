"""What the tracker node needs of a mode, be it for one target or for many."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from rclpy.node import Node

from mtkf_core import Estimate, Frame
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.pipeline import Pipeline
from mtkf_ros.nodes.diagnostics import SensorHealth
from mtkf_ros.nodes.outputs import Outputs
from mtkf_ros.nodes.track_clock import TrackClock

Verdict = tuple[bytes, str]


class Tracking(ABC):
    """Steps a tracker and publishes its tracks. Stamps and `now` are in nanoseconds."""

    def __init__(self, node: Node, tracker: Any, pipeline: Pipeline) -> None:
        self._tracker, self._pipeline = tracker, pipeline
        self._outputs = Outputs(node, tracker, pipeline)

    def begin(self, health: dict[str, SensorHealth], now: int) -> None:
        """Start without a track, at first and after a reset."""
        self._health, self._clock = health, TrackClock()
        self._outputs.clear(now)

    @abstractmethod
    def take(self, frame: Frame, stamp: int, now: int) -> None:
        """Work in a frame, and publish the result unless `frequency` is set."""

    @abstractmethod
    def predict(self, now: int) -> None:
        """Publish for the present, as `frequency` asks."""

    @abstractmethod
    def expire(self, now: int) -> None:
        """Take back the tracks that have ended while no frame came."""

    @abstractmethod
    def place(self, message: Any, now: int) -> str:
        """Restart at a PoseWithCovarianceStamped and say so, or raise ValueError."""

    @abstractmethod
    def report(self, now: int) -> tuple[Verdict, dict[str, Any]]:
        """For the diagnostics: how the tracking goes, and the figures behind that."""

    def _note(self, estimate: Estimate, t: float, stamp: int, now: int) -> None:
        """Publish and count what became of a measurement."""
        self._outputs.noise(estimate, stamp)
        self._health[estimate.sensor].note(estimate, t, now / NANOSECONDS)
