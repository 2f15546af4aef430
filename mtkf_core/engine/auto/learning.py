"""Learns a sensor's noise and a target's process noise q from the innovations."""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    clip,
    eye,
    inner,
    kernel,
    outer,
    put,
    symmetric,
    trace,
)
from mtkf_core.engine.auto import fusion, noise
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Branch, Head, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring
from mtkf_core.models import unit_transition

MOST_NIS = 20.0  # above its mean: a sample teaches no more than one this far out would
# The same for q, if the sample may be a neighbour's: a q that grew would draw in more of those.
MOST_ASSIGNED = 1.0
NOISE = scoring.Temper(4.5, 0.7, 0.4)
MOTION = scoring.Temper(3.0, 3.0, 0.4)  # a target changes sooner than a sensor
REVISION = 0.7  # the share of its first-order change that the state takes when q changes
AGILITY_MEMORY = 10  # samples
SHAPE_EVERY = 3  # samples, between two steps on the additive noise's shape
SHAPE_RATE = 0.04  # the least share of that shape that one step decides
ROUNDNESS = 0.01  # how strongly the shape is drawn back to a sphere
HABIT_MEMORY = 1000  # samples
MATURE = 8  # samples, from which a track's motion counts as a habit

# Page's test for a track that lags. It sums how far each innovation continues the ones before it.
LAG_MEMORY = 0.7  # the share of their direction that one sample keeps
LAG_CAP = 4.0  # standard deviations: the most that one sample adds
LAG_DRIFT = 1.0  # and what each one takes off
LAG_SUSPECT = 1.5  # from this sum on, the innovation is not learned as noise, nor as evidence
LAG_GATE = 5.0  # from this one, the track lags. White innovations get there once in 100,000
LAG_KEEP = 0.6  # the share of it that is left once the track has caught up
# Catching up: the least growth of q; and the shares of the squared lag that go to q from now on,
# to one burst of process noise, and to one step.
LAG_GROWTH = 2.0
LAG_AGILITY = 0.003
LAG_BURST = 0.05
LAG_STEP = 0.25
# The opposite trap: innovations reverse one another, because q has taken over the noise.
TREND_RATE = 0.1  # how much one sample changes the running mean of Page's terms
REVERSING = 0.3  # standard deviations: a mean this far below 0 says so,
JITTER_SHARE = 0.2  # if the noise has less than this share in the innovation
JITTER_GROWTH = 2.0  # a sample, until it has more
# Anchors are alike. Of several that disagree, none may claim to be exact at the others' cost.
PEER_RATE = 0.05  # how much one sample changes their usual variance
PEER_FLOOR = 0.6  # the least share of that which one of them can have


class Lesson(NamedTuple):
    w: Vector  # S⁻¹e, shortened if the NIS is past a limit
    trend: float  # the score of log q that comes from the predicted mean
    sureness: float  # and its information


@kernel
def lesson(branch: Branch, fit: Fit, limit: float) -> Lesson:
    """`limit` is how far above its mean the NIS counts."""
    most, shift = limit + len(fit.w), fit.sight.C.dot(branch.dx)
    w = fit.w if fit.nis <= most else math.sqrt(most / fit.nis) * fit.w
    return Lesson(w, float(w.dot(shift)), float(shift.dot(fit.inverse.dot(shift))))


@kernel
def learn(setup: Setup, visit: Visit, sample: Sample, branch: Branch, fit: Fit) -> float:
    """Learn from a sample that the predicted branch takes. Returns by what factor q has changed.

    An innovation that continues the last ones says that q is too low against the noise, and one
    that reverses them the opposite.
    """
    taught, head, habits = lesson(branch, fit, MOST_NIS), visit.leader.head, visit.habits
    if visit.target.lagging < LAG_SUSPECT and not visit.target.tentative:
        _learn_noise(setup, visit, sample, fit, taught)
    if visit.target.assigned and fit.nis > MOST_ASSIGNED + len(fit.w):
        taught = lesson(branch, fit, MOST_ASSIGNED)
    ratio = learn_motion(setup, head, branch, fit, taught)
    if head.support >= MATURE and not visit.target.tentative:
        habits.count += 1
        rate, m = 1.0 / min(habits.count, HABIT_MEMORY), setup.m
        q, usual = head.process_noise.value, habits.process_noise
        habits.process_noise = usual * (q / usual) ** rate if min(q, usual) > TINY else q
        if setup.model.order > 1:
            velocity = branch.x[m : 2 * m]
            speed = velocity.dot(velocity) / m + branch.P[m, m]
            habits.speed += rate * (speed - habits.speed)
    return ratio


@kernel
def learn_motion(setup: Setup, head: Head, branch: Branch, fit: Fit, taught: Lesson) -> float:
    """Returns by what factor q has changed."""
    q, C, before = head.process_noise, fit.sight.C, head.process_noise.value
    score, information, share = scoring.evidence(C.dot(branch.dP).dot(C.T), fit.inverse, taught.w)
    head.agility += (share / len(C) - head.agility) / min(head.support + 1, AGILITY_MEMORY)
    if not (setup.learn_process_noise and before > TINY):
        return 1.0
    score, information = score + taught.trend, information + taught.sureness
    scoring.learn(q, score, information, share, setup.iteration.forgetting_factor, MOTION)
    return q.value / before


@kernel
def revised(branch: Branch, ratio: float) -> Branch:
    """The branch as it would be, to first order, had q always been `ratio` times what it was.

    Without this it would go on asking for a change that has been made, and q would swing.
    """
    x = branch.x + (REVISION * clip(math.log(ratio + TINY), -1.0, 1.0)) * branch.dx
    return Branch(x, branch.P + (ratio - 1.0) * branch.dP, branch.J, branch.dx, ratio * branch.dP)


@kernel
def is_lagging(visit: Visit, fit: Fit) -> bool:
    """A q that is far too low has no share in the innovation, and so no score. This finds it."""
    target, C = visit.target, fit.sight.C
    before = C.dot(visit.lag)
    # This is N(0, 1) if the innovations are white, whatever the direction that came before.
    along = fit.w.dot(before) / math.sqrt(abs(before.dot(fit.inverse.dot(before))) + TINY)
    if not target.assigned:  # else a run of them is as likely a neighbour that was taken for it
        target.lagging = max(0.0, target.lagging + min(LAG_CAP, along) - LAG_DRIFT)
    target.trend += TREND_RATE * (clip(along, -LAG_CAP, LAG_CAP) - target.trend)
    if target.lagging <= LAG_GATE:
        put(visit.lag, LAG_MEMORY * visit.lag + C.T.dot(fit.sight.e))
    return target.lagging > LAG_GATE


@kernel
def caught_up(setup: Setup, visit: Visit, sample: Sample, branch: Branch, fit: Fit) -> Branch:
    """The prediction of a track that lags, widened by the lag. Its q is raised too."""
    before, head = fit.sight.C.dot(visit.lag), visit.leader.head
    share = fit.w.dot(before) / (before.dot(fit.inverse.dot(before)) + TINY)
    lag, dt = (
        fusion.placing_gain(fit).dot(share * before),
        max(sample.t - head.time, visit.sensor.period),
    )
    needed = process_noise_for(setup, sample, lag.dot(lag) / setup.m, dt)
    scoring.guess(
        head.process_noise, max(LAG_GROWTH * head.process_noise.value, LAG_AGILITY * needed)
    )
    visit.target.lagging = LAG_KEEP * LAG_GATE
    burst = (LAG_BURST * needed) * unit_transition(setup.model, dt)[1]
    P = branch.P + LAG_STEP * outer(lag, lag) + burst
    return Branch(branch.x, P, branch.J, 0.0 * branch.dx, branch.dP)


@kernel
def process_noise_for(setup: Setup, sample: Sample, variance: float, dt: float) -> float:
    """The q that adds this variance to each measured value in `dt` seconds; 0 if none does."""
    reach = inner(sample.H.dot(unit_transition(setup.model, dt)[1]), sample.H) / setup.m
    return float(variance / reach) if reach > TINY else 0.0


@kernel
def _learn_noise(setup: Setup, visit: Visit, sample: Sample, fit: Fit, taught: Lesson) -> None:
    sensor, inverse, white = visit.sensor, fit.inverse, fit.noise
    rho, whole = setup.iteration.forgetting_factor, inner(inverse, white.N) + TINY
    sensor.uses_factor = noise.uses_factor(sensor, sample)
    for variance, part in (
        (sensor.gain, white.radial),
        (sensor.bearing, white.lateral),
        (sensor.factor if sensor.uses_factor else sensor.additive, white.R),
    ):
        if variance.value > 0.0:
            score, information, share = scoring.evidence(part, inverse, taught.w)
            blame = share / whole
            score, information = (
                score - blame * taught.trend,
                information + blame * blame * taught.sureness,
            )
            scoring.learn(variance, score, information, share, rho, NOISE)
            if visit.target.trend < -REVERSING and whole < JITTER_SHARE * len(inverse):
                scoring.guess(variance, JITTER_GROWTH * variance.value)
    sensor.count += 1
    if sensor.ranges:
        habits, level = visit.habits, float(trace(white.N))
        usual = habits.anchor_noise if habits.anchor_noise > 0.0 else level
        habits.anchor_noise = usual * (level / usual) ** PEER_RATE
        if level < PEER_FLOOR * usual:
            sensor.additive.value += PEER_FLOOR * usual - level
    if len(inverse) > 1 and not sensor.uses_factor and sensor.count % SHAPE_EVERY == 0:
        _learn_shape(visit.shape, white.R, inverse, taught.w)


@kernel
def _learn_shape(shape: Matrix, R: Matrix, inverse: Matrix, w: Vector) -> None:
    """One step of expectation maximisation for R, of which only the change in shape is kept."""
    change = shape.dot(outer(w, w) - inverse).dot(R) + ROUNDNESS * eye(len(w))
    new = symmetric(shape + SHAPE_RATE * change)
    if 0.0 < trace(new) < math.inf:
        put(shape, (len(w) / trace(new)) * new)
