"""The subscriptions to the CameraInfo topics that the sensors need."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mtkf_core import Settings, SettingsError
from mtkf_ros.input.cameras import Cameras
from mtkf_ros.input.conversion import CAMERA_INFO
from mtkf_ros.nodes import endpoints

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class CameraTopics:
    """SettingsError if a sensor's `camera_info` is no topic name."""

    def __init__(
        self, node: Node, settings: Settings, cameras: Cameras, receive: Callable[[str, Any], None]
    ) -> None:
        self._node, self._cameras, self._receive = node, cameras, receive
        self._subscriptions: dict[tuple[str, bool], Any] = {}  # by topic, and whether it is latched
        for name, sensor in settings.sensors.items():
            try:
                node.resolve_topic_name(sensor.camera_info or "camera_info")
            except (RuntimeError, ValueError):
                cause = f"{sensor.camera_info!r} is not a valid topic name"
                raise SettingsError(f"sensors.{name}.camera_info: {cause}") from None

    def poll(self) -> None:
        """Follow the topics that there are now."""
        node = self._node
        found = [name for name, kinds in node.get_topic_names_and_types() if kinds == [CAMERA_INFO]]
        topics = self._cameras.wanted(found, node.resolve_topic_name)
        wanted = {(topic, self._is_latched(topic)) for topic in topics if topic in found}
        for key in self._subscriptions.keys() - wanted:
            node.destroy_subscription(self._subscriptions.pop(key))
        for topic, is_latched in wanted - self._subscriptions.keys():
            callback, qos = partial(self._receive, topic), LATCHED if is_latched else BEST_EFFORT
            made = endpoints.subscription(node, CAMERA_INFO, topic, callback, qos)
            self._subscriptions[topic, is_latched] = made

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _is_latched(self, topic: str) -> bool:
        """Some drivers send their CameraInfo once, and keep it for late subscribers."""
        offered = [item.qos_profile for item in self._node.get_publishers_info_by_topic(topic)]
        kinds = {(qos.durability, qos.reliability) for qos in offered}
        return kinds == {(LATCHED.durability, LATCHED.reliability)}
