"""Recordings that would give a confident wrong answer if they were taken at their word."""

import numpy as np
import pytest
from detector_types import header, pose, stamped_transform, write_bag, xyz

TIMES = 100.0 + np.arange(60) / 10
NOISE = np.random.default_rng(0).normal(0.0, 0.01, (60, 3))
VISION, ZED = "vision_msgs/msg/Detection3DArray", "zed_msgs/msg/ObjectsStamped"
OPTICAL = "oak_rgb_camera_optical_frame"


@pytest.fixture
def bag(tmp_path):
    """An optical frame that looks along x from 0.3 m above the ground, and one topic's messages."""

    def write(kind, make):
        mount = stamped_transform(header(0, "map"), OPTICAL, (0, 0, 0.3), (-0.5, 0.5, -0.5, 0.5))
        records = [("/seen", kind, t, make(t, e)) for t, e in zip(TIMES, NOISE, strict=True)]
        static = "/tf_static", "tf2_msgs/msg/TFMessage", 99, {"transforms": [mount]}
        return write_bag(tmp_path / "in", [static, *records])

    return write


def depthai(point, y_sign, name, label):
    x, y, z = point
    box = {"center": pose((208 + 400 * x / z, 208 + 400 * y / z, 0)), "size": xyz((40, 99, 0.01))}
    result = {
        "hypothesis": {"class_id": label, "score": 0.9},
        "pose": {"pose": pose((x, y_sign * y, z))},
    }
    return {"id": name, "bbox": box, "results": [result]}


def test_depthai_2s_target_is_tracked_at_its_height(replay, bag):
    def make(t, noise):
        seen = depthai(noise + (0.2, -0.6, 5.0 - 0.4 * (t - 100.0)), -1, "", "15")
        return {"header": header(t, OPTICAL), "detections": [seen]}

    result = replay(bag(VISION, make), world_frame="map")
    assert result.numbers("z") == pytest.approx(0.9, abs=0.05)
    assert result.err.count("y points up") == 1


def test_a_minus_in_an_option_negates_an_axis(replay, bag):
    def make(t, noise):
        return {"header": header(t, OPTICAL), "poses": [pose(noise + (0.2, 0.6, 4.0))]}

    axes = "[poses[].position.x, -poses[].position.y, poses[].position.z]"
    result = replay(
        bag("geometry_msgs/msg/PoseArray", make), world_frame="map", fields__position=axes
    )
    assert result.numbers("z") == pytest.approx(0.9, abs=0.05)


def test_depthai_3s_people_stay_three(mtkf, replay, bag):
    def make(t, noise):
        people = [depthai(noise + (x, -0.6, 4.0), 1, "15", "person") for x in (-1.5, 0.0, 1.5)]
        chair = depthai(noise + (0.7, 0.0, 2.0), 1, "9", "chair")
        return {"header": header(t, OPTICAL), "detections": [*people, chair]}

    source = bag(VISION, make)
    shown = mtkf("inspect", source).out
    assert "targets=many" in shown and "by_id" not in shown
    assert " 3 tracks" in replay(source, targets="many", label="15", world_frame="map").out


def test_zeds_extrapolation_through_an_occlusion_is_not_fused(replay, bag):
    def make(t, noise):
        is_hidden = 102.0 <= t < 104.0  # while which the person has stopped
        position = (4.0, t - 100.0, 0.0) if is_hidden else noise + (4.0, min(t - 100.0, 2.0), 0.0)
        seen = {"label_id": 1, "position": position, "tracking_state": 2 if is_hidden else 1}
        return {"header": header(t, "zed_left_camera_frame"), "objects": [seen]}

    result = replay(bag(ZED, make))
    assert result["status"][20:40] == ["extrapolated"] * 20
    assert result.numbers("y")[-10:] == pytest.approx(2.0, abs=0.1)


def test_a_person_is_still_followed_when_an_occlusion_changes_their_id(replay, bag):
    def make(t, noise):
        place = {"center": pose(noise + (4.0, 0.5 * (t - 100.0), 0.9)), "frame_id": "map"}
        seen = {
            "class_name": "person",
            "score": 0.9,
            "id": "1" if t < 102 else "7",
            "bbox3d": place,
        }
        return {"header": header(t, OPTICAL), "detections": [] if 102 <= t < 103 else [seen]}

    result = replay(bag("yolo_msgs/msg/DetectionArray", make), label="person")
    assert result["status"][-20:] == ["fused"] * 20
    assert result.numbers("y")[-1] == pytest.approx(2.95, abs=0.05)
