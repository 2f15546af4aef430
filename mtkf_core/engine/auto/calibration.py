"""Gathers evidence on the sensors' calibration, and applies one only where that is clear."""

from __future__ import annotations

import math

from mtkf_core import algebra
from mtkf_core.algebra import TINY, Matrix, Vector, eye, inner, kernel, outer, put, solve
from mtkf_core.engine.auto import state
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Group, Prior, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import DIRECTION, MEAN, OFFSET, Setup

AS_GIVEN, DEPTH_AS_RANGE, OTHER = range(3)  # the accounts of a group's calibration
# Nats against the last two, before any data. Sensors that share a target check one another,
# whereas one alone has only the motion model to go by.
DEPTH_ODDS, OTHER_ODDS, SHARED_ODDS = 3.0, 8.0, 0.7
MARGIN = 1.0  # nats by which an applied calibration must fall behind to be withdrawn
SWEEP = 0.015  # the least deviation of 1 − cos at which depth as range differs from a mean gain
DEPTH_SPREAD = 0.2  # the share of the prior's spread that is left if depth is reported as range

# Part of an innovation may be in step with the calibration's effect: the target's motion if the
# sensor follows it, and errors of the sensor's pose or of an antenna. However long that lasts, it
# counts as no more than 1/COHERENCE independent pieces of evidence.
COHERENCE = 0.02
POSE_SHARE = 0.4  # of the innovation, for a sensor alone
ANTENNA_SHARE = 0.7  # for an anchor
MOTION_SHARE = 0.5  # and of the part that the process noise explains
CALM = 7.0  # a sample whose NIS is further above its mean is likelier an outlier than evidence
SLOW = 0.2  # seconds within which a sensor's errors count as one piece of evidence
STILL_PIECES = 2.0  # what a whole track counts for, as evidence that its target stands still
STILL_EVERY = 4  # samples, of which one goes into that evidence
STILL_LEAST = 20  # of those, before it counts at all
STILL_SLOPE = 0.25  # a target that seems to move with the sensor by a larger share does so
MOST_NEWS = 1e12  # more from one sample is an overflow
ANCHOR_SLOW = 0.7  # the variance of an anchor's slow error, over that of its white noise

WORTH_READING = 0.05  # nats of news that bring on a review
LONGEST_WAIT = 50  # samples for each sensor, after which less does


@kernel
def survey(setup: Setup, visit: Visit, reading: Reading) -> None:
    """The prior of a group's offsets waits for a first distance."""
    visit.group.verdict.count = 0
    _note_distance(visit.group, reading)
    review(setup, visit.known, visit.group)


@kernel
def note_viewpoint(setup: Setup, visit: Visit, sample: Sample, reading: Reading) -> bool:
    """Whether the target is seen from elsewhere than before, without which nothing can be told."""
    verdict, viewer, change = (
        visit.group.verdict,
        visit.target.viewer,
        sample.pose - visit.trail.pose,
    )
    if verdict.reviews == 0:
        survey(setup, visit, reading)
    moved = viewer >= 0 and (viewer != sample.sensor or change.dot(change) > 0.0)
    verdict.has_moved = verdict.has_moved or moved
    return moved


@kernel
def gather(visit: Visit, sample: Sample, reading: Reading, fit: Fit, interval: float) -> None:
    """Take one sample's evidence. `interval` is the time since the sensor's last one."""
    group, verdict = visit.group, visit.group.verdict
    verdict.is_shared = verdict.is_shared or visit.target.viewer != sample.sensor
    _note_distance(group, reading)
    alone = reading.bends and reading.is_whole and not verdict.is_shared and sample.mean_gain == 0.0
    if alone and visit.leader.head.support % STILL_EVERY == 0:
        _try_as_still(visit, sample)
    weight = min((CALM + len(fit.w)) / (fit.nis + TINY), 1.0) ** 2 * min(interval / SLOW, 1.0)
    weighted = (weight * fit.inverse).dot(fit.B).T
    information = weighted.dot(fit.B)
    news = inner(information, group.covariance)
    if not 0.0 < news < MOST_NEWS:
        return
    put(group.information, group.information + information)
    put(group.score, group.score + weighted.dot(fit.sight.e + fit.B.dot(group.constants)))
    share = ANTENNA_SHARE if visit.sensor.ranges else 0.0 if verdict.is_shared else POSE_SHARE
    gained, share = math.log1p(news), share + MOTION_SHARE * max(visit.leader.head.agility, 0.0)
    verdict.news, verdict.unread = verdict.news + gained, verdict.unread + gained
    verdict.overlap += math.sqrt(gained * weight * share * len(fit.w))
    verdict.waited += 1


@kernel
def is_due(setup: Setup, group: Group) -> bool:
    """A review costs as much as several samples for each sensor, so it waits for news."""
    verdict = group.verdict
    worth = verdict.unread > WORTH_READING and verdict.waited >= setup.seats
    return worth or verdict.waited >= LONGEST_WAIT * setup.seats


@kernel
def review(setup: Setup, known: Vector, group: Group) -> None:
    """Weigh the three accounts, and apply the likeliest."""
    verdict, prior = group.verdict, state.prior(setup, known, group.number)
    verdict.unread, verdict.waited, verdict.reviews = 0.0, 0, verdict.reviews + 1
    trust = 1.0 / (1.0 + COHERENCE * verdict.overlap * verdict.overlap / (verdict.news + TINY))
    information, score = trust * group.information, trust * group.score
    spread, drift = 1.0 * prior.spread, 1.0 * prior.drift
    for first in range(0, len(spread), setup.terms):
        spread[first + OFFSET] *= verdict.reach
        drift[first + OFFSET] *= math.sqrt(ANCHOR_SLOW * state.habits_at(known, 0).anchor_noise)
    still = verdict.still_seat + MEAN
    information[still, still] += verdict.still_information
    score[still] += verdict.still_information * verdict.still_gain
    # From here on the constants count from the given ones, in prior standard deviations.
    scale = outer(spread, spread)
    information, score = scale * information, spread * (score - information.dot(prior.given))

    other, other_odds, precision = _posterior(prior, information, score, 0.0 * score, 1.0)
    depth, depth_odds = other, -math.inf
    if prior.depth.dot(prior.depth) > 0.0 and (verdict.is_shared or verdict.sweep > SWEEP**2):
        depth, depth_odds, _ = _posterior(prior, information, score, prior.depth, DEPTH_SPREAD)
    depth_odds -= SHARED_ODDS if verdict.is_shared else DEPTH_ODDS
    other_odds -= SHARED_ODDS if verdict.is_shared else OTHER_ODDS
    needed = 0.0 if verdict.account == AS_GIVEN else -MARGIN
    best = DEPTH_AS_RANGE if depth_odds > other_odds else OTHER
    best = best if max(depth_odds, other_odds) > needed else AS_GIVEN
    applied = other if best == OTHER else depth if best == DEPTH_AS_RANGE else 0.0 * other

    covariance = scale * algebra.symmetric(solve(precision, eye(len(score))))
    lead, constants = spread * (other - applied), prior.given + spread * applied
    if lead.dot(lead) + inner(covariance, covariance) < math.inf:
        verdict.edition += 0 if best == verdict.account == AS_GIVEN else 1
        verdict.account = best
        put(group.constants, constants)
        put(group.covariance, covariance)
        put(group.doubt, covariance + outer(lead, lead) + outer(drift, drift) * eye(len(drift)))


@kernel
def _posterior(
    prior: Prior, information: Matrix, score: Vector, centre: Vector, spread: float
) -> tuple[Vector, float, Matrix]:
    """Mean, log Bayes factor against 0, and precision, for the prior scaled and moved there."""
    before = prior.precision / (spread * spread)
    after, pull = before + information, score - information.dot(centre)
    step = solve(after, pull)
    odds = (
        centre.dot(score + pull) + step.dot(pull) - algebra.log_det(after) + algebra.log_det(before)
    )
    return centre + step, 0.5 * float(odds), after


@kernel
def _try_as_still(visit: Visit, sample: Sample) -> None:
    """The fixes of a target at rest are (1 − g) o plus a constant, for the sensor's origin o.

    So this regresses them on o. All that the target does move counts against the evidence.
    """
    sums, verdict, m = visit.target.sums, visit.group.verdict, len(sample.origin)
    fix = sample.origin + sample.axes.dot(sample.z) / visit.sensor.mean_gain
    origins, fixes = visit.means[0:m], visit.means[m : 2 * m]
    o, f, keep = sample.origin - origins, fix - fixes, sums.count / (sums.count + 1.0)
    put(origins, sample.origin - keep * o)
    put(fixes, fix - keep * f)
    sums.oo, sums.of = sums.oo + keep * o.dot(o), sums.of + keep * o.dot(f)
    sums.ff, sums.count = sums.ff + keep * f.dot(f), sums.count + 1
    slope = sums.of / (sums.oo + TINY)
    information = STILL_PIECES * sums.oo / (abs(sums.ff - slope * sums.of) + TINY)
    if sums.count >= STILL_LEAST and (sums.is_best or information > verdict.still_information):
        credible = abs(slope) < STILL_SLOPE and information < MOST_NEWS
        verdict.still_information, sums.is_best = information if credible else 0.0, True
        verdict.still_seat, verdict.still_gain = (
            visit.first,
            math.log1p(-slope) if credible else 0.0,
        )


@kernel
def _note_distance(group: Group, reading: Reading) -> None:
    if reading.bends:
        verdict, distance = group.verdict, math.sqrt(reading.z.dot(reading.z)) / abs(reading.gain)
        verdict.count += 1
        rate = 1.0 / verdict.count
        off = reading.features[DIRECTION] - verdict.edge if len(reading.z) > 1 else 0.0
        verdict.reach += rate * (distance - verdict.reach)
        verdict.edge += rate * off
        verdict.sweep = (1.0 - rate) * (verdict.sweep + rate * off * off)
