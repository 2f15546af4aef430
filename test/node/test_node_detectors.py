"""Detectors' own messages through a live node, which must agree with their replay."""

import csv
from importlib.util import find_spec

import numpy as np
import pytest
from detector_types import (
    aruco,
    detection3d,
    header,
    stamped_transform,
    write_bag,
)
from graph import ros_type

from mtkf_ros.cli import main
from mtkf_ros.input.conversion import TRANSFORMS
from mtkf_ros.output.messages import POSE

ARUCO, VISION = "detector_msgs/msg/ArucoMarkers", "detector_msgs/msg/Detection3DArray"
RELIABLE = {"reliability": "reliable"}
WARN, ERROR = 1, 2
RANDOM = np.random.default_rng(0)
TIMES = 100.0 + np.arange(20) / 8
FIXES = np.outer(TIMES - 100.0, [0.2, 0.1, 0.0]) + RANDOM.normal([1.0, 0.5, 3.0], 0.01, (20, 3))
TURNS = RANDOM.normal([0.0, 0.6, 0.0, 0.8], 0.01, (20, 4))
DECOY = (-4.0, 1.0, 2.0)

pytestmark = pytest.mark.skipif(
    find_spec("detector_msgs") is None, reason="needs test/detector_msgs built: run scripts/test"
)


def real(kind, fields):
    """rclpy's message from nested dictionaries and lists."""
    message = ros_type(kind)()
    for name, value in fields.items():
        inner = message.get_fields_and_field_types()[name].removeprefix("sequence<").rstrip(">")
        inner = inner.replace("/", "/msg/")
        if "/" in inner:
            value = (
                real(inner, value) if isinstance(value, dict) else [real(inner, v) for v in value]
            )
        setattr(message, name, value)
    return message


def on_tf(t, z, turn):
    mount = stamped_transform(header(t, "map"), "camera", (t - 100.0, 0, 0), (0, 0, 0.6, 0.8))
    return {"transforms": [stamped_transform(header(t), "tag36h11:0", z, turn), mount]}


def in_boxes(t, z, turn):
    decoys = [detection3d(DECOY, score=0.6), detection3d(z, label="chair")]
    return {"header": header(t), "detections": [*decoys, detection3d(z, turn=turn)]}


def on_markers(t, z, turn):
    return aruco(header(t), {3: (DECOY,), 7: (z, turn)})


@pytest.mark.parametrize(
    ("topic", "kind", "make", "sensor", "world"),
    [
        ("/tf", TRANSFORMS, on_tf, {"id": "tag36h11:0"}, "map"),
        ("/boxes", VISION, in_boxes, {"label": ["person", "dog"], "min_score": 0.5}, "camera"),
        ("/tags", ARUCO, on_markers, {"id": 7, "fields": {"id": "marker_ids[]"}}, "camera"),
    ],
)
def test_the_node_equals_replay(graph, start, tmp_path, topic, kind, make, sensor, world):
    settings = {"world_frame": world, "publish_orientation": True, "transform_timeout": 30.0}
    settings["sensors"] = {"eye": {"topic": topic, **sensor, **RELIABLE}}
    node = start(settings, also=[(POSE, "/mtkf/pose")])
    publisher = graph.publisher(kind, topic)
    graph.until(lambda: publisher.get_subscription_count() > (topic == "/tf"))
    sent = [make(*row) for row in zip(TIMES, FIXES, TURNS, strict=True)]
    for fields in sent:
        publisher.publish(real(kind, fields))
    node.await_count(node.heard["/mtkf/pose"], len(sent))
    node.await_count(node.estimates, len(sent))

    bag = write_bag(
        tmp_path / "in", [(topic, kind, *pair) for pair in zip(TIMES, sent, strict=True)]
    )
    options = "--config", graph.settings_file(settings), "--output", tmp_path / "out.csv"
    assert main(["replay", *map(str, (bag, *options))]) == 0
    with (tmp_path / "out.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["status"] != "other_target"]
    names = "x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw"
    live = [
        [*estimate.state, *(getattr(message.pose.orientation, axis) for axis in "xyzw")]
        for estimate, message in zip(node.estimates, node.heard["/mtkf/pose"], strict=True)
    ]
    np.testing.assert_allclose(live, [[float(row[n]) for n in names] for row in rows], atol=1e-9)
    key = "label" if kind == VISION else "id"
    assert "last_drop" not in node.await_status("sensor eye", **{f"left_out_by_{key}": "20"})


def test_it_stays_on_one_id_and_outlives_faulty_messages(graph, start):
    node = start({"filter": "kalman", "sensors": {"eye": {"topic": "/tags", **RELIABLE}}})
    publisher = graph.publisher(ARUCO, "/tags")
    sent = [
        aruco(header(1), {}),
        aruco(header(2), {7: ((1, 2, 3),)}),
        aruco(header(3), dict.fromkeys(range(10_000), (DECOY,))),
        aruco(header(4), {7: ((np.nan, 0, 0),)}),
        {**aruco(header(5), {7: (DECOY,)}), "marker_ids": [7, 8]},
        aruco(header(6), {3: (DECOY,)}),
        aruco(header(7), {7: ((1, 2, 3),)}),
    ]
    for fields in sent:
        publisher.publish(real(ARUCO, fields))
    node.await_count(node.noise, 6)
    assert [noise.status for noise in node.noise] == [
        "started", "too_many", "invalid", "wrong_length", "other_target", "fused",
    ]  # fmt: skip
    status = node.await_status("track", "only '7' is followed")
    assert status["level"] == WARN and "targets: by_id" in status["message"]
    assert node.process.log.count("several ids") == 1


def test_what_cannot_be_read_is_explained(graph, start):
    sensors = {
        "path": {"topic": "/a", "fields": {"position": ["poses[].position.x", "poses[].y"]}},
        "absent": {"topic": "/b", "id": "9", **RELIABLE},
        "bare": {},
    }
    node = start({"filter": "kalman", "sensors": sensors})
    graph.publisher(ARUCO, "/a", matched=False)
    graph.publisher(ARUCO, "/b").publish(real(ARUCO, aruco(header(1), {7: (DECOY,)})))
    assert node.await_status("sensor path", "made of position, orientation")["level"] == ERROR
    assert node.await_status("sensor absent", "left out by id: '7' (1)")["level"] == WARN
    assert node.status("sensor bare")["topic"] == "/mtkf/measurement"
    assert node.get("sensors.path.fields.position") == sensors["path"]["fields"]["position"]


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"type": "absent_msgs/Thing"}, "its package absent_msgs is not sourced"),
        ({"type": ARUCO, "fields": {"id": "ids[]"}}, "made of header, marker_ids[], poses[]"),
        ({"fields": {"position": "exit()"}}, "is not a field path"),
    ],
)
def test_a_wrong_type_or_path_is_refused_at_start(graph, sensor, words):
    file = graph.settings_file({"sensors": {"eye": {"topic": "/tags", **sensor}}})
    process = graph.run("tracker_node", "--ros-args", "--params-file", file)
    assert process.wait() == 2
    assert words in process.log


def test_one_node_serves_several_docks(graph, start):
    settings = {"filter": "mtg", "sensors": {"eye": {"topic": "/tags", "id": 7, **RELIABLE}}}
    node, tags = start(settings), graph.publisher(ARUCO, "/tags")
    seen = [real(ARUCO, on_markers(*row)) for row in zip(TIMES, FIXES, TURNS, strict=True)]
    node.send(*seen[:18], on=tags)
    learned = node.noise[-1].gain_variance
    assert node.set("sensors.eye.id", 3).successful
    assert node.send(*seen[18:], on=tags) == ["started", "fused"]
    assert node.noise[18].gain_variance == pytest.approx(learned) != node.noise[0].gain_variance
    last = graph.until(lambda: node.estimates[-1].track_id == 2 and node.estimates[-1])
    assert list(last.state[:3]) == pytest.approx(DECOY, abs=0.01)

    refused = node.set("sensors.eye.min_score", 0.5)
    assert not refused.successful and "it has no score" in refused.reason


def test_label_and_min_score_change_live(graph, start):
    sensor = {"topic": "/boxes", "label": "chair", **RELIABLE}
    node, boxes = start({"sensors": {"eye": sensor}}), graph.publisher(VISION, "/boxes")
    node.send(real(VISION, in_boxes(1.0, (1, 2, 3), (0, 0, 0, 1))), on=boxes)
    assert node.set("sensors.eye.label", "person").successful
    assert node.set("sensors.eye.min_score", 0.8).successful
    assert node.send(real(VISION, in_boxes(1.1, (5, 2, 3), (0, 0, 0, 1))), on=boxes) == ["started"]
    node.await_status("sensor eye", left_out_by_label="3", left_out_by_min_score="1")
    assert list(node.estimates[-1].state[:3]) == pytest.approx([5, 2, 3], abs=0.01)


def test_a_person_is_followed_though_the_detector_changes_the_id(graph, start):
    sensor = {"topic": "/boxes", "label": "person", "lasting_ids": False, **RELIABLE}
    node, boxes = start({"sensors": {"eye": sensor}}), graph.publisher(VISION, "/boxes")
    names = ["4"] * 12 + ["9"] * 8
    frames = [
        {"header": header(t), "detections": [detection3d(z, name)]}
        for t, z, name in zip(TIMES, FIXES, names, strict=True)
    ]
    statuses = node.send(*(real(VISION, frame) for frame in frames), on=boxes)
    assert statuses[-5:] == ["fused"] * 5
    assert "several ids" not in node.process.log
