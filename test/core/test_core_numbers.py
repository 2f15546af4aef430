"""Values that are broken, extreme or merely wrong."""

import logging
import math
from functools import cache

import numpy as np
import pytest
from core_support import FILTERS, ROBUST, assert_sound, distance, fixes, wander
from numpy.testing import assert_allclose, assert_array_equal

from mtkf_core import Pose, Status, Tracker, compiled

every_filter = pytest.mark.parametrize("name", FILTERS)
robust_filters = pytest.mark.parametrize("name", ROBUST)
T, PATH = wander()
Z = fixes(PATH)


@cache
def undisturbed(name):
    return Tracker({"filter": name}).run(T[:80], Z[:80])


@every_filter
@pytest.mark.parametrize(
    "t, z, status",
    [
        (5.05, [math.nan, 1.0], "invalid"),
        (5.05, [math.inf, 1.0], "invalid"),
        (5.05, [1e300, 1.0], "invalid"),
        (5.05, ["a", "b"], "invalid"),
        (5.05, None, "invalid"),
        (math.nan, [1.0, 1.0], "invalid"),
        (math.inf, [1.0, 1.0], "invalid"),
        (5.05, [1.0, 2.0, 3.0], "wrong_length"),
        (5.05, [], "wrong_length"),
    ],
)
def test_a_broken_sample_is_named_and_changes_nothing(name, t, z, status):
    tracker = Tracker({"filter": name})
    tracker.run(T[:51], Z[:51])
    refused = tracker.update(t, z)
    assert refused.status == status and refused.reason
    assert_array_equal(
        tracker.run(T[51:80], Z[51:80]).covariance, undisturbed(name).covariance[51:]
    )
    assert tracker.counts["default"][Status(status)] == 1


def test_a_zero_quaternion_is_no_pose():
    with pytest.raises(ValueError, match="quaternion"):
        Pose.from_quaternion((0, 0, 0), (0, 0, 0, 0))


@every_filter
@pytest.mark.parametrize("covariance", [0.0, -1.0, 1e308, math.nan, [[1, 2], [2, 1]]])
def test_a_useless_covariance_counts_as_not_given(name, covariance):
    given = Tracker({"filter": name}).run(T[:20], Z[:20], covariances=[covariance] * 20)
    assert_array_equal(given.state, Tracker({"filter": name}).run(T[:20], Z[:20]).state)


def test_a_covariance_turns_with_its_sensor():
    pose = Pose.planar(0.0, 0.0, math.pi / 2)
    estimate = Tracker({"filter": "kalman"}).update(0, [1, 0, 0], None, pose, [1, 100, 1])
    assert_allclose(estimate.covariance[:3, :3], np.diag([100, 1, 1]), atol=1e-6)


@every_filter
def test_motion_is_followed_after_very_many_identical_samples(name):
    count = 100_000 if name != "auto" and compiled.available() else 1000
    tracker = Tracker({"filter": name})
    assert_sound(tracker.run((np.arange(count) - count) * 0.1, np.tile(PATH[0], (count, 1))))
    track = tracker.run(T, Z)
    assert_sound(track)
    assert distance(track, PATH)[20:].mean() < 0.15


@every_filter
def test_a_target_may_pass_through_the_sensor(name):
    path = (T - 15.0)[:, None] * [1.0, 0.5]
    settings = {"filter": name, "sensors.s": {"gain_variance": 0.01, "additive_covariance": 1e-3}}
    track = Tracker(settings).run(T, fixes(path, gain=0.1))
    assert_sound(track)
    assert distance(track, path)[145:160].max() < 0.4
    if name != "student_t":  # which has no σ of its own
        assert track.gain_variance[100:].max() < 0.04


@pytest.mark.parametrize("name", ["mtg", "student_t"])
def test_map_coordinates_draw_a_warning_that_names_the_cure(name, caplog):
    Tracker({"filter": name}).update(0.0, [5e5, 4e6])
    assert "sensors.default.gain_variance to 0" in caplog.text
    caplog.clear()
    settings = {"filter": name, "sensors.s": {"gain_variance": 0, "additive_covariance": 1e-3}}
    track = Tracker(settings).run(T, fixes(PATH, gain=0.0) + [5e5, 4e6])
    assert distance(track, PATH + [5e5, 4e6]).max() < 0.15
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_auto_is_as_sure_at_map_coordinates_as_its_errors_allow():
    track = Tracker({}).run(T, fixes(PATH, gain=0.0) + [5e5, 4e6])
    assert distance(track, PATH + [5e5, 4e6]).max() < 0.15
    assert 0.005 < math.sqrt(track.covariance[-1, 1, 1]) < 0.05


@robust_filters
@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("size", [50.0, 1e6])
def test_one_spike_is_ignored(name, m, size):
    _, path = wander(m=m)
    z = fixes(path)
    z[150] += size
    track = Tracker({"filter": name}).run(T[:200], z[:200])
    assert distance(track, path[:200])[140:].max() < 0.35
    assert track.outlier_weight[150] < 0.01 and track.track_id[-1] == 1


@robust_filters
@pytest.mark.parametrize("place", [0, 1, 2, 3])
@pytest.mark.parametrize("wrong", [[55.0, 52.0], [1e6, -1e6], [0.0, 0.0]])
def test_a_wrong_fix_at_the_start_is_recovered_from(name, place, wrong):
    z = Z.copy()
    z[place] = wrong
    count = 80 if name == "auto" else len(T)
    track = Tracker({"filter": name}).run(T[:count], z[:count])
    assert distance(track, PATH[:count])[6 if name == "auto" else 60 :].max() < 0.35
    assert track.gain_variance[-1] < 1e-3


@robust_filters
@pytest.mark.parametrize("away", [True, False])
def test_a_lasting_step_is_followed(name, away):
    shift = np.where(((T >= 15.0) == away)[:, None], [0.0, 50.0], 0.0)
    track = Tracker({"filter": name}).run(T, Z + shift)
    assert distance(track, PATH + shift)[175:].max() < 0.5
    assert track.used[175:].mean() > 0.95  # the noise has to be learned at the new distance


@robust_filters
def test_noise_that_grows_a_hundredfold_causes_no_lock_out(name):
    z = np.vstack([Z[:100], fixes(PATH, additive=3.0)[100:]])
    track = Tracker({"filter": name}).run(T, z)
    assert distance(track, PATH)[-50:].mean() < np.linalg.norm(z - PATH, axis=1)[-50:].mean()


@every_filter
def test_a_hidden_state_that_explodes_restarts_the_track_before_it_overflows(name):
    motion = {"model": "custom", "F": [1.0, 0.0, 0.0, 1e20], "Q": 1e-4, "H": [1.0, 0.0]}
    track = Tracker({"filter": name, "motion": motion}).run(T[:30], Z[:30, 0])
    assert_sound(track)
    assert np.abs(track.covariance[track.used]).max() < 1e200
