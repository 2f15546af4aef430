"""What a sample that does not fit can be: a deep fade, an outlier, or a swerve of the target.

One sample cannot tell the last two apart. So the track takes the likelier account, a rival takes
the other, and the next samples decide between them.
"""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, Vector, add_block, clip, eye, kernel, solve, trace
from mtkf_core.engine import track
from mtkf_core.engine.auto import branch as branches
from mtkf_core.engine.auto import fusion, layout, learning, noise
from mtkf_core.engine.auto.branch import Branch
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman, scoring

USUAL_RATE, LEAST_RATE, MOST_RATE = 0.01, 0.005, 0.3  # of outliers, and of deep fades
RATE_MEMORY = 200.0  # samples
FADE_SPREAD = 0.1  # of a deep fade's gain, relative to the mean
MOST_FADES = 20.0  # in a row, before the target is believed to be at the sensor
OUTLIER_SPREAD = 10.0  # standard deviations: the scale of the outliers' Cauchy density
MOST_EVIDENCE = 4.0  # nats from one sample, since wrong fixes come in bursts
RIVAL_LIFE = 10.0  # samples
# A swerve is credible up to this many times the largest q of late, or the last swerve's variance,
# and up to this share of the distance.
AGILE, ESCALATION, SMALL_STEP = 10.0, 100.0, 0.01


@kernel
def gate(setup: Setup, own: Vector) -> float:
    """The NIS past which a sample is a surprise. It is wider while the noise is a guess."""
    return (15.0 + 3.0 * setup.m) * (1.0 + 15.0 / (own[layout.COUNT] + 0.1))


@kernel
def is_deep_fade(setup: Setup, state: Vector, sample: Sample, fit: Fit) -> tuple[bool, float]:
    """Whether that is the likeliest account of the sample, and its log density in the likeliest."""
    own, z, gain = layout.own(setup, state, sample.sensor), sample.z, fit.sight.gain
    other, fade, chance = _density(setup, own, fit), -math.inf, 0.0
    signal, age = gain * gain * (fit.sight.y @ fit.sight.y), layout.shared(setup, state)[layout.AGE]
    # A velocity near 0 is more often a halt, and a young track may itself be what is wrong.
    most = 0.0 if sample.velocity or age < 2.0 else 2.0 if age < layout.MATURE else MOST_FADES
    if z @ z < 0.2 * signal and own[layout.FADES] < most:
        rest = fit.noise.N - fit.noise.radial
        if signal > 9.0 * trace(rest) + (0.0 if age < layout.MATURE else 4.0 * trace(fit.M)):
            S = rest + (FADE_SPREAD * gain) ** 2 * fit.noise.A
            fade = math.log(own[layout.FADE_RATE]) + kalman.log_density(z @ solve(S, z), S)
            chance = 1.0 / (1.0 + math.exp(min(other - fade, 50.0)))
    _count(own, layout.FADE_RATE, chance)
    if fade > other:
        own[layout.FADES] += 1.0
    return fade > other, max(fade, other)


@kernel
def judge(
    setup: Setup, state: Vector, sample: Sample, phi: Vector, branch: Branch, fit: Fit
) -> tuple[Branch, Fit, bool]:
    """The branch that leads after a surprise or beside a rival, its fit, and whether it swerved."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    contested = False
    if shared[layout.RIVAL_LIFE] > 0.0:
        branch, fit, contested = _contest(setup, state, sample, phi, branch, fit)
    if fit.nis <= gate(setup, own):
        return branch, fit, False

    slack = _slack(setup, state, sample, fit)
    odds = _swerve_odds(setup, own, fit, slack)
    if contested and odds <= 0.0:
        return branch, fit, False
    variance = min(_shortfall(setup, fit), slack if odds > 0.0 else math.inf)
    other = _swerved(setup, state, sample, branch, variance)
    other_fit = fusion.weigh(setup, state, sample, phi, other)
    shared[layout.RIVAL_LIFE], shared[layout.RIVAL_KIND] = RIVAL_LIFE, layout.kind(sample)
    if odds <= 0.0:
        other = fusion.taken(setup, state, sample, phi, other, other_fit)
        _keep_rival(setup, state, other, sample.t, odds, False)
        return branch, fit, False
    _keep_rival(setup, state, branch, sample.t, -odds, True)
    if (
        own[layout.COUNT] < 0.5 * layout.SETTLED
    ):  # the surprise may as well show that the guess was low
        learning.learn(setup, state, sample, branch, fusion.shrunk(fit, gate(setup, own)))
    _note_swerve(setup, state, sample, variance)
    return other, other_fit, True


@kernel
def tally(setup: Setup, state: Vector, sample: Sample, outlier: bool, swerved: bool) -> None:
    """Keep the books on a sample that is no deep fade."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    kind = layout.kind(sample)  # a velocity says nothing on a doubt about a position
    _count(own, layout.OUTLIER_RATE, 1.0 if outlier else 0.0)
    if outlier:
        # While other sensors confirm the track, this one may well be watching another target.
        own[layout.STRIKES] += 1.0 if shared[layout.MISSED] == kind else 0.2
        shared[layout.MISSED] = kind
        return
    own[layout.STRIKES] = own[layout.FADES] = 0.0
    if shared[layout.MISSED] == kind:
        shared[layout.MISSED] = 0.0
    if not swerved and shared[layout.AGE_KIND] == kind:
        shared[layout.AGE] += 1.0
    if shared[layout.AGE] > 2.0 * layout.MATURE:
        shared[layout.SWERVES], shared[layout.OPENER] = 0.0, layout.NOBODY


@kernel
def _count(own: Vector, place: int, share: float) -> None:
    """Update a running rate with one sample, which is such an event by this share."""
    own[place] = clip(own[place] + (share - own[place]) / RATE_MEMORY, LEAST_RATE, MOST_RATE)


@kernel
def _density(setup: Setup, own: Vector, fit: Fit) -> float:
    """The log density of the sample as an ordinary one or as an outlier, whichever is larger."""
    m, ordinary = setup.m, fit.log_peak - 0.5 * fit.nis
    if fit.nis < 9.0:
        return ordinary
    half = 0.5 * (m + 1)
    cauchy = math.lgamma(half) - half * math.log(math.pi * (1.0 + fit.nis / OUTLIER_SPREAD**2))
    scale = fit.log_peak + m * (0.5 * kalman.LOG_TWO_PI - math.log(OUTLIER_SPREAD))
    return max(ordinary, math.log(own[layout.OUTLIER_RATE]) + cauchy + scale)


@kernel
def _slack(setup: Setup, state: Vector, sample: Sample, fit: Fit) -> float:
    """The variance of the largest swerve that is as likely as an outlier."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    young = shared[layout.AGE] < layout.MATURE and shared[layout.AGE_KIND] == layout.kind(sample)
    if young and shared[layout.SWERVES] < 0.0:
        return math.inf  # the fixes that began the track may be the wrong ones
    q = max(shared[layout.PEAK], branches.process_noise(setup, state))
    variance = AGILE * q * noise.reach(setup, sample, sample.t - state[track.TIME])[1]
    if young:
        variance += ESCALATION * shared[layout.SWERVE_SIZE]
    uncalibrated = shared[layout.COUPLING] == layout.UNCOUPLED and setup.calibrates
    if uncalibrated and own[layout.ON_MAP] == 0.0:  # such a step is lost in the gain's error
        variance += SMALL_STEP**2 * (fit.sight.y @ fit.sight.y)
    if own[layout.PACE] > 0.0:  # a sensor often loses sight of a target because it swerves
        gap = (sample.t - state[track.NEWEST]) / own[layout.PACE]
        variance *= clip(gap, 1.0, 100.0) ** 2
    return variance


@kernel
def _swerve_odds(setup: Setup, own: Vector, fit: Fit, slack: float) -> float:
    """The log odds of a swerve against an outlier, before any later sample."""
    if slack == math.inf:
        return 1.0
    nis = _nis_with(fit, fit.sight.gain**2 * slack)
    odds = 1.5 * math.log(0.65 * gate(setup, own) / (nis + TINY))
    odds -= 2.5 * math.log(max(own[layout.OUTLIER_RATE] / USUAL_RATE, 1.0))
    return clip(odds, -2.5 * MOST_EVIDENCE, 1.0)


@kernel
def _shortfall(setup: Setup, fit: Fit) -> float:
    """About the least variance that the prediction needs on each axis to explain the sample."""
    variance = fit.sight.e @ fit.sight.e
    for _ in range(20):
        if not _nis_with(fit, 0.25 * variance) < 8.0 + 2.0 * setup.m:
            break
        variance *= 0.25
    return variance / fit.sight.gain**2


@kernel
def _nis_with(fit: Fit, variance: float) -> float:
    return fit.sight.e @ solve(fit.S + variance * eye(len(fit.S)), fit.sight.e)


@kernel
def _swerved(
    setup: Setup, state: Vector, sample: Sample, branch: Branch, variance: float
) -> Branch:
    """The prediction, widened by a jump and by a burst of process noise, each of this variance."""
    jump, P = track.placing_gain(setup, sample, 1.0), 1.0 * branch.P
    add_block(P, 0, 0, variance * jump @ jump.T)
    Q, reach = noise.reach(setup, sample, sample.t - state[track.TIME])
    if reach > TINY:
        add_block(P, 0, 0, (0.5 * variance / reach) * Q)
    return Branch(branch.x, P, branch.J, 0.0 * branch.dx, branch.dP)


@kernel
def _contest(
    setup: Setup, state: Vector, sample: Sample, phi: Vector, branch: Branch, fit: Fit
) -> tuple[Branch, Fit, bool]:
    """The branch that leads after this sample, its fit, and whether the other one fits too."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    rival = branches.load(setup, state, layout.RIVAL)
    rival = branches.predicted(setup, state, rival, sample.t - shared[layout.RIVAL_TIME])
    rival_fit, limit = fusion.weigh(setup, state, sample, phi, rival), gate(setup, own)
    fits, odds = 0.0 <= rival_fit.nis <= limit, shared[layout.RIVAL_ODDS]
    former = shared[layout.RIVAL_LED] > 0.0
    decides = shared[layout.RIVAL_KIND] == layout.kind(sample)
    if decides:
        evidence = -MOST_EVIDENCE if fit.nis <= limit else 0.0
        if fits:
            evidence = rival_fit.log_peak - 0.5 * rival_fit.nis - _density(setup, own, fit)
        odds += clip(evidence, -MOST_EVIDENCE, MOST_EVIDENCE)
        shared[layout.RIVAL_LIFE] -= 1.0
    if decides and fits and odds > 0.0:
        if former:
            shared[layout.AGE] = layout.MATURE - 1.0
            _count(own, layout.OUTLIER_RATE, 1.0)
        else:
            _note_swerve(setup, state, sample, _shortfall(setup, fit))
        branch, rival, fit, rival_fit = rival, branch, rival_fit, fit
        fits, odds, former = rival_fit.nis <= limit, -odds, not former
        shared[layout.RIVAL_LIFE] = RIVAL_LIFE
    if fits:
        rival = fusion.taken(setup, state, sample, phi, rival, rival_fit)
    _keep_rival(setup, state, rival, sample.t, odds, former)
    if decides and not former and fit.nis <= limit and (not fits or odds < -1.5 * MOST_EVIDENCE):
        shared[layout.RIVAL_LIFE] = 0.0
    return branch, fit, fits and decides


@kernel
def _keep_rival(
    setup: Setup, state: Vector, rival: Branch, t: float, odds: float, former: bool
) -> None:
    """`former` says that the rival was the track, which one good sample may then restore."""
    shared = layout.shared(setup, state)
    branches.save(setup, state, layout.RIVAL, rival)
    shared[layout.RIVAL_TIME], shared[layout.RIVAL_LED] = t, 1.0 if former else 0.0
    shared[layout.RIVAL_ODDS] = max(odds, -0.75 * MOST_EVIDENCE) if former else odds


@kernel
def _note_swerve(setup: Setup, state: Vector, sample: Sample, variance: float) -> None:
    """The track has swerved. The more often it does so before it matures, the more q may grow."""
    shared = layout.shared(setup, state)
    shared[layout.SWERVES] += 1.0
    shared[layout.SWERVE_SIZE] = variance
    shared[layout.AGE], shared[layout.AGE_KIND] = 1.0, layout.kind(sample)
    reach = noise.reach(setup, sample, sample.t - state[track.TIME])[1]
    if shared[layout.SWERVES] > 0.0 and reach > TINY:
        q = layout.record(shared, layout.PROCESS_NOISE)
        most = 3.0 ** min(shared[layout.SWERVES] ** 2, 25.0)
        scoring.reopen(q, clip(0.07 * variance / (reach * q[scoring.VALUE] + TINY), 1.0, most))
