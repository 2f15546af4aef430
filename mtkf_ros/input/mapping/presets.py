"""The `fields` of the types that detectors publish. A further detector is one more row.

A row applies to every type of its name that has its position, since forks and releases rename the
packages. Of paths with a `|` between them, the first that the type has is taken.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

from mtkf_ros.input.conversion import INPUT_TYPES, TRANSFORMS
from mtkf_ros.input.mapping import paths
from mtkf_ros.input.mapping.items import Fields, split_unit


class Preset(NamedTuple):
    fields: dict[str, str]
    no_id: str = ""  # the id that stands for none
    may_hold_pixels: bool = False


def _pose(path: str, **others: str) -> dict[str, str]:
    return {"position": f"{path}.position", "orientation": f"{path}.orientation", **others}


def _transform(path: str, **others: str) -> dict[str, str]:
    return {"position": f"{path}.translation", "orientation": f"{path}.rotation", **others}


_RESULT = "detections[].results[0]"
_HYPOTHESIS = {
    "id": "detections[].id | detections[].tracking_id",
    "label": f"{_RESULT}.hypothesis.class_id | {_RESULT}.class_id | {_RESULT}.id",
    "score": f"{_RESULT}.hypothesis.score | {_RESULT}.score",
}

PRESETS = {
    TRANSFORMS: Preset(_transform("transforms[].transform", id="transforms[].child_frame_id")),
    "geometry_msgs/msg/TransformStamped": Preset(_transform("transform", id="child_frame_id")),
    "geometry_msgs/msg/PoseArray": Preset(_pose("poses[]")),
    "geometry_msgs/msg/Pose": Preset({"position": "position", "orientation": "orientation"}),
    "geometry_msgs/msg/Point": Preset({"position": "x, y, z"}),
    "mtkf_ros/msg/TargetArray": Preset(
        _pose("targets[].pose", id="targets[].id", label="targets[].label")
    ),
    "ros2_aruco_interfaces/msg/ArucoMarkers": Preset(_pose("poses[]", id="marker_ids[]")),
    "aruco_opencv_msgs/msg/ArucoDetection": Preset(
        _pose("markers[].pose", id="markers[].marker_id")
    ),
    "aruco_msgs/msg/MarkerArray": Preset(
        _pose("markers[].pose.pose", id="markers[].id", score="markers[].confidence")
    ),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": Preset(
        _pose("detections[].pose.pose.pose", id="detections[].id", label="detections[].family")
    ),
    "fiducial_msgs/msg/FiducialTransformArray": Preset(
        _transform("transforms[].transform", id="transforms[].fiducial_id")
    ),
    "vision_msgs/msg/Detection3DArray": Preset(
        _pose("detections[].bbox.center", **_HYPOTHESIS), may_hold_pixels=True
    ),
    "depthai_ros_msgs/msg/SpatialDetectionArray": Preset(
        {"position": "detections[].position", **_HYPOTHESIS}
    ),
    "yolo_msgs/msg/DetectionArray": Preset(
        {
            "position": "detections[].bbox3d.center.position",
            "frame": "detections[].bbox3d.frame_id",
            "id": "detections[].id",
            "label": "detections[].class_name",
            "score": "detections[].score",
        }
    ),
    "zed_msgs/msg/ObjectsStamped": Preset(
        {
            "position": "objects[].position",
            "id": "objects[].label_id",
            "label": "objects[].label",
            "score": "objects[].confidence (%)",
        },
        no_id="-1",
    ),
}
_BY_NAME = {name.rpartition("/")[2]: name for name in (*INPUT_TYPES, *PRESETS)}


def full_type_name(name: str) -> str:
    """A type as "package/msg/Name". "msg" may be left out, and for a known type the package."""
    name = _BY_NAME.get(name, name.strip("/"))
    match = re.fullmatch(r"([A-Za-z]\w*)/(?:msg/)?([A-Za-z]\w*)", name, re.ASCII)
    if not match:
        raise ValueError(f"{name!r} is not an input type: write it as package/msg/Name")
    return f"{match[1]}/msg/{match[2]}"


def is_known(type_name: str) -> bool:
    """Whether a preset has this type's name."""
    return _BY_NAME.get(type_name.rpartition("/")[2]) in PRESETS


def preset_for(type_name: str, schema: paths.Schema) -> tuple[Preset, Fields]:
    """The type's preset and those of its fields that it has, which are none without a position."""
    preset = PRESETS.get(_BY_NAME.get(type_name.rpartition("/")[2], ""), Preset({}))
    fields: Fields = {}
    for key, choices in preset.fields.items():
        for choice in choices.split(" | "):
            names = tuple(choice.split(", "))
            with suppress(ValueError):
                for name in names:
                    paths.find(schema, paths.parse(split_unit(name)[0]))
                fields.setdefault(key, names)
    return (preset, fields) if "position" in fields else (Preset({}), {})
