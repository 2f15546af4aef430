"""A step of `kalman`, `mtg` or `student_t`, with the gate that keeps spikes from them."""

from __future__ import annotations

import math
from typing import Any

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    conditioned,
    eye,
    kernel,
    matrix_at,
    outer,
    solve,
    store,
    symmetric,
    trace,
)
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine import setup as keys
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman, mtg, scoring, student_t
from mtkf_core.models import usual_transition

# Each sensor's part of the state.
(
    READY,
    ALPHA,  # for student_t: s
    SIGMA,
    DEGREES_SHAPE,
    DEGREES_RATE,
    LEVEL,  # how large its NIS usually is
    STRIKES,  # how many samples in a row were past the gate
    SHORT,  # and how many were less than half as long as expected
    ADDITIVE,  # the variance of R where nothing gives it: a record of `scoring`
) = range(9)
SCATTER = ADDITIVE + scoring.LENGTH  # U, m by m

STRIKES_TO_RESTART = 3
SHORT_TO_RESTART = 8
ABSURD = 1e4  # a new track drops a learned noise of this many times the square of its first fix


def state_length(setup: Setup) -> int:
    return _learned_start(setup, setup.sensor_count)


def prepare(setup: Setup, state: Vector) -> None:
    """These filters start from zeros: a sensor's priors wait for its first sample."""


def learned_sensor(setup: Setup, state: Vector, sensor: int) -> dict[str, Any]:
    """The settings of a sensor that would start it where it now stands."""
    noise = learned(setup, state, sensor)
    if noise[READY] == 0.0 or setup.filter == keys.KALMAN:
        return {}
    found: dict[str, Any] = {"gain_variance": float(noise[SIGMA])}
    if setup.filter == keys.MTG and noise[ADDITIVE + scoring.RECENT_INFORMATION] > 0.0:
        found["additive_covariance"] = float(noise[ADDITIVE])
    if setup.filter == keys.STUDENT_T:
        found["initial_noise_covariance"] = (noise[SCATTER:] / noise[ALPHA]).tolist()
        if keys.sensor_settings(setup, sensor)[keys.LEARN_DEGREES]:
            found["degrees_of_freedom"] = float(noise[DEGREES_SHAPE] / noise[DEGREES_RATE])
    return found


def learned_motion(setup: Setup, state: Vector) -> dict[str, Any]:
    return {}


@kernel
def learned(setup: Setup, state: Vector, sensor: int) -> Vector:
    return state[_learned_start(setup, sensor) : _learned_start(setup, sensor + 1)]


@kernel
def _learned_start(setup: Setup, sensor: int) -> int:
    """The sensors' parts follow x and P."""
    x = track.SEEN + setup.sensor_count
    return x + setup.n * (setup.n + 1) + sensor * (SCATTER + setup.m * setup.m)


@kernel
def _predicted(setup: Setup, state: Vector, t: float) -> tuple[Vector, Matrix]:
    n, start = setup.n, track.SEEN + setup.sensor_count
    F, Q = usual_transition(setup.model, float(t - state[track.TIME]))
    return kalman.predict(state[start : start + n], matrix_at(state, start + n, n, n), F, Q)


@kernel
def _keep(setup: Setup, state: Vector, out: Vector, x: Vector, P: Matrix) -> None:
    start = track.SEEN + setup.sensor_count
    P = conditioned(P)
    store(state, start, x)
    store(state, start + setup.n, P)
    outputs.write_state(setup, out, x, P)


@kernel
def describe(setup: Setup, state: Vector, sensor: int, t: float, out: Vector) -> None:
    """Write the prediction for `t`, if a track is running then, and what is known of a sensor."""
    if track.is_running(setup, state, t):
        x, P = _predicted(setup, state, t)
        if x @ x + trace(P) < track.HUGE:
            outputs.write_state(setup, out, x, conditioned(symmetric(P)))
    given, noise = keys.sensor_settings(setup, sensor), learned(setup, state, sensor)
    sigma = noise[SIGMA] if noise[READY] > 0.0 else given[keys.GAIN_VARIANCE]
    _write_gain(setup, out, given[keys.MEAN_GAIN], sigma)


@kernel
def place(setup: Setup, state: Vector, sample: Sample, out: Vector) -> None:
    """Restart the track at a known position."""
    _start(setup, state, sample, 1.0, track.placing_noise(sample), out)


@kernel
def fuse(setup: Setup, state: Vector, sample: Sample, out: Vector) -> int:
    """Take a valid sample, and return its status."""
    m, t = setup.m, sample.t
    given, noise = keys.sensor_settings(setup, sample.sensor), learned(setup, state, sample.sensor)
    gain = sample.mean_gain if sample.mean_gain != 0.0 else given[keys.MEAN_GAIN]
    R = sample.R
    if _lacks_additive(given, sample) and noise[ADDITIVE] > 0.0:
        R = noise[ADDITIVE] * eye(m)
    elif given[keys.HAS_ADDITIVE] > 0.0 or not sample.has_R:
        R = matrix_at(given, keys.ADDITIVE, m, m)

    if track.is_running(setup, state, t) and (sample.velocity or state[track.ANCHORED] > 0.0):
        x, P = _predicted(setup, state, t)
        if noise[READY] == 0.0:
            _prepare(setup, given, noise, inputs.expected(sample, x)[0], R)
        status = _update(setup, state, sample, given, noise, gain, R, x, P, True, out)
        if status != outputs.STARTED:
            return status
        # What was learned has lost the target, so it is trusted less from here on.
        noise[LEVEL] *= 10.0
        if setup.filter == keys.STUDENT_T and noise[ALPHA] < 10.0:
            noise[READY] = 0.0  # it may have come from a wrong first fix

    y, most = sample.z / gain, ABSURD * (sample.z.dot(sample.z) + TINY)
    if noise[ADDITIVE] > most > ABSURD * TINY and _lacks_additive(given, sample):
        R, noise[ADDITIVE] = matrix_at(given, keys.ADDITIVE, m, m), 0.0
    if noise[READY] == 0.0 or trace(_noise(setup, noise, outer(y, y), R)) > most + ABSURD * trace(
        R
    ):
        _prepare(setup, given, noise, y, R)
    N = _noise(setup, noise, kalman.spread(y, 0.0 * R, given[keys.PER_AXIS] > 0.0), R)
    if track.takes_initial_state(setup, state):
        x, P = track.given_start(setup, sample, gain, N)
        if _update(setup, state, sample, given, noise, gain, R, x, P, False, out) == outputs.FUSED:
            track.begin(state, True)
            return outputs.STARTED
    noise[STRIKES] = 0.0
    _start(setup, state, sample, gain, N, out)
    _write_gain(setup, out, gain, noise[SIGMA])
    outputs.write_sample(setup, out, sample, y, math.nan * y, N, R)
    outputs.write_verdict(out, 1.0, math.nan, math.nan)
    return outputs.STARTED


@kernel
def _lacks_additive(given: Vector, sample: Sample) -> bool:
    return given[keys.HAS_ADDITIVE] == 0.0 and not sample.has_R


@kernel
def _prepare(setup: Setup, given: Vector, noise: Vector, y: Vector, R: Matrix) -> None:
    """A sensor's priors, which for student_t wait for the first distance y."""
    m = setup.m
    noise[READY], noise[ALPHA], noise[SIGMA] = 1.0, 1.0, given[keys.GAIN_VARIANCE]
    noise[DEGREES_SHAPE], noise[DEGREES_RATE] = given[keys.DEGREES_SHAPE], given[keys.DEGREES_RATE]
    noise[LEVEL] = max(noise[LEVEL], m)
    if noise[ADDITIVE] == 0.0:
        scoring.guess(noise[ADDITIVE:SCATTER], keys.DEFAULT_ADDITIVE_VARIANCE)
    if setup.filter == keys.STUDENT_T:
        guess = noise[SIGMA] * kalman.spread(y, 0.0 * R, given[keys.PER_AXIS] > 0.0) + R
        if given[keys.HAS_INITIAL_NOISE] > 0.0:
            guess = matrix_at(given, keys.ADDITIVE + m * m, m, m)
            noise[LEVEL] *= (
                1e4  # the paper's own guess is that far off, and is meant to be outgrown
            )
        noise[ALPHA] = student_t.INITIAL_COUNT
        store(noise, SCATTER, student_t.INITIAL_COUNT * guess)


@kernel
def _noise(setup: Setup, noise: Vector, A: Matrix, R: Matrix) -> Matrix:
    """The covariance of the whole noise, as learned so far."""
    if setup.filter == keys.STUDENT_T:
        return matrix_at(noise, SCATTER, setup.m, setup.m) / noise[ALPHA]
    return noise[SIGMA] * A + R


@kernel
def _start(
    setup: Setup, state: Vector, sample: Sample, gain: float, N: Matrix, out: Vector
) -> None:
    """Begin a track at this fix. One that has only summed velocities so far keeps its velocity."""
    if track.is_running(setup, state, sample.t) and state[track.ANCHORED] == 0.0:
        x, P = _predicted(setup, state, sample.t)
    else:
        variance = trace(N) / (setup.m * gain * gain)
        x, P = track.blank_start(setup, sample.velocity, variance, setup.model.process_noise)
    x, P = track.placed(setup, sample, x, P, gain, N)
    _keep(setup, state, out, x, P)
    track.begin(state, not sample.velocity)


@kernel
def _update(
    setup: Setup,
    state: Vector,
    sample: Sample,
    given: Vector,
    noise: Vector,
    gain: float,
    R: Matrix,
    x: Vector,
    P: Matrix,
    gated: bool,
    out: Vector,
) -> int:
    """Update the prediction x, P. STARTED says that nothing was done, and the track is lost."""
    m, per_axis = setup.m, given[keys.PER_AXIS] > 0.0
    y, H = inputs.expected(sample, x)
    fix, C = sample.z / gain, gain * H
    e, CP = sample.z - gain * y, C.dot(P)
    M = CP.dot(C.T)  # m̄²Y
    A = kalman.spread(y, M / (gain * gain), per_axis)
    N = _noise(setup, noise, A, R)
    S = M + N
    nis = e.dot(solve(S, e))
    gated = gated and setup.filter != keys.KALMAN and setup.gate > 0.0
    surprising = gated and nis > setup.gate * noise[LEVEL]
    if (
        not nis < track.HUGE
        or gated
        and _is_lost(setup, state, noise, sample, gain, y, e, R, surprising)
    ):
        return outputs.STARTED

    alpha, sigma, weight, passes, converged = noise[ALPHA], noise[SIGMA], 1.0, 0, True
    nu, U = math.inf, N
    if setup.filter == keys.STUDENT_T:
        nu = given[keys.DEGREES]
        if given[keys.LEARN_DEGREES] > 0.0:
            nu = noise[DEGREES_SHAPE] / noise[DEGREES_RATE]
        alpha, U, weight, passes, converged = student_t.learn(
            alpha, matrix_at(noise, SCATTER, m, m), nu, e, M, setup.iteration
        )
        N = U / (alpha * weight)
        sigma = max(trace(U) / alpha - trace(R), 0.0) / (trace(A) + TINY)
    elif surprising:
        weight = 0.0
    elif setup.filter == keys.MTG:
        alpha, beta, passes, converged = mtg.learn(
            alpha, alpha * sigma, y, e, A, M + R, per_axis, setup.iteration
        )
        sigma = beta / alpha
        N = sigma * A + R

    if weight > 0.0:
        x, P = kalman.update(x, P, C, CP, M + N, e, N)
    if not x.dot(x) + P[0, 0] + sigma < track.HUGE:
        return outputs.STARTED
    noise[STRIKES] = noise[STRIKES] + 1.0 if surprising else 0.0
    if not surprising:
        noise[LEVEL] = max(0.9 * noise[LEVEL] + 0.1 * nis, m)
    _write_gain(setup, out, gain, sigma)
    outputs.write_sample(setup, out, sample, fix, e, N, R)
    outputs.write_verdict(out, weight, nis, student_t.log_density(nis, S, nu))
    out[outputs.ITERATIONS], out[outputs.CONVERGED] = passes, 1.0 if converged else 0.0
    if weight == 0.0:
        outputs.write_state(setup, out, x, conditioned(symmetric(P)))
        return outputs.OUTLIER

    noise[ALPHA], noise[SIGMA] = alpha, sigma
    if setup.filter == keys.MTG and _lacks_additive(given, sample):
        # With too small an R, mtg reads jitter across the line of sight as parallax, and runs off.
        inverse = solve(S, eye(m))
        score, information, share = scoring.evidence(R, inverse, inverse @ e)
        scoring.learn(
            noise[ADDITIVE:SCATTER],
            score,
            information,
            share,
            setup.iteration.forgetting_factor,
            scoring.NOISE,
        )
    if setup.filter == keys.STUDENT_T:
        store(noise, SCATTER, conditioned(U))
        if given[keys.LEARN_DEGREES] > 0.0:
            noise[DEGREES_SHAPE], noise[DEGREES_RATE] = student_t.learn_degrees(
                noise[DEGREES_SHAPE],
                noise[DEGREES_RATE],
                weight,
                m,
                setup.iteration.forgetting_factor,
            )
    _keep(setup, state, out, x, P)
    return outputs.FUSED


@kernel
def _is_lost(
    setup: Setup,
    state: Vector,
    noise: Vector,
    sample: Sample,
    gain: float,
    y: Vector,
    e: Vector,
    R: Matrix,
    surprising: bool,
) -> bool:
    """Whether the track has lost the target. The gate alone is blind to a prediction too far out,
    since the noise expected there grows with it.
    """
    seen, expected = sample.z.dot(sample.z), gain * gain * y.dot(y)
    noise[SHORT] = noise[SHORT] + 1.0 if 4.0 * seen < expected else 0.0
    if state[track.USED] == 2.0 and not setup.has_initial_state:  # one of two fixes may be wrong
        return surprising or e.dot(e) > 0.5 * max(seen, expected) + 100.0 * trace(R)
    struck_out = surprising and noise[STRIKES] + 1.0 >= STRIKES_TO_RESTART
    too_far = noise[SHORT] >= SHORT_TO_RESTART and expected > 100.0 * trace(R)
    if too_far or struck_out and state[track.USED] < 20.0:
        # Too small an R drives a track outwards, or loses it again and again.
        across = e - (e.dot(y) / (y.dot(y) + TINY)) * y
        scoring.guess(noise[ADDITIVE:SCATTER], max(across.dot(across), noise[ADDITIVE]))
        noise[READY] = noise[SHORT] = 0.0
    return struck_out or too_far


@kernel
def _write_gain(setup: Setup, out: Vector, gain: float, sigma: float) -> None:
    out[outputs.MEAN_GAIN] = out[outputs.GAIN] = gain
    out[outputs.GAIN_VARIANCE] = sigma
    out[outputs.PROCESS_NOISE] = setup.model.process_noise
