"""Learns one variance as it runs, by Fisher scoring of the innovations' likelihood.

The variance is learned in its logarithm, so no unit matters, and old samples are forgotten by
how much new ones say. A short window watches for a change, which makes it forget at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import Matrix, Vector, inner, kernel, trace

# The places in a variance's record.
VALUE, PRECISION, RECENT_SCORE, RECENT_INFORMATION, LENGTH = range(5)

# Information is counted in nats: a sample that one variance alone explains holds ½.
VAGUE = 0.25  # the precision of a first guess
REOPENED = 0.8
WINDOW = 6.0
NEGLIGIBLE = 0.01  # a variance with less of a share in the innovation is not lowered further


class Temper(NamedTuple):
    change: float  # the log likelihood ratio within the window that proves a change
    trust: float  # the share of a sample's information that adds to the precision, at ratio 1


NOISE, MOTION = Temper(4.5, 0.7), Temper(1.8, 1.7)  # a target changes sooner than a sensor


@kernel
def guess(record: Vector, value: float) -> None:
    record[VALUE], record[PRECISION] = value, VAGUE
    record[RECENT_SCORE] = record[RECENT_INFORMATION] = 0.0


@kernel
def reopen(record: Vector, factor: float) -> None:
    """Raise a variance that has proved too low, and be less sure of it."""
    record[VALUE] *= factor
    record[PRECISION] = min(record[PRECISION], REOPENED)
    record[RECENT_SCORE] = record[RECENT_INFORMATION] = 0.0


@kernel
def evidence(part: Matrix, S_inverse: Matrix, w: Vector) -> tuple[float, float, float]:
    """Score, information and share of a variance that adds `part` to S, where w = S⁻¹e."""
    shares = S_inverse @ part
    share = trace(shares)
    return 0.5 * (w @ (part @ w) - share), 0.5 * inner(shares, shares.T), share


@kernel
def learn(
    record: Vector, score: float, information: float, share: float, rho: float, temper: Temper
) -> None:
    """Take one sample's evidence. `rho` is the forgetting factor."""
    if not 0.0 < information < math.inf:
        return
    keep = WINDOW / (WINDOW + information)
    recent_score = record[RECENT_SCORE] = keep * record[RECENT_SCORE] + score
    recent = record[RECENT_INFORMATION] = keep * record[RECENT_INFORMATION] + information
    ratio = max(1.0 + recent_score / recent, 0.05)  # of the recent variance to the learned one

    precision = record[PRECISION] / (1.0 + 2.0 * (1.0 - rho) * information)
    if rho < 1.0 and recent * (ratio - 1.0 - math.log(ratio)) > temper.change:
        precision = max(0.7 * precision, VAGUE)
    step = score / (precision + information)
    # Samples far below a variance say that it is lower, but not how much: they add no certainty.
    record[PRECISION] = max(precision + information * min(temper.trust * ratio, 1.0), VAGUE)
    if step > 0.0:
        record[VALUE] *= 1.0 + step
    elif share > NEGLIGIBLE:
        record[VALUE] *= math.exp(max(step, -1.5))
