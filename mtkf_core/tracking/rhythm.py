"""How often a sensor looks at a target, from stamps that may come in bunches."""

from __future__ import annotations

import math
from typing import NamedTuple

KEPT = 24  # intervals
STALLED = 100.0  # times the usual variance, for a stamp after a stall or in the bunch that follows
BUNCHED, IN_STEP, LONGEST_STALL = 0.1, 0.2, 30.0  # periods
UNKNOWN = 0.1  # s: the period until two stamps have shown one


class Rhythm(NamedTuple):
    period: float = UNKNOWN
    time: float = -math.inf  # of the newest scan
    intervals: tuple[float, ...] = ()
    split: float = 0.0  # the share of scans that come within half a period of the last
    late: float = 0.0  # the periods by which the newest stamp may be
    stalls: bool = False  # whether its last gap was followed by a bunch

    def expecting(self, t: float) -> Rhythm:
        """Before a scan at `t`: the first interval is the period at once, however long it is."""
        gap = t - self.time
        return self if self.intervals or not 0.0 < gap < math.inf else self._replace(period=gap)

    def ticked(self, t: float, revisit: float | None) -> Rhythm:
        """`revisit` is the time since the sensor last saw the targets of this scan, if it has."""
        gap = t - self.time
        interval = gap if revisit is None else revisit
        split = self.split + ((gap < 0.5 * self.period) - self.split) / KEPT
        late, is_bunched = self._lateness(t), interval < BUNCHED * self.period
        # A gap that no bunch follows was one of lost scans.
        stalls = self.stalls and not (self.late > 1.0 and not late)
        stalls |= is_bunched and late > 0.0 and revisit is not None
        is_news = revisit is not None or gap > self.period or not self.intervals
        if not (0.0 < interval < math.inf and is_news) or is_bunched and late:
            return Rhythm(self.period, t, self.intervals, split, late, stalls)
        intervals = (*self.intervals[1 - KEPT :], interval)
        return Rhythm(_usual(intervals), t, intervals, split, late, stalls)

    def backlog(self, t: float) -> float:
        """The seconds by which a stamp is late, if it is given on receipt and the link stalls."""
        return self.period * self._lateness(t) if self.stalls else 0.0

    def irregularity(self, t: float) -> float:
        """How many times the usual variance a stamp has, by how far it is out of step."""
        return 1.0 + STALLED * min(abs((t - self.time) / self.period - 1.0), 1.0) ** 2

    @property
    def overdue(self) -> float:
        """The time without a detection from which a target has been missed."""
        return (1.5 if self.split > 0.1 else 0.5) * self.period

    def _lateness(self, t: float) -> float:
        """In periods, if no scan was lost since the last that came in step."""
        excess = (t - self.time) / self.period - 1.0
        late = excess + self.late if abs(excess) > IN_STEP else 0.0
        return late if 0.0 < late < LONGEST_STALL else 0.0


def _usual(intervals: tuple[float, ...]) -> float:
    """The median by time, which bunches do not lower, without the longest, which may be gaps."""
    kept = sorted(intervals)[: len(intervals) - len(intervals) // 3]
    rest = 0.5 * sum(kept)
    for interval in kept:
        rest -= interval
        if rest <= 0.0:
            break
    return interval
