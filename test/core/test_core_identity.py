"""Who is who: sizes, labels, hints, jumps of the pose, bystanders and timeouts."""

import numpy as np
import pytest
from field_support import ids_of, many, noisy, stroll

from mtkf_core import Detection, Frame, Measurement, Pose, Status, Tracker

T = np.arange(0.0, 8.0, 0.1)
PATH = stroll(T)[0]
STANDING = np.array([[4.0, -1.5], [4.5, 0.0], [4.0, 1.5]])


def test_a_sensor_that_starts_no_tracks_still_updates_them():
    tracker = many(sensors={"camera": {}, "lidar": {"starts_tracks": False}})
    for k, t in enumerate(T):
        if t < 3.0:
            tracker.update(t, [noisy(PATH[k], k)], "camera")
        targets = tracker.update(t + 0.05, noisy([PATH[k], [2.0, -3.0]], 100 + k), "lidar")
    assert [target.id for target in targets] == ["1"]
    assert targets[0].state[:2] == pytest.approx(PATH[-1], abs=0.15)
    assert tracker.counts["lidar"][Status.NO_TRACK] >= len(T)


@pytest.mark.parametrize(
    "settings, count",
    [({}, 2), ({"target_extent": 0.5}, 1), ({"target_extents.leg": 0.5}, 1)],
)
def test_two_legs_within_the_extent_are_one_target(settings, count):
    tracker, legs = many(**settings), np.array([[0.0, -0.13], [0.0, 0.13]])
    frames = [
        tracker.update(t, noisy(PATH[k] + legs, k, 0.01), labels=["leg"] * 2)
        for k, t in enumerate(T)
    ]
    assert len(frames[-1]) == len(ids_of(frames)) == count


def test_a_wrong_label_neither_ends_a_track_nor_starts_one():
    tracker, labels = many(), np.where(np.arange(len(T)) % 20 > 15, "dog", "person").tolist()
    frames = [tracker.update(t, [noisy(PATH[k], k)], labels=[labels[k]]) for k, t in enumerate(T)]
    assert all([(x.id, x.label) for x in targets] == [("1", "person")] for targets in frames[10:])


@pytest.mark.parametrize("evidence", ["label", "id"])
def test_labels_and_ids_settle_what_positions_leave_open(evidence):
    """Two targets stand side by side. Then each fix is a little nearer to the other's place."""
    tracker, places = many(), np.array([[5.0, -0.3], [5.0, 0.3]])
    for k, t in enumerate(T):
        before = tracker.update(t, noisy(places, k, 0.1), **{f"{evidence}s": ["a", "b"]})
    found = [
        Detection(Measurement(8.0, z), **{evidence: name})
        for z, name in (([4.95, 0.005], "a"), ([5.05, -0.005], "b"))
    ]
    by_side = [target.id for target in sorted(before, key=lambda target: target.state[1])]
    assert tracker.step(Frame(8.0, found)).names == by_side


def test_a_track_outlasts_a_change_of_the_detectors_id():
    tracker = many()
    frames = [tracker.update(t, [noisy(PATH[k], k)], ids=[k // 25]) for k, t in enumerate(T)]
    assert ids_of(frames) == {"1"} and all(frames[10:])


def test_tracks_jump_with_the_sensors_pose_and_a_warning_suggests_odom():
    tracker, frames = many(), []
    for k, t in enumerate(T):
        pose = Pose.planar(0.4, -0.3, 0.06) if t > 5.0 else Pose.planar(0.0, 0.0)
        frames.append(tracker.update(t, noisy(STANDING, k), pose=pose))
    moved = pose.position[:2] + STANDING @ pose.rotation[:2, :2].T
    assert len(ids_of(frames)) == 3
    assert max(np.linalg.norm(x.state[2:]) for targets in frames[45:] for x in targets) < 0.3
    assert sorted(x.state[1] for x in frames[-1]) == pytest.approx(moved[:, 1], abs=0.05)
    assert "odom" in tracker.findings().warnings["pose_jumps"]


def test_people_keep_their_ids_while_the_camera_looks_away():
    tracker, frames = many(), []
    for k, t in enumerate(np.arange(0.0, 12.0, 0.1)):
        pose = Pose.planar(0.0, 0.0, 1.5 * np.clip(min(t - 4.0, 10.0 - t), 0.0, 1.0))
        z = noisy(STANDING @ pose.rotation[:2, :2], k)
        frames.append(tracker.update(t, z[np.abs(z[:, 1]) < 0.7 * z[:, 0]], pose=pose))
    assert len(frames[-1]) == len(ids_of(frames)) == 3


def test_one_detection_a_message_is_a_frame_all_the_same():
    tracker = many()
    frames = [
        tracker.update(t + 1e-4 * j, [z])
        for k, t in enumerate(T[:40])
        for j, z in enumerate(noisy(STANDING, k))
    ]
    assert len(frames[-1]) == len(ids_of(frames)) == 3
    assert all(x.at_rest > 0.5 and x.last_seen >= T[39] for x in frames[-1])


def test_one_target_is_not_given_up_for_a_bystander():
    tracker, bystander = Tracker({"dimensions": 2}), np.array([6.0, 2.2])
    for k, t in enumerate(T):
        points = [PATH[k]] * (not 4.0 < t < 5.5) + [bystander] * bool(t > 2.0)
        frame = Frame(t, [Detection(Measurement(t, z)) for z in noisy(np.array(points), k)])
        tracker.process(tracker.choose(frame))
        assert np.linalg.norm(tracker.latest.state[:2] - bystander) > 1.0
    assert tracker.latest.state[:2] == pytest.approx(PATH[-1], abs=0.1)


@pytest.mark.parametrize("timeout, ids", [(None, 2), (10.0, 1)])
def test_a_track_timeout_that_is_given_holds_among_many(timeout, ids):
    """The target creeps along, and is hidden for 4 s."""
    tracker = many(track_timeout=timeout)
    frames = [
        tracker.update(t, noisy([[5.0, 0.1 * t]] * (not 4.0 < t < 8.0), k).reshape(-1, 2))
        for k, t in enumerate(np.arange(0.0, 10.0, 0.1))
    ]
    assert len(frames[-1]) == 1 and len(ids_of(frames)) == ids
    assert (tracker.timeout == 10.0) == (timeout is not None)


def passers_by(tracker, count):
    """One after the other, each for 1.5 s and never missed. The frames until each is published."""
    waits = []
    for n in range(count):
        lane = [5.0 + 3.0 * (n % 3), 4.0 * (n % 4) - 6.0]
        frames = [
            tracker.update(4.0 * n + 0.1 * k, [noisy(np.add(lane, [0.1 * k, 0.0]), 15 * n + k)])
            for k in range(15)
        ]
        waits.append([len(targets) for targets in frames].index(1))
    return waits


def test_a_sensor_whose_tracks_all_prove_real_is_trusted_sooner():
    waits = passers_by(many(), 8)
    assert 1 <= waits[-1] <= 2 < waits[0]


@pytest.mark.parametrize("others, speed, shown", [(6, 0.0, 1), (6, 8.0, 0), (0, 8.0, 1)])
def test_a_missed_target_that_heads_out_of_a_known_view_is_not_published(others, speed, shown):
    tracker = many()
    passers_by(tracker, others)
    for k, t in enumerate(T[:15]):
        assert len(tracker.update(30 + t, [noisy([8.0, speed * (t - 0.4)], k)])) == 1 or k < 8
    assert len(tracker.update(30 + T[15], np.empty((0, 2)))) == shown


def test_a_detection_with_an_unusually_low_score_moves_its_track_less():
    moves = []
    for score in (0.9, 0.4):
        tracker = many()
        for k, t in enumerate(T[:40]):
            before = tracker.update(t, [noisy([5.0, 0.5 * t], k, 0.1)], scores=[0.9])
        (after,) = tracker.update(T[40], [before[0].state[:2] + [0.2, 0.05]], scores=[score])
        moves.append(after.state[0] - before[0].state[0])
    assert moves[1] < 0.5 * moves[0]
