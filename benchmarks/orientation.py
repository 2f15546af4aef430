"""The smoothed orientation of a simulated tag, with 3° of noise and 5% of its frames flipped."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core.estimation.orientation import Orientation

NOISE, FLIPPED, FLIP = 3.0, 0.05, 50.0  # degrees on each axis, a share, degrees
YAWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {  # degrees at a time
    "still": lambda t: 0.0 * t,
    "turning at 30°/s": lambda t: 30.0 * t,
    "swaying by 30° every 10 s": lambda t: 30.0 * np.sin(0.2 * np.pi * t),
}


def errors(
    motion: str, seed: int, rate: float = 30.0, count: int = 600
) -> tuple[np.ndarray, np.ndarray]:
    """The raw and the smoothed error of each frame in degrees. The first is not flipped."""
    random, times = np.random.default_rng(seed), np.arange(count) / rate
    yaws = np.outer(YAWS[motion](times), [0.0, 0.0, 1.0])
    truth = Rotation.from_rotvec(np.radians(yaws)) * Rotation.from_rotvec([0.3, 2.0, 0.0])
    flips = np.outer((random.random(count) < FLIPPED) & (np.arange(count) > 0), [FLIP, 0.0, 0.0])
    seen = truth * Rotation.from_rotvec(np.radians(flips + random.normal(0.0, NOISE, (count, 3))))
    smoother, smoothed = Orientation(), []
    for t, turn in zip(times, seen.as_quat() * random.choice([-1, 1], (count, 1)), strict=True):
        smoother.add(float(t), turn.tolist())
        smoothed.append(smoother.at(float(t)))
    raw, ours = (one * truth.inv() for one in (seen, Rotation.from_quat(smoothed)))
    return np.degrees(raw.magnitude()), np.degrees(ours.magnitude())


if __name__ == "__main__":
    print("Mean error over that of the raw frames, of those not flipped, and the largest: 20 seeds")
    for name in YAWS:
        for hertz in (10.0, 30.0):
            raw, ours = np.hstack([errors(name, seed, hertz) for seed in range(20)])
            shares = ours.mean() / raw.mean(), ours.mean() / raw[raw < FLIP / 2].mean()
            print(f"{name}, {hertz:g} Hz: {shares[0]:.2f}, {shares[1]:.2f}, {ours.max():.0f}°")
