"""Tells a sensor that has stopped from one that is merely slow."""

from __future__ import annotations

import math
from collections import deque

REMEMBERED_GAPS = 16
PATIENCE = 2.5  # usual gaps: one lost sample is not yet a dropout
JITTER = 0.1  # seconds, for transport and scheduling


class Activity:
    """When a stream of samples was last heard of, and how long its pauses usually are."""

    def __init__(self) -> None:
        self.last: float | None = None
        self._newest = math.nan
        self._gaps: deque[float] = deque(maxlen=REMEMBERED_GAPS)

    def note(self, t: float, now: float) -> None:
        """A sample stamped `t` has arrived at `now`. The two clocks need not agree."""
        gap = t - self._newest
        if gap > 0.0:
            self._gaps.append(gap)
        self._newest, self.last = t, now

    def is_overdue(self, now: float) -> bool:
        """Whether the silence is too long. Nothing is, until a pause has been seen."""
        if self.last is None or not self._gaps:
            return False
        # The longest pause may have been a dropout. The median would miss a sensor's bursts.
        usual = sorted(self._gaps)[-2 if len(self._gaps) > 3 else -1]
        return now - self.last > PATIENCE * usual + JITTER
