"""The simulated camera's messages, as rclpy's classes or as rosbags', which need every field."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mtkf_core.measurement import Camera
from mtkf_ros.input.conversion import CAMERA_INFO

BOXES = "vision_msgs/msg/Detection2DArray"
SCORE = 0.9


class CameraMessages:
    """The parts of a detection come from the package of `box_type`, once one is asked for."""

    def __init__(self, get_class: Callable[[str], Any], box_type: str = BOXES) -> None:
        self._class, self._package = cache(get_class), box_type.rpartition("/")[0]

    def info(self, header: Any, camera: Camera) -> Any:
        """The CameraInfo of a pinhole camera."""
        k = np.array([[camera.fx, 0.0, camera.cx], [0.0, camera.fy, camera.cy], [0.0, 0.0, 1.0]])
        whole_image = self._class("sensor_msgs/msg/RegionOfInterest")(
            x_offset=0, y_offset=0, height=0, width=0, do_rectify=False
        )
        is_rosbags = hasattr(whole_image, "__msgtype__")
        return self._class(CAMERA_INFO)(
            header=header,
            height=int(camera.height),
            width=int(camera.width),
            distortion_model="plumb_bob",
            d=np.zeros(5) if is_rosbags else [0.0] * 5,
            k=k.ravel(),
            r=np.eye(3).ravel(),
            p=(k @ np.eye(3, 4)).ravel(),
            binning_x=0,
            binning_y=0,
            roi=whole_image,
        )

    def boxes(self, header: Any, boxes: np.ndarray, label: str) -> Any:
        """A Detection2DArray from rows of left, top, right and bottom."""
        hypothesis = self._part("ObjectHypothesis", class_id=label, score=SCORE)
        result = self._part("ObjectHypothesisWithPose", hypothesis=hypothesis, pose=self._no_pose())
        detections = [
            self._part("Detection2D", header=header, results=[result], bbox=self._box(*box), id="")
            for box in boxes.tolist()
        ]
        return self._part("Detection2DArray", header=header, detections=detections)

    def _box(self, left: float, top: float, right: float, bottom: float) -> Any:
        point = self._part("Point2D", x=(left + right) / 2.0, y=(top + bottom) / 2.0)
        centre = self._part("Pose2D", position=point, theta=0.0)
        return self._part("BoundingBox2D", center=centre, size_x=right - left, size_y=bottom - top)

    def _no_pose(self) -> Any:
        pose = self._class("geometry_msgs/msg/Pose")(
            position=self._class("geometry_msgs/msg/Point")(x=0.0, y=0.0, z=0.0),
            orientation=self._class("geometry_msgs/msg/Quaternion")(x=0.0, y=0.0, z=0.0, w=1.0),
        )
        return self._class("geometry_msgs/msg/PoseWithCovariance")(
            pose=pose, covariance=np.zeros(36)
        )

    def _part(self, name: str, **fields: Any) -> Any:
        return self._class(f"{self._package}/{name}")(**fields)
