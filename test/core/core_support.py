"""Paths, fixes and reference filters that several of the core's tests share."""

import numpy as np

from mtkf_core import Measurement, Pose

FILTERS = ("auto", "mtg", "student_t", "kalman")
ROBUST = FILTERS[:3]


def wander(count=300, m=2, dt=0.1):
    """Times, and a smooth path a few metres from the origin."""
    t = np.arange(count) * dt
    path = np.column_stack([5 + 0.5 * np.sin(0.3 * t) + 0.1 * t, 2 + 0.3 * t, 1 + np.sin(0.2 * t)])
    return t, path[:, :m]


def fixes(path, seed=0, gain=0.01, additive=0.03):
    rng = np.random.default_rng(seed)
    gains = 1 + gain * rng.standard_normal((len(path), 1))
    return gains * path + additive * rng.standard_normal(path.shape)


def distance(track, path):
    return np.linalg.norm(track.state[:, : path.shape[1]] - path, axis=1)


def constant_velocity(dt, q, m=2):
    F = np.kron([[1, dt], [0, 1]], np.eye(m))
    return F, q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(m))


def measurements(run):
    """A simulation's rows as measurements."""
    poses = run.poses or [None] * len(run.times)
    rows = zip(run.times.tolist(), run.measurements, run.sensors.tolist(), poses, strict=True)
    return [Measurement(*row) for row in rows]


def seen_from(pose: Pose, point):
    """A point of the world in a sensor's frame."""
    world = np.pad(point, (0, 3 - len(point)))
    return pose.rotation.T @ (world - pose.position)


def assert_sound(track):
    """Every estimate is finite, with a symmetric and positive definite covariance."""
    known = ~np.isnan(track.state[:, 0])
    assert known[track.used].all()
    P = track.covariance[known]
    assert np.isfinite(track.state[known]).all() and np.isfinite(P).all()
    assert (P.transpose(0, 2, 1) == P).all()
    np.linalg.cholesky(P)
    assert np.isfinite(track.gain_variance).all() and (track.gain_variance >= 0).all()
