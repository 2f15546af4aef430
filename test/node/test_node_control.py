"""Prediction at a fixed rate, simulated time, ~/reset and ~/set_pose."""

from types import SimpleNamespace

import numpy as np
import pytest
from graph import fix, messages, ns, ros_type, seconds
from rclpy.qos import DurabilityPolicy

from mtkf_core import Settings, Status
from mtkf_ros.input.anchors import WaitingAnchors
from mtkf_ros.input.conversion import TRANSFORMS
from mtkf_ros.input.mapping.selection import Selection
from mtkf_ros.nodes.sensor_health import OK, WARN, SensorHealth
from mtkf_ros.output.messages import COASTING, LOST, ODOMETRY, STARTED, TRACKING
from mtkf_ros.runtime.activity import Activity

PLAIN = {"filter": "mtg", "sensors": {"default": {"reliability": "reliable"}}}
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
SET_POSE = "mtkf_ros/srv/SetPose", "/mtkf/set_pose"
RESET = "std_srvs/srv/Empty", "/mtkf/reset"


class SimulatedTime:
    """Drives /clock, and waits until the node has seen each new time."""

    def __init__(self, node):
        self._node = node
        self._publisher = node.graph.publisher("rosgraph_msgs/msg/Clock", "/clock")

    def predict_at(self, t):
        """Go to `t`, and return the estimate that the node's timer publishes then."""
        estimates, before = self._node.estimates, len(self._node.estimates)
        self._go(t, lambda: len(estimates) > before)
        return estimates[-1]

    def wait_at(self, t):
        self._go(t, lambda: seconds(self._node.reports[-1]) == t)

    def _go(self, t, done):
        tick = self._publisher.msg_type(clock=messages.header(ns(t), "").stamp)
        self._node.graph.until(done, f"the time {t}", each=lambda: self._publisher.publish(tick))


def pose(x, y, frame="", variances=(0.0, 0.0, 0.0)):
    message = ros_type(POSE)(header=messages.header(0, frame))
    message.pose.pose.position.x, message.pose.pose.position.y = float(x), float(y)
    message.pose.covariance = np.diag([*variances, 0.0, 0.0, 0.0]).ravel()
    return message


def test_a_stopped_sensor_coasts_and_is_lost_but_a_slow_one_is_not(start):
    settings = {**PLAIN, "frequency": 10, "use_sim_time": True, "track_timeout": 8}
    node = start(settings, also=[(ODOMETRY, "/mtkf/odometry")])
    clock = SimulatedTime(node)
    clock.wait_at(100)
    for t in 100, 102, 104, 106:  # a sample every two seconds, moving at 1 m/s
        node.send(fix(t, t - 99, 1))
        for later in 1, 2:
            assert seconds(clock.predict_at(t + later)) == t + later
    assert [item.status for item in node.estimates] == [STARTED] + [TRACKING] * 7

    coasting = clock.predict_at(112)
    assert coasting.status == COASTING
    assert coasting.state[0] == pytest.approx(13, abs=0.5)
    assert coasting.covariance[0] > node.estimates[-2].covariance[0]
    node.await_status("track", "coasting")
    node.await_status("sensor default", "stale: no message for 6.0 s", rate="0")

    assert clock.predict_at(115).status == LOST
    clock.wait_at(120)
    assert "lost" in node.status("track")["message"]
    assert (len(node.estimates), len(node.heard["/mtkf/odometry"])) == (10, 9)

    node.send(fix(120, 50, 1))
    again = clock.predict_at(121)
    assert (again.status, again.track_id) == (STARTED, coasting.track_id + 1)


def test_predictions_follow_stamps_from_another_clock(graph, start):
    node = start({**PLAIN, "frequency": 20, "track_timeout": 600})
    node.send(fix(50, 5, 1), fix(50.1, 5, 1))
    graph.until(lambda: node.estimates and node.estimates[-1].status == COASTING)
    stamps = [seconds(item) for item in node.estimates]
    assert stamps == sorted(stamps) and stamps[0] >= 50 and stamps[-1] < 200
    assert node.estimates[0].status == STARTED
    assert node.process.log.count("check use_sim_time") == 1


def test_sim_time_without_a_clock(graph, start):
    node = start(PLAIN, "-p", "use_sim_time:=true")
    assert "waiting for /clock" in node.status("track")["message"]
    assert "waiting for /clock" in node.process.log
    graph.call(*RESET)
    assert node.get("filter") == "mtg"
    assert node.send(fix(1, 1, 2)) == ["started"]
    node.process.press_ctrl_c()
    assert node.process.wait() == 0


def test_after_a_reset_earlier_stamps_give_what_a_new_node_gives(graph, start):
    node = start(PLAIN)
    noise = np.random.default_rng(0).normal(1, 0.05, 30)
    run = [fix(100 + k / 10, 5 * gain, 2 * gain) for k, gain in enumerate(noise)]
    node.send(*run)
    node.await_count(node.estimates, 30)
    graph.call(*RESET)
    node.await_status("sensor default", received="0")
    node.send(*run)
    node.await_count(node.estimates, 60)
    assert node.estimates[30:] == node.estimates[:30]
    assert [item.gain_variance for item in node.noise[30:]] == [
        item.gain_variance for item in node.noise[:30]
    ]


def test_set_pose_as_service_and_as_topic(graph, start):
    node = start({**PLAIN, "world_frame": "world", "track_timeout": 600})
    node.send(*(fix(10 + k / 10, 5 + k % 2 / 10, 1) for k in range(20)))
    before, learned = node.await_count(node.estimates, 20), node.noise[-1].gain_variance

    assert graph.call(*SET_POSE, pose=pose(6, 2, variances=(4.0, 9.0, 1.0))).success
    placed = node.await_count(node.estimates, 21)
    assert (placed.status, placed.track_id) == (STARTED, before.track_id + 1)
    assert list(placed.state[:2]) == [6, 2]
    assert [placed.covariance[0], placed.covariance[5]] == pytest.approx([4, 9])
    assert node.send(fix(12, 6, 2)) == ["fused"]
    assert node.noise[-1].gain_variance == pytest.approx(learned, rel=0.3)
    assert learned < 0.5 * node.noise[0].gain_variance

    for refused, cause in (pose(1, 1, "dock"), "'dock' to 'world'"), (pose(np.nan, 1), "finite"):
        reply = graph.call(*SET_POSE, pose=refused)
        assert not reply.success and cause in reply.message
    static = graph.publisher(TRANSFORMS, "/tf_static", durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static.publish(messages.transforms([messages.transform(0, "world", "dock", (10, 20))]))
    topic = graph.publisher(POSE, "/mtkf/set_pose")
    graph.until(lambda: len(node.estimates) > 22, each=lambda: topic.publish(pose(1, 1, "dock")))
    assert list(node.estimates[22].state[:2]) == [11, 21]


def test_rvizs_pose_tool_leaves_the_height_as_it_was(graph, start):
    node = start({"sensors.default.reliability": "reliable", "track_timeout": 600})
    seen = np.random.default_rng(0).normal([3.0, 1.0, 1.5], 0.005, (30, 3))
    still = [fix(10 + k / 10, *z) for k, z in enumerate(seen)]
    node.send(*still[:20])
    assert graph.call(*SET_POSE, pose=pose(3, 1, variances=(0.25, 0.25, 0.0))).success
    node.send(*still[20:])
    node.await_count(node.estimates, 31)
    states = np.array([estimate.state for estimate in node.estimates[20:]])
    assert np.abs(states[:, 2] - 1.5).max() < 0.05 and np.abs(states[:, 5]).max() < 0.5


@pytest.mark.parametrize("first_stamp", [100, 2e9])
def test_a_pose_set_first_holds_whatever_the_sensors_clock(graph, start, first_stamp):
    node = start(PLAIN)
    assert graph.call(*SET_POSE, pose=pose(5, 1, variances=(1e-8, 1e-8, 1e-8))).success
    assert node.send(fix(first_stamp, 5.5, 1.1)) == ["fused"]
    fused = node.await_count(node.estimates, 2)
    assert seconds(fused) == first_stamp
    assert list(fused.state[:2]) == pytest.approx([5, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("stamps", "still_fine", "overdue"),
    [
        (np.arange(20) / 10, 0.25, 0.5),
        (np.arange(3) * 30.0, 60, 90),
        ([k + burst / 1000 for k in range(6) for burst in range(4)], 2, 3),
        ([k + burst / 1000 for k in range(6) for burst in range(40)], 2, 3),
        ([*np.arange(10) / 10, *(60 + np.arange(3) / 10)], 0.25, 0.5),
    ],
    ids=["steady", "slow", "bursts", "a message for each point", "after a dropout"],
)
def test_a_sensor_is_overdue_by_its_own_pace(stamps, still_fine, overdue):
    activity = Activity()
    for t in stamps:
        activity.note(t, 1000 + t)
    assert not activity.is_overdue(1000 + stamps[-1] + still_fine)
    assert activity.is_overdue(1000 + stamps[-1] + overdue)


@pytest.mark.parametrize(
    ("status", "level"),
    [("same_target", OK), ("no_track", OK), ("extrapolated", OK), ("bad_box", WARN)],
)
def test_only_a_fault_turns_a_sensors_status_to_a_warning(status, level):
    settings = Settings.from_dict({"sensors.eye.topic": "/eye"})
    source = SimpleNamespace(missed=0, problem="")
    health = SensorHealth("eye", source, Selection(settings), WaitingAnchors(settings))
    for t in range(5):
        health.hear(t, t)
        health.note(Status(status), "", t)
    assert health.verdict(4.0)[0] == level
