"""How a track begins, and how the first samples give the scale of everything."""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, eye, fill, kernel, trace, zero_vector, zeros
from mtkf_core.engine import setup as keys
from mtkf_core.engine import track
from mtkf_core.engine.auto import calibration, fusion, learning, noise, sensing
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Branch, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring

GUESSING = 5  # for how many samples a sensor's noise may be guessed anew
SMALLER = 0.01  # a squared step below this share of the guess shows that it rests on a wrong fix
LARGER = 25.0  # and one above this, that the first step was short by chance
YOUNG = 8  # samples, within which a new guess begins the track anew
FIRST_AGILITY = 0.1  # the first guess of q, as its share of the squared step
LATE_AGILITY = 0.01  # the same for a track that goes on, and has less to find out
ANCHOR_LEVEL = 0.3  # of the variance that is assumed of other sensors at first
FASTER = 2.0  # a new track allows for this many times the usual squared speed
STRIDE = 0.01  # of the distance: in a crowd it may go this far a frame, however still the rest are
# No gain is as steady as map coordinates are exact. These are squared steps over squared lengths.
MAP_STEP, FAR_MAP_STEP = 1e-10, 1e-6


@kernel
def assume(setup: Setup, visit: Visit, sample: Sample) -> None:
    """The noise of a sensor that has shown no step yet."""
    gain = sensing.mean_gain(visit, sample)
    noise.guess(
        setup,
        visit.sensor,
        sample,
        gain,
        (ANCHOR_LEVEL if visit.sensor.ranges else 1.0) * _first_level(sample),
    )
    visit.sensor.on_map = _is_far(sample, gain)


@kernel
def rescales(setup: Setup, visit: Visit, sample: Sample, reading: Reading, interval: float) -> bool:
    """Guess noise, q and speed from a new sensor's step. True if the track must begin anew."""
    sensor, habits, trail = visit.sensor, visit.habits, visit.trail
    if sensor.count >= GUESSING or visit.target.assigned or not 0.0 < interval < math.inf:
        return False
    step = math.inf  # squared, on one axis, from the nearer of the last two: one may be wrong
    for i, fix in enumerate((trail.fix, trail.earlier)):
        change = reading.fix - fix[0 : len(reading.fix)]
        if i < trail.trace.count and change.dot(change) > TINY:
            step = min(step, float(change.dot(change)) / len(change))
    if step == math.inf or SMALLER * sensor.guess <= step <= LARGER * sensor.guess:
        return False

    if not reading.is_whole:  # one range's step says too little, so its noise starts as assumed
        sensor.guess = step
        if habits.process_noise == 0.0:
            habits.process_noise = learning.process_noise_for(
                setup, sample, FIRST_AGILITY * step, interval
            )
        return False

    level = step * reading.gain * reading.gain
    sensor.guess, sensor.count = step, 0
    noise.guess(setup, sensor, sample, reading.gain, level)
    exact = FAR_MAP_STEP if _is_far(sample, reading.gain) else MAP_STEP
    sensor.on_map = not sample.posed and level < exact * sample.z.dot(sample.z)
    anew = visit.leader.head.support < YOUNG and visit.target.anchored == sample.locates
    if (anew or habits.process_noise == 0.0) and setup.initial_process_noise == 0.0:
        share = FIRST_AGILITY if anew else LATE_AGILITY
        habits.process_noise = learning.process_noise_for(setup, sample, share * step, interval)
    if anew:
        habits.speed, habits.count = step / (interval * interval + TINY), 0
    return anew


@kernel
def forget(setup: Setup, visit: Visit, sample: Sample, reading: Reading) -> None:
    """The noise and q have lost the target, so they are guessed anew."""
    noise.overrule(setup, visit.sensor, sample, reading.gain, _first_level(sample))
    visit.sensor.guess, visit.sensor.count, visit.trail.trace.strikes = math.inf, 0, 0
    visit.habits.process_noise, visit.habits.speed = setup.initial_process_noise, 0.0
    visit.habits.count = 0
    visit.leader.head.time = -math.inf


@kernel
def start(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, moving: bool
) -> tuple[Branch, Fit, bool]:
    """Begin a track here, if the samples so far say where that is.

    `moving`: one that has only summed velocities so far goes on.
    """
    if moving:
        prior = fusion.predicted(setup, visit.known, visit.leader, visit.group, sample.t)
    else:
        prior = _at_rest(setup, visit, sample, reading)
    branch, fit, found = placed(setup, visit, sample, reading, prior)
    if found:
        if visit.sensor.count < GUESSING and not visit.group.verdict.news > 0.0:
            calibration.survey(setup, visit, reading)
        _begin(visit, sample.t, branch, sample.locates, 0)
    return branch, fit, found


@kernel
def begin_as_given(setup: Setup, visit: Visit, sample: Sample, reading: Reading) -> None:
    """At the settings' initial state. Without a covariance, it is as good as this sample shows."""
    P = setup.initial_covariance
    if not setup.has_initial_covariance:
        e = sensing.see(setup, visit, sample, reading, setup.initial_state).e / reading.gain
        P = (_variance(visit, sample, reading) + e.dot(e) / len(e)) * eye(setup.n)
    _begin(visit, sample.t, fusion.blank(setup, setup.initial_state, P), True, YOUNG)


@kernel
def begin_as_told(setup: Setup, visit: Visit, sample: Sample) -> None:
    """At a position that the user sets."""
    N, q = track.placing_noise(sample), fusion.process_noise(setup, visit.leader.head)
    x, P = track.blank_start(setup, False, trace(N) / setup.m, q)
    x, P = track.placed(setup, sample, x, P, 1.0, N)
    _begin(visit, sample.t, fusion.blank(setup, x, P), True, 0)


@kernel
def placed(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, prior: Branch
) -> tuple[Branch, Fit, bool]:
    """The prior with the part that the sample measures replaced by it, if that can be done."""
    x, P, found = sensing.place(setup, visit, sample, reading, prior.x, prior.P)
    none = zeros(setup.n, setup.n)
    fit = fusion.weigh(setup, visit, sample, reading, Branch(x, none, prior.J, prior.dx, none))
    moved = Branch(x, P, prior.J, 0.0 * x, none)
    return fusion.corrected(moved, fit, fusion.placing_gain(fit), fit.noise.N), fit, found


@kernel
def _begin(visit: Visit, t: float, branch: Branch, anchored: bool, support: int) -> None:
    target, head = visit.target, visit.leader.head
    target.anchored, target.has_rival, target.newest, target.lagging = anchored, False, t, 0.0
    head.support, target.viewer, target.waits = support, -1, not anchored
    scoring.guess(head.process_noise, visit.habits.process_noise)
    sums = target.sums
    sums.count, sums.oo, sums.of, sums.ff, sums.is_best = 0, 0.0, 0.0, 0.0, False
    fill(visit.lag, 0.0)
    fusion.save(visit.leader, visit.group, t, branch)


@kernel
def _at_rest(setup: Setup, visit: Visit, sample: Sample, reading: Reading) -> Branch:
    """What is assumed before a first fix: rest, give or take the speed that is usual."""
    if setup.has_initial_covariance:
        return fusion.blank(setup, zero_vector(setup.n), setup.initial_covariance)
    variance, speed = _variance(visit, sample, reading), FASTER * visit.habits.speed
    if setup.model.order == 0 or speed == 0.0:
        q = 0.0 if setup.learn_process_noise else setup.model.process_noise
        speed = track.WIDE_NOISE * variance + track.WIDE_PROCESS * q
    elif visit.target.assigned and visit.sensor.period > 0.0 and not visit.sensor.on_map:
        speed += (STRIDE / (reading.gain * visit.sensor.period)) ** 2 * reading.z.dot(reading.z)
    P = speed * eye(setup.n)
    for i in range(setup.m if setup.model.order > 0 else 0):
        P[i, i] = variance  # dead reckoning counts from where it starts
    return fusion.blank(setup, zero_vector(setup.n), P)


@kernel
def _variance(visit: Visit, sample: Sample, reading: Reading) -> float:
    """Of the fix on one axis, if the target is where it says."""
    m, y = len(reading.z), reading.z / reading.gain
    return trace(noise.expected(visit, sample, reading, y, zeros(m, m)).N) / (m * reading.gain**2)


@kernel
def _first_level(sample: Sample) -> float:
    level = keys.DEFAULT_RELATIVE_GAIN_VARIANCE * sample.z.dot(sample.z)
    return level if level > TINY else keys.DEFAULT_ADDITIVE_VARIANCE


@kernel
def _is_far(sample: Sample, gain: float) -> bool:
    return sample.z.dot(sample.z) > (keys.MAP_DISTANCE * gain) ** 2
