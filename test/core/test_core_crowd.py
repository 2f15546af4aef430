"""MultiTracker: who is who, what is shared, and what carries over from Tracker."""

import logging

import numpy as np
import pytest

from mtkf_core import (
    Detection,
    Frame,
    Measurement,
    MultiTracker,
    Pose,
    Settings,
    SettingsError,
    Status,
    Tracker,
    smooth_targets,
)
from mtkf_core.tracking.scene import MAX_TRACKS

MANY, BY_ID = {"targets": "many"}, {"targets": "by_id"}
both = pytest.mark.parametrize("settings", [MANY, BY_ID], ids=["many", "by_id"])
STARTS = np.array([[10.0, -3.0], [10.5, 3.0], [20.0, 8.0]])  # the first two cross after 3 s
SPEEDS = np.array([[0.0, 1.0], [0.0, -1.0], [-1.0, 0.0]])


def truth(t):
    return STARTS + SPEEDS * t


def frame(t, points, ids="abcdefghijklmnopqrstuvwxyz", sensor=None, **keys):
    pairs = zip(points, ids, strict=False)
    return Frame(t, [Detection(Measurement(t, z), name, **keys) for z, name in pairs], sensor)


def walk(count=60, seed=0, clutter=0):
    rng, frames = np.random.default_rng(seed), []
    for t in 0.1 * np.arange(count):
        z = truth(t) * rng.normal(1.0, 0.01, (3, 1)) + rng.normal(0.0, 0.02, (3, 2))
        frames.append(frame(t, [*z, *rng.uniform((2, -15), (30, 15), (clutter, 2))]))
    return frames


def run(settings, frames):
    tracker = MultiTracker(settings)
    return tracker, [tracker.step(item) for item in frames]


def states(targets):
    return np.array(sorted(target.state.tolist() for target in targets))


@both
def test_targets_that_cross_keep_their_ids(settings):
    tracker, outcomes = run(settings, walk())
    assert len({tuple(outcome.names) for outcome in outcomes[10:]}) == 1
    found = {target.id: target for target in outcomes[-1].targets}
    positions = [found[name].state[:2] for name in outcomes[-1].names]
    np.testing.assert_allclose(positions, truth(5.9), atol=0.25)
    assert {(t.status, t.t) for t in found.values()} == {("tracking", outcomes[-1].rows.t[0])}
    assert min(target.age for target in found.values()) > 5.5
    assert tracker.counts["default"][Status.STARTED] == 3
    assert 0.005 < tracker.noise().gain_variance ** 0.5 < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_clutter_without_scores_makes_no_target(seed):
    _, outcomes = run(MANY, walk(seed=seed, clutter=5))
    assert len({tuple(outcome.names[:3]) for outcome in outcomes[20:]}) == 1
    assert [len(outcome.targets) for outcome in outcomes[20:]] == [3] * 40
    assert set(outcomes[-1].rows.status[3:]) == {"unconfirmed"}


def test_clutter_teaches_the_sensor_nothing():
    tracker, _ = run(MANY, walk(30))
    before, rng = tracker.learned_settings(), np.random.default_rng(1)
    for t in 6.0 + 0.1 * np.arange(30):
        assert tracker.update(t, rng.uniform((2, -15), (30, 15), (4, 2))) == []
    assert before and tracker.learned_settings() == before


def test_a_track_coasts_through_an_occlusion_and_ends_after_a_long_one():
    frames = walk(90)
    for k in [*range(40, 48), *range(55, 85)]:
        frames[k] = frames[k]._replace(detections=frames[k].detections[:2])
    _, outcomes = run(MANY, frames)
    name = outcomes[39].names[2]
    assert {t.id: t.status for t in outcomes[43].targets}[name] == "coasting"
    assert outcomes[48].names[2] == name
    assert len(outcomes[80].targets) == 2
    assert outcomes[-1].names[2] not in {None, *outcomes[39].names}


def test_a_fast_newcomer_is_found_among_targets_at_rest():
    tracker, rng = MultiTracker(MANY), np.random.default_rng(0)
    for k in range(55):
        z = np.array([*STARTS, [30.0 - 1.0 * (k - 40), -6.0]])[: 3 + (k >= 40)]
        targets = tracker.update(0.1 * k, z + rng.normal(0.0, 0.02, z.shape))
    assert len(targets) == 4
    np.testing.assert_allclose(targets[3].state[2:], [-10.0, 0.0], atol=0.5)


@pytest.mark.parametrize(
    ("scale", "origin", "noise"), [(1e3, 0.0, 0.02), (1.0, 4e6, 0.02), (1.0, 0.0, 0.0)]
)
def test_units_map_coordinates_and_exact_fixes(scale, origin, noise):
    tracker, rng, ids = MultiTracker(MANY), np.random.default_rng(0), set()
    for t in 0.1 * np.arange(25):
        targets = tracker.update(t, origin + scale * rng.normal(truth(t), noise))
        ids |= {target.id for target in targets}
    assert len(targets) == len(ids) == 3


def test_a_lone_target_that_never_moves_is_confirmed():
    tracker = MultiTracker(MANY)
    assert [tracker.update(0.1 * k, [[1.0, 2.0, 3.0]]) for k in range(15)][-1][0].id == "1"


def test_scores_hasten_a_track_or_hold_it_back():
    def first_frame(score):
        tracker = MultiTracker(MANY)
        found = [tracker.update(0.1 * k, truth(0.1 * k), scores=[score] * 3) for k in range(15)]
        return next((k for k, targets in enumerate(found) if targets), np.inf)

    assert first_frame(0.99) < first_frame(None) < first_frame(0.1)


def test_a_track_keeps_its_id_and_reports_its_likeliest_label():
    tracker, seen = MultiTracker(MANY), []
    for k in range(40):
        label = "cat" if k < 15 else "dog"
        seen.append(
            [(x.id, x.label) for x in tracker.update(0.1 * k, truth(0.1 * k)[:1], labels=[label])]
        )
    assert (seen[20], seen[-1]) == ([("1", "cat")], [("1", "dog")])


def test_update_selects_as_the_settings_say():
    tracker = MultiTracker({**BY_ID, "sensors.camera": {"min_score": 0.7, "label": "tag"}})
    scores, labels = np.float32([0.7, 0.6, 0.9]), ["tag", "tag", "cat"]
    targets = tracker.update(0.0, STARTS, ids=[7, 8, 9], scores=scores, labels=labels)
    assert [target.id for target in targets] == ["7"]


def test_sensors_share_tracks_and_a_blind_one_ends_none():
    tracker = MultiTracker({**MANY, "sensors": {"slow": {}, "fast": {}}})
    rng, pose = np.random.default_rng(0), Pose((5.0, 0.0))
    for k in range(120):
        t = 0.1 * k
        if k % 10 == 0:
            tracker.update(t, rng.normal(truth(t)[[0, 2]], 0.02), "slow")
        targets = tracker.update(t, rng.normal(truth(t)[:1] - (5.0, 0.0), 0.02), "fast", pose)
        assert k < 80 or {target.id for target in targets} == {"1", "2"}


@both
def test_a_late_frame_gives_the_same_tracks_under_the_same_ids(settings):
    frames = walk(20)
    expected = states(run(settings, frames)[0].latest)
    for late in range(1, 10):
        order = [*frames[:late], *frames[late + 1 : late + 8], frames[late], *frames[late + 8 :]]
        order[late + 7] = order[late + 7]._replace(detections=frames[late].detections[::-1])
        tracker, outcomes = run(settings, order)
        assert all(outcomes[late + 6].names)
        assert outcomes[-1].names == outcomes[late + 6].names
        np.testing.assert_allclose(states(tracker.latest), expected, atol=0.2)


@both
def test_a_rewind_is_exact(settings):
    frames = walk(30)
    late, _ = run(settings, [*frames[:20], *frames[21:], frames[20]])
    tracker, _ = run(settings, frames)
    np.testing.assert_array_equal(states(late.latest), states(tracker.latest))
    assert late.learned_settings() == tracker.learned_settings()
    assert set(late.step(frames[5]).rows.status) == {"too_late"}


def test_a_looping_bag_gives_the_same_tracks_under_new_ids():
    _, outcomes = run(MANY, walk(25) * 2)
    first, second = outcomes[24], outcomes[-1]
    np.testing.assert_array_equal(states(first.targets), states(second.targets))
    assert not set(first.names) & set(second.names)
    assert not set(first.rows.track_id) & set(second.rows.track_id)


@both
def test_a_wild_stamp_and_a_repeated_one_lose_no_track(settings):
    frames = walk(25)
    odd = [*frames[:15], frames[14], frames[15]._replace(t=1e9), *frames[15:]]
    _, outcomes = run(settings, odd)
    assert outcomes[14].names == outcomes[15].names == outcomes[-1].names


@both
def test_reset_predict_and_reconfigure(settings):
    tracker, first = run(settings, walk(15))
    np.testing.assert_allclose(tracker.predict(1.6)[2].state[:2], truth(1.6)[2], atol=0.5)
    assert tracker.predict(100.0) == []
    tracker.reconfigure({"track_timeout": 0.5})
    assert (tracker.timeout, len(tracker.latest), tracker.predict(2.0)) == (0.5, 3, [])
    tracker.reset()
    assert (tracker.latest, tracker.dimensions) == ([], None)
    assert [tracker.step(item).names for item in walk(15)] == [item.names for item in first]


@both
def test_faulty_detections_get_a_row_and_no_track(settings):
    tracker, _ = run(settings, walk(15))
    outcome = tracker.step(frame(1.5, [truth(1.5)[0], (np.nan, 1.0), (1.0,), (1e300, 0.0)]))
    assert outcome.rows.status.tolist() == ["fused", "invalid", "wrong_length", "invalid"]
    assert outcome.names[1:] == [None] * 3 and len(outcome.targets) == 3
    assert set(tracker.step(frame(np.nan, STARTS)).rows.status) == {"invalid"}
    with pytest.raises(ValueError, match="3 detections, but 1 scores"):
        tracker.update(1.6, STARTS, scores=[1.0])


def test_ids_that_are_missing_repeated_or_misread():
    tracker, _ = run(BY_ID, walk(20))
    a, b, c = truth(2.0)
    outcome = tracker.step(frame(2.0, [c, a, b, c], ["a", "a", None, "b"]))
    assert outcome.rows.status.tolist() == ["repeated_id", "fused", "no_id", "outlier"]
    assert outcome.names == [None, "a", None, "b"]
    np.testing.assert_allclose([t.state[:2] for t in outcome.targets], [a, b, c], atol=0.3)
    assert tracker.counts["default"][Status.REPEATED_ID] == 1


def test_one_id_is_followed_as_a_tracker_would():
    frames = [item._replace(detections=item.detections[:1]) for item in walk(30)]
    alone = Tracker().process([item.detections[0].measurement for item in frames])
    np.testing.assert_allclose([o.targets[0].state for o in run(BY_ID, frames)[1]], alone.state)


def test_tags_by_their_ranges():
    anchors = {"a": (0.0, -9.0), "b": (25.0, -9.0), "c": (12.0, 15.0)}
    sensors = {name: {"measures": "range", "origin": place} for name, place in anchors.items()}
    tracker, rng = MultiTracker({**BY_ID, "sensors": sensors}), np.random.default_rng(0)
    for k in range(60):
        t, name = 0.03 * k, "abc"[k % 3]
        ranges = rng.normal(np.linalg.norm(truth(t) - anchors[name], axis=1), 0.02)
        targets = tracker.update(t, ranges, name, ids=["x", "y", "z"])
        assert k > 1 or targets == []
    np.testing.assert_allclose([target.state[:2] for target in targets], truth(t), atol=0.3)


def test_past_the_limit_new_targets_are_refused_until_there_is_room(caplog):
    tracker, count = MultiTracker(BY_ID), MAX_TRACKS + 5
    with caplog.at_level(logging.WARNING, "mtkf"):
        assert len(tracker.update(0.0, np.ones((count, 2)), ids=range(count))) == MAX_TRACKS
    assert tracker.counts["default"][Status.TOO_MANY] == 5
    assert "1,000 tracks" in caplog.text and "too_many" in tracker.findings().warnings
    tracker.update(0.1, [])
    assert [target.id for target in tracker.update(11.0, [[1.0, 1.0]], ids=["new"])] == ["new"]


@both
def test_smoothing_is_closer_and_names_the_first_rows_too(settings):
    frames = walk()
    exact = np.concatenate([truth(item.t) for item in frames])
    outcomes, (track, names) = run(settings, frames)[1], smooth_targets(settings, frames)
    live = np.concatenate([outcome.rows.state for outcome in outcomes])
    assert names[9:] == outcomes[-1].names * 57 and track.used[9:].all()
    errors = [np.abs(x[9:, :2] - exact[9:]).mean() for x in (track.state, live)]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize(
    ("make", "settings", "reason"),
    [
        (Tracker, MANY, "use MultiTracker"),
        (MultiTracker, {}, "by_id or many"),
        (Settings.from_dict, {**BY_ID, "filter": "mtg"}, "needs filter auto"),
        (Settings.from_dict, {**MANY, "sensors.a.measures": "range"}, "whose it is"),
        (Settings.from_dict, {**MANY, "sensors.a.measures": "velocity"}, "whose it is"),
        (Settings.from_dict, {**MANY, "initial_state": [0, 0]}, "one target's"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, settings, reason):
    with pytest.raises(SettingsError, match=reason):
        make(settings)


def test_two_recorded_targets_without_ids(shared_data):
    path = shared_data / "hard_streams" / "two_targets_no_ids.csv"
    table, tracker = np.loadtxt(path, delimiter=",", skiprows=1), MultiTracker(MANY)
    ids, followed = set(), set()
    for t in np.unique(table[:, 0]):
        rows = table[table[:, 0] == t]
        targets = tracker.update(t, rows[:, 1:4])
        ids |= {target.id for target in targets}
        followed |= {x.id for x in targets if np.linalg.norm(x.state[:3] - rows[0, 4:7]) < 0.3}
    assert (len(ids), len(followed)) == (2, 1)
