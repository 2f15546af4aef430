"""Settings, and the Tracker's methods as a program meets them."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from core_support import FILTERS, distance, fixes, wander
from numpy.testing import assert_allclose

from mtkf_core import Measurement, Pose, Settings, SettingsError, Status, Tracker, smooth
from mtkf_core.settings import keys

DOCS = Path(__file__).parents[2] / "docs"
T, PATH = wander(100)
Z = fixes(PATH)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"forgeting_factor": 0.9}, "did you mean 'forgetting_factor'"),
        ({"sensors": {"cam": {"mean_gian": 2}}}, "did you mean 'sensors.cam.mean_gain'"),
        ({"forgetting_factor": 1.5}, "forgetting_factor must be above 0 and at most 1"),
        ({"forgetting_factor": math.nan}, "forgetting_factor must be"),
        ({"filter": "ukf"}, "filter must be one of auto, mtg"),
        ({"dimensions": 2.5}, "dimensions must be a whole number from 1 to 3"),
        ({"publish_tf": "maybe"}, "publish_tf must be true or false"),
        ({"track_timeout": True}, "track_timeout must be a number"),
        ({"sensors.a.mean_gain": 0}, "sensors.a.mean_gain must not be 0"),
        ({"sensors.a.additive_covariance": [1, 2, 2, 1]}, "covariance must be positive definite"),
        ({"sensors.a.additive_covariance": [2, 1, 0, 2]}, "covariance must be symmetric"),
        ({"sensors.a.mount_error": [0.1]}, "mount_error needs 3 angles"),
        ({"dimensions": 2, "initial_state": [1, 2, 3]}, "initial_state needs 4 values"),
        ({"motion.model": "custom"}, "needs motion.F, motion.Q and motion.H"),
        ({"motion.F": 1}, "motion.model must be custom"),
        ({"motion": {"model": "custom", "F": [1] * 101, "Q": 1, "H": 1}}, "at most 100"),
        ({"sensors": {f"s{k}": {} for k in range(65)}}, "at most 64"),
        ({"motion.model": "static", "sensors.a.measures": "velocity"}, "static model lacks"),
        ({"sensors": ["a"]}, "sensors holds further keys"),
    ],
)
def test_a_bad_setting_is_refused_by_name(given, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        Tracker(given)


def test_numbers_are_taken_as_people_write_them():
    given = {"track_timeout": 50, "tolerance": "1e-6", "sensors.a.additive_covariance": [1, 1]}
    settings = Settings.from_dict(given)
    assert (settings.track_timeout, settings.tolerance) == (50.0, 1e-6)
    assert settings.sensors["a"].additive_covariance == (1.0, 1.0)
    assert Settings.from_dict(settings.to_dict()) == settings


def test_the_manual_lists_every_setting_and_no_other():
    listed = set(re.findall(r"^\| `([\w.]+)` \|", (DOCS / "settings.md").read_text(), re.M))
    assert listed == {key.removeprefix("sensors.default.") for key in keys()}


def test_the_manuals_python_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert names["track"].used.mean() > 0.98 and names["estimate"].status is Status.FUSED


def test_a_live_setting_applies_and_any_other_is_refused():
    tracker = Tracker({"filter": "mtg"})
    tracker.run(T, Z)
    with pytest.raises(SettingsError, match="filter cannot change"):
        tracker.reconfigure({"filter": "auto", "track_timeout": 1.0})
    assert tracker.settings.track_timeout == 10.0
    tracker.reconfigure({"motion.process_noise": 0.5})
    estimate = tracker.update(T[-1] + 0.1, Z[-1])
    assert estimate.status is Status.FUSED and estimate.process_noise == 0.5


def test_a_wrong_call_raises_and_changes_nothing():
    tracker = Tracker({"sensors": {"a": {}, "b": {}}})
    with pytest.raises(ValueError, match="say which sensor"):
        tracker.update(0.0, [1.0, 2.0])
    with pytest.raises(ValueError, match="no sensor 'c'"):
        tracker.run([0.0, 1.0], [[1.0, 2.0]] * 2, ["a", "c"])
    with pytest.raises(ValueError, match="2 times, but 3 measurements"):
        tracker.run([0.0, 1.0], np.ones((3, 2)), "a")
    assert tracker.latest is None and not tracker.counts["a"]


def test_nothing_in_gives_nothing_out():
    assert len(Tracker({}).run([], np.empty((0, 2)))) == len(smooth({}, [])) == 0


def test_the_first_usable_measurement_sets_the_dimensions():
    tracker = Tracker({})
    assert tracker.update(0.0, [math.nan, math.nan]).status is Status.INVALID
    assert tracker.dimensions is None
    assert tracker.update(0.1, [4.0]).state_names == ("x", "vx")


def test_two_dimensions_drop_the_height_after_the_transform():
    pitched = Pose.from_quaternion((1.0, 0.0, 2.0), (0.0, math.sin(0.25), 0.0, math.cos(0.25)))
    estimate = Tracker({"dimensions": 2}).update(0.0, [3.0, 1.0, 0.0], pose=pitched)
    assert_allclose(estimate.state[:2], [1.0 + 3.0 * math.cos(0.5), 1.0])


@pytest.mark.parametrize("name", FILTERS)
def test_a_mean_gain_may_change_with_every_sample_or_be_negative(name):
    gains = np.random.default_rng(0).uniform(0.5, 4.0, 100)
    track = Tracker({"filter": name}).run(T, gains[:, None] * Z, mean_gains=gains)
    assert distance(track, PATH).max() < 0.35
    mirrored = Tracker({"filter": name, "sensors.s.mean_gain": -1}).run(T, -Z)
    assert_allclose(mirrored.state, Tracker({"filter": name}).run(T, Z).state, atol=1e-9)


@pytest.mark.parametrize("name", FILTERS)
def test_a_set_position_restarts_the_track_and_velocities_carry_it_on(name):
    tracker = Tracker({"filter": name, "sensors.s.measures": "velocity"})
    tracker.set_position(0.0, [10.0, 20.0])
    track = tracker.process([Measurement(t, [1.0, -0.5]) for t in T])
    assert_allclose(track.state[-1], [19.9, 15.05, 1.0, -0.5], atol=0.05)
    assert track.track_id[-1] == 1


@pytest.mark.parametrize("name", FILTERS)
def test_a_custom_model_may_measure_more_than_three_values(name):
    motion = {"model": "custom", "F": [0.999] * 5, "Q": 1e-4, "H": np.eye(5)}
    truth = np.arange(1.0, 6.0) * 0.999 ** np.arange(100)[:, None]
    track = Tracker({"filter": name, "motion": motion}).run(T, fixes(truth))
    assert distance(track, truth)[20:].mean() < np.linalg.norm(fixes(truth) - truth, axis=1).mean()
