"""One sample through `kalman`, `mtg` or `student_t`."""

from __future__ import annotations

import math

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    conditioned,
    eye,
    kernel,
    matrix_at,
    solve,
    store,
    symmetric,
    trace,
)
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine import setup as keys
from mtkf_core.engine.classic import sensor as own
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman, mtg, scoring, student_t
from mtkf_core.models import usual_transition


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
    given, noise = keys.sensor_settings(setup, sensor), own.learned(setup, state, sensor)
    sigma = noise[own.SIGMA] if noise[own.READY] > 0.0 else given[keys.GAIN_VARIANCE]
    _write_gain(setup, out, given[keys.MEAN_GAIN], sigma)


@kernel
def place(setup: Setup, state: Vector, sample: Sample, out: Vector) -> None:
    """Restart the track at a known position."""
    _start(setup, state, sample, 1.0, track.placing_noise(sample), out)


@kernel
def fuse(setup: Setup, state: Vector, sample: Sample, out: Vector) -> int:
    """Take a valid sample, and return its status."""
    t = sample.t
    given, noise = (
        keys.sensor_settings(setup, sample.sensor),
        own.learned(setup, state, sample.sensor),
    )
    gain = float(sample.mean_gain if sample.mean_gain != 0.0 else given[keys.MEAN_GAIN])
    if track.is_running(setup, state, t) and (sample.velocity or state[track.ANCHORED] > 0.0):
        x, P = _predicted(setup, state, t)
        if (
            noise[own.TAKEN] < 3.0
            and setup.filter == keys.MTG
            and own.lacks_additive(given, sample)
        ):
            y = gain * inputs.expected(sample, x)[0]
            own.allow_jitter(noise, sample.z - y, y, 4.0 * min(y.dot(y), sample.z.dot(sample.z)))
        R = own.additive(setup, given, noise, sample, gain)
        if noise[own.READY] == 0.0:
            own.start(setup, given, noise, inputs.expected(sample, x)[0], R)
        status = _update(setup, state, sample, given, noise, gain, R, x, P, True, out)
        if status != outputs.STARTED:
            return status
        # What was learned has lost the target, so it is trusted less from here on.
        noise[own.LEVEL], noise[own.TAKEN] = 10.0 * noise[own.LEVEL], 0.0
        if setup.filter == keys.STUDENT_T and noise[own.ALPHA] < 10.0:
            noise[own.READY] = 0.0  # it may have come from a wrong first fix

    own.forget_if_absurd(setup, noise, sample.z, gain)
    y, R = sample.z / gain, own.additive(setup, given, noise, sample, gain)
    if noise[own.READY] == 0.0:
        own.start(setup, given, noise, y, R)
    N = own.whole(setup, noise, kalman.spread(y, 0.0 * R, given[keys.PER_AXIS] > 0.0), R)
    if track.takes_initial_state(setup, state):
        x, P = track.given_start(setup, sample, gain, N)
        if _update(setup, state, sample, given, noise, gain, R, x, P, False, out) == outputs.FUSED:
            track.begin(state, True)
            return outputs.STARTED
    noise[own.STRIKES] = 0.0
    _start(setup, state, sample, gain, N, out)
    _write_gain(setup, out, gain, noise[own.SIGMA])
    outputs.write_sample(setup, out, sample, y, math.nan * y, N, R)
    outputs.write_verdict(out, 1.0, math.nan, math.nan)
    return outputs.STARTED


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
    N = own.whole(setup, noise, A, R)
    S = M + N
    nis = float(e.dot(solve(S, e)))
    gated = gated and setup.filter != keys.KALMAN and setup.gate > 0.0
    surprising = gated and nis > setup.gate * noise[own.LEVEL]
    if (
        not nis < track.HUGE
        or gated
        and own.is_lost(setup, state, noise, sample, gain, y, e, R, surprising)
    ):
        return outputs.STARTED

    alpha, sigma, weight, passes, converged = noise[own.ALPHA], noise[own.SIGMA], 1.0, 0, True
    nu, U = math.inf, N
    if setup.filter == keys.STUDENT_T:
        nu = given[keys.DEGREES]
        if given[keys.LEARN_DEGREES] > 0.0:
            nu = noise[own.DEGREES_SHAPE] / noise[own.DEGREES_RATE]
        alpha, U, weight, passes, converged = student_t.learn(
            alpha, matrix_at(noise, own.SCATTER, m, m), nu, e, M, setup.iteration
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
    if not x.dot(x) + trace(P) + sigma < track.HUGE:
        return outputs.STARTED
    noise[own.STRIKES] = noise[own.STRIKES] + 1.0 if surprising else 0.0
    if not surprising:
        noise[own.LEVEL] = max(0.9 * noise[own.LEVEL] + 0.1 * nis, m)
    _write_gain(setup, out, gain, sigma)
    outputs.write_sample(setup, out, sample, fix, e, N, R)
    outputs.write_verdict(out, weight, nis, student_t.log_density(nis, S, nu))
    out[outputs.ITERATIONS], out[outputs.CONVERGED] = passes, 1.0 if converged else 0.0
    if weight == 0.0:
        outputs.write_state(setup, out, x, conditioned(symmetric(P)))
        return outputs.OUTLIER

    noise[own.ALPHA], noise[own.SIGMA], noise[own.TAKEN] = alpha, sigma, noise[own.TAKEN] + 1.0
    if setup.filter == keys.MTG and own.lacks_additive(given, sample):
        inverse = solve(S, eye(m))
        score, information, share = scoring.evidence(R, inverse, inverse @ e)
        scoring.learn(
            scoring.variance_at(noise, own.ADDITIVE),
            score,
            information,
            share,
            setup.iteration.forgetting_factor,
            scoring.NOISE,
        )
    if setup.filter == keys.STUDENT_T:
        store(noise, own.SCATTER, conditioned(U))
        if given[keys.LEARN_DEGREES] > 0.0:
            noise[own.DEGREES_SHAPE], noise[own.DEGREES_RATE] = student_t.learn_degrees(
                noise[own.DEGREES_SHAPE],
                noise[own.DEGREES_RATE],
                weight,
                m,
                setup.iteration.forgetting_factor,
            )
    _keep(setup, state, out, x, P)
    return outputs.FUSED


@kernel
def _write_gain(setup: Setup, out: Vector, gain: float, sigma: float) -> None:
    out[outputs.MEAN_GAIN] = out[outputs.GAIN] = gain
    out[outputs.GAIN_VARIANCE] = sigma
    out[outputs.PROCESS_NOISE] = setup.model.process_noise
