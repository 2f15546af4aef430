"""The live node on the `dock` scenario, whose stamps are late and whose mount is turned."""

import numpy as np
import pytest
from graph import ns, ros_type, seconds
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation

from mtkf_core.simulation import simulate
from mtkf_ros.output.messages import CALIBRATION, ODOMETRY
from mtkf_ros.output.scenario_topics import ScenarioTopics

SETTINGS = {
    "world_frame": "world",
    "transform_timeout": 60.0,
    "publish_orientation": True,
    "state_file": "learned.yaml",
    "sensors": {"camera": {"topic": "/camera/tag", "reliability": "reliable"}},
}
DELAY, START = 0.08, 1000.0  # seconds
CHI_SQUARE = 7.815  # at 95%, in three dimensions
FACING = Rotation.from_euler("z", np.pi)


def play(graph, node, run):
    """Sends the run, and gives each raw fix's error."""
    topics = ScenarioTopics(run, ros_type)
    publishers = {
        topic: graph.publisher(kind, topic)
        for topic, kind in topics.types.items()
        if topic != "truth"
    }
    node.get("filter")
    for rows in run.frames():
        for topic, message in topics.messages(rows, ns(START + run.times[rows[0]])):
            if topic in publishers:
                publishers[topic].publish(message)
        if rows.stop > 20:  # so that no queue overflows
            node.await_count(node.noise, rows.stop - 20)
    node.await_count(node.heard["/mtkf/odometry"], len(run.times))
    node.await_count(node.estimates, len(run.times))
    for publisher in publishers.values():
        graph.node.destroy_publisher(publisher)
    pairs = zip(run.poses, run.measurements, strict=True)
    return np.array([pose.position + pose.rotation @ z for pose, z in pairs]) - run.truth[:, :3]


def calibration(graph):
    """As a subscriber that comes late hears it."""
    heard, qos = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    late = graph.node.create_subscription(
        ros_type(CALIBRATION), "/mtkf/calibration", heard.append, qos
    )
    (camera,) = graph.until(heard.copy, "the calibration")[-1].sensors
    graph.node.destroy_subscription(late)
    return camera


def errors(node, run):
    """Of the positions, and of the orientations as rotation vectors."""
    turns = [message.pose.pose.orientation for message in node.heard["/mtkf/odometry"]]
    turns = Rotation.from_quat([[turn.x, turn.y, turn.z, turn.w] for turn in turns])
    positions = np.array([estimate.state[:3] for estimate in node.estimates])
    return positions - run.truth[:, :3], (turns * FACING.inv()).as_rotvec()


def size(vectors):
    return np.linalg.norm(vectors, axis=-1).mean()


def test_it_calibrates_itself_and_starts_calibrated_the_next_time(graph, start):
    node, run = start(SETTINGS, also=[(ODOMETRY, "/mtkf/odometry")]), simulate("dock", 0)
    assert (calibration(graph).delay, calibration(graph).applied) == (0.0, [])
    raw = play(graph, node, run)
    error, turned = errors(node, run)
    covariances = np.array([np.reshape(one.covariance, (6, 6))[:3, :3] for one in node.estimates])
    distances = np.einsum("ni,nij,nj->n", error, np.linalg.inv(covariances), error)
    late = slice(len(error) // 2, None)
    spread = np.sqrt(np.trace(covariances[late], axis1=1, axis2=2)).mean()
    # A turned mount cannot show until the robot has driven a metre or two.
    assert size(error[late]) <= 0.3 * size(raw[late])
    assert np.mean(distances <= CHI_SQUARE) >= 0.8
    assert spread < 0.025
    assert np.degrees(size(turned[late])) < 1.5  # the mount alone is 3.6° off

    learned = calibration(graph)
    assert learned.sensor == "camera" and "delay" in learned.applied
    assert learned.delay == pytest.approx(DELAY, abs=0.01) and learned.delay_std < 0.01
    graph.until(lambda: "ms late" in node.status("sensor camera").get("calibration", ""))
    node.process.child.terminate()
    assert node.process.wait() == 0

    node, run = start(SETTINGS, also=[(ODOMETRY, "/mtkf/odometry")]), simulate("dock", 1, 30)
    again = calibration(graph)
    assert again.delay == pytest.approx(learned.delay, abs=0.002)
    assert again.mount_error == pytest.approx(learned.mount_error, abs=0.005)
    raw = play(graph, node, run)
    error, _ = errors(node, run)
    assert seconds(node.estimates[0]) == START and size(error[0]) < 0.6 * size(raw[0])
    assert list(node.noise[0].mount_error) == pytest.approx(again.mount_error)
    # tf has no poses from before the first stamp, so the first two detections stay late.
    assert size(error) <= 0.45 * size(raw)
