"""One measurement, and the pose of the sensor that made it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtkf_core.measurement.camera import Camera
from mtkf_core.measurement.status import Status


class Pose:
    """Where a sensor is in the world frame, and the rotation from its axes to the world's."""

    __slots__ = ("values",)
    IDENTITY: ClassVar[Pose]

    values: tuple[float, ...]  # the position, then the rotation by rows

    def __init__(self, position: ArrayLike, rotation: ArrayLike | None = None) -> None:
        point = np.asarray(position, dtype=float).ravel()
        turn = np.eye(3) if rotation is None else np.atleast_2d(np.asarray(rotation, dtype=float))
        size = len(turn)
        if not 1 <= len(point) <= 3 or not np.isfinite(point).all():
            raise ValueError(f"a position needs one to three finite numbers, not {point}")
        if (
            size > 3
            or turn.shape != (size, size)
            or not np.abs(turn).max() < 2.0
            or not np.allclose(turn @ turn.T, np.eye(size), atol=1e-4)
        ):
            raise ValueError("a rotation must be an orthonormal matrix of at most 3 by 3")
        rows = np.eye(4, 3, k=-1)
        rows[0, : len(point)] = point
        rows[1 : size + 1, :size] = turn
        self.values = tuple(rows.ravel().tolist())

    @classmethod
    def from_quaternion(cls, position: Sequence[float], quaternion: Sequence[float]) -> Pose:
        """From x, y, z and a quaternion in ROS's order x, y, z, w, which need not be a unit."""
        px, py, pz = position
        x, y, z, w = quaternion
        norm = x * x + y * y + z * z + w * w
        if not 1e-12 < norm < math.inf:
            raise ValueError(f"the quaternion {tuple(quaternion)} is zero or not finite")
        if not math.isfinite(px + py + pz):
            raise ValueError(f"the position {tuple(position)} is not finite")
        s = 2.0 / norm
        pose = cls.__new__(cls)
        pose.values = (
            px, py, pz,
            1.0 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w),
            s * (x * y + z * w), 1.0 - s * (x * x + z * z), s * (y * z - x * w),
            s * (x * z - y * w), s * (y * z + x * w), 1.0 - s * (x * x + y * y),
        )  # fmt: skip
        return pose

    @classmethod
    def planar(cls, x: float, y: float, yaw: float = 0.0) -> Pose:
        """A pose on the ground, turned by `yaw` radians about z."""
        return cls.from_quaternion((x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)))

    @property
    def position(self) -> np.ndarray:
        return np.array(self.values[:3], dtype=float)

    @property
    def rotation(self) -> np.ndarray:
        return np.array(self.values[3:], dtype=float).reshape(3, 3)

    def __repr__(self) -> str:
        return f"Pose({self.position.tolist()}, {self.rotation.tolist()})"


Pose.IDENTITY = Pose((0.0, 0.0, 0.0))


class Measurement(NamedTuple):
    """One sample, with `z` and `covariance` along the axes of the sensor's own frame."""

    t: float
    z: Any
    sensor: str | None = None  # may be left out where there is only one
    pose: Pose | None = None  # None: the sensor sits at the world's origin
    covariance: Any = None  # of the additive noise: a scalar, a diagonal or a matrix
    mean_gain: float | None = None  # for this sample alone
    measures: str | None = None  # one of the values of that setting, if the settings do not say
    fault: Status | None = None  # why it was refused before it reached the tracker
    reason: str = ""
    pose_age: float = 0.0  # by how many seconds `pose` is older than `t`
    range_rate: float | None = None  # from Doppler: positive is receding, relative to the sensor
    camera: Camera | None = None  # for a box. None: that of the settings
