"""Detectors whose messages do not mean what they seem to."""

import numpy as np
import pytest
from detector_types import box2d, detection3d, header, pose, xyz
from reading_support import OPTICAL, Fed

from mtkf_core import Status

VISION, ZED = "vision_msgs/msg/Detection3DArray", "zed_msgs/msg/ObjectsStamped"
SPATIAL, POSES = "depthai_ros_msgs/msg/SpatialDetectionArray", "geometry_msgs/msg/PoseArray"
ARUCO = "ros2_aruco_interfaces/msg/ArucoMarkers"
# A target above the camera's axis comes closer. y points down.
APPROACH = [(0.3, -0.6, z) for z in np.linspace(5.0, 2.0, 20)]


def depthai(kind, point, y_sign, name="", label="15"):
    x, y, z = point
    u, v = round(208 + 400 * x / z), round(208 + 400 * y / z)
    sent = x, y_sign * y, z
    if kind == SPATIAL:
        return {"position": xyz(sent), "bbox": box2d(u - 20, v - 50, u + 20, v + 50)}
    result = {"hypothesis": {"class_id": label}, "pose": {"pose": pose(sent)}}
    box = {"center": pose((u, v, 0)), "size": xyz((40, 100, 0.01))}
    return {"id": name, "bbox": box, "results": [result]}


def read(fed, rows):
    messages = [{"header": header(k, OPTICAL), "detections": row} for k, row in enumerate(rows, 1)]
    return [fed.send(message)[0].detections for message in messages]


@pytest.mark.parametrize(
    ("kind", "y_sign", "name", "wrong_at_first", "remarks"),
    [
        (VISION, -1, "", False, 1),
        (SPATIAL, -1, "", False, 1),
        (VISION, 1, "15", False, 0),
        (VISION, -1, "15", True, 1),
        (SPATIAL, 1, "", True, 2),
    ],
)
def test_the_boxes_rows_show_where_y_points(caplog, kind, y_sign, name, wrong_at_first, remarks):
    rows = [[depthai(kind, point, y_sign, name)] for point in APPROACH]
    found = [row[0].measurement.z for row in read(Fed(kind), rows)]
    first = 5 if wrong_at_first else 0
    assert found[first:] == APPROACH[first:]
    assert caplog.text.count("y points") == remarks


def test_rows_that_are_only_noise_do_not_decide():
    random = np.random.default_rng(0)
    rows = [[depthai(SPATIAL, APPROACH[0], -1)] for _ in range(300)]
    for (one,) in rows:
        one["position"]["y"] += random.normal(0, 0.01)
        one["bbox"]["center"]["position"]["y"] += random.normal(0, 2)
    assert all(row[0].measurement.z[1] < 0 for row in read(Fed(SPATIAL), rows))


def test_another_publishers_pixels_are_not_taken_for_depthais():
    seen = depthai(VISION, APPROACH[0], 1)
    seen["bbox"]["size"]["z"] = 0.0
    assert read(Fed(VISION), [[seen]])[0][0].measurement.z == APPROACH[0]


def test_a_position_that_is_named_is_read_as_it_is():
    fed = Fed(SPATIAL, **{"fields.position": "detections[].position"})
    assert read(fed, [[depthai(SPATIAL, APPROACH[0], -1)]])[0][0].measurement.z == (0.3, 0.6, 5.0)


@pytest.mark.parametrize(
    ("path", "z"),
    [
        (["poses[].position.x", "-poses[].position.y", "poses[].position.z"], (1, -2, 3)),
        ("-poses[].position (cm)", (-0.01, -0.02, -0.03)),
    ],
)
def test_a_minus_negates_a_path(path, z):
    fed = Fed(POSES, **{"fields.position": path})
    assert fed.fixes({"header": header(1), "poses": [pose((1, 2, 3))]})[0].z == pytest.approx(z)


def test_an_id_cannot_be_negated():
    with pytest.raises(ValueError, match=r"fields.id .* marker_ids\[\] cannot be negated"):
        Fed(ARUCO, **{"fields.id": "-marker_ids[]"})


def people(count):
    return [depthai(VISION, (k, -0.6, 4.0), 1, "15", "person") for k in range(count)]


def test_an_id_that_repeats_is_a_class(caplog):
    rows = read(Fed(VISION), [people(3), people(2), people(2), people(1)])
    assert [[one.id for one in row] for row in rows] == [[None] * n for n in (3, 2, 2, 1)]
    assert caplog.text.count("taken for a class") == 1


def test_one_repeat_does_not_cost_a_tracker_its_ids():
    one, other = detection3d((1, 2, 3), "7"), detection3d((3, 2, 1), "8")
    rows = read(Fed(VISION), [[one, one, other], [one, other]])
    assert [[one.id for one in row] for row in rows] == [[None, None, "8"], ["7", "8"]]


@pytest.mark.parametrize("wanted", [{"label": "15"}, {"label": "person"}, {"id": "15"}])
def test_a_class_is_found_by_its_name_or_its_number(wanted):
    chair = depthai(VISION, (-1.0, 0.2, 3.0), 1, "9", "chair")
    fed = Fed(VISION, **wanted)
    (row,) = read(fed, [[chair, *people(2)]])
    assert [one.measurement.z[0] for one in row] == [0, 1]
    assert not any(fed.settings.sensors["eye"].refuses(*one[1:4]) for one in row)


@pytest.mark.parametrize(
    ("kind", "array", "make", "unseen"),
    [
        (ZED, "objects", lambda n: {"position": (1, 2, 3), "tracking_state": n}, [2, 3]),
        (
            "depthai_ros_msgs/msg/TrackDetection2DArray",
            "detections",
            lambda n: {"results": [{"pose": {"pose": pose((1, 2, 3))}}], "tracking_status": n},
            [2, 3],
        ),
        (
            "mtkf_ros/msg/TargetArray",
            "targets",
            lambda n: {"pose": pose((1, 2, 3)), "status": n},
            [2],
        ),
    ],
)
def test_a_detectors_own_predictions_are_no_measurements(kind, array, make, unseen):
    fed = Fed(kind)
    frames = [fed.send({"header": header(n + 1), array: [make(n)]})[0] for n in range(4)]
    faults = [frame.detections[0].measurement.fault for frame in frames]
    assert faults == [Status.EXTRAPOLATED if n in unseen else None for n in range(4)]
    assert all(frame.pose is not None for frame in frames)  # the detector did look


@pytest.mark.parametrize(
    ("kind", "given", "lasting"),
    [
        (ARUCO, None, True),
        ("tf2_msgs/msg/TFMessage", None, True),
        (ZED, None, False),
        (VISION, None, False),
        ("yolo_msgs/msg/DetectionArray", None, False),
        (VISION, True, True),
        (ARUCO, False, False),
    ],
)
def test_the_type_or_the_setting_says_whether_ids_last(kind, given, lasting):
    assert Fed(kind, lasting_ids=given).pipeline.ids_last("eye") is lasting


def test_selecting_a_trackers_id_draws_a_warning(caplog):
    Fed(ARUCO, id=3)
    assert not caplog.text
    Fed(ZED, id=3)
    assert "change after an occlusion" in caplog.text


def test_the_selection_changes_while_running():
    fed = Fed(VISION, label="person")
    both = [detection3d((1, 2, 3)), detection3d((3, 2, 1), label="dog")]
    fed.pipeline.reconfigure(fed.settings.updated({"sensors.eye.label": "dog"}))
    assert [one.label for one in read(fed, [both])[0]] == ["dog"]
    plain = Fed(POSES)
    with pytest.raises(ValueError, match="it has no label"):
        plain.pipeline.reconfigure(plain.settings.updated({"sensors.eye.label": "dog"}))
