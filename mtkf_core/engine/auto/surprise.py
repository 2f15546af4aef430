"""The one account of a sample that does not fit: a deep fade, a swerve, an outlier or a jump.

A small surprise is a swerve, and the track takes it. Any other is refused, and begins a rival.
Each later sample goes to the likelier of the two, and the rival takes over once it has had them
for `jump_time`, or has had as many as the track.
"""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, eye, fill, kernel, put, solve, trace
from mtkf_core.engine import outputs
from mtkf_core.engine.auto import fusion, learning, noise, opening, state
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Branch, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring
from mtkf_core.models import unit_transition

JUMP = -2  # in place of a status: the rival has become the track

GATE = 15.0  # plus three for each value: the NIS that one ordinary sample in 30,000 exceeds
BLOCKED = 10.0  # the gate for a range that is too long, as a blocked path makes it
STILL_BLOCKED = 1.0  # and for the next one, since a path stays blocked for seconds
GUESSED = 15.0  # samples: the gate is twice as wide while the noise rests on this many
SWERVE = 100.0  # how many times its q a target may show in one step
SMALL_STEP = 0.015  # of the distance: a step that is lost in any sensor's calibration
GAP_PERIODS = 1.5  # a sensor that is silent for longer has lost sight, often because of a swerve
GAP_SPEED = 0.25  # distances a second: how far the target may stray meanwhile
WIDE = 0.3  # of the distance: a step that may as well be a wrong fix
ROOM = 0.5  # the share of the gate within which a swerve puts its sample

FADE_SPREAD = 0.1  # of a deep fade's gain, relative to the mean
FADE_RATE = 0.03  # the share of samples that are expected to be deep fades
MOST_FADES = 20  # in a row, before the target is believed to be near the sensor
CLEAR = 9.0  # three standard deviations, squared

FAVOUR = 3.0  # nats by which the rival must be likelier to get a sample that fits the track
RIVAL_AGILITY = 0.01  # a rival's q, as its share of the squared surprise
LEAST_RUN = 4  # samples: any two agree on some velocity, and three often do by chance
SETBACK = 2  # samples of the rival's run that one sample against it undoes
MISSES = 3.0  # periods without a sample after which a rival ends, if jump_time has passed too
CROWD = 20  # samples that a rival must take beside a living track to count as a second target

LOCKED_OUT = 10  # samples in a row that a sensor is refused before its noise is doubted
LOCKED_OUT_TIME = 3.0  # and seconds beyond jump_time
SETTLED = 4  # samples: a younger track takes almost anything, which clears no sensor


@kernel
def fits(visit: Visit, fit: Fit) -> bool:
    """Whether the sample passes the gate, given the doubt about the calibration."""
    limit, group, e = _gate(visit, fit), visit.group, fit.sight.e
    if fit.nis <= limit or not group.verdict.has_moved:
        return fit.nis <= limit
    return e.dot(solve(fit.S + fit.B.dot(group.doubt).dot(fit.B.T), e)) <= limit


@kernel
def is_deep_fade(visit: Visit, sample: Sample, reading: Reading, fit: Fit) -> bool:
    """Whether a gain near 0 explains the sample better than an ordinary one does."""
    signal = reading.gain * reading.gain * fit.sight.y.dot(fit.sight.y)
    faded = reading.z.dot(reading.z) / (FADE_SPREAD**2 * signal + TINY)  # its NIS as a fade
    if not (
        faded < CLEAR
        and sample.locates
        and reading.is_whole
        and visit.leader.head.support >= SETTLED
    ):
        return False
    radial = trace(fit.noise.radial)
    if signal < CLEAR * (trace(fit.S) - radial) or visit.trail.trace.fades >= MOST_FADES:
        return False  # the target may well be near the sensor
    narrower = max(math.sqrt(abs(radial) / signal) / FADE_SPREAD, 1.0)
    found = 0.5 * (fit.nis - faded) + math.log(FADE_RATE * narrower) > 0.0
    visit.trail.trace.fades += 1 if found else 0
    return found


@kernel
def swerved(
    setup: Setup, visit: Visit, reading: Reading, branch: Branch, fit: Fit, t: float
) -> Branch:
    """The prediction, widened by the least credible swerve that lets the sample in, if any does."""
    C, e, y, limit = fit.sight.C, fit.sight.e, fit.sight.y, _gate(visit, fit)
    q = fusion.process_noise(setup, visit.leader.head)
    slack = (SWERVE * q) * unit_transition(setup.model, t - visit.target.newest)[1]
    if not visit.sensor.on_map:
        step = ((SMALL_STEP + GAP_SPEED * _gap(visit, t)) * reading.gain) * fusion.placing_gain(fit)
        slack = slack + y.dot(y) * step.dot(step.T)
    seen, share = C.dot(slack).dot(C.T), 1.0
    if fit.sight.is_long or not e.dot(solve(fit.S + seen, e)) < limit:
        return branch
    for _ in range(40):
        if not e.dot(solve(fit.S + (0.5 * share) * seen, e)) < ROOM * limit:
            break
        share *= 0.5
    return Branch(branch.x, branch.P + share * slack, branch.J, branch.dx, branch.dP)


@kernel
def judge(
    setup: Setup,
    visit: Visit,
    sample: Sample,
    reading: Reading,
    branch: Branch,
    fit: Fit,
    swerves: bool,
) -> int:
    """FUSED if the track is to take the sample. Else the rival has it: OUTLIER, or JUMP."""
    target, head, history, t = visit.target, visit.leader.head, visit.trail.trace, sample.t
    if target.assigned:
        return outputs.FUSED
    passes, claimed = not swerves or fits(visit, fit), False
    if target.has_rival:
        to_beat = fit.log_density + FAVOUR if passes else -math.inf
        claimed = _offer(setup, visit, sample, reading, to_beat)
    if passes and not claimed:
        e, y = fit.sight.e, reading.gain * fit.sight.y
        wide = e.dot(e) > WIDE * WIDE * y.dot(y)
        blind = _gap(visit, t) > 0.0 and (swerves or wide)
        if blind or swerves and wide:  # the track has to prove itself anew, against its old self
            _keep_rival(setup, visit, sample, branch, head.process_noise.value, head.support)
            head.support = 0 if blind else min(head.support, SETTLED - 2)
        history.strikes, history.fades = history.strikes if head.support < SETTLED else 0, 0
        return outputs.FUSED

    history.strikes_start = history.strikes_start if history.strikes > 0 else t
    history.strikes += 1
    if not (claimed or _begin_rival(setup, visit, sample, reading, branch, fit)):
        return outputs.OUTLIER
    target.run_start = target.run_start if target.run > 0 else t
    target.run += 1
    lasted = target.run >= LEAST_RUN and t - target.run_start >= setup.jump_time * (1.0 - 1e-6)
    if not (lasted or target.run >= head.support and t > head.time):
        return outputs.OUTLIER
    rival = state.rival(setup, visit)
    former = 1.0 * visit.leader.whole
    put(visit.leader.whole, rival.whole)
    put(rival.whole, former)
    fill(visit.lag, 0.0)
    target.run, target.rival_start, target.rival_count, target.lagging = 0, t, 0, 0.0
    return JUMP


@kernel
def is_locked_out(setup: Setup, visit: Visit, t: float) -> bool:
    history = visit.trail.trace
    long = t - history.strikes_start > setup.jump_time + LOCKED_OUT_TIME
    return history.strikes >= LOCKED_OUT and long


@kernel
def give_in(setup: Setup, visit: Visit, sample: Sample, reading: Reading, fit: Fit) -> None:
    """Take a sensor that is locked out to be as noisy as it looks."""
    noise.overrule(setup, visit.sensor, sample, reading.gain, fit.sight.e.dot(fit.sight.e))
    visit.sensor.count, visit.trail.trace.strikes = opening.GUESSING, 0


@kernel
def _gate(visit: Visit, fit: Fit) -> float:
    limit = GATE + 3.0 * len(fit.w)
    if fit.sight.is_long:
        limit = BLOCKED if visit.trail.trace.strikes == 0 else STILL_BLOCKED
    if visit.sensor.guess == math.inf:  # the noise that is assumed until then is wide enough
        return limit
    return limit * (1.0 + GUESSED / (visit.sensor.count + 1.0))


@kernel
def _gap(visit: Visit, t: float) -> float:
    """For how many seconds the target has been out of sight."""
    period = visit.sensor.period
    return max(t - visit.target.newest - GAP_PERIODS * period, 0.0) if period > 0.0 else 0.0


@kernel
def _offer(setup: Setup, visit: Visit, sample: Sample, reading: Reading, to_beat: float) -> bool:
    """Give the sample to the rival if it fits, with a log density above `to_beat`."""
    target, rival = visit.target, state.rival(setup, visit)
    if target.rival_locates != sample.locates:
        return False
    if sample.t - rival.head.time > max(setup.jump_time, MISSES * visit.sensor.period):
        target.has_rival = False
        return False
    branch = fusion.predicted(setup, visit.known, rival, visit.group, sample.t)
    fit = fusion.weigh(setup, visit, sample, reading, branch)
    if not (fits(visit, fit) and fit.log_density > to_beat):
        target.run = max(target.run - SETBACK, 0)
        return False
    taught = learning.lesson(branch, fit, learning.MOST_NIS)
    ratio = learning.learn_motion(setup, rival.head, branch, fit, taught)
    fusion.save(rival, visit.group, sample.t, learning.revised(fusion.updated(branch, fit), ratio))
    target.rival_count += 1
    if target.rival_count >= CROWD and sample.t - target.rival_start > 2.0 * setup.jump_time:
        visit.sensor.crowded, visit.sensor.crowded_at = reading.is_whole, sample.t
    return True


@kernel
def _begin_rival(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, branch: Branch, fit: Fit
) -> bool:
    """It starts at the sample, and allows that the target has really moved that fast."""
    head = visit.leader.head
    dt = max(sample.t - head.time, visit.sensor.period, 1e-6)
    miss = fit.sight.e.dot(fit.sight.e) / (reading.gain * reading.gain * len(fit.w))
    P = branch.P + (miss / (dt * dt)) * eye(setup.n)
    for i in range(0 if sample.locates else setup.m):
        P[i, i] = branch.P[i, i]
    prior = Branch(branch.x, P, branch.J, branch.dx, branch.dP)
    rival, _, found = opening.placed(setup, visit, sample, reading, prior)
    if found:
        q = learning.process_noise_for(setup, sample, RIVAL_AGILITY * miss, dt)
        _keep_rival(setup, visit, sample, rival, max(q, head.process_noise.value), 0)
    return found


@kernel
def _keep_rival(
    setup: Setup, visit: Visit, sample: Sample, branch: Branch, q: float, support: int
) -> None:
    target, rival = visit.target, state.rival(setup, visit)
    scoring.guess(rival.head.process_noise, q)
    rival.head.support = support
    fusion.save(rival, visit.group, sample.t, branch)
    target.has_rival, target.rival_locates = True, sample.locates
    target.run, target.rival_start, target.rival_count = 0, sample.t, 0
