"""The `fields` of the types that detectors publish. A further detector is one more row.

A row applies to every type of its name that has its value, since forks and releases rename the
packages. Of paths with a `|` between them, the first that the type has is taken.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from mtkf_ros.input.conversion import INPUT_TYPES, TRANSFORMS
from mtkf_ros.input.mapping import paths
from mtkf_ros.input.mapping.converters import box_reader
from mtkf_ros.input.mapping.items import Fields, kind_of, split_unit


class Preset(NamedTuple):
    fields: dict[str, str]
    no_id: str = ""  # the id that stands for none
    ids_last: bool = True  # a tag's id is for life, and a tracker's changes after an occlusion
    unseen: tuple[str, ...] = ()  # the values of the field `state` that mark a mere prediction
    header: str = ""  # the field of the image's header, if the message's own is another
    box_row: str = ""  # the field of the box's row in the image, which shows where y points
    may_hold_pixels: bool = False  # whether the position's field may hold that box instead


def _pose(path: str, **others: str) -> dict[str, str]:
    return {"position": f"{path}.position", "orientation": f"{path}.orientation", **others}


def _transform(path: str, **others: str) -> dict[str, str]:
    return {"position": f"{path}.translation", "orientation": f"{path}.rotation", **others}


def _hypothesis(item: str) -> dict[str, str]:
    """The id, label and score of one of vision_msgs' detections, in each of its layouts."""
    result = f"{item}results[0]"
    return {
        "id": f"{item}id | {item}tracking_id",
        "label": f"{result}.hypothesis.class_id | {result}.class_id | {result}.id",
        "score": f"{result}.hypothesis.score | {result}.score",
    }


def _boxes(item: str) -> Preset:
    return Preset({"box": f"{item}bbox", **_hypothesis(item)}, ids_last=False)


_HYPOTHESIS = _hypothesis("detections[].")
_ROW = "detections[].bbox.center.position.y | detections[].bbox.center.y"

PRESETS = {
    TRANSFORMS: Preset(_transform("transforms[].transform", id="transforms[].child_frame_id")),
    "geometry_msgs/msg/TransformStamped": Preset(_transform("transform", id="child_frame_id")),
    "geometry_msgs/msg/PoseArray": Preset(_pose("poses[]")),
    "geometry_msgs/msg/Pose": Preset({"position": "position", "orientation": "orientation"}),
    "geometry_msgs/msg/Point": Preset({"position": "x, y, z"}),
    "mtkf_ros/msg/TargetArray": Preset(
        _pose(
            "targets[].pose", id="targets[].id", label="targets[].label", state="targets[].status"
        ),
        ids_last=False,
        unseen=("2",),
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
        _pose("detections[].bbox.center", **_HYPOTHESIS),
        ids_last=False,
        box_row=_ROW,
        may_hold_pixels=True,
    ),
    "depthai_ros_msgs/msg/SpatialDetectionArray": Preset(
        {"position": "detections[].position", **_HYPOTHESIS}, ids_last=False, box_row=_ROW
    ),
    "depthai_ros_msgs/msg/TrackDetection2DArray": Preset(
        {
            "position": "detections[].results[0].pose.pose.position",
            "box": "detections[].bbox",
            "state": "detections[].tracking_status",
            **_HYPOTHESIS,
        },
        ids_last=False,
        unseen=("2", "3"),  # lost, and removed
        box_row=_ROW,
    ),
    "yolo_msgs/msg/DetectionArray": Preset(
        {
            "position": "detections[].bbox3d.center.position",
            "frame": "detections[].bbox3d.frame_id",
            "box": "detections[].bbox",
            "id": "detections[].id",
            "label": "detections[].class_name",
            "score": "detections[].score",
        },
        ids_last=False,
    ),
    "zed_msgs/msg/ObjectsStamped": Preset(
        {
            "position": "objects[].position",
            "id": "objects[].label_id",
            "label": "objects[].label",
            "score": "objects[].confidence (%)",
            "state": "objects[].tracking_state",
        },
        no_id="-1",
        ids_last=False,
        unseen=("2", "3"),  # searching, and ended
    ),
    "vision_msgs/msg/Detection2DArray": _boxes("detections[]."),
    "vision_msgs/msg/Detection2D": _boxes(""),
    "ultralytics_ros/msg/YoloResult": _boxes("detections.detections[]."),
    "darknet_ros_msgs/msg/BoundingBoxes": Preset(
        {
            "box": "bounding_boxes[]",  # whose field `id` is the class
            "label": "bounding_boxes[].class_id | bounding_boxes[].Class",
            "score": "bounding_boxes[].probability",
        },
        ids_last=False,
        header="image_header",
    ),
    # TI's driver has a type of the same name, with one point in each message.
    "radar_msgs/msg/RadarScan": Preset(
        {
            "position": "x, y, z",
            "range": "returns[].range",
            "bearing": "returns[].azimuth",
            "elevation": "returns[].elevation",
            "range_rate": "returns[].doppler_velocity | velocity",
        }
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
    """The type's preset and those of its fields that it has, which are none without a value."""
    preset = PRESETS.get(_BY_NAME.get(type_name.rpartition("/")[2], ""), Preset({}))
    found = {key: _first(choices, schema) for key, choices in preset.fields.items()}
    fields = {key: names for key, names in found.items() if names}
    if "box" in fields and not box_reader(paths.find(schema, paths.parse(fields["box"][0]))):
        del fields["box"]
    if not kind_of(fields):
        return Preset({}), {}
    rows = _first(preset.box_row, schema) if preset.box_row else ()
    return preset._replace(box_row="".join(rows)), fields


def _first(choices: str, schema: paths.Schema) -> tuple[str, ...]:
    """The paths of the first choice that the type has."""
    for choice in choices.split(" | "):
        names = tuple(choice.split(", "))
        if all(paths.has(schema, paths.parse(split_unit(name)[0])) for name in names):
            return names
    return ()
