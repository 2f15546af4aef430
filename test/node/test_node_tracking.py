"""What the live node estimates and publishes."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from graph import fix, messages, ns, ros_type, seconds
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from mtkf_core import Tracker
from mtkf_ros.cli import main
from mtkf_ros.input.conversion import POINT, TRANSFORMS
from mtkf_ros.input.pipeline import MAX_WAITING
from mtkf_ros.output.messages import ODOMETRY, STARTED, TRACKING

CONFIG = Path(__file__).parents[2] / "config"
RELIABLE = {"reliability": "reliable"}
PLAIN = {"filter": "mtg", "sensors": {"default": RELIABLE}}
LATCHED = {"durability": DurabilityPolicy.TRANSIENT_LOCAL}
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


def tf(t, child, position, rotation=None):
    return messages.transforms([messages.transform(ns(t), "world", child, position, rotation)])


@pytest.mark.parametrize(
    ("scenario", "sensors"),
    [("paper", ["default"]), ("cameras", ["camera1", "camera2", "camera3"])],
)
def test_dds_and_replay_give_the_same_estimates(graph, start, scenario, sensors):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    bag, table, config = graph.folder / "bag", graph.folder / "t.csv", CONFIG / f"{scenario}.yaml"
    numba = {"MTKF_NUMBA": os.environ.get("MTKF_NUMBA")}
    assert main(["simulate", f"--scenario={scenario}", "--steps=200", f"--output={bag}"]) == 0
    assert main(["replay", str(bag), f"--config={config}", f"--output={table}"]) == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))

    reliable = [
        word for name in sensors for word in ("-p", f"sensors.{name}.reliability:=reliable")
    ]
    patient = "-p", "transform_timeout:=60"
    node = start(None, "--params-file", config, *reliable, *patient, **numba)
    with rosbag2.Reader(bag) as reader:
        inputs = [item for item in reader.connections if item.topic != "/truth"]
        publishers = {item.topic: graph.publisher(item.msgtype, item.topic) for item in inputs}
        sent = 0
        # tf goes ahead, since a sensor whose stamps seem early waits for later poses.
        messages = sorted(reader.messages(inputs), key=lambda m: m[1] - 5e8 * (m[0].topic == "/tf"))
        for item, _, data in messages:
            publishers[item.topic].publish(deserialize_message(bytes(data), ros_type(item.msgtype)))
            sent += item.topic != "/tf"
            # DDS keeps no order between topics. A first stamp of 0 is held until the second comes.
            if sent > 1:
                node.await_count(node.noise, sent)
            elif sent:
                graph.until(lambda: node.noise or node.status("track")["waiting_for_tf"] == "1")
    node.await_count(node.estimates, 200)

    assert len(rows) == len(node.estimates) == 200
    names = "x", "y", "vx", "vy"
    pairs = [f"cov_{a}_{b}" for i, a in enumerate(names) for b in names[i:]]
    for row, estimate, noise in zip(rows, node.estimates, node.noise, strict=True):
        stamp = estimate.header.stamp
        assert (row["t"], row["status"]) == (f"{stamp.sec}.{stamp.nanosec:09d}", noise.status)
        upper = np.reshape(estimate.covariance, (4, 4))[np.triu_indices(4)]
        live = [*estimate.state, *upper, noise.gain_variance]
        replayed = [float(row[name]) for name in (*names, *pairs, "gain_variance")]
        assert live == pytest.approx(replayed, rel=1e-9, abs=1e-9)


def test_defaults_hear_a_best_effort_publisher(graph, start):
    node = start(None)
    topic = "mtkf_ros/msg/FadingMeasurement", "/mtkf/measurement"
    publisher = graph.publisher(*topic, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.await_status("sensor default", publishers="1")
    graph.until(lambda: node.estimates, each=lambda: publisher.publish(fix(5, 3, 4, frame="/eye")))
    first = node.estimates[0]
    assert (first.header.frame_id, first.dimensions, first.status) == ("eye", 2, STARTED)
    assert first.state[:2].tolist() == pytest.approx([3, 4], abs=1e-3)


def test_odometry_and_tf_carry_the_estimate(start):
    settings = {**PLAIN, "publish_tf": True, "target_frame": "ball"}
    node = start(settings, also=[(ODOMETRY, "/mtkf/odometry"), (TRANSFORMS, "/tf")])
    node.send(fix(1, 1, 2), fix(1, 1, 2), fix(1.5, 1.1, 2.1))
    estimate = node.await_count(node.estimates, 3)
    odometry = node.await_count(node.heard["/mtkf/odometry"], 3)
    (transform,) = node.await_count(node.heard["/tf"], 2).transforms  # one for each stamp

    assert [message.status for message in node.estimates] == [STARTED, TRACKING, TRACKING]
    assert odometry.header == transform.header == estimate.header
    assert odometry.child_frame_id == transform.child_frame_id == "ball"
    point, speed = odometry.pose.pose.position, odometry.twist.twist.linear
    assert [point.x, point.y, speed.x, speed.y] == list(estimate.state)
    assert odometry.pose.covariance[1] == estimate.covariance[1] != 0
    assert odometry.twist.covariance[0] == estimate.covariance[10]
    shift = transform.transform.translation
    assert [shift.x, shift.y, shift.z] == [point.x, point.y, 0]


def test_a_late_measurement_revises_the_newest_estimate(start):
    node = start(PLAIN)
    samples = {1.0: (5.0, 1.0), 1.1: (5.2, 1.1), 1.2: (5.3, 1.1)}
    statuses = node.send(*(fix(t, *samples[t]) for t in (1.0, 1.2, 1.1)))
    last = node.await_count(node.estimates, 3)
    in_order = Tracker(PLAIN, compiled=False).run(list(samples), list(samples.values()))
    assert statuses == ["started", "fused", "fused"]
    assert seconds(last) == 1.2
    assert list(last.state) == pytest.approx(in_order.state[-1], abs=1e-9)
    assert node.send(fix(1.3, 5.4, 1.2)) == ["fused"]
    samples[1.3] = 5.4, 1.2
    in_order = Tracker(PLAIN, compiled=False).run(list(samples), list(samples.values()))
    assert node.noise[-1].gain_variance == pytest.approx(in_order.gain_variance[-1], rel=1e-9)


def test_faults_change_nothing_and_are_counted(start):
    node = start(PLAIN)
    good = [fix(10 + k / 10, 5 + k / 10, 1) for k in range(4)]
    faults = fix(10.2, np.nan, 1), fix(10.2, 1e300, 1), fix(10.2, 1, 2, 3, 4), fix(8, 5, 1)
    statuses = node.send(*good[:2], *faults, *good[2:])
    assert statuses[2:] == ["invalid", "invalid", "wrong_length", "too_late", "fused", "fused"]

    counts = {"received": "8", "fused": "3", "invalid": "2", "wrong_length": "1", "too_late": "1"}
    node.await_status("sensor default", **counts)
    clean = Tracker(PLAIN, compiled=False).run(np.arange(4) / 10, [item.z for item in good])
    np.testing.assert_allclose([item.state for item in node.estimates], clean.state, atol=1e-9)
    assert node.process.log.count("default: dropped a measurement as invalid") == 1


def test_zero_stamps_and_an_empty_frame_are_filled_in_and_said_once(graph, start):
    node = start({**PLAIN, "world_frame": "map"})
    before = graph.node.get_clock().now().nanoseconds / 1e9
    assert node.send(*[fix(0, 5, 1, frame="")] * 5) == ["started"] + ["fused"] * 4
    last = node.await_count(node.estimates, 5)
    assert before < seconds(last) < graph.node.get_clock().now().nanoseconds / 1e9
    assert last.header.frame_id == "map"
    assert node.process.log.count("stamps are 0") == node.process.log.count("id is empty") == 1


def test_a_measurement_waits_for_tf_without_holding_up_others(graph, start):
    static = graph.publisher(TRANSFORMS, "/tf_static", matched=False, **LATCHED)
    static.publish(tf(0, "mast", (10, 3)))  # before the node exists
    sensors = {name: {"topic": name, **RELIABLE} for name in ("moving", "fixed")}
    settings = {"world_frame": "world", "dimensions": 2, "transform_timeout": 60}
    node = start({**settings, "filter": "mtg", "sensors": sensors})
    moving, fixed = (graph.publisher(POINT, f"/{name}") for name in sensors)

    moving.publish(messages.point(ns(7.5), "/eye", (2, 0, 9)))
    node.await_status("track", waiting_for_tf="1")
    assert node.send(messages.point(ns(7.4), "mast", (-9, -1)), on=fixed) == ["started"]
    dynamic = graph.publisher(TRANSFORMS, "/tf")
    for t, x in (7, 0), (8, 2):
        dynamic.publish(tf(t, "eye", (x, 0), QUARTER_TURN))
    fused = node.await_count(node.estimates, 2)
    assert (seconds(fused), fused.status) == (7.5, TRACKING)
    assert list(fused.state[:2]) == pytest.approx([1, 2], abs=0.05)


def test_a_transform_that_never_comes_is_named(start):
    node = start({**PLAIN, "world_frame": "map", "transform_timeout": 0.1})
    assert node.send(fix(1, 1, 2, frame="eye")) == ["no_transform"]
    status = node.await_status("sensor default", no_transform="1")
    assert "'eye' to 'map'" in status["last_drop"]
    assert "'eye' to 'map'" in node.process.log
    assert not node.estimates


def test_a_covariance_turns_with_its_frame_or_is_not_given(graph, start):
    pose_type = "geometry_msgs/msg/PoseWithCovarianceStamped"
    sensor = {"topic": "/pose", "type": pose_type, **RELIABLE}
    node = start({"filter": "kalman", "world_frame": "world", "sensors": {"eye": sensor}})
    graph.publisher(TRANSFORMS, "/tf_static", **LATCHED).publish(tf(0, "eye", (0, 0), QUARTER_TURN))
    publisher = graph.publisher(pose_type, "/pose")
    node.set("transform_timeout", 60)
    not_given = np.full(3, 1e-4)
    cases = {(1, 100, 1): (100, 1, 1), **{(value,) * 3: not_given for value in (0, -1, 1e308)}}
    for k, (variances, expected) in enumerate(cases.items()):
        message = ros_type(pose_type)(header=messages.header(ns(1 + k), "eye"))
        message.pose.pose.position.x = 2.0
        message.pose.covariance = np.diag([*variances, 0.0, 0.0, 0.0]).ravel()
        assert node.send(message, on=publisher) == ["fused" if k else "started"]
        additive = np.reshape(node.noise[-1].additive_covariance, (3, 3))
        np.testing.assert_allclose(additive, np.diag(expected), atol=1e-9)
    assert list(node.await_count(node.estimates, 4).state[:3]) == pytest.approx([0, 2, 0], abs=1e-3)


def test_measurements_that_wait_for_tf_are_limited(graph, start):
    sensors = {"default": {"depth": MAX_WAITING + 10, **RELIABLE}}
    node = start({"world_frame": "map", "transform_timeout": 60, "sensors": sensors})
    publisher = graph.publisher("mtkf_ros/msg/FadingMeasurement", "/mtkf/measurement")
    for k in range(MAX_WAITING + 2):
        publisher.publish(fix(1 + k / 1000, 1, 2, frame="eye"))
    status = node.await_status("sensor default", queue_full="2")
    assert f"more than {MAX_WAITING} measurements wait" in status["last_drop"]
    node.await_status("track", waiting_for_tf=str(MAX_WAITING))
