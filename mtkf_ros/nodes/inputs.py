"""The sensors' subscriptions: finding each topic's type, and what keeps its messages away."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mtkf_core import Settings, SettingsError
from mtkf_ros.input.conversion import FADING, TRANSFORMS
from mtkf_ros.input.mapping import paths
from mtkf_ros.input.mapping.items import split_unit
from mtkf_ros.input.mapping.presets import full_type_name
from mtkf_ros.input.mapping.reader import NotAnInput
from mtkf_ros.input.pipeline import sensor_topics
from mtkf_ros.nodes import endpoints
from mtkf_ros.runtime import TF, Runtime

Receiver = Callable[[str, Any], None]

logger = logging.getLogger("mtkf")


class Input:
    """One topic, which several sensors may read, as for odometry's position and velocity."""

    def __init__(self, node: Node, topic: str, sensors: list[str], runtime: Runtime) -> None:
        self.sensors = sensors
        self.name = node.resolve_topic_name(topic)
        self.type: str | None = None
        self.publishers = 0
        self.problem = ""  # why a publisher cannot be heard
        self.missed = 0  # messages that were sent, but lost on the way or in a full queue
        self._node, self._topic, self._runtime = node, topic, runtime
        self._subscription: Any = None
        self._sequence = self._skipped = 0
        self._senders: list[Any] = []

        own = [runtime.settings.sensors[name] for name in sensors]
        self._reliable = any(sensor.reliability == "reliable" for sensor in own)
        self._depth = max(sensor.depth for sensor in own)
        self._given_type = next((sensor.type for sensor in own if sensor.type), None)
        if self.name == node.resolve_topic_name(TF):
            self._given_type = TRANSFORMS
        self._is_default = all(sensor.topic is None and not sensor.fields.given() for sensor in own)

    def open(self, receive: Receiver) -> None:
        """Subscribe at once if the type is given, or if it is that of the default topic."""
        self._receive = receive
        if self._given_type:
            try:
                self._subscribe(full_type_name(self._given_type))
            except ValueError as error:
                raise SettingsError(f"sensors.{self.sensors[0]}.type: {error}") from None
        elif self._is_default:
            with suppress(ValueError):  # then it is for another type, which `poll` will find
                self._subscribe(FADING)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def poll(self) -> None:
        """Look at the topic's publishers, and follow their type unless one was given."""
        found = self._node.get_publishers_info_by_topic(self._topic)
        self._count_missed([list(item.endpoint_gid) for item in found])
        types = {item.topic_type for item in found}
        problem = ""
        if self.type not in types and not self._given_type:
            for type_name in sorted(types):
                try:
                    self._subscribe(full_type_name(type_name))
                except ValueError as error:
                    problem = f"{self.name} cannot be tracked: {error}{_advice(error)}"
                else:
                    problem = ""
                    break
        self.publishers = sum(item.topic_type == self.type for item in found)
        problem = problem or self._mismatch(found)
        if problem and problem != self.problem:
            logger.error(f"{', '.join(self.sensors)}: {problem}")
        self.problem = problem

    def _mismatch(self, found: list[Any]) -> str:
        for item in found:
            if item.topic_type != self.type:
                return f"{self.name} is read as {self.type}, but published as {item.topic_type}"
            if self._reliable and item.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                return f"{self.name} has a best-effort publisher: set reliability to best_effort"
        return ""

    def _subscribe(self, type_name: str) -> None:
        self._runtime.connect(self.name, self.sensors, type_name, endpoints.schema_of(type_name))
        self.close()
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=self._depth, reliability=policy)
        self._subscription = endpoints.subscription(
            self._node, type_name, self._topic, endpoints.with_info(self._on_message), qos
        )
        self.type = type_name
        logger.info(f"{', '.join(self.sensors)}: reading {self.name} as {type_name}")

    def _on_message(self, message: Any, info: dict[str, Any]) -> None:
        self._receive(self.name, message)
        sequence = info.get("publication_sequence_number") or 0  # Humble has none
        if 0 < self._sequence < sequence:
            self._skipped += sequence - self._sequence - 1
        self._sequence = sequence

    def _count_missed(self, senders: list[Any]) -> None:
        """Each publisher numbers its own messages, so a gap is a loss only if there is one."""
        if len(senders) <= 1 and len(self._senders) <= 1 and senders in (self._senders, []):
            self.missed += self._skipped
        else:
            self._sequence = 0
        self._skipped, self._senders = 0, senders


def make_inputs(node: Node, runtime: Runtime) -> list[Input]:
    """An Input for each topic. SettingsError if a name is not one that can be read."""
    ends: list[Any] = [*node.publishers, *node.subscriptions]
    settings, own_topics = runtime.settings, {end.topic_name for end in ends}
    readers: dict[str, tuple[str, list[str]]] = {}
    for sensor, topic in sensor_topics(settings).items():
        _check_paths(sensor, settings)
        name = None
        with suppress(RuntimeError, ValueError):
            name = node.resolve_topic_name(topic)
        if name is None or (name in own_topics and name != node.resolve_topic_name(TF)):
            cause = "is not a valid topic name" if name is None else "is one of the node's own"
            raise SettingsError(f"sensors.{sensor}.topic: {topic!r} {cause}")
        readers.setdefault(name, (topic, []))[1].append(sensor)
    return [Input(node, topic, sensors, runtime) for topic, sensors in readers.values()]


def _advice(error: ValueError) -> str:
    likely = error.likely if isinstance(error, NotAnInput) else {}
    keys = (
        f"fields.{key}: {list(names) if names[1:] else names[0]}" for key, names in likely.items()
    )
    return f". It may need {'; '.join(keys)}" if likely else ""


def _check_paths(sensor: str, settings: Settings) -> None:
    """Their form can be judged at once, before a publisher shows the type."""
    for key, names in settings.sensors[sensor].fields.given().items():
        try:
            for name in names:
                paths.parse(split_unit(name)[0])
        except ValueError as error:
            raise SettingsError(f"sensors.{sensor}.fields.{key}: {error}") from None
