"""Stamps that repeat, come late, jump or run wild."""

import numpy as np
import pytest
from core_support import FILTERS, distance, fixes, wander
from numpy.testing import assert_allclose, assert_array_equal

from mtkf_core import Measurement, Status, Tracker

pytestmark = pytest.mark.parametrize("name", FILTERS)

T, PATH = wander(101)
Z = fixes(PATH)


def test_equal_stamps_are_both_fused(name):
    track = Tracker({"filter": name}).run([1.0, 1.0, 1.1], [[5.0, 2.0], [5.02, 2.0], [5.0, 2.01]])
    assert track.status.tolist() == ["started", "fused", "fused"]
    assert 5.0 < track.state[1, 0] < 5.02


def test_late_samples_give_the_result_of_the_right_order(name):
    order = np.argsort(T + np.random.default_rng(0).uniform(0.0, 0.9, len(T)))
    straight, shuffled = Tracker({"filter": name}), Tracker({"filter": name})
    straight.run(T, Z)
    assert shuffled.run(T[order], Z[order]).used.all()
    assert_array_equal(shuffled.latest.state, straight.latest.state)
    assert_array_equal(shuffled.latest.covariance, straight.latest.covariance)
    assert shuffled.learned_settings() == straight.learned_settings()


def test_a_sample_older_than_the_history_is_dropped(name):
    tracker = Tracker({"filter": name, "history_length": 0.5})
    before = tracker.run(T, Z).state[-1]
    late = tracker.update(T[-1] - 0.6, Z[-7])
    assert late.status is Status.TOO_LATE and "history_length" in late.reason
    assert_array_equal(tracker.latest.state, before)


def test_a_refused_sample_in_the_past_gets_the_estimate_of_its_own_stamp(name):
    tracker = Tracker({"filter": name})
    track = tracker.run(T, Z)
    refused = tracker.step(Measurement(T[-4], None, fault=Status.NO_TRANSFORM))
    assert refused.t == T[-4]
    assert_allclose(refused.state, track.state[-4])
    assert_allclose(tracker.latest.state, track.state[-1])


def test_a_looping_bag_repeats_its_first_pass(name, caplog):
    tracker = Tracker({"filter": name})
    first, second = tracker.run(100 + T, Z), tracker.run(100 + T, Z)
    assert_array_equal(second.state, first.state)
    assert (second.track_id > first.track_id[-1]).all()
    assert sum("jumped back" in message for message in caplog.messages) == 1


def test_time_that_jumps_back_to_new_data_restarts_the_track(name):
    tracker = Tracker({"filter": name})
    tracker.run(100 + T, Z)
    track = tracker.run(50 + T, Z + 1)
    assert track.used[2:].all() and distance(track, PATH + 1)[2:].max() < 0.4


@pytest.mark.parametrize("place", [0, 1, 2, 50])
def test_one_wild_stamp_blocks_nothing(name, place):
    track = Tracker({"filter": name}).run(
        np.insert(T, place, 1e9), np.insert(Z, place, Z[place], 0)
    )
    clean = Tracker({"filter": name}).run(T, Z)
    after = np.delete(np.arange(len(T) + 1), place)
    assert_allclose(track.state[after], clean.state)


def test_a_sensor_on_a_wrong_clock_does_not_take_over(name):
    tracker = Tracker({"filter": name, "sensors": {"good": {}, "wrong": {}}})
    for t, z in zip(T, Z, strict=True):
        assert tracker.update(t, z, "good").status.used
        tracker.update(t + 1e6, z, "wrong")
    assert tracker.counts["wrong"][Status.WILD_STAMP] >= len(T) - 1
    assert tracker.latest.t == T[-1]


def test_after_an_hour_the_track_restarts_and_the_noise_is_kept(name):
    tracker = Tracker({"filter": name})
    before = tracker.run(T, Z)[-1]
    after = tracker.update(T[-1] + 3600.0, [6.0, 5.0])
    assert after.status is Status.STARTED and after.track_id == before.track_id + 1
    assert_allclose(after.state, [6.0, 5.0, 0.0, 0.0], atol=1e-9)
    assert after.gain_variance == before.gain_variance < 0.002


def test_prediction_coasts_and_then_ends(name):
    tracker = Tracker({"filter": name, "track_timeout": 2.0})
    assert tracker.predict(0.0) is None
    last = tracker.run(T, Z)[-1]
    coasting = tracker.predict(T[-1] + 1.5)
    assert_allclose(coasting.state[:2], last.state[:2] + 1.5 * last.state[2:])
    assert np.trace(coasting.covariance) > np.trace(last.covariance)
    assert tracker.predict(T[-1] + 2.1) is None
    assert_array_equal(tracker.latest.state, last.state)


def test_after_a_reset_earlier_stamps_give_what_a_new_tracker_gives(name):
    tracker = Tracker({"filter": name})
    tracker.run(500 + T, 2 * Z)
    tracker.reset()
    assert_array_equal(tracker.run(T, Z).covariance, Tracker({"filter": name}).run(T, Z).covariance)
    assert sum(tracker.counts["default"].values()) == len(T)


def test_epoch_stamps_lose_nothing_that_matters(name):
    near, far = (Tracker({"filter": name}).run(start + T, Z) for start in (0.0, 1.7e9))
    assert_allclose(far.state, near.state, atol=1e-3)
