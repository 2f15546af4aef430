"""One sample through `auto`."""

from __future__ import annotations

import math

from mtkf_core.algebra import Vector, clip, kernel, store, trace
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine import setup as keys
from mtkf_core.engine.auto import branch as branches
from mtkf_core.engine.auto import (
    calibration,
    fusion,
    layout,
    learning,
    noise,
    observability,
    opening,
    surprise,
)
from mtkf_core.engine.auto.branch import Branch
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.settings import DIRECTION_TERMS


@kernel
def describe(setup: Setup, state: Vector, sensor: int, t: float, out: Vector) -> None:
    """Write the prediction for `t`, if a track is running then, and what is known of a sensor."""
    if track.is_running(setup, state, t):
        branch = _predicted(setup, state, t)
        if branches.is_sound(branch):
            branches.write(setup, state, branch, out)
    _write_sensor(setup, state, sensor, keys.sensor_settings(setup, sensor)[keys.MEAN_GAIN], out)


@kernel
def place(setup: Setup, state: Vector, sample: Sample, out: Vector) -> None:
    """Restart the track at a known position."""
    N = track.placing_noise(sample)
    x, P = track.blank_start(setup, False, trace(N) / setup.m, branches.process_noise(setup, state))
    x, P = track.placed(setup, sample, x, P, 1.0, N)
    branch = branches.around(setup, state, x, P)
    opening.begin(setup, state, branch, False, 1.0, layout.NOBODY)
    branches.write(setup, state, branch, out)


@kernel
def fuse(setup: Setup, state: Vector, sample: Sample, out: Vector) -> int:
    """Take a valid sample, and return its status."""
    m, t, own = setup.m, sample.t, layout.own(setup, state, sample.sensor)
    gain, interval = calibration.mean_gain(setup, sample), t - state[track.SEEN + sample.sensor]
    regular = 1e-9 < interval <= min(setup.timeout, keys.LONGEST_STEP)
    change = sample.z - own[layout.LAST_FIX + m : layout.LAST_FIX + 2 * m]
    news = change @ change > 0.0  # a repeated z says nothing about the noise
    if own[layout.COUNT] == 0.0:
        opening.assume(setup, own, sample, gain)
    calibration.survey(setup, own, sample)
    observability.couple(setup, state, sample)

    running, status = track.is_running(setup, state, t), outputs.STARTED
    follows = running and (sample.velocity or state[track.ANCHORED] > 0.0)
    given = not running and track.takes_initial_state(setup, state)
    if given:
        opening.begin_as_given(setup, state, sample)
    elif follows and news and regular:
        opening.take_scale(setup, state, sample, interval)
    if follows or given:
        status = _follow(setup, state, sample, news, interval, out)
        if status == outputs.STARTED:
            opening.forget(setup, state, sample)
    if status == outputs.STARTED:
        _start(setup, state, sample, running and not follows, out)

    if regular:
        pace = own[layout.PACE] if own[layout.PACE] > 0.0 else interval
        own[layout.PACE] = pace + 0.1 * (min(interval, 4.0 * pace) - pace)
    if status != outputs.DEEP_FADE:
        store(own, layout.LAST_FIX, opening.fix(sample, gain))
    store(own, layout.LAST_FIX + m, sample.z)
    _write_sensor(setup, state, sample.sensor, gain, out)
    return outputs.STARTED if given else status


@kernel
def _start(setup: Setup, state: Vector, sample: Sample, moving: bool, out: Vector) -> None:
    """Begin a track at this fix. `moving`: one that has only summed velocities so far goes on."""
    opener = layout.NOBODY if moving else layout.shared(setup, state)[layout.OPENER]
    if moving:
        prior = _predicted(setup, state, sample.t)
    else:
        prior = opening.blank(setup, state, sample, 1.0)
    branch, gain, white = opening.placed(setup, state, sample, prior)
    opening.begin(setup, state, branch, sample.velocity, 1.0, opener)
    branches.write(setup, state, branch, out)
    y = inputs.expected(sample, branch.x[0 : setup.n])[0]
    outputs.write_sample(setup, out, sample, y, math.nan * y, white.N, white.R)
    outputs.write_verdict(out, 1.0, math.nan, math.nan)
    out[outputs.GAIN], out[outputs.CONVERGED] = gain, 1.0
    layout.own(setup, state, sample.sensor)[layout.LEVEL] = trace(white.N)


@kernel
def _follow(
    setup: Setup, state: Vector, sample: Sample, news: bool, interval: float, out: Vector
) -> int:
    """Take a sample into a running track. STARTED says that the numbers have overflowed."""
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    phi, branch = calibration.features(setup, own, sample), _predicted(setup, state, sample.t)
    fit = fusion.weigh(setup, state, sample, phi, branch)
    nis = fit.nis
    if not 0.0 <= nis < track.HUGE:
        return outputs.STARTED

    faded, likelihood = surprise.is_deep_fade(setup, state, sample, fit)
    status, swerved = outputs.DEEP_FADE, False
    if not faded:
        if opening.takes_as_noise(setup, state, sample, fit):
            fit = fusion.weigh(setup, state, sample, phi, branch)
        if shared[layout.RIVAL_LIFE] > 0.0 or fit.nis > surprise.gate(setup, own):
            branch, fit, swerved = surprise.judge(setup, state, sample, phi, branch, fit)
        status = (
            outputs.FUSED if swerved or fit.nis <= surprise.gate(setup, own) else outputs.OUTLIER
        )
        surprise.tally(setup, state, sample, status == outputs.OUTLIER, swerved)

    white = fit.noise
    if status == outputs.FUSED:
        learns = news and not swerved and own[layout.COUNT] > 0.0
        q = shared[layout.PROCESS_NOISE]
        if learns:
            learning.learn(setup, state, sample, branch, fit)
            if own[layout.COUNT] < layout.SETTLED:  # so far the noise was little more than a guess
                white = noise.expected(setup, own, sample, fit.sight.y, fit.M, fit.sight.gain)
            opening.check_for_map(setup, state, sample, trace(white.N))
        calibrates = (
            shared[layout.COUPLING] > layout.UNCOUPLED
            and shared[layout.AGE] >= layout.MATURE
            and own[layout.COUNT] > 0.0
        )
        x, branch = branch.x, fusion.updated(setup, state, branch, fit, white.N, calibrates)
        if learns:
            branch = learning.revised(setup, state, sample, branch, fit, q)
        calibration.carry(setup, sample, phi, fit.sight, branch.x - x, branch)
        learning.retract(setup, state, sample, branch, trace(white.N))
        if not branches.is_sound(branch):
            return outputs.STARTED
        if learns and calibrates:
            learning.learn_drifts(setup, own, sample.sensor, branch, interval)
        branches.save(setup, state, layout.TRACK, branch)

    branches.write(setup, state, branch, out)
    sight = fit.sight
    fix = sight.y + sight.e / sight.gain
    outputs.write_sample(setup, out, sample, fix, sight.e, white.N, white.R)
    outputs.write_verdict(out, 1.0 if status == outputs.FUSED else 0.0, nis, likelihood)
    out[outputs.GAIN], out[outputs.ITERATIONS], out[outputs.CONVERGED] = sight.gain, 1.0, 1.0
    return status


@kernel
def _predicted(setup: Setup, state: Vector, t: float) -> Branch:
    branch = branches.load(setup, state, layout.TRACK)
    return branches.predicted(setup, state, branch, t - state[track.TIME])


@kernel
def _write_sensor(setup: Setup, state: Vector, sensor: int, gain: float, out: Vector) -> None:
    (c, Sigma), own = layout.constants(setup, state), layout.own(setup, state, sensor)
    first = sensor * layout.terms(setup)
    out[outputs.MEAN_GAIN] = gain * math.exp(clip(c[first + layout.MEAN], -3.0, 3.0))
    if math.isnan(out[outputs.GAIN]):
        out[outputs.GAIN] = out[outputs.MEAN_GAIN]
    out[outputs.GAIN_UNCERTAINTY] = (1.0 - own[layout.ON_MAP]) * math.sqrt(abs(Sigma[first, first]))
    out[outputs.GAIN_VARIANCE] = own[layout.GAIN]
    out[outputs.BEARING_VARIANCE] = own[layout.BEARING]
    out[outputs.RANGE_OFFSET] = (
        c[first + layout.OFFSET] * own[layout.REACH]
        + keys.sensor_settings(setup, sensor)[keys.RANGE_OFFSET]
    )
    out[outputs.PROCESS_NOISE] = branches.process_noise(setup, state)
    direction, angles = first + layout.DIRECTION, first + layout.ANGLES
    store(out, outputs.GAIN_DIRECTION, c[direction : direction + DIRECTION_TERMS])
    store(
        out,
        outputs.MOUNT_ERROR + 3 - layout.angles(setup),
        c[angles : angles + layout.angles(setup)],
    )
