"""One track as a StateEstimate, as an Odometry and as a Path."""

from __future__ import annotations

from typing import Any

import numpy as np

from mtkf_core import Pose
from mtkf_ros.output.messages import (
    COASTING,
    ESTIMATE,
    LOST,
    ODOMETRY,
    STARTED,
    TRACKING,
    UNKNOWN_VARIANCE,
    Messages,
)
from mtkf_ros.output.scene import Scene, TrackState

PATH = "nav_msgs/msg/Path"
STATUSES = {"tracking": TRACKING, "started": STARTED, "coasting": COASTING, "lost": LOST}


class TrackMessages(Messages):
    """The stamp, the frame and the dimensions are those of the track's scene."""

    def estimate(self, scene: Scene, track: TrackState) -> Any:
        """A StateEstimate. Its track_id is 0 where the id is no number that fits."""
        is_number = track.id.isdecimal() and len(track.id) < 10
        return self._class(ESTIMATE)(
            header=self.header(scene.stamp, scene.frame),
            state=self._floats(track.state),
            covariance=self._floats(track.covariance),
            status=STATUSES[track.status],
            track_id=int(track.id) if is_number else 0,
            dimensions=scene.dimensions,
            process_noise=float(track.process_noise),
        )

    def odometry(self, scene: Scene, track: TrackState, child_frame: str, turned: bool) -> Any:
        """An Odometry, whose twist is along the child frame's axes: the world's unless `turned`."""
        x, v = slice(scene.dimensions), slice(scene.dimensions, 2 * scene.dimensions)
        pose_covariance = padded(track.covariance[x, x], 6)
        velocity, velocity_covariance = track.state[v], track.covariance[v, v]
        turn = track.turn if turned else None
        if turn is not None and track.orientation is not None:
            pose_covariance[3:, 3:] = track.orientation.covariance(track.t)
            axes = Pose.from_quaternion((0.0, 0.0, 0.0), turn).rotation
            velocity, velocity_covariance = _along(axes, velocity, velocity_covariance)
        twist = self._geometry(
            "Twist", linear=self._xyz("Vector3", velocity), angular=self._xyz("Vector3", ())
        )
        return self._class(ODOMETRY)(
            header=self.header(scene.stamp, scene.frame),
            child_frame_id=child_frame,
            pose=self._geometry(
                "PoseWithCovariance",
                pose=self._pose(track.state[x], turn),
                covariance=pose_covariance.ravel(),
            ),
            twist=self._geometry(
                "TwistWithCovariance",
                twist=twist,
                covariance=padded(velocity_covariance, 6).ravel(),
            ),
        )

    def path(self, scene: Scene, track: TrackState | None) -> Any:
        """A Path of the track's predicted positions. Without a track it is empty."""
        poses = []
        if track is not None and track.id in scene.paths:
            for stamp, state in zip(scene.stamps, scene.paths[track.id].states, strict=True):
                poses.append(self.pose(stamp, scene.frame, state[: scene.dimensions], None))
        return self._class(PATH)(header=self.header(scene.stamp, scene.frame), poses=poses)


def padded(covariance: np.ndarray, size: int) -> np.ndarray:
    """The covariance with further axes, which are not estimated."""
    whole = UNKNOWN_VARIANCE * np.eye(size)
    whole[: len(covariance), : len(covariance)] = covariance
    return whole


def _along(
    axes: np.ndarray, vector: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A vector that has up to three of the world's coordinates, along other axes.

    UNKNOWN_VARIANCE is a mark and no variance, so it is not rotated with the rest. It goes to
    those of the new axes that lie nearest to the missing ones.
    """
    projection = axes[: len(vector)].T
    covariance = projection @ covariance @ projection.T
    unknown = np.argsort(np.square(projection).sum(axis=1))[: 3 - len(vector)]
    covariance[unknown], covariance[:, unknown] = 0.0, 0.0
    covariance[unknown, unknown] = UNKNOWN_VARIANCE
    return projection @ vector, covariance
