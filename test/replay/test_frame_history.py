"""Late, repeated and re-parented transforms, against tf2's rules with nothing forgotten."""

from bisect import bisect_right

import numpy as np
import pytest
from replay_support import ns, tf
from scipy.spatial.transform import Rotation

from mtkf_ros.input import frames
from mtkf_ros.input.frames import TransformBuffer

TIMES = np.arange(500, 541) / 10
PARENTS = {"odom": ["map"], "base": ["odom", "map"], "tool": ["base", "odom"], "eye": ["map"]}


def filled(*samples, buffer=None, now=lambda t: 54):
    buffer = buffer or TransformBuffer()
    for t, x in samples:
        buffer.add(tf(t, "map", "camera", (x, 0)), ns(now(t)))
    return buffer


def x_at(buffer, t, frame="camera"):
    pose = buffer.lookup("map", frame, None if t is None else ns(t))
    return pose and pytest.approx(pose.position[0])


@pytest.mark.parametrize(
    "late", [[50.55], [50.55, 50.65], [49.0], [0.0], [51.05, 51.15, 51.25, 51.35, 51.45]]
)
def test_late_transforms_cost_no_history(late):
    buffer = filled(*((t, t * t) for t in TIMES), *((t, -1) for t in late))
    assert x_at(buffer, 53.2) == 53.2**2
    filled((54.1, 0), buffer=buffer)
    assert x_at(buffer, 53.2) == 53.2**2 and x_at(buffer, late[0]) == -1


def test_a_long_backlog_is_doubted_only_until_the_next_sample():
    buffer = filled(*((t, t * t) for t in TIMES), *((t + 0.05, -1) for t in TIMES[5:25]))
    assert x_at(buffer, 51.0) is None
    assert "stamps have gone back" in buffer.explain("map", "camera", ns(51.0))
    filled((54.1, 0), buffer=buffer)
    assert (x_at(buffer, 51.0), x_at(buffer, 51.05), x_at(buffer, 53.2)) == (51**2, -1, 53.2**2)


@pytest.mark.parametrize(
    ("clock", "start", "needed"),
    [("simulated", 0, 1), ("simulated", 10, 3), ("wall", 0, 10), ("wall", 10, 12)],
)
def test_each_new_pass_replaces_the_last(clock, start, needed):
    buffer = TransformBuffer()
    for lap in range(4):
        times = TIMES[start if lap else 0 :] + 0.01 * lap
        for count, t in enumerate(times, 1):
            now = t if clock == "simulated" else t + 10 * lap
            buffer.add(tf(t, "map", "camera", (t + 100 * lap, 0)), ns(now))
            if count >= needed:
                assert x_at(buffer, None) == t + 100 * lap
                assert x_at(buffer, t + 0.05) is None
            if count > needed:
                assert x_at(buffer, t - 0.095) == t - 0.095 + 100 * lap


@pytest.mark.parametrize(("capacity", "needed"), [(100, 2), (10, 3)])
def test_a_looping_bag_gives_the_same_poses_again(monkeypatch, capacity, needed):
    monkeypatch.setattr(frames, "MAX_SAMPLES", capacity)
    buffer = TransformBuffer()
    for _ in range(3):
        for count, t in enumerate(TIMES, 1):
            filled((t, t), buffer=buffer)
            if count >= needed:
                assert x_at(buffer, t - 0.05) == t - 0.05 and x_at(buffer, t + 0.05) is None


def test_a_late_transform_is_not_joined_to_what_is_left_of_the_history(monkeypatch):
    monkeypatch.setattr(frames, "MAX_SAMPLES", 10)
    buffer = filled(*((t, t * t) for t in TIMES), (50.55, 0))
    assert x_at(buffer, 52.0) is None and x_at(buffer, 53.8) == 53.8**2


def test_a_frame_with_a_new_parent_keeps_its_history():
    buffer = TransformBuffer()
    buffer.add(tf(0, "map", "table", (100, 0)), 0, static=True)
    for t, parent in (1, "map"), (2, "map"), (3, "table"), (4, "table"), (5, "elsewhere"):
        buffer.add(tf(t, parent, "cup", (t, 0)), 0)
    assert [x_at(buffer, t, "cup") for t in (1.5, 2.5, 3.5, 5)] == [1.5, 2, 103.5, None]
    assert "does not connect" in buffer.explain("map", "cup", ns(5))


def test_the_newest_pose_is_of_one_time():
    buffer = filled((1, 1), (2, 2), (3, 3))
    for t in 1, 2:
        buffer.add(tf(t, "camera", "lens", (10 * t, 0)), 0)
    assert x_at(buffer, None, "lens") == 22


def naive_pose(kept, frame, stamp):
    """The highest frame that can be reached at that time, and the pose in it."""
    pose = np.eye(4)
    while frame in kept:
        stamps = sorted(kept[frame])
        index = bisect_right(stamps, stamp) - 1
        if index < 0 or stamp > stamps[-1]:
            break
        parent, shift, turn = kept[frame][stamps[index]]
        if stamp > stamps[index] and (later := kept[frame][stamps[index + 1]])[0] == parent:
            share = (stamp - stamps[index]) / (stamps[index + 1] - stamps[index])
            shift = shift + share * (later[1] - shift)
            turn = turn * Rotation.from_rotvec(share * (turn.inv() * later[2]).as_rotvec())
        step = np.eye(4)
        step[:3, :3], step[:3, 3] = turn.as_matrix(), shift
        frame, pose = parent, step @ pose
    return frame, pose


@pytest.mark.parametrize("seed", range(8))
def test_every_lookup_equals_a_naive_reference_or_fails_with_the_cause(seed):
    random, arrivals = np.random.default_rng(seed), []
    late_share = random.choice([0.05, 0.3, 0.6])
    for child, parents in PARENTS.items():
        for step, t in enumerate(TIMES):
            # The very first sample, sent again with another pose, is a restart.
            for _ in range(1 + (step > 3 and random.random() < 0.1)):
                delay = random.uniform(0, 4) * (random.random() < late_share)
                arrivals.append((t + delay, t, child, parents[step // 7 % len(parents)]))
    buffer, kept, possible, found = TransformBuffer(), {}, 0, 0
    for now, t, child, parent in sorted(arrivals):
        shift, turn = random.normal(size=3), Rotation.from_quat(random.normal(size=4))
        buffer.add(tf(t, parent, child, shift, turn.as_matrix()), ns(now))
        kept.setdefault(child, {})[ns(t)] = parent, shift, turn

        world, frame = map(str, random.choice([*PARENTS, "map"], 2, replace=False))
        stamp = ns(random.uniform(50, min(now, 54)))
        (top, there), (other_top, here) = (naive_pose(kept, name, stamp) for name in (world, frame))
        pose = buffer.lookup(world, frame, stamp)
        possible += top == other_top
        if pose is None:
            cause = buffer.explain(world, frame, stamp)
            assert "stamps have gone back" in cause if top == other_top else ": tf " in cause
        else:
            found += 1
            expected = np.linalg.solve(there, here)[:3]
            assert top == other_top
            np.testing.assert_allclose(np.c_[pose.rotation, pose.position], expected, atol=1e-9)
    assert found > 0.9 * possible > 20
