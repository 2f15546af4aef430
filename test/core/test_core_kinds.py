"""Tracking from boxes, bearings, signal strength and Doppler."""

import numpy as np
import pytest
from core_support import distance
from field_support import BOXES, OPTICAL, boxes, noisy, stroll

from mtkf_core import Measurement, Pose, Status, Tracker, metrics, smooth

T = np.arange(0.0, 15.0, 0.1)
PATH, VELOCITY = stroll(T)
LATE = T > 3.0
RECEIVERS = {f"r{x}_{y}": [x, y, 2.0] for x in (1, 5, 9) for y in (-4, 4)}


def of_boxes(path=PATH, height=1.7, **settings):
    rows = [Measurement(t, z, None, OPTICAL) for t, z in zip(T, boxes(path, height), strict=True)]
    return {"sensors.camera": BOXES, **settings}, rows


def of_bearings(origins):
    """The sensors take turns. Each has a place, or one for every row."""
    rows = []
    for k, t in enumerate(T):
        name = list(origins)[k % len(origins)]
        origin = np.broadcast_to(origins[name], PATH.shape)[k]
        ray = noisy((PATH[k] - origin) / np.linalg.norm(PATH[k] - origin), k, 0.005)
        rows.append(Measurement(t, ray, name, Pose(origin)))
    return {"dimensions": 2, "sensors": dict.fromkeys(origins, {"measures": "bearing"})}, rows


def of_signals(power=-60.0):
    """Every receiver hears every beacon, with 2 dB of noise."""
    rng, rows = np.random.default_rng(0), []
    for t, place in zip(T[::3], PATH[::3], strict=True):
        for name, origin in RECEIVERS.items():
            loss = 20.0 * np.log10(np.linalg.norm(np.append(place, 1.0) - origin))
            rows.append(Measurement(t, [rng.normal(power - loss, 2.0)], name))
    sensors = {name: {"measures": "rssi", "origin": at} for name, at in RECEIVERS.items()}
    return {"target_height": 1.0, "sensors": sensors}, rows


def of_radar(speed=0.0):
    """The radar backs away along x at this speed."""
    y = PATH + np.outer(T, [speed, 0.0])
    rates = (y * (VELOCITY + [speed, 0.0])).sum(axis=1) / np.linalg.norm(y, axis=1)
    rows = zip(T, noisy(y, deviation=0.1), noisy(rates, 1), strict=True)
    return {}, [Measurement(t, z, None, Pose([-speed * t, 0]), range_rate=r) for t, z, r in rows]


def tracked(settings, rows):
    return Tracker(settings).process(rows)


def test_a_box_of_a_known_height_gives_the_centre():
    track = tracked(*of_boxes(target_extent=[0.5, 1.7]))
    assert distance(track, PATH)[LATE].mean() < 0.15
    assert track.state[LATE, 2].mean() == pytest.approx(0.85, abs=0.05)


@pytest.mark.parametrize("extent", [[0.5, 1.7], None])
def test_the_ground_corrects_a_height_that_is_wrong_or_unknown(extent):
    track = tracked(*of_boxes(height=1.45, target_extent=extent, ground_height=0.0))
    assert distance(track, PATH)[LATE].mean() < 0.25  # a height of 1.7 m puts it 0.9 m off


def test_without_the_ground_the_covariance_covers_a_wrong_height():
    track = tracked(*of_boxes(height=1.85, target_extent=[0.5, 1.7]))
    assert metrics.coverage(track.state[:, :2], track.covariance[:, :2, :2], PATH) > 0.85


def test_a_person_whom_the_border_cuts_does_not_seem_to_leave():
    path = np.column_stack([np.maximum(5.0 - 0.5 * T, 1.0), np.zeros(len(T))])
    settings, rows = of_boxes(path, target_extent=[0.5, 1.7])
    assert list(rows[-1].z[1::2]) == [0.0, 480.0]
    assert distance(tracked(settings, rows), path)[T > 7.0].max() < 0.3


def test_a_box_with_no_size_and_no_ground_is_a_bearing():
    settings, rows = of_boxes()
    alone = tracked(settings, rows)
    assert set(alone.status) == {"waiting"} and np.isnan(alone.state).all()

    # A second camera looks along y from (5, -5).
    aside = Pose((5.0, -5.0, 1.0), Pose.planar(0.0, 0.0, np.pi / 2).rotation @ OPTICAL.rotation)
    z = boxes(np.column_stack([PATH[:, 1] + 5.0, 5.0 - PATH[:, 0]]), 1.7)
    rows = [row._replace(sensor="a") for row in rows]
    rows[1::2] = [Measurement(T[k], z[k], "b", aside) for k in range(1, len(T), 2)]
    assert distance(tracked({"sensors": {"a": BOXES, "b": BOXES}}, rows), PATH)[LATE].mean() < 0.15


@pytest.mark.parametrize(
    "z, status",
    [
        ([300, 100, 200, 400], Status.BAD_BOX),
        ([200, 100, 200, 400], Status.BAD_BOX),
        ([5000, 100, 5100, 400], Status.OUTSIDE_IMAGE),
        ([200, 100, np.nan, 400], Status.INVALID),
    ],
)
def test_a_faulty_box_is_named_and_counted(z, status):
    tracker = Tracker(of_boxes(target_extent=[0.5, 1.7])[0])
    assert tracker.update(0.0, z, pose=OPTICAL).status is status
    assert tracker.counts["camera"] == {status: 1}


def test_bearings_from_one_place_wait_and_say_why():
    settings, rows = of_bearings({"a": [0.0, 0.0]})
    estimates = list(map(Tracker(settings).step, rows))
    assert all(e.status is Status.WAITING and e.state is None for e in estimates)
    assert "second sensor" in estimates[-1].reason


def test_bearings_from_two_places_give_a_position():
    track = tracked(*of_bearings({"a": [0.0, 0.0], "b": [5.0, -6.0]}))
    assert distance(track, PATH)[LATE].mean() < 0.1


def test_a_sensor_that_moves_finds_a_still_target_by_its_bearings():
    origins, target = np.column_stack([0.0 * T, 0.4 * T - 3.0]), np.array([5.0, 1.0])
    z = noisy((target - origins) / metrics.errors(origins, target)[:, None], deviation=0.005)
    tracker = Tracker({"dimensions": 2, "sensors.a.measures": "bearing"})
    track = tracker.run(T, z, poses=[Pose(origin) for origin in origins])
    known = np.isfinite(track.state[:, 0])
    assert not known[0] and np.linalg.norm(track.state[-1, :2] - target) < 0.5
    assert metrics.coverage(track.state[known, :2], track.covariance[known, :2, :2], target) > 0.8


@pytest.mark.parametrize("power", [-60.0, -48.0])
def test_signal_strength_gives_a_position_whatever_the_beacons_power(power):
    track, each = tracked(*of_signals(power)), len(RECEIVERS)
    assert (
        distance(track[each - 1 :: each], PATH[::3])[LATE[::3]].mean() < 1.1
    )  # the middle is 1.2 m off


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_doppler_sharpens_the_radial_speed(speed):
    settings, rows = of_radar(speed)
    plain = [row._replace(range_rate=None) for row in rows]
    errors = [np.abs(tracked(settings, r).state[:, 2] - VELOCITY[:, 0]) for r in (rows, plain)]
    assert errors[0][LATE].mean() < 0.5 * errors[1][LATE].mean()


@pytest.mark.parametrize(
    "make",
    [
        lambda: of_boxes(target_extent=[0.5, 1.7], ground_height=0.0),
        lambda: of_bearings({"a": [0.0, 0.0], "b": [5.0, -6.0]}),
        of_signals,
        of_radar,
    ],
    ids=["box", "bearing", "rssi", "doppler"],
)
def test_smoothing_lowers_the_error(make):
    settings, rows = make()
    path = stroll(np.array([row.t for row in rows]))[0]
    filtered, smoothed = tracked(settings, rows), smooth(settings, rows)
    assert np.nanmean(distance(smoothed, path)) < 0.9 * np.nanmean(distance(filtered, path))


def test_a_long_targets_centre_lies_behind_the_side_that_its_box_shows():
    near_side = np.tile([12.0, 0.0], (30, 1))
    settings = {"target_extent": [4.0, 1.5], "sensors.camera": BOXES}
    track = Tracker(settings).run(0.1 * np.arange(30), boxes(near_side, 1.5, 1.8), poses=OPTICAL)
    assert track.state[-1, :3] == pytest.approx([13.25, 0.0, 0.75], abs=0.3)
