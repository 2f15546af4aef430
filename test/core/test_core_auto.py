"""What `auto` learns, on simulated sensors whose truth is known."""

import math
from functools import cache

import numpy as np
import pytest
from core_support import distance, fixes, measurements, seen_from, wander
from numpy.testing import assert_allclose

from mtkf_core import Measurement, Pose, Tracker, metrics, simulation, smooth

OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])  # z forward, x right
RUN = simulation.cameras(0, steps=700)


@cache
def tracked():
    return Tracker(RUN.settings).process(measurements(RUN))


def rig(m, faults, seed=0, count=600, optical=False):
    """Sensors that circle a wandering target, each with a fault applied to what it sees."""
    rng, t = np.random.default_rng(seed), np.arange(count) * 0.05
    path = np.column_stack([np.sin(0.3 * t), np.cos(0.2 * t), 0.5 * np.sin(0.13 * t)])[:, :m]
    rows, names = [], list(faults)
    for k in range(count):
        index = k % len(names)
        angle, radius = 2.0 * index + 0.05 * t[k], 5.0 + 2.0 * math.sin(0.2 * t[k] + index)
        yaw = angle + math.pi + 0.3 * math.sin(0.7 * t[k])
        pose = Pose.planar(radius * math.cos(angle), radius * math.sin(angle), yaw)
        if m == 1:
            pose = Pose([radius * (-1) ** index])
        z = faults[names[index]](seen_from(pose, path[k]))
        z = z * (1 + 0.005 * rng.standard_normal()) + 0.005 * rng.standard_normal(3)
        if optical:
            pose, z = Pose(pose.position, pose.rotation @ OPTICAL), OPTICAL.T @ z
        rows.append(Measurement(t[k], z, names[index], pose))
    return {"dimensions": m, "sensors": {name: {} for name in names}}, rows, path


@pytest.mark.parametrize("m, optical", [(1, False), (2, True), (3, False)])
def test_mean_gains_are_learned_in_any_dimension_and_frame(m, optical):
    gains = {"a": 1.06, "b": 0.95, "c": 1.02}
    faults = {name: lambda y, gain=gain: gain * y for name, gain in gains.items()}
    settings, rows, path = rig(m, faults, count=400, optical=optical)
    tracker = Tracker(settings)
    track = tracker.process(rows)
    for name, gain in gains.items():
        noise = tracker.noise(name)
        assert noise.mean_gain == pytest.approx(gain, abs=3 * noise.gain_uncertainty)
        assert noise.gain_uncertainty < 0.03
    assert distance(track, path)[270:].mean() < 0.05  # where the raw fixes are 0.2 off


@pytest.mark.parametrize("optical", [False, True])
def test_depth_taken_for_distance_a_range_offset_and_a_turned_mount_are_learned(optical):
    turn = Pose.planar(0.0, 0.0, 0.025).rotation
    faults = {
        "depth": lambda y: y * y[0] / np.linalg.norm(y),
        "offset": lambda y: y + 0.2 * y / np.linalg.norm(y),
        "turned": lambda y: turn @ y,
    }
    settings, rows, path = rig(2, faults, count=900, optical=optical)
    tracker = Tracker(settings)
    track = tracker.process(rows)
    assert tracker.noise("depth").gain_direction[0] == pytest.approx(-1.0, abs=0.2)
    assert tracker.noise("offset").range_offset == pytest.approx(0.2, abs=0.08)
    assert abs(tracker.noise("turned").mount_error[2]) == pytest.approx(0.025, abs=0.008)
    assert distance(track, path)[600:].mean() < 0.03


def test_with_one_fixed_sensor_the_gain_keeps_its_prior_and_widens_the_covariance():
    t, path = wander(300)
    track = Tracker({}).run(t, 1.04 * fixes(path))
    assert (track.mean_gain == 1.0).all() and track.gain_uncertainty[-1] == pytest.approx(0.05)
    assert metrics.coverage(track.state[:, :2], track.covariance[:, :2, :2], path) > 0.95
    exact = Tracker({"sensors.s.gain_uncertainty": 0}).run(t, 1.04 * fixes(path))
    assert metrics.coverage(exact.state[:, :2], exact.covariance[:, :2, :2], path) < 0.1


def test_two_sensors_in_one_place_learn_their_ratio_and_stay_unsure_of_the_rest():
    t, path = wander(600, dt=0.02)
    z = fixes(path) * np.tile([[1.08], [1.0]], (300, 1))
    tracker = Tracker({"sensors": {"a": {}, "b": {}}})
    tracker.run(t, z, ["a", "b"] * 300)
    a, b = tracker.noise("a"), tracker.noise("b")
    assert a.mean_gain / b.mean_gain == pytest.approx(1.08, abs=0.015)
    assert a.gain_uncertainty > 0.035 and a.mean_gain * b.mean_gain == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("gain", [0.93, 1.1])
def test_one_sensor_that_circles_a_resting_target_learns_its_gain(gain):
    t, target = np.arange(300) * 0.1, np.array([0.5, -0.3])
    places = (4.0 + 2.0 * np.sin(0.13 * t)) * np.exp(0.2j * t)
    poses = [Pose.planar(p.real, p.imag, np.angle(-p)) for p in places]
    z = fixes(gain * np.array([seen_from(pose, target)[:2] for pose in poses]))
    track = Tracker({}).run(t, z, poses=poses)
    assert track.mean_gain[-1] == pytest.approx(gain, abs=0.02)
    assert distance(track, np.tile(target, (300, 1)))[200:].mean() < 0.04


def test_a_sensor_that_follows_the_target_learns_no_absurd_gain():
    t = np.arange(1000) * 0.1
    path = 2.0 * np.column_stack([np.sin(0.3 * t), np.sin(0.23 * t + 1.0)])
    origins = 0.8 * path - [7.0, 0.0]
    track = Tracker({}).run(
        t, fixes(path - origins, additive=0.003), poses=list(map(Pose, origins))
    )
    assert np.abs(track.gain - 1.0).max() < 0.05
    assert metrics.coverage(track.state[:, :2], track.covariance[:, :2, :2], path) > 0.95


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_unit_of_length_does_not_matter(unit):
    poses = [Pose(unit * pose.position, pose.rotation) for pose in RUN.poses[:300]]
    z = unit * RUN.measurements[:300]
    scaled = Tracker(RUN.settings).run(RUN.times[:300], z, RUN.sensors[:300], poses)
    assert scaled.calibrated.any()
    assert_allclose(scaled.state / unit, tracked().state[:300], atol=1e-6)


def test_the_white_noise_and_q_are_learned():
    run = simulation.paper(0, steps=500)
    sensor = {"mean_gain": 5.5, "gain_uncertainty": 0}
    track = Tracker({"sensors": {"s": sensor}}).run(run.times, run.measurements)
    assert np.mean(track.gain_variance[100:]) == pytest.approx(2.0, rel=0.2)
    assert 0.5 < np.median(track.process_noise[100:]) < 3.0  # the modes are a factor of ten apart


def test_a_given_q_stays():
    t, path = wander()
    assert (Tracker({"motion.process_noise": 7.0}).run(t, fixes(path)).process_noise == 7.0).all()


def test_a_message_covariance_that_is_wrong_by_a_factor_is_corrected():
    t, path = wander(600)
    settings = {"sensors.s": {"gain_variance": 0, "gain_uncertainty": 0}}
    track = Tracker(settings).run(t, fixes(path, gain=0.0, additive=0.1), covariances=[1e-4] * 600)
    assert track.additive_covariance[-1, 0, 0] == pytest.approx(0.01, rel=0.35)


def test_outliers_and_deep_fades_are_named_and_teach_nothing():
    t, path = wander(600)
    z, clean = fixes(path), Tracker({}).run(t, fixes(path))
    z[50::20] += [3.0, -4.0]
    z[57::20] *= 0.02
    track = Tracker({}).run(t, z)
    assert set(track.status[50::20]) == {"outlier"} and set(track.status[57::20]) == {"deep_fade"}
    assert track.used.sum() == 600 - 2 * 28
    assert track.gain_variance[-1] == pytest.approx(clean.gain_variance[-1], rel=0.3)


def test_a_long_fade_is_coasted_through():
    t, path = wander()
    z = fixes(path)
    z[150:165] *= 0.01
    track = Tracker({}).run(t, z)
    assert set(track.status[150:165]) == {"deep_fade"} and distance(track, path)[20:].max() < 0.4


def test_a_sensor_that_watches_another_target_for_a_while_is_ignored():
    settings, rows, path = rig(2, {"a": lambda y: y, "b": lambda y: y, "c": lambda y: y})
    wrong = range(450, 495, 3)
    for k in wrong:
        rows[k] = rows[k]._replace(z=rows[k].z + [1.5, 1.0, 0.0])
    track = Tracker(settings).process(rows)
    assert set(track.status[wrong]) == {"outlier"} and distance(track, path)[440:].max() < 0.1


def test_wrong_fixes_at_the_start_of_tracks_leave_the_calibration_alone():
    clean, dirty = Tracker(RUN.settings), Tracker(RUN.settings)
    for k, row in enumerate(measurements(RUN)):
        row = row._replace(t=row.t + 60.0 * (k // 100))
        clean.step(row)
        dirty.step(row._replace(z=0.4 * row.z + [0.0, 1.0]) if k % 100 == k // 100 % 3 else row)
    for name in simulation.CAMERA_GAINS:
        assert dirty.noise(name).mean_gain == pytest.approx(clean.noise(name).mean_gain, abs=0.015)


def test_the_calibration_outlives_a_track_and_travels_as_settings():
    tracker, rows = Tracker(RUN.settings), measurements(RUN)
    first = tracker.process(rows)
    again = tracker.process([row._replace(t=row.t + 1000.0) for row in rows[:100]])
    tuned = Tracker(tracker.settings.updated(tracker.learned_settings())).process(rows[:100])
    cold, warm, loaded = (
        distance(track[:100], RUN.truth[:100, :2]).mean() for track in (first, again, tuned)
    )
    assert warm < 0.6 * cold and loaded < 0.6 * cold


@pytest.mark.parametrize("seed", range(2))
def test_slipping_wheels_and_rare_fixes_together_beat_the_fixes_alone(seed):
    (t, path), rng, rows, truth = wander(1500, dt=0.02), np.random.default_rng(seed), [], []
    wheels = 1.03 * fixes(np.gradient(path, t, axis=0), seed, gain=0.05, additive=0.005)
    for k in range(1500):
        rows.append(Measurement(t[k], wheels[k], "wheels"))
        if k % 25 == 3:
            wrong = 50.0 if k == 3 and seed % 2 else 0.0
            rows.append(Measurement(t[k], path[k] + 0.5 * rng.standard_normal(2) + wrong, "gps"))
        truth += [path[k]] * (len(rows) - len(truth))
    sensors = {"wheels": {"measures": "velocity"}, "gps": {"gain_uncertainty": 0}}
    track = Tracker({"sensors": sensors}).process(rows)
    assert distance(track, np.array(truth))[750:].mean() < 0.45  # the fixes are 0.63 off


def test_smoothing_lowers_the_error_and_stays_honest():
    rows, truth = measurements(RUN), RUN.truth[:, :2]
    filtered, smoothed = tracked(), smooth(RUN.settings, rows)
    assert distance(smoothed, truth).mean() < 0.75 * distance(filtered, truth).mean()
    assert metrics.coverage(smoothed.state[:, :2], smoothed.covariance[:, :2, :2], truth) > 0.9


@pytest.mark.parametrize("name", ["auto", "mtg", "student_t", "kalman"])
def test_smoothing_crosses_no_restart_and_keeps_the_rows_order(name):
    t, path = wander(100)
    rows = [Measurement(*row) for row in zip(t, fixes(path), strict=True)]
    rows[40], rows[43] = rows[43], rows[40]
    rows.insert(60, Measurement(5.95, [math.nan, 0.0]))
    later = [Measurement(row.t + 100.0, np.add(row.z, [0.0, 1.0])) for row in rows]
    settings = {"filter": name, "motion.process_noise": 0.01}
    alone, both = smooth(settings, rows), smooth(settings, rows + later)
    assert both.t.tolist() == [row.t for row in rows + later]
    assert_allclose(both.state[:101], alone.state, atol=1e-12)
    assert_allclose(alone.state[60], (alone.state[59] + alone.state[61]) / 2, atol=0.01)


def test_smoothing_keeps_a_step_sharp():
    t, path = wander()
    shift = np.where(t[:, None] >= 15.0, [0.0, 50.0], 0.0)
    track = smooth({}, [Measurement(*row) for row in zip(t, fixes(path) + shift, strict=True)])
    assert np.delete(distance(track, path + shift), range(150, 155)).max() < 0.3
