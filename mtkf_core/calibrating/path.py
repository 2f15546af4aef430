"""The poses that tf gives a sensor over a whole recording, looked up for many times at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import percentile_filter
from scipy.spatial.transform import Rotation

GAP, GAP_STEPS = 0.25, 3.5  # a gap is longer than these seconds, and than so many usual steps
REACH = 0.04  # s to either side, over which a velocity is taken so that tf's jitter averages out
# A pose jumps, as when motion capture mistakes a marker, where its speed exceeds so many times the
# usual one in a window of these seconds, by at least so many metres or radians per second.
JUMP, JUMP_WINDOW, LEAST_JUMP = 4.0, 1.5, 0.5


class Poses(NamedTuple):
    """A row for each time. Everything is along the world's axes."""

    origin: np.ndarray
    axes: np.ndarray  # (n, 3, 3)
    velocity: np.ndarray
    turn_rate: np.ndarray


def covered(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which times lie among these sorted samples, and in no gap between them."""
    return _among(samples, _is_short(samples), times) if len(samples) > 1 else times == samples[0]


def _is_short(samples: np.ndarray) -> np.ndarray:
    steps = np.diff(samples)
    return steps <= max(GAP, GAP_STEPS * float(np.median(steps)))


def _among(samples: np.ndarray, steps: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which times lie in one of the chosen steps from a sample to the next."""
    before = (np.searchsorted(samples, times, "right") - 1).clip(0, len(steps) - 1)
    return steps[before] & (samples[0] <= times) & (times <= samples[-1])


class SensorPath:
    """Two or more poses at rising times, with quaternions in the order x, y, z, w."""

    def __init__(self, times: np.ndarray, origins: np.ndarray, quaternions: np.ndarray) -> None:
        self.times, self.origins = times, origins
        self.quaternions = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
        # q and −q are the same rotation. Interpolation needs the one nearer to its neighbour.
        flips = (self.quaternions[1:] * self.quaternions[:-1]).sum(axis=1) < 0.0
        self.quaternions[1:] *= np.cumprod(np.where(flips, -1.0, 1.0))[:, None]
        early, late = (np.clip(times + step, times[0], times[-1]) for step in (-REACH, REACH))
        shift = self._between(late, origins) - self._between(early, origins)
        turn = (self.rotations(late) * self.rotations(early).inv()).as_rotvec()
        self._rates = np.hstack([shift, turn]) / (late - early)[:, None]
        self._speeds = np.linalg.norm(self._rates.reshape(-1, 2, 3), axis=2)
        window = int(np.clip(JUMP_WINDOW / np.median(np.diff(times)), 11, 201))
        usual = percentile_filter(self._speeds, 70, (window, 1))
        fast = (self._speeds > JUMP * usual + LEAST_JUMP).any(axis=1).astype(float)
        # A single wrong pose shows in the speeds to either side of it, and not in its own.
        self._jumps = fast + np.interp(early, times, fast) * np.interp(late, times, fast) > 0.0
        self._is_whole = _is_short(times) & ~self._jumps[1:] & ~self._jumps[:-1]

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Which times have a pose that can be trusted: in no gap, and beside no jump."""
        return _among(self.times, self._is_whole, times)

    def at(self, times: np.ndarray) -> Poses:
        """Also where `covers` is false: gaps are bridged, and the first and last poses hold."""
        origin, rates = self._between(times, self.origins), self._between(times, self._rates)
        return Poses(origin, self.rotations(times).as_matrix(), rates[:, :3], rates[:, 3:])

    def rotations(self, times: np.ndarray) -> Rotation:
        return Rotation.from_quat(self._between(times, self.quaternions))

    def activity(self, distance: float) -> np.ndarray:
        """At each of `times`, roughly the radians per second by which the view changes."""
        return np.where(self._jumps, 0.0, self._speeds @ [1.0 / distance, 1.0])

    def _between(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        after = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        start, end = self.times[after - 1], self.times[after]
        share = ((times - start) / (end - start)).clip(0.0, 1.0)[:, None]
        return (1.0 - share) * values[after - 1] + share * values[after]
