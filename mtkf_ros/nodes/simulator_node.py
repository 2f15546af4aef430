"""The simulator node: publishes a seeded scenario's measurements, tf and truth."""

from __future__ import annotations

import logging
import time
from typing import Any

from rclpy.node import Node

from mtkf_core import Settings, SettingsError
from mtkf_core.settings import values
from mtkf_core.simulation import SCENARIOS, simulate
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.mapping.presets import full_type_name
from mtkf_ros.nodes import endpoints, parameters
from mtkf_ros.nodes.endpoints import send
from mtkf_ros.nodes.process import start_node
from mtkf_ros.output.camera_messages import BOXES
from mtkf_ros.output.messages import Messages
from mtkf_ros.output.scenario_topics import ScenarioTopics

MAX_PER_TICK = 20  # or a simulator that has fallen behind would flood the tracker's queue
SETTLING_TIME = 0.5  # seconds for DDS to connect the other topics once one has a subscriber
PAUSE = Settings().track_timeout + 1.0  # between two runs, so that the track restarts

# Each parameter's default, parser and description.
PARAMETERS: dict[str, tuple[Any, values.Parser, str]] = {
    "scenario": ("paper", values.choice(*SCENARIOS), f"One of {', '.join(SCENARIOS)}."),
    "seed": (0, values.integer(0, 2**53), "The seed of the random numbers."),
    "steps": (0, values.integer(0, 1_000_000), "Measurements in a run. 0: the scenario's own."),
    "speed": (0.0, values.number(0.0, 1e4), "Simulated seconds a second. 0: the scenario's own."),
    "repeat": (True, values.FLAG, "Begin again after a pause when the run has ended."),
    "box_type": (BOXES, values.TEXT, "For boxes: a type that is laid out as Detection2DArray."),
}

logger = logging.getLogger("mtkf")


def create(arguments: list[str]) -> SimulatorNode:
    """The node for a command line. SettingsError if it cannot be used."""
    node = start_node("mtkf_simulator", arguments)
    given = parameters.take_given(node)
    for name in given.keys() - PARAMETERS.keys():
        raise SettingsError(f"{name} is not a parameter: choose from {', '.join(PARAMETERS)}")
    chosen = {}
    for name, (default, parser, text) in PARAMETERS.items():
        try:
            chosen[name] = parser.parse(given.get(name, default))
        except ValueError as error:
            raise SettingsError(f"{name} {error}") from None
        parameters.declare(node, name, chosen[name], text, parser.kind, live=False)
    return SimulatorNode(node, **chosen)


class SimulatorNode:
    """Begins once a measurement has a subscriber, so that the tracker hears the first one.

    Stamps start at the time of day. With use_sim_time, the simulator is the source of /clock.
    """

    period = 0.01  # seconds

    def __init__(
        self,
        node: Node,
        scenario: str,
        seed: int,
        steps: int,
        speed: float,
        repeat: bool,
        box_type: str = BOXES,
    ) -> None:
        self.node, self._repeat = node, repeat
        self._run = run = simulate(scenario, seed, steps or None)
        self._frames, self._speed = run.frames(), speed or run.speed
        self._messages = Messages(endpoints.message_class)
        if run.camera:
            box_type = _installed(box_type)
        self._topics = ScenarioTopics(run, endpoints.message_class, box_type=box_type)
        self._publishers = {
            topic: endpoints.publisher(node, kind, topic)
            for topic, kind in self._topics.types.items()
        }
        self._sensors = [self._publishers[topic] for topic in self._topics.sensors.values()]
        self._clock = None
        if node.get_parameter("use_sim_time").value:
            self._clock = endpoints.publisher(node, "rosgraph_msgs/msg/Clock", "/clock")

        self._first_stamp = 0
        self._began: float | None = None
        self._sent = 0
        topics = ", ".join(sensor.topic_name for sensor in self._sensors)
        logger.info(
            f"{scenario}, seed {seed}, at {self._speed:g} times real time: "
            f"waiting for a subscriber to {topics}"
        )
        endpoints.steady_timer(node, self.period, self.tick)

    def close(self) -> None:
        """The simulator starts nothing that outlives its node."""

    def tick(self) -> None:
        """Publish what has become due."""
        if self._began is None:
            if any(sensor.get_subscription_count() for sensor in self._sensors):
                self._began = time.monotonic() + SETTLING_TIME
                self._first_stamp = time.time_ns() + round(SETTLING_TIME * NANOSECONDS)
            return
        elapsed = (time.monotonic() - self._began) * self._speed
        if self._clock is not None and elapsed >= 0.0:
            now = self._messages.header(self._stamp(elapsed), "").stamp
            send(self._clock, self._clock.msg_type(clock=now))
        times = self._run.times
        for _ in range(MAX_PER_TICK):
            lap, frame = divmod(self._sent, len(self._frames))
            rows = self._frames[frame]
            t = lap * (times[-1] + PAUSE) + times[rows[0]]
            if t > elapsed or (lap and not self._repeat):
                break
            for topic, message in self._topics.messages(rows, self._stamp(t)):
                send(self._publishers[topic], message)
            self._sent += 1

    def _stamp(self, t: float) -> int:
        return self._first_stamp + round(t * NANOSECONDS)


def _installed(box_type: str) -> str:
    """The type's full name. SettingsError, with the cure, if boxes cannot be sent as it."""
    try:
        box_type = full_type_name(box_type or BOXES)
        schema = endpoints.schema_of(box_type)
    except ValueError as error:
        cure = ". Its apt package is ros-$ROS_DISTRO-vision-msgs" * (box_type == BOXES)
        raise SettingsError(f"box_type: {error}{cure}") from None
    if not box_type.endswith("/Detection2DArray") or "detections" not in schema:
        raise SettingsError(f"box_type: {box_type} is no Detection2DArray")
    return box_type
