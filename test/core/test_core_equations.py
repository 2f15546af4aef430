"""Each classic filter against its equations, written out naively, and against FilterPy."""

import math

import numpy as np
import pytest
from core_support import constant_velocity, measurements
from numpy.linalg import inv
from numpy.testing import assert_allclose

from mtkf_core import Measurement, Pose, Tracker, compiled, simulation, smooth
from mtkf_core.engine.classic import sensor as classic

H, GAIN, R = np.eye(2, 4), 5.5, np.array([[100.0, 50.0], [50.0, 100.0]])
RHO, PASSES = 0.8, 6
needs_numba = pytest.mark.skipif(not compiled.available(), reason="Numba is not installed")


def kalman_update(x, P, e, N):
    K = P @ (GAIN * H).T @ inv(GAIN**2 * H @ P @ H.T + N)
    left = np.eye(4) - K @ (GAIN * H)
    return x + K @ e, left @ P @ left.T + K @ N @ K.T


def naive_kalman(x, P, z, origin, memory):
    y = H @ x - origin
    return kalman_update(x, P, z - GAIN * y, 1.0 * (np.outer(y, y) + H @ P @ H.T) + R)


def naive_mtg(x, P, z, origin, memory):
    y, Y = H @ x - origin, H @ P @ H.T
    A, e = np.outer(y, y) + Y, z - GAIN * y
    alpha, beta = RHO * memory.get("alpha", 1.0), RHO * memory.get("beta", 1.0)
    sigma = beta / alpha
    for _ in range(PASSES):
        g = inv(sigma * A + GAIN**2 * Y + R) @ y
        d = (sigma * g @ e) ** 2 + sigma - sigma**2 * g @ y
        memory["alpha"], memory["beta"] = alpha + 0.5, beta + d / 2
        sigma = memory["beta"] / memory["alpha"]
    return kalman_update(x, P, e, sigma * A + R)


def naive_student_t(x, P, z, origin, memory, nu=3.0):
    s, U = RHO * memory.get("s", 3.0), RHO * memory.get("U", 9.0 * np.eye(2))
    scale, new_x, new_P = U / s, x, P
    for _ in range(PASSES):
        r = z - GAIN * (H @ new_x - origin)
        B = np.outer(r, r) + GAIN**2 * H @ new_P @ H.T
        weight = (2 + nu) / (nu + np.trace(B @ inv(scale)))
        memory["s"], memory["U"] = s + 1, U + weight * B
        scale = memory["U"] / memory["s"]
        new_x, new_P = kalman_update(x, P, z - GAIN * (H @ x - origin), scale / weight)
    return new_x, new_P


@pytest.mark.parametrize("use_numba", [False, pytest.param(True, marks=needs_numba)])
@pytest.mark.parametrize(
    "name, step", [("kalman", naive_kalman), ("mtg", naive_mtg), ("student_t", naive_student_t)]
)
def test_a_filter_is_its_equations_with_uneven_steps_and_a_moving_sensor(name, step, use_numba):
    run, rng = simulation.paper(3, steps=80), np.random.default_rng(0)
    times = run.times + rng.uniform(0.0, 0.6, 80)
    origins = np.cumsum(rng.standard_normal((80, 2)), axis=0)
    z = run.measurements - GAIN * origins
    settings = {**run.settings, "filter": name, "max_iterations": PASSES, "tolerance": 0.0}
    track = Tracker(settings, use_numba).run(times, z, poses=[Pose(o) for o in origins])

    x, P, memory = np.array([100.0, 100.0, 10.0, 10.0]), 100.0 * np.eye(4), {}
    for k, dt in enumerate(np.diff(times, prepend=times[0])):
        F, Q = constant_velocity(dt, 1.0)
        x, P = step(F @ x, F @ P @ F.T + Q, z[k], origins[k], memory)
        assert_allclose(track.state[k], x, rtol=1e-7)
        assert_allclose(track.covariance[k], P, rtol=1e-6, atol=1e-8)
    if name == "mtg":
        assert track.gain_variance[-1] == pytest.approx(memory["beta"] / memory["alpha"])


MODELS = {
    "static": lambda dt: (np.eye(1), np.array([[dt]])),
    "constant_velocity": lambda dt: constant_velocity(dt, 1.0, m=1),
    "constant_acceleration": lambda dt: (
        np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]),
        np.array(
            [
                [dt**5 / 20, dt**4 / 8, dt**3 / 6],
                [dt**4 / 8, dt**3 / 3, dt**2 / 2],
                [dt**3 / 6, dt**2 / 2, dt],
            ]
        ),
    ),
}


def filterpy_run(model, m, times, z):
    n = m * len(MODELS[model](1.0)[0])
    reference = pytest.importorskip("filterpy.kalman").KalmanFilter(n, m)
    reference.x, reference.P = np.ones(n), 4.0 * np.eye(n)
    reference.H, reference.R = np.eye(m, n), 0.25 * np.eye(m)
    steps = [MODELS[model](dt) for dt in np.diff(times, prepend=times[0])]
    Fs, Qs = ([np.kron(step[i], np.eye(m)) * (1, 0.3)[i] for step in steps] for i in (0, 1))
    x, P, _, _ = reference.batch_filter(z, Fs, Qs)
    settings = {
        "motion": {"model": model, "process_noise": 0.3},
        "initial_state": np.ones(n),
        "initial_covariance": 4.0,
        "sensors": {"s": {"gain_variance": 0, "additive_covariance": 0.25, "gain_uncertainty": 0}},
    }
    return settings, (x, P), reference.rts_smoother(x, P, Fs, Qs)[:2]


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["kalman", "mtg"])
def test_without_a_random_gain_a_filter_and_its_smoother_are_filterpys(name, model, m):
    rng = np.random.default_rng(1)
    times, z = np.cumsum(rng.uniform(0.0, 0.5, 40)), 1 + 0.5 * rng.standard_normal((40, m))
    settings, filtered, smoothed = filterpy_run(model, m, times, z)
    settings["filter"] = name
    smoothed_track = smooth(settings, [Measurement(*row) for row in zip(times, z, strict=True)])
    for track, (x, P) in ((Tracker(settings).run(times, z), filtered), (smoothed_track, smoothed)):
        assert_allclose(track.state, x, atol=1e-9)
        assert_allclose(track.covariance, P, atol=1e-9)


def test_with_its_noise_fixed_student_t_is_filterpys():
    """It always adapts, so its memory is made too long for 40 samples to change it."""
    rng = np.random.default_rng(1)
    times, z = np.cumsum(rng.uniform(0.05, 0.5, 40)), 1 + 0.5 * rng.standard_normal((40, 1))
    settings, (x, P), _ = filterpy_run("constant_velocity", 1, times, z)
    settings["sensors"]["s"]["degrees_of_freedom"] = math.inf
    tracker = Tracker({**settings, "filter": "student_t", "forgetting_factor": 1.0})
    noise = classic.learned(tracker._runner._setup, tracker._timeline.history.state, 0)
    noise[[classic.READY, classic.LEVEL, classic.ALPHA]] = 1.0, 2.0, 1e15
    noise[classic.SCATTER :] = 1e15 * 0.25
    track = tracker.run(times, z)
    assert_allclose(track.state, x, atol=1e-8)
    assert_allclose(track.covariance, P, atol=1e-8)


def test_a_custom_model_takes_whole_and_partial_steps():
    F, Q = constant_velocity(0.5, 0.3, m=1)
    common = {"filter": "kalman", "initial_state": [0, 1], "initial_covariance": 1}
    custom = {"model": "custom", "F": F, "Q": Q, "H": [1, 0], "time_step": 0.5}
    times, z = [0.0, 0.5, 2.0, 2.0, 5.5], [0.1, 0.4, 2.2, 1.9, 5.4]
    track = Tracker({**common, "motion": custom}).run(times, z)
    expected = Tracker({**common, "motion.process_noise": 0.3}).run(times, z)
    assert_allclose(track.state, expected.state)
    assert_allclose(track.covariance, expected.covariance)
    assert_allclose(Tracker({**common, "motion": custom}).model.transition(0.25)[0][0], [1, 0.25])


@needs_numba
@pytest.mark.parametrize("scenario", ["paper", "cameras"])
@pytest.mark.parametrize("name", ["mtg", "student_t", "kalman"])
def test_numba_and_numpy_agree(name, scenario):
    run = simulation.simulate(scenario, seed=2, steps=500)
    settings, rows = {**run.settings, "filter": name}, measurements(run)
    fast, slow = (Tracker(settings, use_numba).process(rows) for use_numba in (True, False))
    assert (fast.status == slow.status).all()
    for attribute in ("state", "covariance", "gain", "gain_variance", "noise_covariance"):
        a, b = (getattr(track, attribute).reshape(500, -1) for track in (fast, slow))
        assert (np.abs(a - b).max(axis=1) <= 1e-9 * np.abs(b).max(axis=1)).all(), attribute


@needs_numba
def test_numba_and_numpy_smooth_alike():
    compiled.load(compiled.SMOOTHER)
    run = simulation.cameras(1, steps=300)
    settings = {**run.settings, "filter": "mtg"}
    fast, slow = (smooth(settings, measurements(run), use_numba) for use_numba in (True, False))
    assert_allclose(fast.state, slow.state, atol=1e-9)
    assert_allclose(fast.covariance, slow.covariance, atol=1e-9)
