"""Frames, and measurements that wait for them."""

import numpy as np
import pytest
from replay_support import QUARTER_TURN, assert_same, fading, filled, point, six_by_six, tf
from scipy.spatial.transform import Rotation, Slerp

from mtkf_core import Settings, Status
from mtkf_ros.input import frames, pipeline
from mtkf_ros.input.conversion import POINT
from mtkf_ros.input.frames import TransformBuffer
from mtkf_ros.input.pipeline import Pipeline

PLAIN = {"filter": "kalman", "world_frame": "map"}
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
MOUNT = ("/tf_static", 1, tf(1, "map", "camera", (10, 0, 0), QUARTER_TURN))


def test_leading_slashes_make_no_difference(replay):
    records = [
        ("/tf_static", 1, tf(1, "/map", "camera", (10, 0, 0), QUARTER_TURN)),
        ("/camera/target", 2, point(2, (2, 0, 1), "/camera")),
    ]
    result = replay(records, "--topic", "camera/target", filter="kalman", world_frame="/map")
    assert_same(result.numbers("x", "y", "z"), [[10, 2, 1]])


def test_an_empty_frame_id_is_the_world_and_is_said_once(replay):
    result = replay([("/a", t, point(t, (2, 3), "")) for t in (1, 2, 3)], **PLAIN)
    assert_same(result.numbers("x", "y"), [[2, 3]] * 3)
    assert result.err.count("frame id is empty") == 1


def test_the_frame_setting_overrides_the_header(replay):
    result = replay([MOUNT, ("/a", 2, point(2, (2, 0), ""))], frame="camera", **PLAIN)
    assert_same(result.numbers("x", "y"), [[10, 2]])


def test_the_first_frame_is_the_world_by_default(replay):
    records = [MOUNT, ("/a", 2, point(2, (2, 0), "camera")), ("/a", 3, point(3, (10, 2), "map"))]
    result = replay(records, filter="kalman")
    assert_same(result.numbers("x", "y"), [[2, 0], [2, 0]])
    assert "in frame camera" in result.out and "world_frame" not in result.err


def test_a_refused_measurement_does_not_choose_the_world(replay):
    result = replay([("/a", 1, point(1, (np.nan,), "none")), ("/a", 2, point(2, (2, 3)))])
    assert result["status"] == ["invalid", "started"] and "in frame map" in result.out


@pytest.mark.parametrize("wrong", [0, 50, 100.5, 2e9])
def test_one_transform_with_a_wrong_stamp_costs_no_measurement(replay, wrong):
    times = 100 + np.arange(40) / 8
    records = [("/tf", t, tf(wrong if t == 103 else t, "map", "camera", (t, 0))) for t in times]
    records += [("/a", t + 0.4, point(t, (110 - t, 1), "camera")) for t in times[16:32]]
    result = replay(records, **PLAIN)
    assert result.counts == {"started": 1, "fused": 15}
    assert_same(result.numbers("x", "y"), [[110, 1]] * 16)


def test_after_time_goes_back_the_first_pass_of_tf_is_not_used():
    buffer = TransformBuffer()
    for t, x in [(1, 0), (2, 0), (3, 0), (4, 0), (1, 7)]:
        buffer.add(tf(t, "map", "camera", (x, 0)), 0)
    assert buffer.lookup("map", "camera", 2 * 10**9) is None
    buffer.add(tf(3, "map", "camera", (9, 0)), 0)
    assert buffer.lookup("map", "camera", 2 * 10**9).position[0] == 8
    assert buffer.lookup("map", "camera", 4 * 10**9) is None


def test_a_default_world_that_moves_draws_a_hint(replay):
    records = [("/tf", t, tf(t, "odom", "camera", (t, 0))) for t in (1, 2, 3)]
    result = replay([*records, ("/a", 1.5, point(1.5, (2, 0), "camera"))])
    assert result.err.count("set world_frame to odom") == 1


def test_a_measurement_ahead_of_its_transform_waits_for_it(replay):
    records = [
        ("/tf", 1.0, tf(1.0, "map", "camera", (0, 0))),
        ("/a", 1.1, point(1.1, (2**0.5, 0), "camera")),
        ("/tf", 1.2, tf(1.2, "map", "camera", (4, 0), QUARTER_TURN)),
    ]
    assert_same(replay(records, **PLAIN).numbers("x", "y"), [[3, 1]])


def test_one_that_waits_in_vain_names_both_frames_and_blocks_no_other_sensor(replay):
    records = [("/a", t, point(t, (2, 3))) for t in (1.0, 1.2, 1.4, 1.8, 2.0)]
    records += [("/b", 1.1, point(1.1, (9, 9), "lidar")), ("/tf", 3, tf(1.1, "map", "lidar", (0,)))]
    result = replay(records, "--topic=a", "--topic=b", **PLAIN)
    assert result["sensor"] == ["/a", "/a", "/a", "/b", "/a", "/a"]
    assert result["status"][3] == "no_transform"
    assert_same(result.numbers("x", "y"), [[2, 3]] * 6)
    assert "from 'lidar' to 'map'" in result.out
    patient = replay(records, "--topic=a", "--topic=b", transform_timeout=5, **PLAIN)
    assert "no_transform" not in patient.counts


def test_without_any_transform_the_run_fails_with_the_cause(replay):
    result = replay([("/a", t, point(t, (2, 3), "camera")) for t in (1, 2)], status=2, **PLAIN)
    assert result["status"] == ["no_transform"] * 2
    assert "from 'camera' to 'map'" in result.err


@pytest.mark.parametrize(("logged", "options"), [(1, ["--start=5"]), (30, [])])
def test_static_transforms_are_found_wherever_they_were_logged(replay, logged, options):
    records = [("/a", t, point(t, (2, 0), "camera")) for t in range(2, 10)]
    result = replay([(MOUNT[0], logged, MOUNT[2]), *records], *options, **PLAIN)
    assert_same(result.numbers("x", "y"), [[10, 2]] * (4 if options else 8))


def test_a_static_transform_that_changes_applies_from_then_on(replay):
    moved = ("/tf_static", 50, tf(50, "map", "camera", (20, 0, 0)))
    records = [MOUNT, moved, *(("/a", t, point(t, (2, 0), "camera")) for t in (2, 60, 61))]
    assert_same(replay(records, **PLAIN).numbers("x", "y")[[0, 2]], [[10, 2], [22, 0]])


def test_tf_is_read_from_the_sensors_own_namespace_only(replay):
    records = [
        ("/one/tf_static", 1, MOUNT[2]),
        ("/two/tf_static", 1.5, tf(1, "map", "camera", (99, 0))),
        ("/one/target", 2, point(2, (2, 0), "camera")),
    ]
    assert_same(replay(records, "--topic=target", **PLAIN).numbers("x", "y"), [[10, 2]])


@pytest.mark.parametrize("kind", ["pose", "fading"])
def test_a_covariance_turns_with_its_frame(replay, kind):
    message = filled(POSE, 2, "camera", pose__covariance=six_by_six(1, 100, 1))
    if kind == "fading":
        message = fading(2, (0, 0, 0), "camera", covariance=np.diag([1.0, 100.0, 1.0]))
    result = replay([MOUNT, ("/a", 2, message)], **PLAIN)
    variances = result.numbers("cov_x_x", "cov_y_y", "cov_z_z")
    np.testing.assert_allclose(variances, [[100, 1, 1]], rtol=1e-3)


def test_the_gain_scales_the_distance_from_the_sensor(replay):
    result = replay([MOUNT, ("/a", 2, point(2, (6, 0), "camera"))], mean_gain=3, **PLAIN)
    assert_same(result.numbers("x", "y"), [[10, 2]])


def test_two_dimensions_drop_z_after_the_transform(replay):
    optical = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
    records = [
        ("/tf_static", 1, tf(1, "map", "optical", (1, 1, 1), optical)),
        ("/a", 2, point(2, (0.5, 0.25, 4.0), "optical")),
    ]
    result = replay(records, dimensions=2, **PLAIN)
    assert "z" not in result.rows[0]
    assert_same(result.numbers("x", "y"), [[5, 0.5]])


@pytest.mark.parametrize("w", [0.0, np.nan])
def test_a_transform_without_a_rotation_is_not_used(replay, w):
    broken = tf(1, "map", "camera", (1, 1))
    broken.transforms[0].transform.rotation.w = w
    records = [("/tf_static", 1, broken), ("/a", 2, point(2, (1, 1), "camera"))]
    result = replay([*records, ("/a", 3, point(3, (2, 3)))], **PLAIN)
    assert result["status"] == ["no_transform", "started"]
    assert result.err.count("quaternion") == 1


def test_an_unstamped_measurement_takes_the_newest_transform(replay):
    records = [("/tf", 100 + t, tf(7 + t, "map", "camera", (t, 0))) for t in (0, 20, 40)]
    records += [("/a", 101 + t, point(0, (0, 2), "camera")) for t in (0, 20, 40)]
    result = replay(records, track_timeout=100, motion__process_noise=1e6, **PLAIN)
    np.testing.assert_allclose(result.numbers("x")[1:, 0], [20, 40], atol=1e-3)


def test_lookups_across_a_tree_match_scipy():
    generator = np.random.default_rng(1)
    buffer, matrices = TransformBuffer(), {}
    for parent, child in [("root", "a"), ("a", "b"), ("root", "c"), ("c", "d")]:
        turns, shifts = Rotation.from_quat(generator.normal(size=(2, 4))), generator.random((2, 3))
        for k in (1, 0):
            buffer.add(tf(1 + k / 2, parent, child, shifts[k], turns[k].as_matrix()), 0)
        matrices[child] = np.eye(4)
        matrices[child][:3, :3] = Slerp([0, 1], turns)(0.3).as_matrix()
        matrices[child][:3, 3] = 0.7 * shifts[0] + 0.3 * shifts[1]
    expected = np.linalg.solve(matrices["c"] @ matrices["d"], matrices["a"] @ matrices["b"])
    pose = buffer.lookup("d", "b", 1_150_000_000)
    assert_same(np.column_stack([pose.rotation, pose.position]), expected[:3])
    assert buffer.lookup("d", "b", 1_500_000_001) is None
    assert "from 1.000 to 1.500 s" in buffer.explain("d", "b", 1_500_000_001)


def test_tf_is_not_interpolated_across_an_outage_and_survives_a_loop_in_the_tree():
    buffer = TransformBuffer()
    for t in (1, 60):
        buffer.add(tf(t, "map", "camera", (t, 0)), 0)
    assert buffer.lookup("map", "camera", 30 * 10**9) is None
    buffer.add(tf(1, "camera", "map", (0, 0)), 0, static=True)
    assert buffer.lookup("map", "elsewhere", 10**9) is None


def test_tf_history_and_frames_are_bounded(monkeypatch):
    monkeypatch.setattr(frames, "MAX_SAMPLES", 10)
    monkeypatch.setattr(frames, "MAX_FRAMES", 5)
    buffer = TransformBuffer()
    buffer.add(tf(0, "map", "mount", (1, 0)), 0, static=True)
    for t in range(1, 31):
        buffer.add(tf(t, "map", "camera", (t, 0)), 0)
        buffer.add(tf(t, "map", f"object{t}", (t, 0)), 0)
    assert buffer.lookup("map", "camera", 21 * 10**9).position[0] == 21
    assert buffer.lookup("map", "camera", 15 * 10**9) is None
    assert buffer.lookup("map", "object2", None) is None
    assert buffer.lookup("map", "mount", None).position[0] == 1


def fault_of(frame):
    (detection,) = frame.detections
    return detection.measurement.fault


def connected():
    result = Pipeline(Settings.from_dict(PLAIN))
    result.connect("default", POINT)
    return result


def test_a_full_queue_drops_its_oldest_and_counts_it(monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_WAITING", 3)
    line = connected()
    early = [s for t in range(1, 6) for s in line.receive("default", point(t, (1,), "camera"), 5)]
    late = line.add_transforms(MOUNT[2], 6, static=True)
    assert [(stamp // 10**9, fault_of(frame)) for stamp, frame in [*early, *late]] == [
        (1, Status.QUEUE_FULL), (2, Status.QUEUE_FULL), (3, None), (4, None), (5, None),
    ]  # fmt: skip
    assert line.waiting == 0


def test_a_clock_that_goes_back_ends_the_wait():
    line = connected()
    assert not line.receive("default", point(1, (1,), "camera"), 100 * 10**9)
    assert [fault_of(frame) for _, frame in line.expire(10**9)] == [Status.NO_TRANSFORM]


def test_after_a_reset_time_counts_afresh_and_tf_is_kept():
    line = connected()
    line.add_transforms(MOUNT[2], 0, static=True)
    line.receive("default", point(100, (1,), "nowhere"), 0)
    line.reset()
    ((stamp, item),) = line.receive("default", point(7, (1,), "camera"), 0)
    assert (stamp, item.t, item.pose.position[0]) == (7 * 10**9, 0.0, 10.0)


def test_a_pose_is_located_in_the_world():
    line = connected()
    fields = {"pose__pose__position": (2, 0, 0), "pose__covariance": six_by_six(1, 100, 1)}
    with pytest.raises(ValueError, match="'camera' to 'map'"):
        line.locate(filled(POSE, 2, "camera", **fields))
    line.add_transforms(MOUNT[2], 0, static=True)
    position, covariance = line.locate(filled(POSE, 2, "camera", **fields))
    assert_same(position, [10, 2, 0])
    assert_same(covariance, np.diag([100, 1, 1]))
