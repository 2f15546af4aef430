"""What every scenario gives, and the parts that they are drawn from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mtkf_core.measurement import Camera, Pose

Seed = int | Sequence[int]


@dataclass(frozen=True)
class Simulation:
    """One run of a scenario, with a row for each measurement in time order."""

    times: np.ndarray
    sensors: np.ndarray
    measurements: np.ndarray  # in the sensor's frame
    poses: list[Pose] | None  # None: each sensor is fixed, at its `origin` or the world's
    truth: np.ndarray  # positions, then velocities
    gain_variances: np.ndarray  # the true variance of the white part of the gain
    settings: dict[str, Any]  # what a Tracker needs to follow this run
    # With many targets, the one that each row is of. For clutter it is "", and the truth is NaN.
    ids: np.ndarray | None = None
    speed: float = 1.0  # simulated seconds a second, at which it is best watched
    orientations: np.ndarray | None = None  # the target's x, y, z and w, in the sensor's frame
    camera: Camera | None = None  # with one, each measurement is a box in its image
    label: str = ""  # the class that the detector gives every box

    def frames(self) -> list[range]:
        """The rows of each message: those of one sensor at one time."""
        changes = (np.diff(self.times) != 0.0) | (self.sensors[1:] != self.sensors[:-1])
        edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(self.times)]
        return [range(start, end) for start, end in pairwise(edges)]


def seeded(seed: Seed, steps: int) -> np.random.Generator:
    """The random numbers of one run, once its seed and length have been checked."""
    if steps < 1:
        raise ValueError(f"a simulation needs at least one step, not {steps}")
    if np.min(seed) < 0:
        raise ValueError(f"a seed cannot be negative: {seed}")
    return np.random.default_rng(seed)


class Waves:
    """Smooth, bounded, random signals: each channel is a sum of sines."""

    TERMS = 4

    def __init__(
        self,
        generator: np.random.Generator,
        channels: int,
        deviation: float,
        periods: tuple[float, float],
    ) -> None:
        self._amplitude = deviation * np.sqrt(2.0 / self.TERMS)
        self._frequency = 2.0 * np.pi / generator.uniform(*periods, (channels, self.TERMS))
        self._phase = generator.uniform(0.0, 2.0 * np.pi, (channels, self.TERMS))

    def value(self, times: np.ndarray) -> np.ndarray:
        return self._amplitude * np.sin(self._angle(times)).sum(axis=-1)

    def rate(self, times: np.ndarray) -> np.ndarray:
        return self._amplitude * (self._frequency * np.cos(self._angle(times))).sum(axis=-1)

    def _angle(self, times: np.ndarray) -> np.ndarray:
        return times[:, None, None] * self._frequency + self._phase
