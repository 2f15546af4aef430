"""The life of a track: its score, its label, and when it is confirmed, published and ended."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

from mtkf_core.tracking.rhythm import Rhythm

# The track score is the log odds of being a target, in nats. Evidence counts by elapsed time.
BIRTH = -0.5
MOST_HIT = 0.15  # that a good fit adds: a detector's phantoms last, and fit as well as targets
MOST_SCORE = 2.5  # that a detection's score adds or takes: no detector is surer than 92%
UNSCORED = 0.65  # the score of a detection that has none
MISS = 1.5  # that a period without a detection takes
CONFIRM, DROP = 2.5, -4.0
FRAMES = (0.05, 0.4)  # s: outside these periods, a detection counts as more or less than one

LOST = 2.0  # seconds in view without a detection, after which a track could be anyone
PERIODS = 3.0  # no default timeout is shorter than this many of the sensor's periods
REMEMBERED = 120.0  # seconds for which a target that stood still is looked for again
COAST, GRACE = 0.3, 1.2  # a missed track is published for this share of its age, or usual gaps
LABEL_MEMORY = 0.98  # what each detection leaves of the votes before it


@dataclass(slots=True)
class Identity:
    """Who a track is. Checkpoints share it, so that a name survives a rewind."""

    number: int
    name: str | None = None


@dataclass(slots=True, eq=False)
class Life:
    identity: Identity
    key: str | None  # under by_id, the id of its detections
    born: float
    seen: float  # the stamp of its last detection
    located: float  # and of the last that said where it is
    viewer: int  # the channel of that one
    hits: int = 0  # how many did
    score: float = BIRTH
    debt: float = 0.0  # the part of the score that is owed to bad fits
    confirmed: bool = False
    published: float = math.inf  # since when. With one target or ids, each key has one such track
    missed: float = 0.0  # seconds for which its viewer has missed it in view
    coasting: bool = False  # whether its viewer has looked since, and not found it
    grace: float = 0.0  # seconds for which it is still published if it is missed
    resting: bool = False  # at its last detection
    settled: bool = False  # whether it has stood still for a second, and not moved off since
    overlap: int = 0  # detections that it had while the published track of its key had some too
    alone: int = 0  # detections in a row that it had while that track had none,
    alone_since: float = -math.inf  # and the stamp of the first
    hint: str | None = None  # the id of its last detection, where ids do not last
    label: str | None = None
    votes: dict[str, float] = field(default_factory=dict)  # replaced, and never changed in place
    visits: dict[int, float] = field(default_factory=dict)  # each channel's last stamp, likewise
    residuals: dict[int, Any] = field(default_factory=dict)  # and its last S⁻¹ e

    def copy(self) -> Life:
        return Life(*_VALUES(self))

    def vote(self, label: str) -> None:
        votes = {name: LABEL_MEMORY * count for name, count in self.votes.items() if count > 0.01}
        votes[label] = votes.get(label, 0.0) + 1.0
        self.votes, self.label = votes, max(votes, key=votes.__getitem__)

    def weigh(self, fit: float, score: float, elapsed: float, period: float, first: bool) -> None:
        """Add a detection's log likelihood ratio against clutter, and the logit of its score."""
        least = 1.0 / (1.0 + math.exp(MOST_SCORE))
        score = UNSCORED if math.isnan(score) else min(max(score, least), 1.0 - least)
        frames = 1.0 if first else min(elapsed, period) / min(max(period, FRAMES[0]), FRAMES[1])
        # A second detection fits a track of unknown speed badly, and a third can make up for that.
        fit, before = fit + self.debt, self.debt
        self.debt = min(fit, 0.0)
        self.score += self.debt - before
        self.score += frames * (min(max(fit, 0.0), MOST_HIT) + math.log(score / (1.0 - score)))

    def miss(self, t: float, rhythm: Rhythm, in_view: bool) -> None:
        """Its viewer has sent a scan without it. `rhythm` is from before that scan."""
        if t - self.seen > rhythm.overdue:
            self.coasting, elapsed = True, t - max(rhythm.time, self.seen)
            self.missed += elapsed * in_view
            if not self.confirmed:
                self.score -= MISS * elapsed / max(rhythm.period, FRAMES[0])

    def forget(self) -> None:
        self.published, self.confirmed, self.score = math.inf, False, -math.inf

    @property
    def is_forgotten(self) -> bool:
        return self.score == -math.inf

    def is_shown(self, t: float) -> bool:
        """Among many targets, one that is missed is soon no longer published."""
        return self.published <= t and (not self.coasting or t - self.seen <= self.grace)


_VALUES = attrgetter(*(each.name for each in fields(Life)))  # several times as fast as copy.copy
