"""The smoothed orientation, and where it is written."""

import numpy as np
import pytest
from replay_support import QUARTER_TURN, assert_same, filled, in_order, tf, write_bag

from benchmarks.orientation import FLIP, YAWS, errors
from mtkf_core.estimation.orientation import Orientation
from mtkf_ros.files.bag_reader import BagReader

HALF = 0.5**0.5


def yaws_after(yaws, step=0.1):
    smoother, result = Orientation(), []
    for k, half in enumerate(np.radians(yaws) / 2):
        smoother.add(k * step, (0.0, 0.0, np.sin(half), np.cos(half)))
        result.append(2 * np.degrees(np.arctan2(*smoother.at(k * step)[2:])))
    return np.array(result)


@pytest.mark.parametrize("motion", YAWS)
def test_the_error_is_halved_and_no_flip_is_followed(motion):
    raw, smoothed = errors(motion, seed=100)
    assert raw.max() > 0.9 * FLIP
    assert smoothed.mean() < 0.5 * raw.mean()
    assert smoothed.max() < FLIP / 4


def test_a_run_of_flips_is_left_out_and_a_lasting_change_is_not():
    result = yaws_after([0] * 20 + [40] * 8 + [0] * 20 + [40] * 20)
    assert np.abs(result[:48]).max() < 1e-6
    assert_same(result[-8:], [40] * 8)


def test_a_first_frame_that_is_flipped_is_outvoted():
    assert_same(yaws_after([60, 0, 0, 0])[2:], [0, 0])


def test_a_sudden_fast_turn_is_followed():
    yaws = np.r_[np.zeros(30), 9.0 * np.arange(1, 16)]
    assert np.abs(yaws_after(yaws) - yaws)[34:].max() < 2.0


@pytest.mark.parametrize("asked", [False, True])
def test_it_is_turned_into_the_world_and_goes_on_tf_if_asked(mtkf, tmp_path, asked):
    kind, turn = "geometry_msgs/msg/PoseStamped", (HALF, 0, 0, HALF)
    items = [
        filled(kind, 1 + t, "camera", pose__position=(2 + t, 0, 0), pose__orientation=turn)
        for t in np.arange(20) / 10
    ]
    mount = ("/tf_static", 0, tf(0, "map", "camera", (0, 0), QUARTER_TURN))
    source = write_bag(tmp_path / "in", [mount, *in_order(items)])
    options = "--set=world_frame=map", "--set=publish_tf=true", f"--set=publish_orientation={asked}"
    for output in "out", "out.tum":
        mtkf("replay", source, *options, "--output", output)
    with BagReader(tmp_path / "out") as bag:
        last = {topic: message for topic, _, message in bag.messages(bag.topics)}

    def values(part, axes="xyzw"):
        return [getattr(part, axis) for axis in axes]

    pose, odometry = last["/mtkf/pose"].pose, last["/mtkf/odometry"]
    assert_same(values(pose.orientation), [0.5] * 4)
    assert_same(values(pose.position, "xyz"), last["/mtkf/estimate"].state[:3])
    shown = [0.5] * 4 if asked else [0, 0, 0, 1]
    assert_same(values(last["/tf"].transforms[0].transform.rotation), shown)
    assert_same(values(odometry.pose.pose.orientation), shown)
    assert_same(np.loadtxt(tmp_path / "out.tum")[-1, 4:], shown)
    speed = [1, 0, 0] if asked else [0, 1, 0]
    np.testing.assert_allclose(values(odometry.twist.twist.linear, "xyz"), speed, atol=0.1)


@pytest.mark.parametrize(("pitch", "unknown"), [(1.0, 2), (89.0, 0)])
def test_a_tilted_target_in_two_dimensions_has_one_unknown_speed(mtkf, tmp_path, pitch, unknown):
    kind, half = "geometry_msgs/msg/PoseStamped", np.radians(pitch) / 2
    turn = 0.0, np.sin(half), 0.0, np.cos(half)
    items = [
        filled(kind, 1 + t, pose__position=(2 + t, 1, 0), pose__orientation=turn)
        for t in np.arange(20) / 10
    ]
    options = "--set=dimensions=2", "--set=publish_orientation=true", "--set=filter=kalman"
    mtkf("replay", write_bag(tmp_path / "in", in_order(items)), *options, "--output=out")
    with BagReader(tmp_path / "out") as bag:
        last = {topic: message for topic, _, message in bag.messages(bag.topics)}
    covariance = np.reshape(last["/mtkf/odometry"].twist.covariance, (6, 6))[:3, :3]
    of_world = np.reshape(last["/mtkf/estimate"].covariance, (4, 4))[2:, 2:]
    known = [2 - unknown, 1]
    assert covariance[np.ix_(known, known)] == pytest.approx(of_world, rel=1e-3)
    assert_same(covariance[unknown], 1e6 * np.eye(3)[unknown])
