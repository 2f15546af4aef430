"""The world frame, and where each sensor was in it when it measured."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np

from mtkf_core import Detection, Frame, Measurement, Pose, Settings, Status
from mtkf_ros.input.conversion import (
    NANOSECONDS,
    frame_name,
    linear_block,
    rotate_covariance,
    stamp_ns,
)
from mtkf_ros.input.frames import TransformBuffer

UNNAMED_WORLD = "world"
NOT_GIVEN_VARIANCE = 100.0  # m²

_new = tuple.__new__  # builds a named tuple in a third of the time that its class takes

logger = logging.getLogger("mtkf")


class World:
    """Without the setting `world_frame`, the first usable measurement's frame becomes the world."""

    def __init__(self, settings: Settings, transforms: TransformBuffer) -> None:
        self._sensors, self._transforms = settings.sensors, transforms
        self.name = settings.world_frame
        self._is_guess = False
        self._warned: set[str] = set()

    @property
    def frame(self) -> str:
        return self.name or UNNAMED_WORLD

    def tf_frame(self, sensor: str, frame_id: str, usable: bool) -> str | None:
        """The frame to look up on tf. None for the world frame, or a sensor with an `origin`."""
        if self._sensors[sensor].origin:
            return None
        frame = frame_name(frame_id)
        if not frame:
            if sensor not in self._warned:
                self._warned.add(sensor)
                logger.warning(
                    f"{sensor}: the frame id is empty, so it is taken as the world frame"
                )
            return None
        if self.name is None:
            if not usable:
                return None  # the tracker will refuse it, so it must not choose the world
            self.name, self._is_guess = frame, True
            if any(other.origin for other in self._sensors.values()):
                logger.warning(
                    f"each origin is taken to be in {frame!r}, the frame of {sensor}: "
                    "if it is not, set world_frame"
                )
            self.check_guess()
        return None if frame == self.name else frame

    def check_guess(self) -> None:
        """Warn once if the world was taken from a measurement, and tf shows that it moves."""
        root = self._transforms.carrier(self.frame) if self._is_guess else None
        if root is not None:
            self._is_guess = False
            logger.warning(
                f"tracking in {self.frame!r}, the first measurement's frame, which moves in "
                f"{root!r}: you may want to set world_frame to {root}"
            )

    def pose(
        self, frame: str, stamp: int, delay: int, stamped: bool, last_try: bool
    ) -> tuple[Pose, float] | None:
        """The frame's pose at stamp - delay, and by how many seconds that is before the stamp.

        If tf will never have that time, or on the `last_try`, a pose between it and the stamp
        serves, and the tracker moves it the rest of the way. None: there is none so far.
        """
        lookup, world, wanted = self._transforms.lookup, self.frame, stamp - delay
        if (stamped or stamp == 0 or delay > 0) and (pose := lookup(world, frame, wanted)):
            return pose, delay / NANOSECONDS
        if not stamped:
            pose = lookup(world, frame, None)  # as in tf2, 0 means the newest
            return (pose, 0.0) if pose else None
        newest = self._transforms.newest(world, frame) if delay else None
        if newest is None or newest < stamp or (newest < wanted and not last_try):
            return None
        time = newest if newest < wanted else stamp
        pose = lookup(world, frame, time)
        return (pose, (stamp - time) / NANOSECONDS) if pose else None

    def locate(self, message: Any, known: Any = ()) -> tuple[np.ndarray, np.ndarray | None]:
        """A PoseWithCovarianceStamped's position and covariance in the world frame.

        An axis whose variance alone is zero is not given, as is z by RViz's pose tool. Along it the
        `known` coordinates stay, with a wide variance.
        """
        frame, stamp = frame_name(message.header.frame_id), stamp_ns(message.header)
        world = self.name or frame
        pose: Pose | None = Pose.IDENTITY
        if frame and frame != world:
            lookup = self._transforms.lookup
            pose = lookup(world, frame, stamp) or lookup(world, frame, None)
        if pose is None:
            raise ValueError(self._transforms.explain(world, frame, stamp))
        point = message.pose.pose.position
        if not math.isfinite(point.x + point.y + point.z):
            raise ValueError("the position is not finite")
        self.name = world or None
        position = pose.position + pose.rotation @ (point.x, point.y, point.z)
        given = linear_block(message.pose.covariance)
        covariance = rotate_covariance(given, pose.rotation)
        if covariance is None:
            return position, None
        open_axes = pose.rotation[:, given.diagonal() == 0.0]
        projection, size = open_axes @ open_axes.T, len(known)
        position += projection[:, :size] @ (known - position[:size])
        return position, covariance + NOT_GIVEN_VARIANCE * projection


def placed(
    frame: Frame, pose: Pose | None, age: float, fault: Status | None = None, cause: str = ""
) -> Frame:
    """The frame with this pose, or this fault, on each measurement that is sound so far."""
    t, detections, sensor = frame[:3]
    changed = []
    for fix, name, label, score, turn in detections:
        _, z, _, _, covariance, gain, measures, earlier = fix[:8]
        if earlier is None:
            fix = _new(
                Measurement,
                (t, z, sensor, pose, covariance, gain, measures, fault, cause, age, *fix[10:]),
            )
        changed.append(_new(Detection, (fix, name, label, score, turn)))
    return _new(Frame, (t, changed, sensor, pose, age, frame.camera))
