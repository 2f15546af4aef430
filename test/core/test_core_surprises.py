"""Jumps, bursts, zeros and slow sensors, and when `auto` applies a calibration."""

import numpy as np
import pytest
from core_support import distance, fixes, seen_from, wander

from mtkf_core import Pose, Tracker

T, PATH = wander(450, m=3, dt=1 / 30)
Z = fixes(PATH, additive=0.01)


@pytest.mark.parametrize("jump_time", [0.2, 1.5])
def test_a_jump_is_followed_after_jump_time_and_a_shorter_burst_never(jump_time):
    lasting = (T >= 10.0)[:, None] * [3.0, 0.0, 0.0]
    track = Tracker({"jump_time": jump_time}).run(T, Z + lasting)
    assert T[distance(track, PATH + lasting) > 1.0].max() == pytest.approx(10 + jump_time, abs=0.07)
    assert track.track_id[-1] == 1
    burst = Tracker({"jump_time": jump_time}).run(T, Z + lasting * (9.95 + jump_time > T)[:, None])
    assert distance(burst, PATH)[30:].max() < 0.3


def test_a_fix_of_zero_is_counted_and_not_used():
    z = Z.copy()
    z[:10] = z[200:290] = 0.0
    tracker = Tracker()
    track = tracker.run(T, z)
    assert tracker.counts["default"]["no_depth"] == 100 and track.status[10] == "started"
    assert distance(track, PATH)[track.used].max() < 0.3


@pytest.mark.parametrize("measures", ["coordinates", "velocity"])
def test_zero_is_used_where_it_is_a_real_value(measures):
    z = np.maximum(T[:90] - 2.0, 0.0)[:, None] * [0.5, 0.1, 0.0]
    assert Tracker({"sensors.s.measures": measures}).run(T[:90], z).used[:60].all()


@pytest.mark.parametrize("timeout, tracks", [(None, 1), (11.0, 30)])
def test_only_the_default_timeout_allows_for_a_slow_sensor(timeout, tracks):
    tracker = Tracker({"track_timeout": timeout})
    assert tracker.run(12.0 * np.arange(30), fixes(np.ones((30, 3)))).track_id[-1] == tracks
    assert tracker.timeout == pytest.approx(timeout or 36.0)


@pytest.mark.parametrize("delay", [0.0, 0.01])
def test_of_two_targets_it_stays_on_one_and_says_so(delay, caplog):
    both = np.stack([Z, fixes(PATH + [0.0, 3.0, 0.0], seed=1, additive=0.01)], axis=1)
    tracker = Tracker()
    track = tracker.run(np.add.outer(T, [0.0, delay]).ravel(), both.reshape(-1, 3))
    assert distance(track, np.repeat(PATH, 2, axis=0))[10:].max() < 0.3
    assert "two_targets" in tracker.findings().warnings
    assert caplog.text.count("two targets") == 1


def test_a_target_that_rests_and_then_sets_off_is_not_taken_for_noise():
    t = np.arange(600) / 30
    path = PATH[0] + np.maximum(t - 12.0, 0.0)[:, None] ** 2 * [0.0, 0.3, 0.0]
    z = fixes(path, gain=0.001, additive=0.001)
    assert distance(Tracker().run(t, z), path).max() < 0.08


def sweeping(fault, sensors=1):
    """Cameras that turn to and fro before a slow target."""
    t = np.arange(700) * 0.1
    path = np.column_stack([4.0 + np.sin(0.05 * t), np.cos(0.04 * t)])
    which = np.arange(700) % sensors
    poses = [Pose.planar(0.0, k, 0.5 * np.sin(s + k)) for s, k in zip(t, which, strict=True)]
    y = np.array([seen_from(pose, at)[:2] for pose, at in zip(poses, path, strict=True)])
    tracker = Tracker({"sensors": {f"c{k}": {} for k in range(sensors)}})
    names = [f"c{k}" for k in which]
    return tracker, tracker.run(t, fixes(fault(y), additive=0.005), names, poses), path


@pytest.mark.parametrize("sensors", [1, 3])
def test_sensors_that_are_right_are_taken_as_given(sensors):
    tracker, track, _ = sweeping(lambda y: y, sensors)
    assert track.calibrated.mean() < 0.02 and (track.mean_gain == 1.0).all()
    assert tracker.findings("c0").calibration == "taken as given"


def test_depth_reported_as_range_is_corrected_and_named():
    tracker, track, path = sweeping(lambda y: 1.04 * y * (y[:, :1] / np.hypot(*y.T)[:, None]))
    assert "reports depth as range" in tracker.findings().calibration
    assert distance(track, path)[400:].mean() < 0.1


def test_a_fixed_sensor_with_a_jittery_pose_and_slanted_noise_learns_no_calibration():
    rng, count = np.random.default_rng(0), 800
    z = [16.0, 1.0, 24.0] + rng.normal(0.0, 0.05, (count, 1)) * [1.0, 0.0, -1.5]
    z += rng.normal(0.0, 0.01, z.shape)
    poses = [Pose(jitter) for jitter in rng.normal(0.0, 0.002, (count, 3))]
    assert not Tracker().run(0.1 * np.arange(count), z, poses=poses).calibrated.any()


def test_ten_sensors_feed_one_track():
    t, path = wander(300, dt=0.02)
    origins = np.column_stack([2.0 * np.arange(10.0) - 5.0, np.full(10, -3.0)])
    sensors = {f"s{k}": {"origin": origin.tolist()} for k, origin in enumerate(origins)}
    turn = np.arange(300) % 10
    z = fixes(path - origins[turn])
    track = Tracker({"sensors": sensors}).run(t, z, [f"s{k}" for k in turn])
    raw = np.linalg.norm(z + origins[turn] - path, axis=1)
    assert distance(track, path)[150:].mean() < 0.7 * raw.mean()


def test_a_fading_target_far_away_keeps_one_track_and_a_fair_covariance():
    """Its bearing is a hundred thousand times as exact as its range."""
    rng, t = np.random.default_rng(1), np.arange(600.0)
    path = [6e5, 3e5] + np.cumsum(50.0 + np.cumsum(rng.standard_normal((600, 2)), axis=0), axis=0)
    z = rng.normal(5.5, 1.4, (600, 1)) * path + rng.normal(0.0, 10.0, path.shape)
    tracker = Tracker({"dimensions": 2, "sensors.default.mean_gain": 5.5})
    track = tracker.run(t, z)
    assert track.track_id[-1] == 1 and not tracker.findings().warnings
    deviations = np.sqrt(track.covariance[:, 0, 0] + track.covariance[:, 1, 1])
    assert np.median(deviations / np.linalg.norm(path, axis=1)) < 0.5


def test_a_depth_that_comes_in_steps_is_averaged():
    rng, t = np.random.default_rng(0), np.arange(300) / 30.0
    depth = 2.0 - 0.1 * t
    z = np.column_stack([np.round(rng.normal(depth, 0.01) / 0.05) * 0.05, rng.normal(0, 1e-3, 300)])
    track = Tracker().run(t, z)
    assert np.abs(track.state[:, 0] - depth)[150:].mean() < 0.6 * np.abs(z[:, 0] - depth).mean()


def test_stamps_that_come_in_bunches_after_a_stall_do_not_stop_the_target():
    t, k = 0.01 * np.arange(400), np.arange(400) % 25
    stamps = np.where(k > 18, t + (24 - k) * 0.0099, t)
    path = np.column_stack([3.0 + np.cos(t), np.sin(t)])
    track = Tracker().run(stamps, fixes(path, gain=0.0, additive=0.001))
    assert np.abs(np.linalg.norm(track.state[150:, 2:], axis=1) - 1.0).max() < 0.3


def test_a_car_that_crosses_far_ahead_of_a_driving_sensor_is_no_turned_mount():
    t = 0.1 * np.arange(50)
    path = np.column_stack([70.0 + 0.0 * t, 1.5 * t + 0.4 * t**3])
    poses = [Pose.planar(10.0 * s, 0.0, 0.0) for s in t]
    y = path - np.outer(t, [10.0, 0.0])
    assert not Tracker().run(t, fixes(y, gain=0.02), poses=poses).calibrated.any()
