"""Tells a sensor that has stopped from one that is merely slow."""

from __future__ import annotations

import math
from collections import deque

REMEMBERED_GAPS = 16
STRETCH = 0.05  # seconds, for which at most one gap is remembered
PATIENCE = 2.5  # usual gaps: one lost sample is not yet a dropout
JITTER = 0.1  # seconds, for transport and scheduling


class Activity:
    """When a stream of samples was last heard of, and how long its pauses usually are."""

    def __init__(self) -> None:
        self.last: float | None = None
        self._newest = math.nan
        # The longest gap of each stretch of time, so that a burst cannot push out the pauses.
        self._gaps: deque[float] = deque(maxlen=REMEMBERED_GAPS)
        self._stretch = math.inf  # the seconds that the last of them stands for

    def note(self, t: float, now: float) -> None:
        """A sample stamped `t` has arrived at `now`. The two clocks need not agree."""
        gap = t - self._newest
        if gap > 0.0 and self._stretch < STRETCH:
            self._gaps[-1], self._stretch = max(self._gaps[-1], gap), self._stretch + gap
        elif gap > 0.0:
            self._gaps.append(gap)
            self._stretch = gap
        self._newest, self.last = t, now

    def is_overdue(self, now: float) -> bool:
        """Whether the silence is too long. Nothing is, until a pause has been seen."""
        if self.last is None or not self._gaps:
            return False
        # The longest pause may have been a dropout. The median would miss a sensor's bursts.
        usual = sorted(self._gaps)[-2 if len(self._gaps) > 3 else -1]
        return now - self.last > PATIENCE * usual + JITTER
