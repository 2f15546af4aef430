"""Messages laid out as each detector's, for rosbags. Only the fields that matter are there."""

from functools import cache
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

BUILT = Path(__file__).with_name("detector_msgs")  # which the node's tests use too
HEADER, POSE = "std_msgs/Header header", "geometry_msgs/Pose"
STAMPED_POSE = "geometry_msgs/PoseWithCovarianceStamped pose"

DEFINITIONS = {
    "aruco_opencv_msgs/ArucoDetection": f"{HEADER}; MarkerPose[] markers",
    "aruco_opencv_msgs/MarkerPose": f"uint16 marker_id; {POSE} pose",
    "aruco_msgs/MarkerArray": f"{HEADER}; Marker[] markers",
    "aruco_msgs/Marker": f"{HEADER}; uint32 id; {POSE}WithCovariance pose; float64 confidence",
    "isaac_ros_apriltag_interfaces/AprilTagDetectionArray": f"{HEADER}; Tag[] detections",
    "isaac_ros_apriltag_interfaces/Tag": f"string family; int32 id; {STAMPED_POSE}",
    "apriltag_ros/AprilTagDetectionArray": f"{HEADER}; Tag[] detections",
    "apriltag_ros/Tag": f"int32[] id; float64[] size; {STAMPED_POSE}",
    "apriltag_msgs/AprilTagDetectionArray": f"{HEADER}; Tag[] detections",
    "apriltag_msgs/Tag": "string family; int32 id",
    "fiducial_msgs/FiducialTransformArray": f"{HEADER}; int32 image_seq; Fiducial[] transforms",
    "fiducial_msgs/Fiducial": "int32 fiducial_id; geometry_msgs/Transform transform",
    "depthai_ros_msgs/SpatialDetectionArray": f"{HEADER}; Spatial[] detections",
    "depthai_ros_msgs/Spatial": "vision_msgs/ObjectHypothesis[] results; "
    "vision_msgs/BoundingBox2D bbox; geometry_msgs/Point position; string tracking_id",
    "depthai_ros_msgs/TrackDetection2DArray": f"{HEADER}; Tracklet[] detections",
    "depthai_ros_msgs/Tracklet": "vision_msgs/ObjectHypothesisWithPose[] results; "
    "vision_msgs/BoundingBox2D bbox; string tracking_id; int32 tracking_status",
    "yolo_msgs/DetectionArray": f"{HEADER}; Detection[] detections",
    "yolo_msgs/Detection": "string class_name; float64 score; string id; Flat bbox; Box bbox3d",
    "yolo_msgs/Flat": "vision_msgs/Pose2D center; vision_msgs/Point2D size",
    "yolo_msgs/Box": f"{POSE} center; geometry_msgs/Vector3 size; string frame_id",
    "zed_msgs/ObjectsStamped": f"{HEADER}; Object[] objects",
    "zed_msgs/Object": "string label; int16 label_id; float32 confidence; "
    "float32[3] position; int8 tracking_state",
    "foxy_msgs/Detection2DArray": f"{HEADER}; Detection2D[] detections",
    "foxy_msgs/Detection2D": f"{HEADER}; Result[] results; Box bbox; string tracking_id",
    "foxy_msgs/Result": "string id; float64 score",
    "foxy_msgs/Box": "Centre center; float64 size_x; float64 size_y",
    "foxy_msgs/Centre": "float64 x; float64 y; float64 theta",
    "ultralytics_ros/YoloResult": f"{HEADER}; vision_msgs/Detection2DArray detections",
    "darknet_ros_msgs/BoundingBoxes": f"{HEADER}; std_msgs/Header image_header; "
    "BoundingBox[] bounding_boxes",
    "darknet_ros_msgs/BoundingBox": "float64 probability; int64 xmin; int64 ymin; int64 xmax; "
    "int64 ymax; int16 id; string class_id",
    "radar_msgs/RadarScan": f"{HEADER}; RadarReturn[] returns",
    "radar_msgs/RadarReturn": "float32 range; float32 azimuth; float32 elevation; "
    "float32 doppler_velocity; float32 amplitude",
    "ti_mmwave_rospkg/RadarScan": f"{HEADER}; uint16 point_id; float32 x; float32 y; float32 z; "
    "float32 range; float32 velocity; float32 bearing",
    "own_msgs/Ranges": f"{HEADER}; Ranging[] ranges",
    "own_msgs/Ranging": "int32 id; geometry_msgs/Point position; float32 range; float32 rssi",
    "own_msgs/Distances": f"{HEADER}; string[] anchor_ids; float32[] distances",
    "own_msgs/Things": f"{HEADER}; Thing[] things",
    "own_msgs/Thing": "string id; geometry_msgs/Point position",
    "own_msgs/Tracks": f"{HEADER}; Track[] tracks",
    "own_msgs/Track": "int32 track_id; geometry_msgs/Point position",
    "own_msgs/Heard": f"{HEADER}; string receiver; int8 rssi",
    "own_msgs/Direction": f"{HEADER}; float64 azimuth; float64 elevation",
    "own_msgs/Faces": f"{HEADER}; sensor_msgs/RegionOfInterest[] faces",
    "landmark_msgs/LandmarkArray": f"{HEADER}; Landmark[] landmarks",
    "landmark_msgs/Landmark": "int32 id; int32 hamming; float32 goodness; "
    "float32 decision_margin; float32 range; float32 bearing",
    "own_msgs/Sweep": "uint64 micros; string mount; Ring[] rings",
    "own_msgs/Ring": "string anchor; float64[] millimetres",
}
DEFINITIONS = {
    name.replace("/", "/msg/"): text.replace("; ", "\n") for name, text in DEFINITIONS.items()
}
for file in BUILT.glob("msg/*.msg"):
    package = "ros2_aruco_interfaces" if "Aruco" in file.stem else "vision_msgs"
    DEFINITIONS[f"{package}/msg/{file.stem}"] = file.read_text()
    DEFINITIONS[f"detector_msgs/msg/{file.stem}"] = file.read_text()


@cache
def store():
    result, types = get_typestore(Stores.ROS2_JAZZY), {}
    for name, text in DEFINITIONS.items():
        types.update(get_types_from_msg(text, name))
    for file in (Path(__file__).parents[1] / "msg").glob("Target*.msg"):
        types.update(get_types_from_msg(file.read_text(), f"mtkf_ros/msg/{file.stem}"))
    result.register(types)
    return result


def build(type_name, given):
    """A message from nested dictionaries and lists. What is not given is zero or empty."""
    fields = store().fielddefs[type_name][1]
    assert given.keys() <= dict(fields).keys()
    return store().types[type_name](*(_value(*kind, given.get(name)) for name, kind in fields))


def _value(node, detail, given):
    if node.name == "NAME":
        return build(detail, given or {})
    if node.name == "BASE":
        return given or ("" if detail[0] == "string" else 0)
    (item_node, item), length = detail
    if item_node.name == "BASE" and item[0] != "string":
        return np.array([0] * length if given is None else given, item[0])
    return [_value(item_node, item, one) for one in given or []]


def header(t, frame="camera"):
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def xyz(values):
    return dict(zip("xyzw", map(float, values), strict=False))


def pose(position, turn=(0, 0, 0, 1)):
    return {"position": xyz(position), "orientation": xyz(turn)}


def transform(position, turn=(0, 0, 0, 1)):
    return {"translation": xyz(position), "rotation": xyz(turn)}


def stamped_transform(head, child, position, turn=(0, 0, 0, 1)):
    return {"header": head, "child_frame_id": child, "transform": transform(position, turn)}


def detection3d(position, name="", label="person", score=0.9, turn=(0, 0, 0, 1)):
    result = {"hypothesis": {"class_id": label, "score": score}}
    return {"id": name, "bbox": {"center": pose(position, turn)}, "results": [result]}


def box2d(left, top, right, bottom):
    centre = {"position": xyz([(left + right) / 2, (top + bottom) / 2])}
    return {"center": centre, "size_x": float(right - left), "size_y": float(bottom - top)}


def detection2d(box, name="", label="person", score=0.9):
    result = {"hypothesis": {"class_id": label, "score": score}}
    return {"id": name, "bbox": box2d(*box), "results": [result]}


def camera_info(head, fx=500.0, **others):
    """The fields of a CameraInfo of 640 by 480 pixels."""
    k = [fx, 0.0, 320.0, 0.0, fx, 240.0, 0.0, 0.0, 1.0]
    return {"header": head, "width": 640, "height": 480, "k": k, **others}


def aruco(head, tags):
    """The fields of an ArucoMarkers, from each id's position and perhaps its quaternion."""
    poses = [pose(*place) for place in tags.values()]
    return {"header": head, "marker_ids": list(tags), "poses": poses}


def write_bag(path, records):
    """Records are (topic, type, log time in seconds, fields), in the order of their times."""
    with Writer(path, version=8) as bag:
        connections = {
            topic: bag.add_connection(topic, kind, typestore=store())
            for topic, kind in dict(record[:2] for record in records).items()
        }
        for topic, kind, t, fields in records:
            data = store().serialize_cdr(build(kind, fields), kind)
            bag.write(connections[topic], round(t * 1e9), data)
    return path


def write_definitions(folder, package):
    """A package's .msg files, as --msg-path finds them."""
    for name, text in DEFINITIONS.items():
        if name.startswith(f"{package}/"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.msg").write_text(text)
    return folder
