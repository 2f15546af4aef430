"""Bearings with no range, and positions with a range rate, of a simulated person."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import Row, figure
from benchmarks.field import Given, references, tool
from mtkf_core import Pose, Tracker, metrics

BEARING_NOISE = np.radians(0.3)
CAMERAS = {"a": Pose((0.0, 0.0, 2.0)), "b": Pose((5.5, -7.0, 2.0), [[0, -1], [1, 0]])}
RATE_NOISE = 0.05  # m/s
SETTLING = 2.0  # seconds that are not scored


def bearings(given: Given) -> Iterator[Row]:
    """The EKF knows the noise, starts at the truth, and has the agility that does best."""
    ours, theirs, inside = zip(*map(crossed, given.runs(4)), strict=True)
    own, best = np.mean(ours), np.mean(theirs, axis=0).min()
    label, detail = "Bearings of two fixed cameras", f"{own:.3f} m against {best:.3f} m"
    yield figure(f"{label}: error over a tuned EKF's", own / best, "", detail, most=1.25)
    yield figure(f"{label}: share in the 95% region", np.mean(inside))


def crossed(seed: int, seconds: float = 89.0) -> tuple[float, np.ndarray, float]:
    """The cameras take turns to see `watch`. Our mean error, each EKF's, and our coverage."""
    rigs, rng = tool("field_rigs"), np.random.default_rng(seed)
    times = np.arange(0.5, seconds, 1.0 / 30.0)
    truth, names = rigs.at(rigs.watch(seed), times)[2], np.resize(list(CAMERAS), len(times))
    poses = [CAMERAS[name] for name in names]
    origins = np.array([pose.position for pose in poses])
    rays = _unit(_unit(truth - origins) + rng.normal(0.0, BEARING_NOISE, truth.shape))
    z = [ray @ pose.rotation for ray, pose in zip(rays, poses, strict=True)]
    tracker = Tracker({"dimensions": 3, "sensors": dict.fromkeys(CAMERAS, {"measures": "bearing"})})
    track, late = tracker.run(times, z, names, poses), times > SETTLING

    def linearize(k: int, x: np.ndarray) -> references.Linearized:
        u, distance = _unit(x - origins[k]), metrics.errors(x, origins[k])
        H = (np.eye(3) - u[:, :, None] * u[:, None, :]) / distance[:, None, None]
        return rays[k] - u, H, BEARING_NOISE**2 * np.eye(3)

    states = references.kalman_filters(times, truth[0], 0.01 * np.eye(3), linearize)
    x, P, truth = track.state[late, :3], track.covariance[late, :3, :3], truth[late]
    theirs = metrics.errors(states[:, late, :3], truth).mean(axis=1)
    return metrics.errors(x, truth).mean(), theirs, metrics.coverage(x, P, truth)


def doppler(given: Given) -> Iterator[Row]:
    for name in ("watch", "follow"):
        runs = [radial_errors(name, seed) for seed in given.runs(3)]
        own, without = np.mean(runs, axis=0)
        label = f"Doppler in `{name}`: the radial speed's error over that without"
        yield figure(label, own / without, "", f"{own:.3f} against {without:.3f} m/s", most=0.4)


def radial_errors(name: str, seed: int) -> list[float]:
    """The mean error of the target's speed along the line of sight, with Doppler and without."""
    rigs, rng, step = tool("field_rigs"), np.random.default_rng(seed), 0.01
    scene = rigs.SCENES[name](seed)
    times, z, poses, truth = rigs.observe(scene, seed)
    before, after = (rigs.at(scene, times + shift) for shift in (-step, step))
    own, velocity = ((after[k] - before[k]) / (2.0 * step) for k in (0, 2))
    u = _unit(truth - [pose.position for pose in poses])
    rates = (u * (velocity - own)).sum(axis=1) + rng.normal(0.0, RATE_NOISE, len(z))
    tracks = [Tracker().run(times, z, poses=poses, range_rates=given) for given in (rates, None)]
    misses = [(u * (track.state[:, 3:6] - velocity)).sum(axis=1) for track in tracks]
    return [np.abs(miss[times > SETTLING]).mean() for miss in misses]


def _unit(y: np.ndarray) -> np.ndarray:
    return y / np.linalg.norm(y, axis=-1, keepdims=True)
