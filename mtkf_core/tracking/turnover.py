"""How a sensor's tracks come and go, which says how soon to trust a new one or a lost one."""

from __future__ import annotations

import math
from typing import NamedTuple

BIRTHS = 100  # that are remembered
MISSED = 30.0  # seconds of gaps, likewise
PROVEN = 8  # detections, from which a track is taken to have been a target
MOST_PROMISE = 2.0  # nats
# By how many nats a missed track must fit a detection better than clutter does, to claim it.
STALE, AGEING, STEEPNESS = 2.0, 0.6, 1.3  # at once, and more by a power of the usual gaps since
MOST_ABSENCE = 8.0  # a long occlusion is never ruled out


class Turnover(NamedTuple):
    births: float = 0.0  # recent tentative tracks,
    proved: float = 0.0  # and how many of them reached PROVEN
    gap: float = 0.5  # s: the mean time for which a target is missed in view, weighted by itself,
    missed: float = 2.0  # and the seconds that it is a mean of

    def with_births(self, count: int) -> Turnover:
        keep = (1.0 - 1.0 / BIRTHS) ** count
        return self._replace(births=keep * self.births + count, proved=keep * self.proved)

    def with_hit(self, hits: int, gap: float) -> Turnover:
        """A confirmed track has had this many detections, and was missed for `gap` before this."""
        if hits == PROVEN:
            return self._replace(proved=self.proved + 1.0)
        if hits < PROVEN or not gap:
            return self
        missed = min(self.missed + gap, max(MISSED, gap))
        return self._replace(gap=self.gap + (gap - self.gap) * gap / missed, missed=missed)

    def promise(self) -> float:
        """The log odds that a new track is a target, where those are better than even."""
        odds = (self.proved + 1.0) / (max(self.births - self.proved, 0.0) + 1.0)
        return min(max(math.log(odds), 0.0), MOST_PROMISE)

    def absence(self, missed: float) -> float:
        """The nats against a track that has been missed in view for this long."""
        return min(STALE + AGEING * (missed / self.gap) ** STEEPNESS, MOST_ABSENCE)
