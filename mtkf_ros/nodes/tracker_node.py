"""The tracker node: passes messages through the pipeline to the tracker, and publishes."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Empty

from mtkf_core import Detection, Estimate, Measurement, Settings, Status
from mtkf_ros.anchors import Wait
from mtkf_ros.conversion import NANOSECONDS, TRANSFORMS
from mtkf_ros.messages import COASTING, LOST, STARTED, TRACKING
from mtkf_ros.nodes import endpoints, parameters
from mtkf_ros.nodes.diagnostics import OK, REJECTED, WARN, Diagnostics, SensorHealth
from mtkf_ros.nodes.inputs import make_inputs
from mtkf_ros.nodes.outputs import Outputs
from mtkf_ros.nodes.parameter_files import ParameterFiles
from mtkf_ros.nodes.process import start_node
from mtkf_ros.nodes.track_clock import MAX_LATENCY, TrackClock
from mtkf_ros.nodes.warm_up import WarmUp
from mtkf_ros.one_target import OneTarget, likeliest
from mtkf_ros.orientation import Orientation
from mtkf_ros.pipeline import Pipeline, Sample

TICKS_PER_SECOND = 20
TF_DEPTH = 1000
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
NO_CLOCK = "use_sim_time is true: waiting for /clock"
VERDICTS = {
    TRACKING: (OK, "tracking"),
    COASTING: (WARN, "coasting: every sensor is overdue"),
    LOST: (WARN, "lost: no usable measurement within track_timeout"),
}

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
        self._outputs = Outputs(node, self._tracker, self._pipeline)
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
        self._target, self._said_ids = OneTarget(self._tracker.settings), False
        self._outputs.orientation = Orientation()
        self._track_clock = TrackClock()
        self._newest = -math.inf  # the time of the newest estimate
        self._prediction: tuple[Estimate, int] | None = None  # the last one, with its stamp
        self._given_pose: tuple[Any, Any] | None = None  # until a measurement follows it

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
            frame = self._target.admit(frame)
            for measurement, *_ in frame.detections if self._given_pose is not None else ():
                if measurement.fault is None:
                    self._align_given_pose(measurement)
                    break
            for detection in likeliest(frame, self._tracker):
                self._step(detection, stamp, now)

    def _step(self, detection: Detection, stamp: int, now: int) -> None:
        estimate = self._tracker.step(detection.measurement)
        status = estimate.status
        self._outputs.orientation.follow(detection, status)
        if status.used or (status in REJECTED and estimate.state is not None):
            self._advance(estimate, stamp, now)
        self._outputs.noise(estimate, stamp)
        self._health[estimate.sensor].note(estimate, detection.measurement.t, now / NANOSECONDS)

    def _advance(self, estimate: Estimate, stamp: int, now: int) -> None:
        status = estimate.status
        latest = self._tracker.latest if estimate.t < self._newest else None
        if latest is not None and latest.t > estimate.t:  # a late measurement has revised it
            estimate, stamp = latest, self._pipeline.stamp(latest.t)
        self._newest = estimate.t
        if status.used:
            self._track_clock.note(stamp, now)
            # tf2 would drop every later transform as old, were this stamp to prove wild.
            self._outputs.holds_tf = status is Status.STARTED and stamp - now > MAX_LATENCY
        if self._timer is None:
            self._outputs.state(estimate, stamp)

    def _status(self, now: int) -> int:
        sensors = (health.used for health in self._health.values())
        return self._track_clock.status(now, self._tracker.settings.track_timeout, sensors)

    @_alone
    def _on_timer(self) -> None:
        """Publish a prediction: STARTED once, then TRACKING or COASTING, and LOST once."""
        now = self._now()
        status, estimate = self._status(now), None
        if status != LOST:
            stamp = self._track_clock.present(now)
            estimate = self._tracker.predict(self._pipeline.seconds(stamp))
        last, self._prediction = self._prediction, None
        if estimate is not None:
            is_new = last is None or last[0].track_id != estimate.track_id
            self._prediction = estimate, stamp
            self._outputs.state(estimate, stamp, STARTED if is_new else status)
        elif last is not None:
            self._outputs.state(*last, LOST)

    @_alone
    def tick(self) -> None:
        """The chores, which go on whether or not there is a /clock."""
        now = self._now()
        self._track(self._pipeline.expire(now), now)
        self._warm_up.poll()
        self._ticks += 1
        report = self._ticks % TICKS_PER_SECOND == 0
        for source in self._inputs:
            if report or not source.publishers:
                source.poll()
        if report:
            self._report(now)

    def _report(self, now: int) -> None:
        verdict = VERDICTS[self._status(now)]
        if not self._track_clock.has_begun:
            verdict = WARN, "waiting for a first usable measurement"
        if self._target.is_torn:
            verdict = WARN, f"{verdict[1]}; {self._target.warning()}"
            if not self._said_ids:
                self._said_ids = True
                logger.warning(self._target.warning())
        if self._notices:
            verdict = WARN, f"{verdict[1]}; {'; '.join(self._notices)}"
        if now == 0:
            verdict = WARN, NO_CLOCK
            if not self._said_no_clock:
                self._said_no_clock = True
                logger.warning(NO_CLOCK)
        for health in self._health.values():
            health.update()
        latest = self._tracker.latest
        values = {
            "filter": self._tracker.settings.filter,
            "compiled": str(self._warm_up.is_compiled).lower(),
            "world_frame": self._pipeline.named_world or "",
            "track_id": "" if latest is None else latest.track_id,
            "waiting_for_tf": self._pipeline.waiting,
        }
        self._diagnostics.publish(now / NANOSECONDS, verdict, values, self._health)

    @_alone
    def _on_reset(self, _request: Any, response: Any) -> Any:
        self._tracker.reset()
        self._pipeline.reset()
        self._begin()
        logger.info("reset: the track and all that was learned are forgotten")
        return response

    def _on_set_pose(self, request: Any, response: Any) -> Any:
        response.success, response.message = self._set_pose(request.pose)
        return response

    @_alone
    def _set_pose(self, message: Any) -> tuple[bool, str]:
        """Restart at the newest measurement's time, so that none on its way is too late."""
        now = self._now()
        try:
            position, covariance = self._pipeline.locate(message)
            t = self._newest if self._status(now) != LOST else None
            if t is None:
                t = self._pipeline.seconds(self._track_clock.present(now))
            self._tracker.set_position(t, position, covariance)
        except ValueError as error:
            logger.warning(f"set_pose refused: {error}")
            return False, str(error)
        self._given_pose, self._newest = (position, covariance), t
        stamp, latest = self._pipeline.stamp(t), self._tracker.latest
        self._track_clock.note(stamp, now)
        self._outputs.holds_tf = False
        if self._timer is None and latest is not None:
            self._outputs.state(latest, stamp, STARTED)
        done = f"the track restarts at {position.tolist()} in {self._pipeline.world_frame}"
        logger.info(f"set_pose: {done}")
        return True, done

    def _align_given_pose(self, measurement: Measurement) -> None:
        """A pose waits for the next measurement however long that takes, and whatever its clock."""
        pose, self._given_pose = self._given_pose, None
        wait = measurement.t - self._newest
        is_first = all(health.used.last is None for health in self._health.values())
        if wait < 0.0 and is_first:
            self._tracker.reset()  # which forgets only the time that the pose was given
        elif wait <= self._tracker.settings.track_timeout:
            return
        if pose is not None:
            self._tracker.set_position(measurement.t, *pose)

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
            self._timer = self._prediction = None
