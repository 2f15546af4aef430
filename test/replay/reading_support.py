"""A Pipeline that is fed by hand, and messages of the detectors that give no plain position."""

import math

from detector_types import box2d, build, detection2d, header, stamped_transform, store, xyz

from mtkf_core import Settings
from mtkf_ros.files.message_types import schema_of
from mtkf_ros.input.conversion import CAMERA_INFO, TRANSFORMS
from mtkf_ros.input.pipeline import Pipeline

OPTICAL = "camera_optical"
LEVEL = (-0.5, 0.5, -0.5, 0.5)  # the axes of an optical frame that looks along x
VISION_2D, YOLO = "vision_msgs/msg/Detection2DArray", "yolo_msgs/msg/DetectionArray"


def _foxy(box):
    flat = box2d(*box)
    flat["center"] = flat["center"]["position"]
    return {"bbox": flat, "results": [{"id": "person", "score": 0.9}]}


def _yolo(box):
    flat = box2d(*box)
    size = xyz([flat["size_x"], flat["size_y"]])
    return {"class_name": "person", "score": 0.9, "bbox": {"center": flat["center"], "size": size}}


def _darknet(head, box):
    corners = dict(zip(("xmin", "ymin", "xmax", "ymax"), map(round, box), strict=True))
    seen = {**corners, "id": 14, "class_id": "person", "probability": 0.9}
    return {"header": header(9999, "detection"), "image_header": head, "bounding_boxes": [seen]}


# For each type, the message of one person's box.
BOXES = {
    VISION_2D: lambda head, box: {"header": head, "detections": [detection2d(box)]},
    "vision_msgs/msg/Detection2D": lambda head, box: {"header": head, **detection2d(box)},
    "foxy_msgs/msg/Detection2DArray": lambda head, box: {
        "header": head,
        "detections": [_foxy(box)],
    },
    YOLO: lambda head, box: {"header": head, "detections": [_yolo(box)]},
    "ultralytics_ros/msg/YoloResult": lambda head, box: {
        "header": head,
        "detections": {"detections": [detection2d(box)]},
    },
    "darknet_ros_msgs/msg/BoundingBoxes": _darknet,
}


def _radar(head, point, rate):
    x, y, z = point
    angles = {"azimuth": math.atan2(y, x), "elevation": math.atan2(z, math.hypot(x, y))}
    seen = {"range": math.hypot(x, y, z), **angles, "doppler_velocity": rate}
    return {"header": head, "returns": [seen]}


# For each type, the message of one point and its range rate.
RADARS = {
    "radar_msgs/msg/RadarScan": _radar,
    "ti_mmwave_rospkg/msg/RadarScan": lambda head, point, rate: {
        "header": head,
        **xyz(point),
        "velocity": rate,
    },
}


class Fed:
    """A Pipeline with one sensor, `eye`. Each call gives the Frames that it made ready."""

    def __init__(self, kind, general=None, **sensor):
        given = {**(general or {}), **{f"sensors.eye.{key}": one for key, one in sensor.items()}}
        self.settings = Settings.from_dict({"sensors.eye.topic": "/camera/seen", **given})
        self.kind, self.pipeline = kind, Pipeline(self.settings)
        self.reader = self.pipeline.connect("eye", kind, schema_of(kind, "", lambda _: store()))

    def send(self, fields, now=0.0):
        return _frames(self.pipeline.receive("eye", build(self.kind, fields), round(now * 1e9)))

    def fixes(self, fields):
        return [one.measurement for frame in self.send(fields) for one in frame.detections]

    def info(self, fields, topic="/camera/camera_info", now=0.0):
        message = build(CAMERA_INFO, fields)
        return _frames(self.pipeline.add_camera_info(topic, message, round(now * 1e9)))

    def tf(self, t, child, position, turn=(0, 0, 0, 1), static=False, now=0.0):
        fields = {"transforms": [stamped_transform(header(t, "map"), child, position, turn)]}
        message = build(TRANSFORMS, fields)
        return _frames(self.pipeline.add_transforms(message, round(now * 1e9), static))

    def wait(self, now):
        return _frames(self.pipeline.expire(round(now * 1e9)))


def _frames(samples):
    return [frame for _, frame in samples]
