"""What holds for any input."""

import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from core_support import FILTERS, assert_sound, fixes, measurements, seen_from, wander
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from mtkf_core import Measurement, Pose, Tracker, compiled, simulation, smooth

every_filter = pytest.mark.parametrize("name", FILTERS)
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    phases=[Phase.generate],  # a seed does not shrink
    suppress_health_check=list(HealthCheck),
)
MODELS = ("static", "constant_velocity", "constant_acceleration")


def is_compiled(name):
    return name != "auto" and compiled.available()


def wild_stream(seed, m, count=150):
    """Stretches of order at any scale, broken by jumps, repeats and numbers that are none."""
    rng = np.random.default_rng(seed)
    t, scale, dt, z, rows = 0.0, 1.0, 0.1, np.ones(m), []
    for _ in range(count):
        if rng.random() < 0.1:
            scale, dt = 10.0 ** rng.uniform(-32, 32), 10.0 ** rng.uniform(-12, 2)
            z = scale * rng.standard_normal(m)
        t += dt * rng.choice([1, 1, 1, 1, 0, -3, 50])
        z = z + scale * rng.choice([0, 1e-9, 0.01, 0.01, 0.01, 10]) * rng.standard_normal(m)
        odd = rng.choice([1, 0, math.nan, math.inf, 1e200], p=[0.88, 0.03, 0.03, 0.03, 0.03])
        turn = rng.standard_normal(4) if m == 3 else [0, 0, *rng.standard_normal(2)]
        pose = Pose.from_quaternion(scale * rng.standard_normal(3), turn)
        rows.append(
            Measurement(
                t,
                z * odd if odd == 1 else np.full(m, odd),
                rng.choice(["a", "b"]),
                pose if rng.random() < 0.3 else None,
                10.0 ** rng.uniform(-40, 40, m) if rng.random() < 0.2 else None,
                10.0 ** rng.uniform(-20, 20) if rng.random() < 0.05 else None,
                "velocity" if rng.random() < 0.1 else None,
            )
        )
    return rows


@every_filter
@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_a_wild_stream_leaves_every_estimate_sound(name, m, model):
    given = {"filter": name, "dimensions": m, "motion.model": model, "sensors": {"a": {}, "b": {}}}
    # Each late row makes `auto` start a young track over, so its time grows as the count squared.
    streams, count, smoothed = (3, 150, 20) if is_compiled(name) else (1, 30, 8)
    for k in range(streams):
        tracker, rows = Tracker(given), wild_stream([k, m, MODELS.index(model)], m, count)
        assert_sound(tracker.process(rows))
        assert sum(sum(counts.values()) for counts in tracker.counts.values()) == len(rows)
        tracker.settings.updated(tracker.learned_settings())  # raises if they are not valid
        assert_sound(smooth(given, rows[:smoothed]))


@every_filter
@seeded
@given(st.lists(st.tuples(st.floats() | st.floats(0, 3), st.floats(), st.floats()), max_size=25))
def test_any_floats_leave_every_estimate_sound(name, rows):
    tracker = Tracker({"filter": name, "dimensions": 2})
    assert_sound(tracker.process([Measurement(t, (x, y)) for t, x, y in rows]))


@every_filter
def test_a_tracker_recovers_from_any_wild_stream(name):
    t, path = wander(400 if name != "auto" else 200)
    for seed in range(20 if is_compiled(name) else 2):
        tracker = Tracker({"filter": name, "dimensions": 2, "sensors": {"a": {}, "b": {}}})
        tracker.process(wild_stream(seed, 2, 150 if name != "auto" else 60))
        track = tracker.run(1e4 + t, fixes(path), "a")
        assert track.used[-100:].mean() > 0.9 and np.abs(track.innovation[-100:]).mean() < 3.0, seed


@every_filter
@pytest.mark.parametrize("m", [2, 3])
def test_moving_and_turning_the_world_moves_and_turns_the_estimate(name, m):
    t, path = wander(200, m)
    rng = np.random.default_rng(m)
    poses = [Pose.planar(k % 2 * 3.0, 0.02 * k, 0.6 + 0.3 * math.sin(0.1 * k)) for k in range(200)]
    z = fixes(
        np.array([seen_from(pose, point)[:m] for pose, point in zip(poses, path, strict=True)])
    )
    turn = Rotation.from_rotvec([0.4, -0.9, 1.3] if m == 3 else [0, 0, 2.1]).as_matrix()
    shift = rng.uniform(-100.0, 100.0, 3)
    moved = [Pose(turn @ pose.position + shift, turn @ pose.rotation) for pose in poses]

    given, sensors = {"filter": name, "sensors": {"a": {}, "b": {}}}, ["a", "b"] * 100
    here, there = (Tracker(given).run(t, z, sensors, world) for world in (poses, moved))
    both = np.kron(np.eye(2), turn[:m, :m])
    assert_allclose(there.state, here.state @ both.T + np.pad(shift[:m], (0, m)), atol=1e-6)
    assert_allclose(there.covariance, both @ here.covariance @ both.T, rtol=1e-5, atol=1e-7)
    assert_allclose(there.gain_variance, here.gain_variance, rtol=1e-5)


@every_filter
def test_update_process_and_run_agree(name):
    run = simulation.cameras(0, steps=120)
    given = {**run.settings, "filter": name}
    tracker = Tracker(given)
    stepped = np.array([tracker.step(row).state for row in measurements(run)])
    assert_array_equal(Tracker(given).process(measurements(run)).state, stepped)
    track = Tracker(given).run(run.times, run.measurements, run.sensors, run.poses)
    assert_array_equal(track.state, stepped)


@pytest.mark.skipif(not compiled.available(), reason="a million samples take minutes without Numba")
def test_a_million_samples_with_mixed_faults_are_all_counted_in_flat_memory():
    tracker = Tracker({"filter": "mtg", "dimensions": 2, "history_length": 0.2})
    rng, size, seen, held = np.random.default_rng(0), 50_000, Counter(), []
    for block in range(20):
        if block in (2, 17):
            tracemalloc.start()
        t = 30.0 * block + (block * size + np.arange(size)) * 0.01
        z = fixes(np.column_stack([6 + np.sin(0.05 * t), 3 * np.cos(0.03 * t)]), seed=block)
        kind = rng.integers(2000, size=size)
        z[kind < 10], z[kind // 10 == 1] = math.nan, 80.0
        z[kind // 10 == 2] *= 0.001
        t[kind == 30] -= 0.1
        t[kind == 31] -= 5.0
        t[kind == 32] += 1e7
        track = tracker.run(t, z)
        seen.update(track.status.tolist())
        assert np.isfinite(track.state[track.used]).all()
        del t, z, kind, track
        if block in (4, 19):  # what three blocks leave behind, early and late
            held.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.stop()
    assert tracker.counts["default"] == seen and sum(seen.values()) == 1_000_000
    assert {"invalid", "outlier", "too_late", "started"} < set(seen)
    assert seen["fused"] > 980_000
    assert max(held) < 1_000_000  # bytes, where three blocks of rows take 40 MB


@pytest.mark.parametrize("name", ["auto", "student_t"])
def test_the_largest_allowed_problems_run(name):
    many = {"filter": name, "dimensions": 3, "motion.model": "constant_acceleration"}
    many["sensors"] = {"a": {}, "b": {}, **{f"s{k}": {} for k in range(62)}}
    assert_sound(Tracker(many).process(wild_stream(0, 3, 20)))
    motion = {"model": "custom", "F": np.eye(100), "Q": 0.01, "H": np.eye(100), "time_step": 1e-9}
    large = {"filter": name, "motion": motion, "max_iterations": 1000, "tolerance": 0.0}
    assert_sound(Tracker(large).run([0.0, 9.0], fixes(np.ones((2, 100)))))
