"""The filters of all tracks and modes, stacked in arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Bank:
    """T tracks with M modes each. `Modes` says what the n states are."""

    x: np.ndarray  # (T, M, n)
    P: np.ndarray  # (T, M, n, n): the covariance of x, if the calibration is right
    J: np.ndarray  # (T, M, n, p): the derivative of x by the p calibration terms
    mu: np.ndarray  # (T, M): the probability of each mode
    q: np.ndarray  # (T,): the process noise of the middle moving mode
    reach: np.ndarray  # (T,): the first distance from a sensor, which is the scale of a manoeuvre
    moved: np.ndarray  # (T,): seconds of motion that q has been learned from
    rested: np.ndarray  # (T,): seconds for which the target has stood still
    shares: np.ndarray  # (T, channels): each sensor's share of the recent detections

    @classmethod
    def zeros(cls, count: int, modes: int, n: int, p: int, channels: int) -> Bank:
        shapes = (modes, n), (modes, n, n), (modes, n, p), (modes,), (), (), (), (), (channels,)
        return cls(*(np.zeros((count, *shape)) for shape in shapes))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, tracks: Any) -> Bank:
        return Bank(*(values[tracks] for values in vars(self).values()))

    def copy(self) -> Bank:
        return Bank(*(values.copy() for values in vars(self).values()))

    def joined(self, other: Bank) -> Bank:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Bank(*map(np.concatenate, pairs))

    def widened(self, mean: np.ndarray, variance: np.ndarray, p: int, channels: int) -> Bank:
        """With further states that have this prior, and with zeros for further sensors."""
        wider = Bank.zeros(len(self), self.x.shape[1], len(mean), p, channels)
        wider.x[:], wider.P[:] = mean, np.diag(variance)
        for name, values in vars(self).items():
            getattr(wider, name)[tuple(map(slice, values.shape))] = values
        return wider

    def mean(self) -> np.ndarray:
        """Each track's state, averaged over its modes."""
        return (self.mu[:, None, :] @ self.x)[:, 0]
