"""The head of the state vector, and how a track begins, for every filter alike."""

from __future__ import annotations

from mtkf_core.algebra import (
    Matrix,
    Vector,
    eye,
    kernel,
    trace,
    zero_vector,
)
from mtkf_core.engine import inputs
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import DEFAULT_ADDITIVE_VARIANCE, Setup
from mtkf_core.filters import kalman

(
    SAMPLES,  # how many valid ones have come
    NEWEST,
    TRACK_ID,
    ALIVE,
    TIME,  # of the state, which is that of the last sample used
    LAST_SENSOR,
    LAST_STATUS,
    ANCHORED,  # whether the position is measured, and not just summed up from velocities
    USED,  # how many samples the track has taken
    SEEN,  # each sensor's newest stamp; after those, the filter's own part
) = range(10)

# How much more than the first fix's noise, and than a second's process noise, is "wide".
WIDE_NOISE, WIDE_PROCESS = 1e4, 1e3
HUGE = 1e200  # a sum of squares past this counts as an overflow


@kernel
def is_running(setup: Setup, state: Vector, t: float) -> bool:
    return state[ALIVE] > 0.0 and t - state[TIME] <= setup.timeout


@kernel
def begin(state: Vector, anchored: bool) -> None:
    state[TRACK_ID] += 1.0
    state[USED] = 0.0
    state[ALIVE], state[ANCHORED] = 1.0, 1.0 if anchored else 0.0


@kernel
def takes_initial_state(setup: Setup, state: Vector) -> bool:
    return setup.has_initial_state and state[ALIVE] == 0.0


@kernel
def given_start(setup: Setup, sample: Sample, gain: float, N: Matrix) -> tuple[Vector, Matrix]:
    """The user's initial state. Without a covariance, it is as good as the first fix shows."""
    if setup.has_initial_covariance:
        return setup.initial_state, setup.initial_covariance
    e = sample.z - gain * inputs.expected(sample, setup.initial_state)[0]
    return setup.initial_state, ((trace(N) + e @ e) / (setup.m * gain * gain)) * eye(setup.n)


@kernel
def blank_start(setup: Setup, velocity: bool, noise: float, q: float) -> tuple[Vector, Matrix]:
    """What is assumed before the first fix, whose variance is `noise`: rest, at the origin."""
    if setup.has_initial_covariance:
        return zero_vector(setup.n), setup.initial_covariance
    P = (WIDE_NOISE * noise + WIDE_PROCESS * q) * eye(setup.n)
    if velocity:  # dead reckoning counts from where it starts
        for i in range(setup.m):
            P[i, i] = noise
    return zero_vector(setup.n), P


@kernel
def placing_gain(setup: Setup, sample: Sample, gain: float) -> Matrix:
    """The Kalman gain that takes a fix at its word, and leaves the rest of the state alone."""
    return (inverse_H(setup, sample) @ sample.axes) / gain


@kernel
def inverse_H(setup: Setup, sample: Sample) -> Matrix:
    return setup.H_velocity.T if sample.velocity else setup.H_inverse


@kernel
def placed(
    setup: Setup, sample: Sample, x: Vector, P: Matrix, gain: float, N: Matrix
) -> tuple[Vector, Matrix]:
    """x and P with the part that the sample measures replaced by it."""
    y, H = inputs.expected(sample, x)
    K, C = placing_gain(setup, sample, gain), gain * H
    return x + K @ (sample.z - gain * y), kalman.joseph(P, K, C, C @ P, N)


@kernel
def placing_noise(sample: Sample) -> Matrix:
    """The covariance of a position that the user sets."""
    return sample.R if sample.has_R else DEFAULT_ADDITIVE_VARIANCE * eye(len(sample.z))
