"""A tag that is located from ranges to anchors."""

import numpy as np
import pytest
from core_support import assert_sound, distance

from mtkf_core import Measurement, Pose, SettingsError, Tracker, metrics, smooth

CORNERS = np.array([[-4.0, -4.0], [4.0, -4.0], [4.0, 4.0], [-4.0, 4.0]])
T = np.arange(800) * 0.025
PATH = np.column_stack([2.0 * np.sin(0.4 * T), 2.0 * np.cos(0.3 * T), 1.0 + 0.0 * T])


def anchored(places, path=PATH, gain=1.0, **settings):
    """The settings, and the ranges that the anchors measure by turns."""
    rng, turn = np.random.default_rng(0), np.arange(len(T)) % len(places)
    z = gain * np.linalg.norm(path[:, : places.shape[1]] - places[turn], axis=1)
    z += 0.03 * rng.standard_normal(len(z))
    sensors = {f"a{k}": {"measures": "range", "origin": at.tolist()} for k, at in enumerate(places)}
    rows = [Measurement(t, value, f"a{k}") for t, value, k in zip(T, z, turn, strict=True)]
    return {"sensors": sensors, **settings}, rows


def at_height(height):
    return np.column_stack([CORNERS, np.full(4, height)])


def test_a_track_waits_for_enough_ranges_and_starts_again_after_a_gap():
    settings, rows = anchored(CORNERS)
    rows = rows[:300]
    track = Tracker(settings).process(rows + [row._replace(t=row.t + 100.0) for row in rows])
    for start in (0, 300):
        assert track.status[start : start + 4].tolist() == ["waiting"] * 3 + ["started"]
        assert distance(track[start : start + 300], PATH[:300, :2])[100:].mean() < 0.05
    assert_sound(track)


@pytest.mark.parametrize("places", [np.ones((6, 2)), np.outer(np.arange(5.0), [1.0, 2.0, 0.5])])
def test_anchors_that_cannot_fix_a_position_start_no_track(places):
    settings, rows = anchored(places)
    assert set(Tracker(settings).process(rows[:200]).status) == {"waiting"}


def test_a_common_gain_is_learned_and_named():
    settings, rows = anchored(np.vstack([CORNERS, [0.0, 7.0]]), gain=1.08)
    tracker = Tracker(settings)
    assert distance(tracker.process(rows), PATH[:, :2])[400:].mean() < 0.1
    assert "long" in tracker.findings("a0").calibration


@pytest.mark.parametrize(
    "height, given, expected",
    [
        (3.0, {}, 1.0),
        (-1.0, {}, 1.0),
        (3.0, {"target_side": [0, 0, 9]}, 5.0),
        pytest.param(
            *(1.9, {"target_side": [0, 0, 0]}, 1.0),
            marks=pytest.mark.xfail(strict=True, reason="so near their plane, its height is wrong"),
        ),
        (1.9, {"target_height": 1.0}, 1.0),
    ],
)
def test_flat_anchors_leave_a_side_to_choose(height, given, expected):
    settings, rows = anchored(at_height(height), **given)
    tracker = Tracker(settings)
    assert tracker.process(rows[:450]).state[200:, 2].mean() == pytest.approx(expected, abs=0.15)
    assert ("mirror" in tracker.findings("a0").warnings) == (not given)


def test_the_covariance_covers_a_mirror_image_that_was_guessed_wrongly():
    settings, rows = anchored(at_height(1.9))
    track = Tracker(settings).process(rows)[200:]
    assert (track.state[:, 2] > 1.9).all()
    assert metrics.coverage(track.state[:, :3], track.covariance[:, :3, :3], PATH[200:]) > 0.9


def test_a_known_height_serves_in_two_dimensions():
    settings, rows = anchored(at_height(4.0), dimensions=2, target_height=1.0)
    assert distance(Tracker(settings).process(rows[:300]), PATH[:300, :2])[100:].mean() < 0.05


def test_anchors_may_move_and_a_camera_may_join():
    settings, rows = anchored(CORNERS, dimensions=2)
    drift = np.outer(T, [0.3, 0.0])
    rows = [
        row._replace(pose=Pose(CORNERS[k % 4] + drift[k]))
        if k % 9
        else Measurement(row.t, PATH[k, :2] + drift[k] + [9.0, 0.0], "camera")
        for k, row in enumerate(rows)
    ]
    settings["sensors"]["camera"] = {"origin": [-9.0, 0.0]}
    track = Tracker(settings).process(rows)
    assert (
        distance(track, PATH[:, :2] + drift)[100:].mean() < 0.05 and track.used[100:].mean() > 0.97
    )


def test_faulty_ranges_are_named():
    tracker = Tracker(anchored(CORNERS)[0])
    found = [tracker.update(0.0, z, "a0").status for z in (-1.0, 0.0, np.inf, [1.0, 2.0])]
    assert found == ["out_of_range", "no_depth", "invalid", "wrong_length"]


@pytest.mark.parametrize("name", ["mtg", "student_t", "kalman"])
def test_the_other_filters_refuse_ranges(name):
    with pytest.raises(SettingsError, match="needs filter auto"):
        Tracker(anchored(CORNERS, filter=name)[0])


def test_smoothing_lowers_the_error():
    settings, rows = anchored(CORNERS)
    errors = (
        distance(t, PATH[:300, :2])[4:].mean()
        for t in (smooth(settings, rows[:300]), Tracker(settings).process(rows[:300]))
    )
    assert next(errors) < 0.7 * next(errors)
