"""Fills the messages that the package sends, as rclpy's classes or as rosbags'.

Both kinds take their fields as keywords, and rosbags' need every one of them.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.quaternions import mat2quat

from mtkf_core import Pose, Status
from mtkf_ros.input.conversion import FADING, NANOSECONDS, POINT, RANGE, TRANSFORMS

if TYPE_CHECKING:
    from mtkf_core import Estimate

ESTIMATE = "mtkf_ros/msg/StateEstimate"
NOISE = "mtkf_ros/msg/NoiseEstimate"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSES = "geometry_msgs/msg/PoseArray"
TARGETS = "mtkf_ros/msg/TargetArray"

TRACKING, STARTED, COASTING, LOST = range(4)  # as in StateEstimate.msg

# Odometry's variance for what is not estimated. Zero would claim that it is known exactly.
UNKNOWN_VARIANCE = 1e6
_UNKNOWN = UNKNOWN_VARIANCE * np.eye(6)
_SECONDS = range(-(2**31), 2**31)


class Messages:
    """Builds messages from the classes that `get_class("package/msg/Name")` gives."""

    def __init__(self, get_class: Callable[[str], Any]) -> None:
        self._class = cache(get_class)
        # rclpy takes an array.array without checking each value; rosbags wants NumPy's.
        self._rosbags = hasattr(self._class("std_msgs/msg/Header"), "__msgtype__")

    def header(self, stamp_ns: int, frame: str) -> Any:
        """A Header. A stamp beyond what ROS can hold becomes the nearest that it can."""
        sec, nanosec = divmod(int(stamp_ns), NANOSECONDS)
        sec = min(max(sec, _SECONDS[0]), _SECONDS[-1])
        stamp = self._class("builtin_interfaces/msg/Time")(sec=sec, nanosec=nanosec)
        return self._class("std_msgs/msg/Header")(stamp=stamp, frame_id=frame)

    def estimate(
        self,
        estimate: Estimate,
        stamp_ns: int,
        frame: str,
        dimensions: int,
        status: int | None = None,
    ) -> Any:
        """A StateEstimate, whose status follows from the estimate's unless it is given."""
        if status is None:
            status = STARTED if estimate.status == Status.STARTED else TRACKING
        return self._class(ESTIMATE)(
            header=self.header(stamp_ns, frame),
            state=self._floats(estimate.state),
            covariance=self._floats(estimate.covariance),
            status=status,
            track_id=max(int(estimate.track_id), 0),
            dimensions=int(dimensions),
            process_noise=float(estimate.process_noise),
        )

    def noise(self, estimate: Estimate, stamp_ns: int, frame: str) -> Any:
        """A NoiseEstimate."""
        return self._class(NOISE)(
            header=self.header(stamp_ns, frame),
            sensor=str(estimate.sensor),
            status=str(estimate.status),
            mean_gain=float(estimate.mean_gain),
            gain=float(estimate.gain),
            gain_uncertainty=float(estimate.gain_uncertainty),
            gain_direction=self._floats(estimate.gain_direction),
            range_offset=float(estimate.range_offset),
            mount_error=self._floats(estimate.mount_error),
            bearing_variance=float(estimate.bearing_variance),
            gain_variance=float(estimate.gain_variance),
            noise_covariance=self._floats(estimate.noise_covariance),
            additive_covariance=self._floats(estimate.additive_covariance),
            outlier_weight=float(estimate.outlier_weight),
            nis=float(estimate.nis),
            iterations=int(estimate.iterations),
            converged=bool(estimate.converged),
        )

    def odometry(
        self,
        estimate: Estimate,
        stamp_ns: int,
        frame: str,
        child_frame: str,
        dimensions: int,
        turn: Sequence[float] | None = None,
    ) -> Any:
        """An Odometry. The twist is along the child frame's axes: the world's, without a `turn`."""
        position, position_covariance = _derivative(estimate, 0, dimensions)
        velocity, velocity_covariance = _derivative(estimate, 1, dimensions)
        if turn is not None:
            back = np.eye(6)
            back[:3, :3] = Pose.from_quaternion((0.0, 0.0, 0.0), turn).rotation.T
            velocity = back[:3, : len(velocity)] @ velocity
            velocity_covariance = (back @ velocity_covariance.reshape(6, 6) @ back.T).ravel()
        pose = self._pose(position, turn)
        twist = self._geometry(
            "Twist", linear=self._xyz("Vector3", velocity), angular=self._xyz("Vector3", ())
        )
        return self._class(ODOMETRY)(
            header=self.header(stamp_ns, frame),
            child_frame_id=child_frame,
            pose=self._geometry("PoseWithCovariance", pose=pose, covariance=position_covariance),
            twist=self._geometry(
                "TwistWithCovariance", twist=twist, covariance=velocity_covariance
            ),
        )

    def pose(self, stamp_ns: int, frame: str, position: Any, turn: Sequence[float] | None) -> Any:
        """A PoseStamped from one to three coordinates and a quaternion x, y, z, w."""
        return self._class(POSE)(
            header=self.header(stamp_ns, frame), pose=self._pose(position, turn)
        )

    def distance(self, stamp_ns: int, frame: str, value: float) -> Any:
        """A Range that states no limits and no variance."""
        fields = {"header": self.header(stamp_ns, frame), "range": float(value)}
        if self._rosbags:  # rclpy fills these in, and on Humble has no variance
            fields |= dict.fromkeys(("field_of_view", "min_range", "max_range", "variance"), 0.0)
            fields["radiation_type"] = 0
        return self._class(RANGE)(**fields)

    def poses(self, stamp_ns: int, frame: str, positions: Any) -> Any:
        """A PoseArray from rows of one to three coordinates."""
        poses = [self._pose(position, None) for position in positions]
        return self._class(POSES)(header=self.header(stamp_ns, frame), poses=poses)

    def target(
        self,
        name: str,
        state: np.ndarray,
        dimensions: int,
        covariance: ArrayLike = (),
        label: str | None = None,
        status: int = TRACKING,
        age: float = 0.0,
        turn: Sequence[float] | None = None,
    ) -> Any:
        """A Target."""
        return self._class("mtkf_ros/msg/Target")(
            id=str(name),
            label=label or "",
            pose=self._pose(state[:dimensions], turn),
            state=self._floats(state),
            covariance=self._floats(covariance),
            status=status,
            age=float(age),
        )

    def targets(self, stamp_ns: int, frame: str, targets: Sequence[Any], dimensions: int) -> Any:
        """A TargetArray."""
        return self._class(TARGETS)(
            header=self.header(stamp_ns, frame), targets=list(targets), dimensions=int(dimensions)
        )

    def measurement(
        self,
        stamp_ns: int,
        frame: str,
        z: ArrayLike,
        mean_gain: float = 0.0,
        covariance: ArrayLike = (),
    ) -> Any:
        """A FadingMeasurement."""
        return self._class(FADING)(
            header=self.header(stamp_ns, frame),
            z=self._floats(z),
            mean_gain=float(mean_gain),
            additive_covariance=self._floats(covariance),
        )

    def point(self, stamp_ns: int, frame: str, position: Any) -> Any:
        """A PointStamped from one to three coordinates."""
        point = self._xyz("Point", position)
        return self._class(POINT)(header=self.header(stamp_ns, frame), point=point)

    def transform(
        self, stamp_ns: int, parent: str, child: str, position: Any, rotation: Any = None
    ) -> Any:
        """A TransformStamped from one to three coordinates, and a 3 by 3 rotation or x, y, z, w."""
        transform = self._geometry(
            "Transform",
            translation=self._xyz("Vector3", position),
            rotation=self._quaternion(rotation),
        )
        return self._geometry(
            "TransformStamped",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            transform=transform,
        )

    def transforms(self, transforms: Sequence[Any]) -> Any:
        """A TFMessage."""
        return self._class(TRANSFORMS)(transforms=list(transforms))

    def _geometry(self, name: str, **fields: Any) -> Any:
        return self._class("geometry_msgs/msg/" + name)(**fields)

    def _xyz(self, name: str, values: Any) -> Any:
        x, y, z, *_ = *map(float, values), 0.0, 0.0, 0.0
        return self._geometry(name, x=x, y=y, z=z)

    def _pose(self, position: Any, turn: Any) -> Any:
        point = self._xyz("Point", position)
        return self._geometry("Pose", position=point, orientation=self._quaternion(turn))

    def _quaternion(self, rotation: Any) -> Any:
        if rotation is not None and len(rotation) == 3:
            rotation = np.roll(mat2quat(rotation), -1).tolist()
        x, y, z, w = (0.0, 0.0, 0.0, 1.0) if rotation is None else rotation
        return self._geometry("Quaternion", x=x, y=y, z=z, w=w)

    def _floats(self, values: Any) -> Any:
        flat = np.asarray(() if values is None else values, dtype=float).ravel()
        return flat if self._rosbags else array("d", flat.tobytes())


def _derivative(estimate: Estimate, order: int, dimensions: int) -> tuple[Any, np.ndarray]:
    """The position (0) or velocity (1), as far as the state has it, and its flat 6 by 6."""
    if estimate.state is None or estimate.covariance is None:
        raise ValueError("odometry needs an estimate with a state")
    part = slice(order * dimensions, (order + 1) * dimensions)
    values = estimate.state[part]
    covariance = _UNKNOWN.copy()
    covariance[: len(values), : len(values)] = estimate.covariance[part, part]
    return values.tolist(), covariance.ravel()
