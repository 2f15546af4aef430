"""Fills the messages that the package sends, as rclpy's classes or as rosbags'.

Both kinds take their fields as keywords, and rosbags' need every one of them.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.quaternions import mat2quat

from mtkf_core import Calibration, Estimate
from mtkf_ros.input.conversion import FADING, NANOSECONDS, POINT, RANGE, TRANSFORMS

CALIBRATION = "mtkf_ros/msg/CalibrationArray"
ESTIMATE = "mtkf_ros/msg/StateEstimate"
NOISE = "mtkf_ros/msg/NoiseEstimate"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSES = "geometry_msgs/msg/PoseArray"
TARGETS = "mtkf_ros/msg/TargetArray"

TRACKING, STARTED, COASTING, LOST = range(4)  # as in StateEstimate.msg

# The variance of what is not estimated. Zero would claim that it is known exactly.
UNKNOWN_VARIANCE = 1e6
_SECONDS = range(-(2**31), 2**31)


class Messages:
    """Builds messages from the classes that `get_class("package/msg/Name")` gives."""

    def __init__(self, get_class: Callable[[str], Any]) -> None:
        self._class = cache(get_class)

    @cached_property
    def _rosbags(self) -> bool:
        return hasattr(self._class("std_msgs/msg/Header"), "__msgtype__")

    def header(self, stamp_ns: int, frame: str) -> Any:
        """A Header. A stamp beyond what ROS can hold becomes the nearest that it can."""
        sec, nanosec = divmod(int(stamp_ns), NANOSECONDS)
        sec = min(max(sec, _SECONDS[0]), _SECONDS[-1])
        stamp = self._class("builtin_interfaces/msg/Time")(sec=sec, nanosec=nanosec)
        return self._class("std_msgs/msg/Header")(stamp=stamp, frame_id=frame)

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

    def calibration(self, stamp_ns: int, frame: str, sensors: Mapping[str, Calibration]) -> Any:
        """A CalibrationArray. A SensorCalibration has the fields of a Calibration."""
        items = []
        for name, calibration in sensors.items():
            numbers = calibration._asdict()
            applied = list(numbers.pop("applied"))
            for key, value in numbers.items():
                numbers[key] = np.array(value, float) if np.ndim(value) else float(value)
            kind = self._class("mtkf_ros/msg/SensorCalibration")
            items.append(kind(sensor=name, applied=applied, **numbers))
        return self._class(CALIBRATION)(header=self.header(stamp_ns, frame), sensors=items)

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
        """rclpy takes an array.array without checking each value; rosbags wants NumPy's."""
        flat = np.asarray(() if values is None else values, dtype=float).ravel()
        return flat if self._rosbags else array("d", flat.tobytes())
