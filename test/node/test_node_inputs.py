"""Topics, types, namespaces and QoS."""

import signal
from pathlib import Path

import pytest
import rclpy
from graph import fix, messages, ns, ros_type
from rclpy.qos import HistoryPolicy, QoSProfile, ReliabilityPolicy

from mtkf_ros.input.conversion import FADING, INPUT_TYPES, POINT, RANGE
from mtkf_ros.output.messages import ESTIMATE, ODOMETRY

RELIABLE = {"reliability": "reliable"}
OK, WARN, ERROR = range(3)
PROFILE = Path(__file__).with_name("prompt_discovery.xml")


def reading(type_name, t):
    """A message of any input type that says: x is 4, and it changes by 0.5 a second."""
    message = ros_type(type_name)(header=messages.header(ns(t), "world"))
    if type_name == FADING:
        message.z = [4.0]
    if type_name == RANGE:
        message.range, message.max_range = 4.0, 10.0
    for field in "point", "vector":
        if hasattr(message, field):
            getattr(message, field).x = 4.0
    if hasattr(message, "pose"):
        getattr(message.pose, "pose", message.pose).position.x = 4.0
    if hasattr(message, "twist"):
        getattr(message.twist, "twist", message.twist).linear.x = 0.5
    return message


def test_every_input_type_is_discovered(graph, start):
    names = {kind: kind.rpartition("/")[2] for kind in INPUT_TYPES}
    sensors = {name: {"topic": f"in/{name}", **RELIABLE} for name in names.values()}
    node = start({"filter": "kalman", "dimensions": 1, "sensors": sensors})
    assert node.status("sensor Range")["message"] == "waiting for a publisher on /in/Range"

    for kind, name in names.items():
        publisher = graph.publisher(kind, f"/in/{name}")
        assert node.send(reading(kind, 3), on=publisher)[0] in ("started", "fused")
        assert node.noise[-1].sensor == name
    last = node.await_count(node.estimates, len(names))
    assert list(last.state) == pytest.approx([4, 0.5], abs=1e-3)
    status = node.await_status("sensor Range", received="1")
    assert (status["level"], status["type"]) == (OK, RANGE)


def test_one_topic_serves_as_position_and_as_velocity(graph, start):
    sensors = {name: {"topic": "/odom", "measures": name} for name in ("position", "velocity")}
    sensors["position"].update(type="Odometry", **RELIABLE)
    node = start({"filter": "kalman", "dimensions": 1, "sensors": sensors})
    graph.publisher(ODOMETRY, "/odom").publish(reading(ODOMETRY, 3))
    assert list(node.await_count(node.estimates, 2).state) == pytest.approx([4, 0.5], abs=1e-3)


def test_namespace_name_and_remapping(graph, start):
    rules = "-r", "__ns:=/rover", "-r", "__node:=ball", "-r", "~/measurement:=seen"
    node = start({"filter": "mtg", "sensors.default": RELIABLE}, *rules, name="/rover/ball")
    publisher = graph.publisher(POINT, "/rover/seen")  # not the default topic's usual type
    assert node.send(messages.point(ns(1), "eye", (1, 2, 3)), on=publisher) == ["started"]
    assert list(node.await_count(node.estimates, 1).state[:3]) == pytest.approx([1, 2, 3])
    assert node.status("sensor default")["topic"] == "/rover/seen"


def test_publishers_that_cannot_be_heard_are_explained(graph, start):
    sensors = {
        "text": {"topic": "/text"},
        "sonar": {"topic": "/sonar"},
        "typed": {"topic": "/typed", "type": "geometry_msgs/PoseStamped"},
        "strict": {"topic": "/strict", "depth": 7, **RELIABLE},
    }
    node = start({"filter": "mtg", "dimensions": 2, "sensors": sensors})
    for kind, topic in ("std_msgs/msg/String", "/text"), (RANGE, "/sonar"), (POINT, "/typed"):
        graph.publisher(kind, topic, matched=False)
    graph.publisher(POINT, "/strict", matched=False, reliability=ReliabilityPolicy.BEST_EFFORT)

    causes = {
        "text": "'std_msgs/msg/String' is not an input type",
        "sonar": "dimensions: 1",
        "typed": "published as geometry_msgs/msg/PointStamped",
        "strict": "set reliability to best_effort",
    }
    for sensor, cause in causes.items():
        assert node.await_status(f"sensor {sensor}", cause)["level"] == ERROR
        assert node.process.log.count(cause) == 1


def test_messages_lost_in_a_full_queue_are_counted(graph, start):
    if not hasattr(ros_type("rclpy/subscription/Subscription"), "CallbackType"):
        pytest.skip("this rclpy does not give sequence numbers")
    node = start({"filter": "kalman", "sensors.default": {"depth": 2, **RELIABLE}})
    publisher = graph.publisher(FADING, "/mtkf/measurement")
    node.await_status("sensor default", publishers="1")
    node.send(fix(1, 1, 1), on=publisher)

    node.process.child.send_signal(signal.SIGSTOP)
    for k in range(200):
        publisher.publish(fix(2 + k / 100, 1, 1))
    node.process.child.send_signal(signal.SIGCONT)

    def accounted_for():
        status = node.status("sensor default")
        return int(status["received"]) + int(status.get("missed", 0)) == 201 and status

    status = graph.until(accounted_for, "every message to be received or missed")
    assert int(status["missed"]) > 0
    assert (status["level"], "larger depth" in status["message"]) == (WARN, True)


def test_output_qos_can_be_overridden(graph, start):
    start({"qos_overrides./mtkf/odometry.publisher.reliability": "best_effort"})
    (info,) = graph.until(lambda: graph.node.get_publishers_info_by_topic("/mtkf/odometry"))
    assert info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_the_node_outlives_a_publish_that_fails(graph):
    """With keep_all, DDS times out once a reader's and the writer's limits are both reached."""
    settings = {"filter": "kalman", "frequency": 10_000, "track_timeout": 600}
    settings["qos_overrides./short_queue.publisher.history"] = "keep_all"
    profile = {f"{name}_DEFAULT_PROFILES_FILE": PROFILE for name in ("FASTDDS", "FASTRTPS")}
    deaf = rclpy.create_node("deaf", context=graph.node.context)
    try:
        keep_all = QoSProfile(history=HistoryPolicy.KEEP_ALL)
        deaf.create_subscription(ros_type(ESTIMATE), "/short_queue", lambda _: None, keep_all)
        file = graph.settings_file({**settings, "sensors.default": RELIABLE})
        arguments = "--ros-args", "--params-file", file, "-r", "/mtkf/estimate:=/short_queue"
        node = graph.run("tracker_node", *arguments, **profile)
        graph.publisher(FADING, "/mtkf/measurement").publish(fix(1, 1, 1))
        graph.until(lambda: "/short_queue: a message could not be sent" in node.log)
    finally:
        deaf.destroy_node()
    heard = graph.listen(ESTIMATE, "/short_queue")
    assert graph.until(lambda: heard)[0].state[0] == pytest.approx(1)
