"""A detection with a lower score than its sensor usually gives is noisier, and more often false."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MEMORY = 100  # scans
LEAST = 0.03  # the doubt about a score of 1


class Doubt(NamedTuple):
    scans: int = 0
    usual: float = 1.0
    factors: np.ndarray | None = None  # each of the newest scan's detections' doubt over that

    def including(self, scores: Sequence[float] | None) -> Doubt:
        """A score that is missing counts as a usual one."""
        if scores is None:
            return self if self.factors is None else self._replace(factors=None)
        doubts = 1.0 + LEAST - np.clip(scores, 0.0, 1.0)
        known, scans = np.isfinite(doubts), min(self.scans + 1, MEMORY)
        if not known.any():
            return self._replace(factors=None)
        usual = self.usual + (float(doubts[known].mean()) - self.usual) / scans
        return Doubt(scans, usual, np.where(known, doubts / usual, 1.0))
