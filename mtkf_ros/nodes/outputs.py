"""What the tracker node publishes. A message is built only if its topic has a subscriber."""

from __future__ import annotations

from rclpy.node import Node

from mtkf_core import Estimate, Tracker
from mtkf_ros.conversion import TRANSFORMS
from mtkf_ros.messages import ESTIMATE, LOST, NOISE, ODOMETRY, POSE, Messages
from mtkf_ros.nodes import endpoints
from mtkf_ros.nodes.endpoints import send
from mtkf_ros.orientation import Orientation
from mtkf_ros.pipeline import Pipeline


class Outputs:
    """The publishers of estimates."""

    def __init__(self, node: Node, tracker: Tracker, pipeline: Pipeline) -> None:
        self._tracker, self._pipeline = tracker, pipeline
        self._messages = Messages(endpoints.message_class)
        self._estimate = endpoints.publisher(node, ESTIMATE, "~/estimate")
        self._noise = endpoints.publisher(node, NOISE, "~/noise")
        self._odometry = endpoints.publisher(node, ODOMETRY, "~/odometry")
        self._pose = endpoints.publisher(node, POSE, "~/pose")
        self.orientation = Orientation()
        self._tf = endpoints.publisher(node, TRANSFORMS, "/tf")
        self._tf_stamp: int | None = None
        self.holds_tf = False  # while the track's time is in doubt

    def state(self, estimate: Estimate, stamp: int, status: int | None = None) -> None:
        """Publish an estimate that has a state."""
        messages, frame = self._messages, self._pipeline.world_frame
        settings, dimensions = self._tracker.settings, self._tracker.dimensions
        if dimensions is None:  # a pose was set, and no measurement has settled them yet
            dimensions = len(self._tracker.model.H)
        if self._estimate.get_subscription_count():
            send(self._estimate, messages.estimate(estimate, stamp, frame, dimensions, status))
        # The others have no way to say that a track is lost, nor to hold a custom state.
        if status == LOST or not dimensions or estimate.state is None:
            return
        target, position = settings.target_frame, estimate.state[:dimensions]
        if self._pose.get_subscription_count():
            send(self._pose, messages.pose(stamp, frame, position, self.orientation.at(estimate.t)))
        turn = self.orientation.at(estimate.t) if settings.publish_orientation else None
        if self._odometry.get_subscription_count():
            send(
                self._odometry, messages.odometry(estimate, stamp, frame, target, dimensions, turn)
            )
        is_new = stamp != self._tf_stamp  # tf2 warns of a repeated stamp
        if settings.publish_tf and is_new and not self.holds_tf:
            self._tf_stamp = stamp
            transform = messages.transform(stamp, frame, target, position, turn)
            send(self._tf, messages.transforms([transform]))

    def noise(self, estimate: Estimate, stamp: int) -> None:
        """Publish what became of a measurement."""
        if self._noise.get_subscription_count():
            send(self._noise, self._messages.noise(estimate, stamp, self._pipeline.world_frame))
