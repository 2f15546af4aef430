"""What each standard message of one stamped value measures. `mapping` reads all others.

Messages are read by attribute alone, so rclpy's classes and rosbags' both serve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from mtkf_core import Status

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
FADING = "mtkf_ros/msg/FadingMeasurement"
POINT = "geometry_msgs/msg/PointStamped"
POSE = "geometry_msgs/msg/PoseStamped"
RANGE = "sensor_msgs/msg/Range"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
NANOSECONDS = 1_000_000_000
POSITIONS = ("position", "coordinates")  # the values of `measures` that say where a target is

# The values, their covariance and their mean gain (None: not given), in the header's frame.
Reading = tuple[Any, Any, float | None]


class Refusal(Exception):
    """A message holds no usable measurement: `status` is the kind of fault, the text its cause."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status


def stamp_ns(header: Any) -> int:
    """A header's stamp in nanoseconds."""
    stamp = header.stamp
    return stamp.sec * NANOSECONDS + stamp.nanosec


def frame_name(frame_id: str) -> str:
    """A frame's name without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")


def linear_block(covariance: Any) -> np.ndarray:
    """The position's, or the linear velocity's, corner of a 6 by 6 covariance."""
    return np.asarray(covariance, dtype=float).reshape(6, 6)[:3, :3]


def rotate_covariance(covariance: np.ndarray, rotation: np.ndarray) -> np.ndarray | None:
    """A covariance along other axes, or None if it holds ROS's ways of saying "not given"."""
    variances = covariance.diagonal()
    if not (np.abs(covariance).max() < 1e100 and variances.min() >= 0.0 and variances.any()):
        return None
    return rotation @ covariance @ rotation.T


def _fading(message: Any) -> Reading:
    covariance = message.additive_covariance
    return message.z, covariance if len(covariance) else None, message.mean_gain or None


def _point(message: Any) -> Reading:
    point = message.point
    return (point.x, point.y, point.z), None, None


def _vector(message: Any) -> Reading:
    vector = message.vector
    return (vector.x, vector.y, vector.z), None, None


def _pose(message: Any) -> Reading:
    point = message.pose.position
    return (point.x, point.y, point.z), None, None


def _pose_with_covariance(message: Any) -> Reading:
    return _pose(message.pose)[0], linear_block(message.pose.covariance), None


def _twist(message: Any) -> Reading:
    vector = message.twist.linear
    return (vector.x, vector.y, vector.z), None, None


def _twist_with_covariance(message: Any) -> Reading:
    return _twist(message.twist)[0], linear_block(message.twist.covariance), None


def _odometry_velocity(message: Any) -> Reading:
    """Odometry gives its twist along the child frame's axes: its own pose turns it."""
    turn = message.pose.pose.orientation
    quaternion = (turn.w, turn.x, turn.y, turn.z)
    if not 1e-6 < math.hypot(*quaternion) < 1e6:
        raise Refusal(Status.INVALID, "its orientation is zero or not finite")
    rotation = quat2mat(quaternion)
    velocity, covariance, _ = _twist_with_covariance(message)
    with np.errstate(all="ignore"):
        return rotation @ velocity, rotate_covariance(covariance, rotation), None


def _range(message: Any) -> Reading:
    """Limits that are both 0 were never filled in. Humble's Range has no variance."""
    distance, low, high = message.range, message.min_range, message.max_range
    if math.isinf(distance):
        raise Refusal(
            Status.OUT_OF_RANGE, f"the range is {distance:+}: nothing is within its limits"
        )
    if distance < low or (distance > high > 0.0):
        raise Refusal(Status.OUT_OF_RANGE, f"the range {distance:g} is not in [{low:g}, {high:g}]")
    variance = getattr(message, "variance", 0.0)
    return (distance,), (variance,) if variance else None, None


_READERS: dict[str, Callable[[Any], Reading]] = {
    FADING: _fading,
    POINT: _point,
    "geometry_msgs/msg/Vector3Stamped": _vector,
    POSE: _pose,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose_with_covariance,
    "geometry_msgs/msg/TwistStamped": _twist,
    "geometry_msgs/msg/TwistWithCovarianceStamped": _twist_with_covariance,
    "nav_msgs/msg/Odometry": _pose_with_covariance,
    RANGE: _range,
}
INPUT_TYPES = tuple(_READERS)
# A detector may send a point of zeros for "no depth". In these types zero is a real value.
ZERO_IS_REAL = {*INPUT_TYPES, TRANSFORMS, "geometry_msgs/msg/TransformStamped"} - {POINT, POSE}


def orientation_reader(type_name: str, measures: str) -> Callable[[Any], Any] | None:
    """The function that gives the x, y, z and w beside this type's position, if it has them."""
    poses: dict[Any, str] = {_pose: "pose", _pose_with_covariance: "pose.pose"}
    pose = poses.get(_READERS.get(type_name))
    if pose is None or measures not in POSITIONS:
        return None
    return attrgetter(*(f"{pose}.orientation.{axis}" for axis in "xyzw"))


def reader_for(type_name: str, measures: str | None) -> tuple[Callable[[Any], Reading], str]:
    """The function that reads this type, and what it measures unless `measures` says so."""
    measures = measures or ("velocity" if "/Twist" in type_name else "position")
    if type_name == "nav_msgs/msg/Odometry" and measures == "velocity":
        return _odometry_velocity, measures
    return _READERS[type_name], measures
