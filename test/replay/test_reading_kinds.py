"""From messages to boxes with their cameras, bearings, signal strengths and range rates."""

import math
from types import SimpleNamespace

import pytest
from detector_types import build, camera_info, detection2d, detection3d, header, pose
from reading_support import BOXES, LEVEL, OPTICAL, RADARS, VISION_2D, YOLO, Fed

from mtkf_core import Status
from mtkf_core.measurement import Camera
from mtkf_ros.input.cameras import Info
from mtkf_ros.input.conversion import CAMERA_INFO

BOX = (100, 120, 180, 360)
HEAD, MAP = header(5, OPTICAL), {"world_frame": "map"}
CAMERA = Camera(500, 500, 320, 240, 640, 480)
ONE_BOX = BOXES[VISION_2D](HEAD, BOX)
VISION_3D = "vision_msgs/msg/Detection3DArray"


@pytest.mark.parametrize("kind", BOXES)
def test_each_detectors_box_comes_with_its_camera_and_pose(kind):
    fed = Fed(kind, MAP, label="person", min_score=0.5)
    fed.tf(0, OPTICAL, (0, 0, 1), LEVEL, static=True)
    fed.info(camera_info(header(5, "other"), fx=100), "/other/camera_info")
    fed.info(camera_info(HEAD))
    (frame,) = fed.send(BOXES[kind](HEAD, BOX))
    ((fix, name, label, score, _),) = frame.detections
    assert (fix.z, fix.measures, fix.camera, fix.fault) == (BOX, "box", CAMERA, None)
    assert (name, label, score) == (None, "person", 0.9)
    assert frame.camera == CAMERA and list(fix.pose.position) == [0, 0, 1]
    assert fed.pipeline.stamp(frame.t) == 5 * 10**9


def test_yolo_gives_positions_where_it_has_them_unless_boxes_are_asked_for():
    message = BOXES[YOLO](HEAD, BOX)
    message["detections"][0]["bbox3d"] = {"center": pose((1, 2, 3)), "frame_id": "base_link"}
    assert Fed(YOLO).fixes(message)[0].z == (1, 2, 3)
    fed = Fed(YOLO, measures="box", camera_matrix=[500, 500, 320, 240])
    assert fed.fixes(message)[0].z == BOX and fed.pipeline.world_frame == OPTICAL


def test_any_box_can_be_named():
    region = {"x_offset": 100, "y_offset": 120, "width": 80, "height": 240}
    given = {"fields.box": "faces[]", "camera_matrix": [500, 500, 320, 240]}
    fed = Fed("own_msgs/msg/Faces", image_size=[640, 480], **given)
    (fix,) = fed.fixes({"header": HEAD, "faces": [region]})
    assert (fix.z, fix.camera) == (BOX, CAMERA)


def test_a_position_in_a_2d_detection_can_still_be_named():
    fed = Fed(VISION_2D, **{"fields.position": "detections[0].results[0].pose.pose.position"})
    seen = {"results": [{"pose": {"pose": pose((1, 2, 3))}}]}
    assert fed.fixes({"header": HEAD, "detections": [seen]})[0].z == (1, 2, 3)


def test_boxes_wait_for_a_late_camera_info_but_not_for_ever():
    fed = Fed(VISION_2D)
    fed.info(camera_info(header(5, "other")), "/other/camera_info")
    assert not fed.send(ONE_BOX)
    (lost,) = fed.wait(1.0)[0].detections
    assert lost.measurement.fault is Status.NO_CAMERA_INFO
    assert f"has the frame '{OPTICAL}' (there is /other/camera_info" in lost.measurement.reason
    assert not fed.send(ONE_BOX, now=1.0)
    assert fed.info(camera_info(HEAD), now=1.2)[0].detections[0].measurement.camera == CAMERA


def test_a_named_camera_info_gives_the_frame_that_the_boxes_lack():
    fed = Fed(VISION_2D, MAP, camera_info="net/info")
    assert fed.pipeline.cameras.wanted(["/other"], lambda name: f"/{name}") == ["/net/info"]
    fed.tf(0, OPTICAL, (0, 0, 1), LEVEL, static=True)
    assert not fed.send(BOXES[VISION_2D](header(5, ""), BOX))
    assert list(fed.info(camera_info(HEAD), "/net/info")[0].pose.position) == [0, 0, 1]


def test_a_camera_that_no_sensor_uses_is_read_once():
    fed, topics = Fed(VISION_2D), ["/camera/camera_info", "/other/camera_info"]
    assert fed.pipeline.cameras.wanted(topics, str) == topics
    fed.info(camera_info(HEAD))
    fed.info(camera_info(header(5, "other")), topics[1])
    fed.send(ONE_BOX)
    assert fed.pipeline.cameras.wanted(topics, str) == topics[:1]


def test_of_two_cameras_in_one_frame_the_nearest_topic_is_taken(caplog):
    fed = Fed(VISION_2D)
    fed.info(camera_info(HEAD, fx=250), "/a_small/camera_info")
    fed.info(camera_info(HEAD))
    assert fed.fixes(ONE_BOX)[0].camera == CAMERA
    assert "/camera/camera_info is used" in caplog.text


@pytest.mark.parametrize(
    ("info", "box", "fault", "words"),
    [
        ({"fx": 0.0}, BOX, Status.NO_CAMERA_INFO, "not calibrated"),
        ({"fx": math.nan}, BOX, Status.NO_CAMERA_INFO, "finite numbers"),
        ({"distortion_model": "omni", "d": [0.1]}, BOX, Status.NO_CAMERA_INFO, "'omni'"),
        ({}, (180, 120, 100, 360), Status.BAD_BOX, "inverted or empty"),
        ({}, (100, 120, 100, 360), Status.BAD_BOX, "inverted or empty"),
        ({}, (0.1, 0.2, 0.3, 0.9), Status.BAD_BOX, "shares of the image"),
        ({}, (900, 120, 980, 360), Status.OUTSIDE_IMAGE, "640 by 480"),
    ],
)
def test_what_keeps_a_box_from_use_is_named(info, box, fault, words):
    fed = Fed(VISION_2D, {"transform_timeout": 0})
    fed.info(camera_info(HEAD, **info))
    (fix,) = fed.fixes({"header": HEAD, "detections": [detection2d(box)]})
    assert fix.fault is fault and words in fix.reason


def test_a_frame_that_is_not_optical_is_named_once(caplog):
    fed = Fed(VISION_2D, MAP, camera_matrix=[500, 500, 320, 240])
    fed.tf(0, "camera_link", (0, 0, 1), static=True)
    for t in 1, 2:
        fed.send(BOXES[VISION_2D](header(t, "camera_link"), BOX))
    assert caplog.text.count("points up") == 1


def test_raw_and_rectified_pixels_with_binning_and_a_region():
    turn = (0.8, 0.0, 0.6, 0.0, 1.0, 0.0, -0.6, 0.0, 0.8)
    fields = camera_info(HEAD, distortion_model="plumb_bob", d=[-0.2, 0.1, 0, 0, 0], r=turn)
    fields |= {"p": [400, 0, 300, 0, 0, 420, 220, 0, 0, 0, 1, 0], "binning_x": 2, "binning_y": 4}
    fields["roi"] = {"x_offset": 100, "y_offset": 40, "width": 400, "height": 320}
    message = build(CAMERA_INFO, fields)
    info = Info.of(message)
    assert info.camera(False) == Camera(250, 125, 110, 50, 200, 80, (-0.2, 0.1))
    assert info.camera(True) == Camera(200, 105, 100, 45, 200, 80, rectification=turn)
    ros1 = {name.upper() if len(name) == 1 else name: one for name, one in vars(message).items()}
    assert Info.of(SimpleNamespace(**ros1)) == info


@pytest.mark.parametrize(
    ("frame", "point", "camera"),
    [(OPTICAL, (0.5, 0.2, 3), CAMERA), (OPTICAL, (3, 0.5, 0.2), None), ("base", (0, 0, 3), None)],
)
def test_positions_along_a_cameras_axes_get_its_field_of_view(frame, point, camera):
    fed = Fed(VISION_3D, camera_info="/camera/camera_info")
    fed.info(camera_info(HEAD))
    seen = fed.send({"header": header(5, frame), "detections": [detection3d(point)]})
    empty = fed.send({"header": header(6, frame)})
    assert [one.camera for one in seen + empty] == [camera, camera]


def test_a_plain_type_gets_a_camera_that_comes_late():
    fed, message = Fed("geometry_msgs/msg/PoseStamped"), {"header": HEAD, "pose": pose((0, 0, 3))}
    before = fed.send(message) + fed.send(message)
    fed.info(camera_info(HEAD))
    after = fed.send(message) + fed.send(message)
    assert [frame.camera for frame in before + after] == [None, None, CAMERA, CAMERA]


@pytest.mark.parametrize(
    ("frame", "fields", "z"),
    [
        ("mast", {"bearing": "azimuth (deg)"}, (0.6, 0.8)),
        ("mast", {"bearing": "-azimuth (deg)", "elevation": "elevation"}, (0.48, -0.64, 0.6)),
        (OPTICAL, {"bearing": "azimuth (deg)", "elevation": "elevation"}, (-0.64, -0.6, 0.48)),
    ],
)
def test_angles_with_no_range_are_a_direction(frame, fields, z):
    angles = {"azimuth": math.degrees(math.asin(0.8)), "elevation": math.asin(0.6)}
    fed = Fed("own_msgs/msg/Direction", fields=fields)
    (fix,) = fed.fixes({"header": header(1, frame), **angles})
    assert (fix.measures, fix.z) == ("bearing", pytest.approx(z))


def test_signal_strengths_go_to_their_receivers():
    receivers = {"sensors.hall": {"measures": "rssi", "origin": [1, 2]}}
    fed = Fed("own_msgs/msg/Heard", receivers, fields={"rssi": "rssi", "sensor": "receiver"})
    (fix,) = fed.fixes({"header": header(1), "receiver": "hall", "rssi": -71})
    assert (fix.sensor, fix.measures, fix.z, fix.pose) == ("hall", "rssi", (-71,), None)


@pytest.mark.parametrize("kind", RADARS)
def test_a_radar_gives_a_point_and_its_range_rate(kind):
    fed = Fed(kind, MAP)
    fed.tf(0, "radar", (0, 0, 1), static=True)
    (fix,) = fed.fixes(RADARS[kind](header(1, "radar"), (4, 3, 1), -1.5))
    assert (fix.z, fix.range_rate) == (pytest.approx((4, 3, 1)), -1.5)
    assert fed.fixes(RADARS[kind](header(2, "radar"), (4, 3, 1), math.nan))[0].range_rate is None


@pytest.mark.parametrize(
    ("kind", "general", "sensor", "words"),
    [
        (VISION_2D, {"filter": "kalman"}, {}, "box, which needs filter auto"),
        (VISION_2D, {}, {"measures": "position"}, "its fields give a box"),
        (VISION_2D, {}, {"fields.box": "detections[].header"}, "must be a centre with a size"),
        (VISION_3D, {}, {"measures": "box"}, "name it with fields.box"),
    ],
)
def test_settings_that_do_not_fit_are_refused(kind, general, sensor, words):
    with pytest.raises(ValueError, match=words):
        Fed(kind, general, **sensor)
