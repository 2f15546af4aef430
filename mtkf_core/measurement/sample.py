"""What goes into the tracker, and the words for what can become of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Status(str, Enum):
    """What became of a measurement. Each member equals its lower-case name."""

    FUSED = "fused"
    STARTED = "started"  # it began a track
    OUTLIER = "outlier"
    DEEP_FADE = "deep_fade"  # its gain was near 0
    INVALID = "invalid"  # a number in it is not finite, or too large to compute with
    WRONG_LENGTH = "wrong_length"
    OUT_OF_RANGE = "out_of_range"  # outside the limits that the sensor itself states
    TOO_LATE = "too_late"
    WILD_STAMP = "wild_stamp"
    NO_TRANSFORM = "no_transform"
    QUEUE_FULL = "queue_full"
    UNREADABLE = "unreadable"
    NO_DEPTH = "no_depth"  # exactly zero, which is how a depth camera says that it has none
    WAITING = "waiting"  # a range that does not yet fix a position
    OTHER_TARGET = "other_target"
    TOO_MANY = "too_many"  # past the limit on detections in a frame, or on tracks
    UNKNOWN_SENSOR = "unknown_sensor"  # fields.sensor gave a name that the settings lack
    NO_ID = "no_id"
    REPEATED_ID = "repeated_id"
    UNCONFIRMED = "unconfirmed"  # it went to a track that may yet prove to be clutter

    @property
    def used(self) -> bool:
        """Whether the measurement went into the estimate."""
        return self is Status.FUSED or self is Status.STARTED

    @property
    def reason(self) -> str:
        """Why a measurement with this status is not used, where nothing more exact is known."""
        return _REASONS.get(self.value, "")

    def __str__(self) -> str:
        return self.value


_REASONS = {
    "outlier": "it lies too far from the prediction",
    "deep_fade": "its gain is near 0",
    "invalid": "a number in it is not finite, or larger than 1e30",
    "too_late": "it is later than history_length allows",
    "wild_stamp": "its stamp is far ahead of the other measurements'",
    "no_depth": "it is exactly zero, which stands for no depth",
    "waiting": "the ranges do not fix a position yet",
    "other_target": "another detection in its frame is likelier to be the target",
    "no_id": "it has no id, which `targets: by_id` needs",
    "repeated_id": "a likelier detection in its frame has the same id",
    "unconfirmed": "its track is not confirmed, and may be clutter",
}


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
