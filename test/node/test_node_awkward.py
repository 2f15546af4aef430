"""Awkward stamps and numbers, sent to a live node that has the default filter unless it says so."""

import numpy as np
import pytest
from graph import fix, messages, ns, ros_type, seconds

from mtkf_ros.input.conversion import RANGE, TRANSFORMS
from mtkf_ros.output.messages import ODOMETRY, STARTED

RELIABLE = {"reliability": "reliable"}
DEFAULTS = {"sensors": {"default": RELIABLE}}
RESET = "std_srvs/srv/Empty", "/mtkf/reset"


def walk(times, x=5.0, y=2.0, speed=0.0, seed=0):
    """Fixes with a range error of 1% of a target that starts at (x, y) and moves along x."""
    random = np.random.default_rng(seed)
    return [
        fix(t, *random.normal(1, 0.01) * np.array([x + speed * (t - times[0]), y])) for t in times
    ]


def tenths(start, count):
    return start + np.arange(count) / 10


def newest(node):
    """The estimate that goes with the last measurement sent."""
    stamp = node.noise[-1].header.stamp
    node.graph.until(lambda: node.estimates and node.estimates[-1].header.stamp == stamp)
    return node.estimates[-1]


def test_a_repeated_stamp_is_fused_twice(start):
    node = start({**DEFAULTS, "filter": "kalman"})
    assert node.send(fix(1, 5, 1), fix(1, 5.02, 1), fix(1.1, 5, 1)) == ["started", "fused", "fused"]
    first, second = node.await_count(node.estimates, 1), node.await_count(node.estimates, 2)
    assert second.state[0] == pytest.approx(5.01, abs=1e-4)
    assert second.covariance[0] == pytest.approx(first.covariance[0] / 2, rel=1e-3)


def test_a_looping_bag_gives_the_same_pass_twice(start):
    node = start(DEFAULTS)
    lap = walk(tenths(100, 40), speed=0.5)
    statuses = node.send(*lap, *lap)
    node.await_count(node.estimates, 80)
    assert statuses[40:] == statuses[:40]
    for first, second in zip(node.estimates[:40], node.estimates[40:], strict=True):
        assert (second.state, second.covariance) == (first.state, first.covariance)
    assert node.estimates[40].track_id == node.estimates[39].track_id + 1
    assert node.process.log.count("time jumped back") == 1


def test_one_wild_stamp_blocks_nothing_and_stays_off_tf(graph, start):
    node = start({**DEFAULTS, "publish_tf": True}, also=[(TRANSFORMS, "/tf")])
    good = walk(tenths(1, 4))
    node.send(*good)
    clean = newest(node)
    graph.call(*RESET)
    assert node.send(*good[:2], fix(2.1e9, 5, 2), *good[2:])[3:] == ["fused", "fused"]
    assert node.await_count(node.estimates, 9) == clean
    node.await_count(node.heard["/tf"], 8)
    stamps = [seconds(message.transforms[0]) for message in node.heard["/tf"]]
    assert stamps == pytest.approx([*tenths(1, 4)] * 2)


def test_after_an_hour_the_track_restarts_and_the_noise_is_remembered(start):
    node = start({**DEFAULTS, "filter": "mtg"})
    node.send(*walk(tenths(10, 60)))
    guessed, learned = node.noise[0].gain_variance, node.noise[-1].gain_variance
    assert node.send(fix(3616, 20, 8)) == ["started"]
    again = newest(node)
    assert (again.status, again.track_id) == (STARTED, node.estimates[0].track_id + 1)
    assert list(again.state) == pytest.approx([20, 8, 0, 0], abs=1e-3)
    assert node.noise[-1].gain_variance == pytest.approx(learned, rel=0.1)
    assert learned < guessed / 5


def test_a_range_out_of_limits_and_a_zero_quaternion_change_nothing(graph, start):
    sensors = {
        "sonar": {"topic": "/sonar", "type": RANGE, **RELIABLE},
        "wheels": {"topic": "/odom", "type": ODOMETRY, "measures": "velocity", **RELIABLE},
    }
    node = start({"filter": "kalman", "dimensions": 1, "sensors": sensors})
    sonar, wheels = graph.publisher(RANGE, "/sonar"), graph.publisher(ODOMETRY, "/odom")

    def echo(t, distance):
        header = messages.header(ns(t), "world")
        return ros_type(RANGE)(header=header, range=distance, min_range=0.5, max_range=4.0)

    odometry = ros_type(ODOMETRY)(header=messages.header(ns(1.3), "world"))
    odometry.pose.pose.orientation.w, odometry.twist.twist.linear.x = 0.0, 9.0
    statuses = node.send(echo(1, 2.0), echo(1.1, 0.25), echo(1.2, np.inf), on=sonar)
    assert statuses == ["started", "out_of_range", "out_of_range"]
    assert node.send(odometry, on=wheels) == ["invalid"]
    assert node.send(echo(1.4, 2.0), on=sonar) == ["fused"]
    assert list(newest(node).state) == pytest.approx([2, 0], abs=1e-6)
    assert len(node.estimates) == 2


def test_a_spike_a_wrong_first_fix_and_a_step(graph, start):
    node = start(DEFAULTS)
    node.send(*walk(tenths(1, 40)))
    assert node.send(fix(5, 55, 2)) == ["outlier"]
    assert list(newest(node).state[:2]) == pytest.approx([5, 2], abs=0.2)

    node.send(*walk(tenths(5.1, 10)), *walk(tenths(6.1, 20), x=55))
    assert list(newest(node).state[:2]) == pytest.approx([55, 2], abs=2)

    graph.call(*RESET)
    node.send(fix(0.9, -40, 30), *walk(tenths(1, 20)))
    assert list(newest(node).state[:2]) == pytest.approx([5, 2], abs=0.3)


def test_standing_still_and_then_passing_through_the_sensor(start):
    node = start(DEFAULTS)
    node.send(*(fix(t, -3, 0) for t in tenths(1, 300)))
    node.send(*walk(tenths(31, 61), x=-3, y=0, speed=1))
    assert list(newest(node).state[:2]) == pytest.approx([3, 0], abs=0.2)
    assert 0 <= node.noise[-1].gain_variance < 0.1
    for estimate in node.estimates:
        assert np.linalg.eigvalsh(np.reshape(estimate.covariance, (4, 4))).min() > 0


@pytest.mark.parametrize("name", ["auto", "mtg"])
def test_map_coordinates_are_tracked_or_draw_a_warning(start, name):
    node = start({**DEFAULTS, "filter": name})
    place = np.array([5e5, 4e6])
    errors = np.random.default_rng(0).normal(0, 1, (100, 2))
    node.send(*(fix(t, *place + error) for t, error in zip(tenths(1, 100), errors, strict=True)))
    assert ("set sensors.default.gain_variance to 0" in node.process.log) == (name == "mtg")
    if name == "auto":
        assert list(newest(node).state[:2]) == pytest.approx(place, abs=1.5)
