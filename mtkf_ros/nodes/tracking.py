"""A configured tracker node: the runtime, tied to its topics, services and timers."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial, wraps
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from mtkf_core import Settings
from mtkf_ros.input.conversion import TRANSFORMS
from mtkf_ros.nodes import endpoints
from mtkf_ros.nodes.cameras import CameraTopics
from mtkf_ros.nodes.diagnostics import Diagnostics
from mtkf_ros.nodes.inputs import make_inputs
from mtkf_ros.nodes.memory import Memory
from mtkf_ros.nodes.warm_up import WarmUp
from mtkf_ros.runtime import LATCHED, TF, TOPICS, Outgoing, Runtime, tracks_for

TICKS_PER_SECOND = 20
CAMERA_TICKS = 5  # between two looks for CameraInfo topics, for which boxes wait
TF_DEPTH = 1000
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"

logger = logging.getLogger("mtkf")


def _alone(method: Callable[..., Any]) -> Callable[..., Any]:
    """For each callback, since an executor may have several threads."""

    @wraps(method)
    def locked(self: Tracking, *arguments: Any) -> Any:
        with self._lock:
            return method(self, *arguments)

    return locked


def _latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Tracking:
    """While it is not active, it listens to tf alone. SettingsError if it cannot be set up."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        lock: AbstractContextManager[Any],
        notices: Sequence[str],
    ) -> None:
        self._node, self._clock, self._lock, self._notices = node, node.get_clock(), lock, notices
        self._is_active = self._is_closed = False
        self._ticks = 0
        self._timer: Any = None
        self._memory, self._warm_up = Memory(settings), WarmUp(settings)
        tracks = tracks_for(self._memory.load(), self._warm_up.is_compiled)
        self._runtime = Runtime(tracks, endpoints.message_class, self._is_wanted)
        with ExitStack() as undo:
            self._open(undo)
            self._undo = undo.pop_all()
        self._warm_up.start()
        self._tick()

    def activate(self) -> None:
        self._is_active = True
        self._send(self._runtime.calibration())
        self._set_frequency(self._runtime.settings.frequency)

    def deactivate(self) -> None:
        """The tracks are taken off the topics, and what was learned stays."""
        self._send(self._runtime.topics.clear(self._now()))
        self._is_active = False
        self._set_frequency(0.0)

    def close(self) -> None:
        self._is_closed = True
        self._memory.save_at_end(self._runtime.tracks.tracker)
        self._warm_up.stop()
        self._undo.close()

    def reconfigure(self, changes: dict[str, Any]) -> None:
        """Apply live settings, or raise SettingsError."""
        self._runtime.reconfigure(changes)
        self._memory.given = self._memory.given.updated(changes)
        if "frequency" in changes and self._is_active:
            self._set_frequency(self._runtime.settings.frequency)

    def _open(self, undo: ExitStack) -> None:
        node, self._publishers = self._node, {}
        for topic, kind in {**TOPICS, Diagnostics.TOPIC: Diagnostics.TYPE}.items():
            qos = _latched(1) if topic in LATCHED else endpoints.DEPTH
            self._publishers[topic] = endpoints.publisher(node, kind, topic, qos)
            undo.callback(node.destroy_publisher, self._publishers[topic])
        latched = _latched(TF_DEPTH)
        for kind, topic, callback, qos in (
            (TRANSFORMS, TF, partial(self._on_tf, False), TF_DEPTH),
            (TRANSFORMS, "/tf_static", partial(self._on_tf, True), latched),
            (POSE, "~/set_pose", self._set_pose, 10),
        ):
            made = endpoints.subscription(node, kind, topic, callback, qos, qos is not latched)
            undo.callback(node.destroy_subscription, made)
        for kind, name, serve in (
            ("mtkf_ros/srv/SetPose", "~/set_pose", self._on_set_pose),
            ("std_srvs/srv/Empty", "~/reset", self._on_reset),
            ("std_srvs/srv/Trigger", "~/save", self._on_save),
        ):
            service = node.create_service(endpoints.message_class(kind), name, serve)
            undo.callback(node.destroy_service, service)
        self._inputs = make_inputs(node, self._runtime)
        for source in self._inputs:
            undo.callback(source.close)
            source.open(self._on_message)
        settings, cameras = self._runtime.settings, self._runtime.pipeline.cameras
        self._cameras = CameraTopics(node, settings, cameras, self._on_camera_info)
        undo.callback(self._cameras.close)
        self._begin_diagnostics()
        undo.callback(
            node.destroy_timer, endpoints.steady_timer(node, 1 / TICKS_PER_SECOND, self._tick)
        )

    def _begin_diagnostics(self) -> None:
        self._diagnostics = Diagnostics(self._node, self._runtime, self._inputs)
        self._runtime.on_step = self._diagnostics.note

    def _now(self) -> int:
        return self._clock.now().nanoseconds

    def _is_wanted(self, topic: str) -> object:
        return topic in LATCHED or self._publishers[topic].get_subscription_count()

    def _send(self, messages: Outgoing) -> None:
        for topic, message in messages if self._is_active else ():
            endpoints.send(self._publishers[topic], message)

    @_alone
    def _on_message(self, topic: str, message: Any) -> None:
        if self._is_active:
            self._send(self._runtime.feed(topic, message, self._now()))

    @_alone
    def _on_tf(self, static: bool, message: Any) -> None:
        self._send(self._runtime.feed_transforms(message, self._now(), static))

    @_alone
    def _on_camera_info(self, topic: str, message: Any) -> None:
        self._send(self._runtime.feed_camera_info(topic, message, self._now()))

    @_alone
    def _on_timer(self) -> None:
        if self._is_active:
            self._send(self._runtime.predict(self._now()))

    @_alone
    def _tick(self) -> None:
        """The chores, which go on whether or not there is a /clock."""
        if self._is_closed:
            return
        now = self._now()
        if self._is_active:
            self._send(self._runtime.tick(now))
        self._warm_up.poll(self._runtime.tracks)
        self._ticks += 1
        report = self._ticks % TICKS_PER_SECOND == 0
        for source in self._inputs:
            if report or not source.publishers:
                source.poll()
        if self._ticks % CAMERA_TICKS == 1:
            self._cameras.poll()
        if report:
            notices = [*self._notices, *filter(None, [self._memory.problem])]
            publisher = self._publishers[Diagnostics.TOPIC]
            self._diagnostics.report(publisher, now, self._is_active, notices)

    @_alone
    def _on_reset(self, _request: Any, response: Any) -> Any:
        self._send(self._runtime.reset(self._memory.given, self._now()))
        self._begin_diagnostics()
        logger.info("reset: every track and all that was learned are forgotten")
        return response

    @_alone
    def _on_save(self, _request: Any, response: Any) -> Any:
        response.success, response.message = self._memory.save(self._runtime.tracks.tracker)
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        response.success, response.message = self._set_pose(request.pose)
        return response

    @_alone
    def _set_pose(self, message: Any) -> tuple[bool, str]:
        runtime = self._runtime
        try:
            if not self._is_active:
                raise ValueError("the node is not active")
            self._send(runtime.place(message, self._now()))
        except ValueError as error:
            logger.warning(f"set_pose refused: {error}")
            return False, str(error)
        position = runtime.tracks.tracker.latest.state[: runtime.tracks.dimensions or None]
        done = f"the track restarts at {position.tolist()} in {runtime.pipeline.world_frame}"
        logger.info(f"set_pose: {done}")
        return True, done

    def _set_frequency(self, frequency: float) -> None:
        if self._timer is not None:
            self._node.destroy_timer(self._timer)
            self._timer = None
        if frequency:
            self._timer = self._node.create_timer(min(1 / frequency, 1e6), self._on_timer)
