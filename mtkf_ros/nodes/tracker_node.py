"""The tracker node: passes messages through the pipeline to the tracker, and publishes."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Empty

from mtkf_core import Settings
from mtkf_ros.input.anchors import Wait
from mtkf_ros.input.conversion import NANOSECONDS, TRANSFORMS
from mtkf_ros.input.pipeline import Pipeline, Sample
from mtkf_ros.nodes import endpoints, parameters
from mtkf_ros.nodes.diagnostics import WARN, Diagnostics, SensorHealth
from mtkf_ros.nodes.inputs import make_inputs
from mtkf_ros.nodes.many_tracks import ManyTracks
from mtkf_ros.nodes.one_track import OneTrack
from mtkf_ros.nodes.parameter_files import ParameterFiles
from mtkf_ros.nodes.process import start_node
from mtkf_ros.nodes.warm_up import WarmUp

TICKS_PER_SECOND = 20
TF_DEPTH = 1000
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
NO_CLOCK = "use_sim_time is true: waiting for /clock"

logger = logging.getLogger("mtkf")


def create(arguments: list[str]) -> TrackerNode:
    """The node for a command line. SettingsError or FileError if it cannot be used."""
    files = ParameterFiles(arguments)
    with files.clean_arguments() as clean:
        # A misspelt parameter then reaches the settings, which name the nearest key.
        node = start_node("mtkf", clean, allow_undeclared_parameters=True)
    notices = files.report_unused(node.get_fully_qualified_name())
    return TrackerNode(node, Settings.from_dict(parameters.take_given(node)), notices)


def _alone(method: Callable[..., Any]) -> Callable[..., Any]:
    """For each way in. A callback group would not hold back a thread that sets a parameter."""

    @wraps(method)
    def locked(self: TrackerNode, *arguments: Any) -> Any:
        with self._lock:
            return method(self, *arguments)

    return locked


class TrackerNode:
    """Makes a node track. Any executor can then spin it."""

    period = 1 / TICKS_PER_SECOND

    def __init__(self, node: Node, settings: Settings, notices: Sequence[str] = ()) -> None:
        self.node, self._clock, self._notices = node, node.get_clock(), notices
        self._lock = threading.RLock()
        in_force = ", ".join(f"{key}={value}" for key, value in settings.to_dict().items())
        logger.info(f"settings in force: {in_force}")
        parameters.declare_settings(node, settings)

        self._warm_up = WarmUp(settings)
        self._tracker, self._pipeline = self._warm_up.tracker, Pipeline(settings)
        mode = OneTrack if settings.targets == "one" else ManyTracks
        self._tracking = mode(node, self._tracker, self._pipeline)
        self._diagnostics = Diagnostics(node, self._tracker)
        self._listen()
        ends: list[Any] = [*node.publishers, *node.subscriptions]
        own_topics = {end.topic_name for end in ends}
        self._inputs = make_inputs(node, settings, self._pipeline, own_topics)
        for source in self._inputs:
            source.open(self._on_message)
        self._begin()

        self._ticks = 0
        self._said_no_clock = False
        self._timer: Any = None
        self._set_frequency(settings.frequency)
        parameters.on_change(node, self._reconfigure)
        self._warm_up.start()
        self.tick()
        endpoints.steady_timer(node, self.period, self.tick)

    def close(self) -> None:
        """End what the node has started."""
        self._warm_up.stop()

    def _listen(self) -> None:
        node, subscribe = self.node, partial(endpoints.subscription, self.node)
        latched = QoSProfile(depth=TF_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscribe(TRANSFORMS, "/tf", lambda tf: self._on_tf(tf, False), TF_DEPTH, overridable=True)
        subscribe(TRANSFORMS, "/tf_static", lambda tf: self._on_tf(tf, True), latched)
        subscribe(POSE, "~/set_pose", self._set_pose, 10, overridable=True)
        set_pose = endpoints.message_class("mtkf_ros/srv/SetPose")
        node.create_service(set_pose, "~/set_pose", self._on_set_pose)
        node.create_service(Empty, "~/reset", self._on_reset)

    def _begin(self) -> None:
        sensors, selection = self._tracker.settings.sensors, self._pipeline.selection
        sources = {name: source for source in self._inputs for name in source.sensors}
        hub = next(
            (sources[name] for name in sources if sensors[name].fields.sensor), self._inputs[0]
        )
        wait = Wait(self._tracker.settings)
        self._health = {
            name: SensorHealth(name, sources.get(name, hub), selection, wait) for name in sensors
        }
        self._tracking.begin(self._health, self._now())

    def _now(self) -> int:
        return self._clock.now().nanoseconds

    @_alone
    def _on_message(self, sensor: str, message: Any) -> None:
        now = self._now()
        self._track(self._pipeline.receive(sensor, message, now), now)

    @_alone
    def _on_tf(self, message: Any, static: bool) -> None:
        now = self._now()
        self._track(self._pipeline.add_transforms(message, now, static), now)

    def _track(self, samples: Sequence[Sample], now: int) -> None:
        for stamp, frame in samples:
            self._health[str(frame.sensor)].hear(frame.t, now / NANOSECONDS)
            self._tracking.take(frame, stamp, now)

    @_alone
    def _on_timer(self) -> None:
        self._tracking.predict(self._now())

    @_alone
    def tick(self) -> None:
        """The chores, which go on whether or not there is a /clock."""
        now = self._now()
        self._track(self._pipeline.expire(now), now)
        self._tracking.expire(now)
        self._warm_up.poll()
        self._ticks += 1
        report = self._ticks % TICKS_PER_SECOND == 0
        for source in self._inputs:
            if report or not source.publishers:
                source.poll()
        if report:
            self._report(now)

    def _report(self, now: int) -> None:
        verdict, figures = self._tracking.report(now)
        if self._notices:
            verdict = WARN, f"{verdict[1]}; {'; '.join(self._notices)}"
        if now == 0:
            verdict = WARN, NO_CLOCK
            if not self._said_no_clock:
                self._said_no_clock = True
                logger.warning(NO_CLOCK)
        for health in self._health.values():
            health.update()
        values = {
            "filter": self._tracker.settings.filter,
            "compiled": str(self._warm_up.is_compiled).lower(),
            "world_frame": self._pipeline.named_world or "",
            **figures,
            "waiting_for_tf": self._pipeline.waiting,
        }
        self._diagnostics.publish(now / NANOSECONDS, verdict, values, self._health)

    @_alone
    def _on_reset(self, _request: Any, response: Any) -> Any:
        self._tracker.reset()
        self._pipeline.reset()
        self._begin()
        logger.info("reset: every track and all that was learned are forgotten")
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        response.success, response.message = self._set_pose(request.pose)
        return response

    @_alone
    def _set_pose(self, message: Any) -> tuple[bool, str]:
        try:
            done = self._tracking.place(message, self._now())
        except ValueError as error:
            logger.warning(f"set_pose refused: {error}")
            return False, str(error)
        logger.info(f"set_pose: {done}")
        return True, done

    @_alone
    def _reconfigure(self, changes: dict[str, Any]) -> None:
        before = self._tracker.settings
        settings = before.updated(changes)
        self._tracker.reconfigure(settings)
        self._pipeline.reconfigure(settings)
        if settings.frequency != before.frequency:
            self._set_frequency(settings.frequency)
        logger.info("now " + ", ".join(f"{key}={value}" for key, value in changes.items()))

    def _set_frequency(self, frequency: float) -> None:
        if self._timer is not None:
            self.node.destroy_timer(self._timer)
        if frequency:
            self._timer = self.node.create_timer(min(1 / frequency, 1e6), self._on_timer)
        else:
            self._timer = None
