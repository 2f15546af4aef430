"""What `auto` learns of a sensor's delay and mount, and of a target that stands still."""

import re

import numpy as np
import pytest
from core_support import distance
from field_support import TAG, carried, in_world, noisy

from mtkf_core import Measurement, SettingsError, Tracker, metrics, smooth

DELAY, LEFT = 0.08, 4.0  # s and degrees
T, Z, POSES = carried(30.0, DELAY, LEFT, rate=12.0)
RAW = metrics.errors(in_world(Z, POSES), TAG)


@pytest.fixture(scope="module")
def learned():
    tracker = Tracker()
    return tracker, tracker.run(T, Z, poses=POSES)


def test_a_delay_and_a_turned_mount_are_found_and_taken_out(learned):
    _, track = learned
    late = T > 24.0
    assert track.delay[-1] == pytest.approx(DELAY, abs=0.015)
    assert np.degrees(track.mount_error[-1]) == pytest.approx([0, 0, -LEFT], abs=1.0)
    assert metrics.errors(track.state[late, :3], TAG).mean() < 0.25 * RAW[late].mean()
    assert metrics.coverage(track.state[:, :3], track.covariance[:, :3, :3], TAG) > 0.8


def test_the_findings_say_so_in_words(learned):
    words, warnings = learned[0].findings()
    assert float(re.search(r"stamps are (\d+) ms late", words)[1]) == pytest.approx(80, abs=15)
    assert float(re.search(r"([\d.]+)° to the left", words)[1]) == pytest.approx(LEFT, abs=1.0)
    assert not warnings


def test_the_calibration_has_the_numbers_and_deviations_that_cover_their_errors(learned):
    found, prior = learned[0].calibration(), Tracker().calibration()
    assert {"delay", "mount_error"} <= set(found.applied)
    assert abs(found.delay - DELAY) < 4.0 * found.delay_std < 0.5 * DELAY
    assert abs(found.mount_error[2] + np.radians(LEFT)) < 4.0 * found.mount_error_std[2]
    assert found.mount_error_std[2] < 0.25 * np.radians(LEFT)
    assert (prior.applied, prior.delay, prior.gain) == ((), 0.0, 1.0)


def test_learned_settings_make_a_new_tracker_right_from_its_first_second(learned):
    again, first = Tracker(learned[0].learned_settings()), slice(30)
    assert again.calibration().delay == pytest.approx(learned[0].calibration().delay)
    assert again.calibration().mount_error == pytest.approx(learned[0].calibration().mount_error)
    track = again.run(T[first], Z[first], poses=POSES[first])
    assert metrics.errors(track.state[5:, :3], TAG).mean() < 0.3 * RAW[first].mean()


def test_smoothing_applies_the_calibration_from_the_start():
    track = smooth({}, [Measurement(t, z, None, p) for t, z, p in zip(T, Z, POSES, strict=True)])
    assert metrics.errors(track.state[:30, :3], TAG).mean() < 0.3 * RAW[:30].mean()


def test_early_stamps_are_called_early():
    t, z, poses = carried(12.0, delay=-0.06)
    tracker = Tracker()
    tracker.run(t, z, poses=poses)
    assert tracker.calibration().delay == pytest.approx(-0.06, abs=0.015)
    assert "ms early" in tracker.findings().calibration


def test_a_sensor_that_is_right_is_left_as_it_is():
    t, z, poses = carried()
    tracker = Tracker()
    tracker.run(t, z, poses=poses)
    assert tracker.calibration().applied == ()
    assert tracker.findings() == ("taken as given", {})


def test_a_delay_that_is_given_as_exact_stays():
    tracker = Tracker({"sensors.s": {"delay": 0.03, "delay_uncertainty": 0.0}})
    assert (tracker.run(T[:100], Z[:100], poses=POSES[:100]).delay == 0.03).all()


def test_a_fault_that_ends_is_let_go():
    t, z, poses = carried(240.0, delay=DELAY, until=20.0, rate=5.0)
    track = Tracker().run(t, z, poses=poses)
    assert track.delay[t < 20.0][-1] > 0.6 * DELAY
    assert abs(track.delay[-1]) < 0.2 * DELAY


def test_at_rest_tells_standing_from_walking():
    t = np.arange(0.0, 18.0, 0.1)
    path = np.column_stack([np.full(len(t), 4.0), np.clip(t - 6.0, 0.0, 5.0) - 2.0])
    track = Tracker().run(t, noisy(path))
    standing, walking = (t > 3.0) & (t < 6.0) | (t > 14.0), (t > 7.0) & (t < 11.0)
    assert track.at_rest[standing].mean() > 0.7 and track.at_rest[walking].mean() < 0.1
    assert np.abs(track.state[standing, 2:]).mean() < 0.02


def test_the_static_model_averages():
    t, path = np.arange(400) * 0.1, np.tile([4.0, 1.0], (400, 1))
    z = noisy(path, deviation=0.05)
    track = Tracker({"motion.model": "static"}).run(t, z)
    assert distance(track, path)[200:].mean() < 0.2 * metrics.errors(z, path).mean()


@pytest.mark.parametrize(
    "key, value",
    [
        ("sensors.s.delay", np.nan),
        ("sensors.s.delay", 1e6),
        ("sensors.s.delay_uncertainty", -0.1),
        ("sensors.s.mount_offset", [0.1]),
        ("sensors.s.mount_offset", [0.0, np.inf, 0.0]),
        ("sensors.s.starts_tracks", "sometimes"),
        ("sensors.s.measures", "boxes"),
        ("sensors.s.camera_matrix", [500.0, 320.0, 240.0]),
        ("sensors.s.camera_matrix", [0.0, 500.0, 320.0, 240.0]),
        ("sensors.s.image_size", [640, -480]),
        ("sensors.s.reference_power", np.inf),
        ("sensors.s.path_loss_exponent", 0.0),
        ("target_extent", -0.5),
        ("target_extent", [0.5, 1.7, 0.3]),
        ("target_extents.car", "large"),
        ("ground_height", np.nan),
        ("coast_time", -1.0),
        ("prediction_horizon", -1.0),
        ("track_timeout", 0.0),
    ],
)
def test_a_bad_value_of_a_setting_is_refused_by_name(key, value):
    with pytest.raises(SettingsError, match=re.escape(key)):
        Tracker({key: value})
