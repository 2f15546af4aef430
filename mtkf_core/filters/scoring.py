"""Learns one variance as it runs, by Fisher scoring of the innovations' likelihood.

The variance is learned in its logarithm, so no unit matters, and old samples are forgotten by
how much new ones say. A short window watches for a change, which makes it forget at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import Matrix, Vector, inner, kernel, trace
from mtkf_core.algebra.records import Record, length, record, viewer

# Information is counted in nats: a sample that one variance alone explains holds ½.
VAGUE = 0.25  # the precision of a first guess
WINDOW = 6.0  # the information in the window that watches for a change
NEGLIGIBLE = 0.01  # a variance with less of a share in the innovation is not lowered further


@record
class Variance(Record):
    value: float
    precision: float  # of its logarithm
    recent_score: float
    recent_information: float


LENGTH, variance_at = length(Variance), viewer(Variance)


class Temper(NamedTuple):
    change: float  # the log likelihood ratio within the window that proves a change
    trust: float  # the share of a sample's information that adds to the precision, at ratio 1
    least: float  # the least precision, which bounds one sample's step


NOISE = Temper(4.5, 0.7, VAGUE)


@kernel
def guess(variance: Variance, value: float) -> None:
    variance.value, variance.precision = value, VAGUE
    variance.recent_score = variance.recent_information = 0.0


@kernel
def evidence(part: Matrix, S_inverse: Matrix, w: Vector) -> tuple[float, float, float]:
    """Score, information and share of a variance that adds `part` to S, where w = S⁻¹e."""
    shares = S_inverse.dot(part)
    share = trace(shares)
    return 0.5 * (w.dot(part.dot(w)) - share), 0.5 * inner(shares, shares.T), share


@kernel
def learn(
    variance: Variance, score: float, information: float, share: float, rho: float, temper: Temper
) -> None:
    """Take one sample's evidence. `rho` is the forgetting factor."""
    if not 0.0 < information < math.inf:
        return
    score, information = float(score), float(information)
    keep = WINDOW / (WINDOW + information)
    recent_score = variance.recent_score = keep * variance.recent_score + score
    recent = variance.recent_information = keep * variance.recent_information + information
    ratio = max(1.0 + recent_score / recent, 0.05)  # of the recent variance to the learned one

    precision = max(variance.precision, temper.least) / (1.0 + 2.0 * (1.0 - rho) * information)
    if rho < 1.0 and recent * (ratio - 1.0 - math.log(ratio)) > temper.change:
        precision = max(0.7 * precision, temper.least)
    step = score / (precision + information)
    # Samples far below a variance say that it is lower, but not how much: they add no certainty.
    variance.precision = max(precision + information * min(temper.trust * ratio, 1.0), VAGUE)
    if step > 0.0:
        variance.value *= 1.0 + step
    elif share > NEGLIGIBLE:
        variance.value *= math.exp(max(step, -1.5))
