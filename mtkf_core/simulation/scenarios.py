"""Seeded scenarios with ground truth, for the simulator, the study and the tests.

For one seed, a shorter run of a scenario is the beginning of a longer one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mtkf_core.measurement import Pose
from mtkf_core.simulation.anchors import anchors
from mtkf_core.simulation.boxes import boxes
from mtkf_core.simulation.crowd import crowd
from mtkf_core.simulation.dock import dock
from mtkf_core.simulation.runs import Seed, Simulation, Waves, seeded

# Section V of the paper. The state is x, y, vx, vy and a step lasts one second.
PAPER_STEPS = 500
PAPER_SPEED = 20.0  # steps a second, when it is shown live
PAPER_MEAN_GAIN = 5.5
PAPER_PROCESS_NOISE = 1.0
PAPER_AXIS_PROCESS_COVARIANCE = PAPER_PROCESS_NOISE * np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])
PAPER_INITIAL_STATE = (100.0, 100.0, 10.0, 10.0)
PAPER_INITIAL_VARIANCE = 100.0
PAPER_ADDITIVE_COVARIANCE = ((100.0, 50.0), (50.0, 100.0))
PAPER_NOMINAL_VARIANCE = 3.0
PAPER_FORGETTING_FACTOR = 0.8

# The cameras' mean gains and direction terms; the rest is common to the three.
CAMERA_GAINS = {"camera1": (1.06, -0.45), "camera2": (0.97, -0.30), "camera3": (1.02, 0.20)}
CAMERA_STEPS = 2000
CAMERA_HALF_VIEW = 0.6  # rad
CAMERA_GAIN_DRIFT = 0.01  # standard deviations, here and in the next two lines
CAMERA_GAIN_NOISE = 0.015
CAMERA_ADDITIVE_NOISE = 0.01  # m
CAMERA_WRONG_FIXES = 0.005  # share of the fixes that are metres off


def simulate(name: str, seed: Seed = 0, steps: int | None = None) -> Simulation:
    """Draw `steps` measurements of a scenario, or as many as the scenario has by default."""
    if name not in SCENARIOS:
        raise ValueError(f"unknown scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    return SCENARIOS[name](seed, steps)


def paper(
    seed: Seed = 0,
    steps: int | None = None,
    gain_variances: Sequence[float] | np.ndarray | None = None,
    gain_per_axis: bool = False,
) -> Simulation:
    """The paper's Section V, with the first measurement at the stamp of the initial state.

    `gain_variances` replaces the paper's schedule of σ, one value a step, and so sets the
    length. `gain_per_axis` draws a gain for each axis in place of one for both.
    """
    sigma = _gain_schedule(steps, gain_variances)
    generator = seeded(seed, len(sigma))
    start = PAPER_INITIAL_STATE + np.sqrt(PAPER_INITIAL_VARIANCE) * generator.standard_normal(4)
    process, gain, additive = np.hsplit(generator.standard_normal((len(sigma), 8)), [4, 6])

    truth = _constant_velocity_path(start, process[1:])
    gains = PAPER_MEAN_GAIN + np.sqrt(sigma)[:, None] * (gain if gain_per_axis else gain[:, :1])
    noise = additive @ np.linalg.cholesky(np.array(PAPER_ADDITIVE_COVARIANCE)).T
    return Simulation(
        times=np.arange(len(sigma), dtype=float),
        sensors=np.full(len(sigma), "default"),
        measurements=gains * truth[:, :2] + noise,
        poses=None,
        truth=truth,
        gain_variances=sigma,
        settings=_paper_settings(gain_per_axis),
        speed=PAPER_SPEED,
    )


def cameras(seed: Seed = 0, steps: int | None = None) -> Simulation:
    """Three x-forward cameras circle and sweep while a ground target wanders between them.

    Each reports the target only while it is in view, at irregular times. Its gain has a mean
    of its own, a term in bearing², a slow drift and white noise. The default is three minutes.
    """
    count = CAMERA_STEPS if steps is None else steps
    generator = seeded(seed, count)
    target = Waves(generator, channels=2, deviation=1.0, periods=(20.0, 70.0))
    drift = Waves(generator, len(CAMERA_GAINS), CAMERA_GAIN_DRIFT, periods=(30.0, 200.0))
    batches = [_sightings(generator, target, drift, start=0.0)]
    while sum(len(batch) for batch in batches) < count:
        batches.append(_sightings(generator, target, drift, start=batches[-1][-1, 0]))
    rows = np.concatenate(batches)[:count]

    times = rows[:, 0] - rows[0, 0]
    return Simulation(
        times=times,
        sensors=np.array(list(CAMERA_GAINS))[rows[:, 1].astype(int)],
        measurements=rows[:, 5:7].copy(),
        poses=[Pose.planar(x, y, yaw) for x, y, yaw in rows[:, 2:5].tolist()],
        truth=np.hstack([target.value(rows[:, 0]), target.rate(rows[:, 0])]),
        gain_variances=np.full(count, CAMERA_GAIN_NOISE**2),
        settings={
            "filter": "auto",
            "dimensions": 2,
            "world_frame": "world",
            "sensors": {name: {"topic": f"/{name}/target"} for name in CAMERA_GAINS},
        },
    )


SCENARIOS: dict[str, Callable[[Seed, int | None], Simulation]] = {
    "paper": paper,
    "cameras": cameras,
    "per_axis": partial(paper, gain_per_axis=True),
    "crowd": crowd,
    "anchors": anchors,
    "dock": dock,
    "boxes": boxes,
}


def _gain_schedule(steps: int | None, given: Sequence[float] | np.ndarray | None) -> np.ndarray:
    if given is None:
        k = np.arange(PAPER_STEPS if steps is None else steps)
        return 2.0 + 0.05 * np.cos(np.pi * k / PAPER_STEPS)
    sigma = np.array(given, dtype=float)
    if sigma.ndim != 1 or steps not in (None, len(sigma)):
        raise ValueError("gain_variances must hold one value for each step")
    if not np.all(np.isfinite(sigma) & (sigma >= 0.0)):
        raise ValueError("gain_variances must be finite and not negative")
    return sigma


def _constant_velocity_path(start: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Equation (1) for one-second steps, as running sums; a row of `normals` drives a step."""
    kicks = normals @ np.kron(np.linalg.cholesky(PAPER_AXIS_PROCESS_COVARIANCE), np.eye(2)).T
    velocity = np.cumsum(np.vstack([start[2:], kicks[:, 2:]]), axis=0)
    position = np.cumsum(np.vstack([start[:2], velocity[:-1] + kicks[:, :2]]), axis=0)
    return np.hstack([position, velocity])


def _paper_settings(gain_per_axis: bool) -> dict[str, Any]:
    sensor: dict[str, Any] = {
        "mean_gain": PAPER_MEAN_GAIN,
        "gain_variance": 1.0,  # β₀/α₀
        "gain_uncertainty": 0.0,
        "additive_covariance": np.ravel(PAPER_ADDITIVE_COVARIANCE).tolist(),
        "initial_noise_covariance": PAPER_NOMINAL_VARIANCE,
    }
    if gain_per_axis:
        sensor["gain_per_axis"] = True
    return {
        "filter": "mtg",
        "dimensions": 2,
        "motion": {"model": "constant_velocity", "process_noise": PAPER_PROCESS_NOISE},
        "initial_state": list(PAPER_INITIAL_STATE),
        "initial_covariance": PAPER_INITIAL_VARIANCE,
        "forgetting_factor": PAPER_FORGETTING_FACTOR,
        "sensors": {"default": sensor},
    }


def _camera_poses(times: np.ndarray, camera: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Position and yaw: each camera circles the arena and sweeps its view across it."""
    angle = 2.0 * np.pi * camera / len(CAMERA_GAINS) + (0.02 + 0.006 * camera) * times
    radius = 5.5 + np.sin(0.09 * times + 2.0 * camera)
    yaw = angle + np.pi + 0.65 * np.sin((0.35 + 0.08 * camera) * times + 2.0 * camera)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), yaw


def _sightings(
    generator: np.random.Generator, target: Waves, drift: Waves, start: float
) -> np.ndarray:
    """Rows of time, camera, its x, y and yaw, and its fix, for about a minute after `start`."""
    frames = 1000
    times = start + np.cumsum(generator.uniform(0.02, 0.1, frames))
    camera = generator.integers(len(CAMERA_GAINS), size=frames)
    position, yaw = _camera_poses(times, camera)
    offset = target.value(times) - position
    seen = (offset[:, 0] + 1j * offset[:, 1]) * np.exp(-1j * yaw)  # in the camera's frame
    bearing = np.angle(seen)

    mean, direction = np.array(list(CAMERA_GAINS.values()))[camera].T
    gain = mean + direction * bearing**2 + drift.value(times)[np.arange(frames), camera]
    gain += CAMERA_GAIN_NOISE * generator.standard_normal(frames)
    fix = gain[:, None] * np.column_stack([seen.real, seen.imag])
    wrong = generator.random(frames) < CAMERA_WRONG_FIXES
    noise = np.where(wrong, 1.5, CAMERA_ADDITIVE_NOISE)
    fix += noise[:, None] * generator.standard_normal((frames, 2))
    return np.column_stack([times, camera, position, yaw, fix])[np.abs(bearing) < CAMERA_HALF_VIEW]
