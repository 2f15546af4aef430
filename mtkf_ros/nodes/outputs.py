"""What the tracker node publishes. A message is built only if its topic has a subscriber."""

from __future__ import annotations

from collections.abc import Sequence

from rclpy.node import Node

from mtkf_core import Estimate, MultiTracker, Status, Target, Tracker
from mtkf_ros.input.conversion import TRANSFORMS
from mtkf_ros.input.pipeline import Pipeline
from mtkf_ros.nodes import endpoints
from mtkf_ros.nodes.endpoints import send
from mtkf_ros.output.many_targets import Scene
from mtkf_ros.output.messages import (
    ESTIMATE,
    LOST,
    NOISE,
    ODOMETRY,
    POSE,
    STARTED,
    TARGETS,
    TRACKING,
)
from mtkf_ros.output.orientation import Orientation
from mtkf_ros.output.scene_messages import MARKERS, STATUSES, SceneMessages

WORDS = {number: word for word, number in STATUSES.items()}


class Outputs:
    """The publishers of estimates. Those that hold one target exist only with `targets: one`."""

    def __init__(self, node: Node, tracker: Tracker | MultiTracker, pipeline: Pipeline) -> None:
        self._tracker, self._pipeline = tracker, pipeline
        self._messages = SceneMessages(endpoints.message_class)
        if tracker.settings.targets == "one":
            self._estimate = endpoints.publisher(node, ESTIMATE, "~/estimate")
            self._odometry = endpoints.publisher(node, ODOMETRY, "~/odometry")
            self._pose = endpoints.publisher(node, POSE, "~/pose")
        self._noise = endpoints.publisher(node, NOISE, "~/noise")
        self._targets = endpoints.publisher(node, TARGETS, "~/targets")
        self._markers = endpoints.publisher(node, MARKERS, "~/markers")
        self._tf = endpoints.publisher(node, TRANSFORMS, "/tf")
        self._tf_stamp: int | None = None
        self.holds_tf = False  # while the track's time is in doubt
        self.listed: Sequence[object] = ()  # the tracks that were last published
        self._frame = pipeline.world_frame  # and their frame, which a reset may forget
        # Of the one target:
        self.orientation = Orientation()
        self.label: str | None = None
        self._birth: tuple[int, float] | None = None  # the track's id, and its first time

    def state(self, estimate: Estimate, stamp: int, status: int | None = None) -> None:
        """Publish the one target's estimate, which has a state."""
        messages, frame = self._messages, self._pipeline.world_frame
        settings, dimensions = self._tracker.settings, self._dimensions()
        if status is None:
            status = STARTED if estimate.status is Status.STARTED else TRACKING
        if self._estimate.get_subscription_count():
            send(self._estimate, messages.estimate(estimate, stamp, frame, dimensions, status))
        if status == LOST:
            self.clear(stamp)
            return
        self._as_scene(estimate, stamp, status)
        # The others have no way to hold a custom state.
        if not dimensions or estimate.state is None:
            return
        target, position = settings.target_frame, estimate.state[:dimensions]
        if self._pose.get_subscription_count():
            send(self._pose, messages.pose(stamp, frame, position, self.orientation.at(estimate.t)))
        turn = self.orientation.at(estimate.t) if settings.publish_orientation else None
        if self._odometry.get_subscription_count():
            send(
                self._odometry, messages.odometry(estimate, stamp, frame, target, dimensions, turn)
            )
        if self._takes_tf(stamp):
            transform = messages.transform(stamp, frame, target, position, turn)
            send(self._tf, messages.transforms([transform]))

    def scene(self, scene: Scene) -> None:
        """Publish every track there is."""
        self.listed, self._frame = scene.targets, self._pipeline.world_frame
        self._send(scene)

    def frames(self, scene: Scene) -> None:
        """Broadcast a frame for each of many tracks, if the settings ask for it."""
        size, settings = self._dimensions(), self._tracker.settings
        if scene.targets and size and self._takes_tf(scene.stamp):
            send(self._tf, self._messages.target_frames(scene, self._frame, size, settings))

    def clear(self, stamp: int) -> None:
        """Say that every track has ended, unless that has been said."""
        if self.listed:
            self.listed, self._birth = (), None
            self._send(Scene(stamp))

    def noise(self, estimate: Estimate, stamp: int) -> None:
        """Publish what became of a measurement."""
        if self._noise.get_subscription_count():
            send(self._noise, self._messages.noise(estimate, stamp, self._pipeline.world_frame))

    def _send(self, scene: Scene) -> None:
        messages, frame, size = self._messages, self._frame, self._dimensions()
        if self._targets.get_subscription_count():
            send(self._targets, messages.target_array(scene, frame, size))
        if self._markers.get_subscription_count():
            send(self._markers, messages.markers(scene, frame, size, self._tracker.timeout))

    def _as_scene(self, estimate: Estimate, stamp: int, status: int) -> None:
        number, t = estimate.track_id, estimate.t
        if self._birth is None or self._birth[0] != number:
            self._birth = number, t
        self.listed, self._frame = (number,), self._pipeline.world_frame
        if self._targets.get_subscription_count() or self._markers.get_subscription_count():
            values = estimate.state, estimate.covariance, WORDS[status], t - self._birth[1]
            target = Target(str(number), self.label, t, *values)
            self.scene(Scene(stamp, [target], [self.orientation.at(t)]))

    def _dimensions(self) -> int:
        """They are open if a pose was set, and no measurement has settled them yet."""
        dimensions = self._tracker.dimensions
        return len(self._tracker.model.H) if dimensions is None else dimensions

    def _takes_tf(self, stamp: int) -> bool:
        is_new = stamp != self._tf_stamp  # tf2 warns of a repeated stamp
        if self._tracker.settings.publish_tf and is_new and not self.holds_tf:
            self._tf_stamp = stamp
            return True
        return False
