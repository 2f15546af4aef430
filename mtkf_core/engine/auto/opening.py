"""How a track begins, and how the first samples give the scale of everything."""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, Vector, add_block, kernel, store, trace, zeros
from mtkf_core.engine import setup as keys
from mtkf_core.engine import track
from mtkf_core.engine.auto import branch as branches
from mtkf_core.engine.auto import calibration, fusion, layout, noise, surprise
from mtkf_core.engine.auto.branch import Branch
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.noise import Noise
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring
from mtkf_core.models import transition

GUESSING = 5.0  # for how many samples a sensor's noise may be guessed anew
LOCKED_OUT = 6.0  # strikes
# The first guess of q, as its share of a step. A new track had better follow than lag.
FIRST_AGILITY, LATE_AGILITY = 0.3, 0.01


@kernel
def fix(sample: Sample, gain: float) -> Vector:
    """Where a sample says that the target is."""
    return sample.origin + sample.axes @ sample.z / gain if sample.posed else sample.z / gain


@kernel
def assume(setup: Setup, own: Vector, sample: Sample, gain: float) -> None:
    """The noise of a sensor's first fix, of which nothing can be known: a tenth of z."""
    noise.guess(setup, own, sample, gain, _first_level(sample), False)
    own[layout.ON_MAP] = 1.0 if sample.z @ sample.z > (keys.MAP_DISTANCE * gain) ** 2 else 0.0


@kernel
def forget(setup: Setup, state: Vector, sample: Sample) -> None:
    """The numbers have overflowed, so the noise and q that led there are guessed anew."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    own[layout.COUNT], own[layout.STEP] = 0.0, math.inf
    shared[layout.OPENER], shared[layout.PEAK] = layout.ANYBODY, 0.0
    gain = calibration.mean_gain(setup, sample)
    noise.guess(setup, own, sample, gain, _first_level(sample), True)
    scoring.guess(layout.record(shared, layout.PROCESS_NOISE), setup.initial_process_noise)


@kernel
def _first_level(sample: Sample) -> float:
    level = keys.DEFAULT_RELATIVE_GAIN_VARIANCE * (sample.z @ sample.z)
    return level if level > TINY else keys.DEFAULT_ADDITIVE_VARIANCE


@kernel
def takes_as_noise(setup: Setup, state: Vector, sample: Sample, fit: Fit) -> bool:
    """Take a new sensor, or one that nothing else explains, to be as noisy as it looks."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    locked_out = own[layout.STRIKES] >= LOCKED_OUT and fit.nis > surprise.gate(setup, own)
    if not (locked_out or own[layout.COUNT] == 0.0 and fit.nis > setup.m):
        return False
    noise.guess(setup, own, sample, fit.sight.gain, fit.sight.e @ fit.sight.e, locked_out)
    own[layout.COUNT], own[layout.STEP] = min(own[layout.COUNT], 1.0), math.inf
    if locked_out and shared[layout.MISSED] == layout.kind(sample):  # nothing confirms the track
        shared[layout.OPENER], shared[layout.AGE] = sample.sensor, 1.0
    return True


@kernel
def take_scale(setup: Setup, state: Vector, sample: Sample, interval: float) -> None:
    """Guess the noise and q from the step since the sensor's last fix, and rebuild a new track.

    A far smaller step than before shows that an earlier one was to or from a wrong fix.
    """
    own, shared, m = layout.own(setup, state, sample.sensor), layout.shared(setup, state), setup.m
    q = layout.record(shared, layout.PROCESS_NOISE)
    needs_q = setup.learn_process_noise and q[scoring.VALUE] == 0.0
    if own[layout.COUNT] >= GUESSING and not needs_q:
        return
    gain = calibration.mean_gain(setup, sample)
    step = fix(sample, gain) - own[layout.LAST_FIX : layout.LAST_FIX + m]
    variance = step @ step / m
    anew = own[layout.COUNT] < GUESSING and TINY < variance < 0.01 * own[layout.STEP]
    opens = shared[layout.OPENER] == layout.ANYBODY or shared[layout.OPENER] == sample.sensor
    opens = opens and not (sample.velocity and state[track.ANCHORED] > 0.0)
    level, agility = variance, (FIRST_AGILITY if opens else LATE_AGILITY) * variance
    if anew:
        own[layout.STEP], own[layout.COUNT] = variance, 1.0
    elif own[layout.COUNT] < GUESSING:
        F = transition(setup.model, 0.0, float(sample.t - state[track.TIME]))[0]
        x = branches.load(setup, state, layout.TRACK).x[0 : setup.n]
        miss = fix(sample, gain) - sample.H @ (F @ x)
        level = miss @ miss / m
        if opens and TINY < level < 0.6 * variance:  # the steps are motion, and no noise
            anew, agility = True, level
        elif 5.0 < min(level, variance) / own[layout.STEP] < 3000.0:
            anew, level = True, variance  # the first step was short by chance; more is an outlier
        if anew:
            own[layout.STEP] = level
    if anew:
        noise.guess(setup, own, sample, gain, level * gain * gain, False)
        check_for_map(setup, state, sample, level * gain * gain)
    reach, rebuild = noise.reach(setup, sample, interval)[1], anew and opens
    if reach > TINY and (needs_q or rebuild and setup.initial_process_noise == 0.0):
        scoring.guess(q, agility / reach)
    if rebuild:
        prior = blank(setup, state, sample, interval)
        branch = placed(setup, state, _moved(sample, gain, step), prior)[0]
        branches.save(setup, state, layout.TRACK, branch)
        state[track.TIME] = sample.t - interval
        shared[layout.OPENER] = sample.sensor
        shared[layout.AGE], shared[layout.RIVAL_LIFE] = 1.0, 0.0


@kernel
def _moved(sample: Sample, gain: float, step: Vector) -> Sample:
    """The sample as it would be for a target a step back."""
    t, sensor, z, R, has_R, mean_gain, velocity, posed, axes, origin, H, direction = sample
    z = z - gain * (axes.T @ step)
    return Sample(t, sensor, z, R, has_R, mean_gain, velocity, posed, axes, origin, H, direction)


@kernel
def check_for_map(setup: Setup, state: Vector, sample: Sample, variance: float) -> None:
    """No gain is as steady as map coordinates are exact, so a tiny relative noise reveals them."""
    own, zz = layout.own(setup, state, sample.sensor), sample.z @ sample.z
    far = zz > (keys.MAP_DISTANCE * calibration.mean_gain(setup, sample)) ** 2
    limit = (1e-6 if far else 1e-10) * zz
    coupled = layout.shared(setup, state)[layout.COUPLING] > layout.UNCOUPLED
    if variance > 100.0 * limit:
        own[layout.ON_MAP] = 0.0
    elif variance < limit and not sample.posed and (own[layout.COUNT] < GUESSING or not coupled):
        own[layout.ON_MAP] = 1.0


@kernel
def begin(
    setup: Setup, state: Vector, branch: Branch, velocity: bool, age: float, opener: float
) -> None:
    shared = layout.shared(setup, state)
    branches.save(setup, state, layout.TRACK, branch)
    shared[layout.AGE], shared[layout.OPENER] = age, opener
    shared[layout.AGE_KIND] = layout.VELOCITY if velocity else layout.POSITION
    shared[layout.SWERVES], shared[layout.RIVAL_LIFE], shared[layout.MISSED] = -1.0, 0.0, 0.0
    track.begin(state, not velocity)


@kernel
def begin_as_given(setup: Setup, state: Vector, sample: Sample) -> None:
    gain = calibration.mean_gain(setup, sample)
    x, P = track.given_start(setup, sample, gain, _at_its_word(setup, state, sample, gain).N)
    begin(setup, state, branches.around(setup, state, x, P), False, 2.0, layout.NOBODY)
    state[track.TIME] = sample.t


@kernel
def blank(setup: Setup, state: Vector, sample: Sample, interval: float) -> Branch:
    """What is assumed before a first fix, with `interval` seconds between fixes."""
    gain = calibration.mean_gain(setup, sample)
    variance = trace(_at_its_word(setup, state, sample, gain).N) / (setup.m * gain * gain)
    if not sample.velocity:
        variance *= max(1.0, 0.01 / (interval * interval))
    x, P = track.blank_start(setup, sample.velocity, variance, branches.process_noise(setup, state))
    return branches.around(setup, state, x, P)


@kernel
def placed(
    setup: Setup, state: Vector, sample: Sample, prior: Branch
) -> tuple[Branch, float, Noise]:
    """The prior with the part that the sample measures replaced by it; the gain; the noise."""
    phi = calibration.features(setup, layout.own(setup, state, sample.sensor), sample)
    gain, x = calibration.see(setup, state, sample, phi, prior).gain, prior.x[0 : setup.n]
    store(x, 0, x + track.inverse_H(setup, sample) @ (fix(sample, gain) - sample.H @ x))
    K, white = zeros(len(prior.x), setup.m), _at_its_word(setup, state, sample, gain)
    add_block(K, 0, 0, track.placing_gain(setup, sample, gain))
    new = fusion.corrected(prior, fusion.weigh(setup, state, sample, phi, prior), K, white.N)
    return Branch(new.x, new.P, new.J, 0.0 * new.dx, 0.0 * new.dP), gain, white


@kernel
def _at_its_word(setup: Setup, state: Vector, sample: Sample, gain: float) -> Noise:
    """The noise of a sample if the target is where it says."""
    own = layout.own(setup, state, sample.sensor)
    return noise.expected(setup, own, sample, sample.z / gain, zeros(setup.m, setup.m), gain)
