"""What `kalman`, `mtg` and `student_t` know of a sensor, and when they give up a track."""

from __future__ import annotations

from typing import Any

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    eye,
    kernel,
    matrix_at,
    outer,
    store,
    trace,
)
from mtkf_core.engine import setup as keys
from mtkf_core.engine import track
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman, scoring, student_t
from mtkf_core.settings import Settings

# Each sensor's part of the state.
(
    READY,
    TAKEN,  # how many of its samples were fused since it last lost the target
    ALPHA,  # for student_t: s
    SIGMA,
    DEGREES_SHAPE,
    DEGREES_RATE,
    LEVEL,  # how large its NIS usually is
    STRIKES,  # how many samples in a row were past the gate
    SHORT,  # and how many were less than half as long as expected
    ADDITIVE,  # the variance of R where nothing gives it: a record of `scoring`
) = range(10)
SCATTER = ADDITIVE + scoring.LENGTH  # U, m by m

STRIKES_TO_RESTART = 3
SHORT_TO_RESTART = 8
ABSURD = 100.0  # a new track drops a learned noise of this many times the square of its first fix


def state_length(setup: Setup) -> int:
    return _learned_start(setup, setup.sensor_count)


def prepare(setup: Setup, state: Vector, settings: Settings) -> None:
    """These filters start from zeros: a sensor's priors wait for its first sample."""


def learned_sensor(setup: Setup, state: Vector, sensor: int) -> dict[str, Any]:
    """The settings of a sensor that would start it where it now stands."""
    noise = learned(setup, state, sensor)
    if noise[READY] == 0.0 or setup.filter == keys.KALMAN:
        return {}
    found: dict[str, Any] = {"gain_variance": float(noise[SIGMA])}
    if setup.filter == keys.MTG and scoring.variance_at(noise, ADDITIVE).recent_information > 0.0:
        found["additive_covariance"] = float(noise[ADDITIVE])
    if setup.filter == keys.STUDENT_T:
        found["initial_noise_covariance"] = (noise[SCATTER:] / noise[ALPHA]).tolist()
        if keys.sensor_settings(setup, sensor)[keys.LEARN_DEGREES]:
            found["degrees_of_freedom"] = float(noise[DEGREES_SHAPE] / noise[DEGREES_RATE])
    return found


@kernel
def learned(setup: Setup, state: Vector, sensor: int) -> Vector:
    return state[_learned_start(setup, sensor) : _learned_start(setup, sensor + 1)]


@kernel
def _learned_start(setup: Setup, sensor: int) -> int:
    """The sensors' parts follow x and P."""
    x = track.SEEN + setup.sensor_count
    return x + setup.n * (setup.n + 1) + sensor * (SCATTER + setup.m * setup.m)


@kernel
def lacks_additive(given: Vector, sample: Sample) -> bool:
    return given[keys.HAS_ADDITIVE] == 0.0 and not sample.has_R


@kernel
def additive(setup: Setup, given: Vector, noise: Vector, sample: Sample, gain: float) -> Matrix:
    """R from the settings, or the message. Without either, a hundredth of the first fix's noise."""
    if setup.filter == keys.KALMAN or not lacks_additive(given, sample):
        from_message = sample.has_R and given[keys.HAS_ADDITIVE] == 0.0
        return sample.R if from_message else matrix_at(given, keys.ADDITIVE, setup.m, setup.m)
    if noise[ADDITIVE] == 0.0:
        guess = 0.01 * given[keys.GAIN_VARIANCE] * sample.z.dot(sample.z) / (gain * gain)
        scoring.guess(
            scoring.variance_at(noise, ADDITIVE),
            guess if guess > TINY else keys.DEFAULT_ADDITIVE_VARIANCE,
        )
    return noise[ADDITIVE] * eye(setup.m)


@kernel
def allow_jitter(noise: Vector, e: Vector, y: Vector, most: float) -> None:
    """Raise the assumed R to cover the innovation across the line of sight, if below `most`.

    With too small an R the filter reads that as parallax, and the track runs outwards.
    """
    across = e - (e.dot(y) / (y.dot(y) + TINY)) * y
    if noise[ADDITIVE] < across.dot(across) < most:
        scoring.guess(scoring.variance_at(noise, ADDITIVE), across.dot(across))


@kernel
def forget_if_absurd(setup: Setup, noise: Vector, z: Vector, gain: float) -> None:
    most, y = ABSURD * z.dot(z), z / gain
    if noise[ADDITIVE] > most > 0.0:
        noise[ADDITIVE] = 0.0
    if (
        noise[READY] > 0.0
        and trace(whole(setup, noise, outer(y, y), 0.0 * eye(setup.m))) > most > 0.0
    ):
        noise[READY] = 0.0


@kernel
def start(setup: Setup, given: Vector, noise: Vector, y: Vector, R: Matrix) -> None:
    """A sensor's priors, which for student_t wait for the first distance y."""
    m = setup.m
    noise[READY], noise[ALPHA], noise[SIGMA] = 1.0, 1.0, given[keys.GAIN_VARIANCE]
    noise[DEGREES_SHAPE], noise[DEGREES_RATE] = given[keys.DEGREES_SHAPE], given[keys.DEGREES_RATE]
    noise[LEVEL] = max(noise[LEVEL], m)
    if setup.filter == keys.STUDENT_T:
        guess = noise[SIGMA] * kalman.spread(y, 0.0 * R, given[keys.PER_AXIS] > 0.0) + R
        if given[keys.HAS_INITIAL_NOISE] > 0.0:
            guess = matrix_at(given, keys.ADDITIVE + m * m, m, m)
            noise[LEVEL] *= 1e4  # the paper's own guess is that far off
        noise[ALPHA] = student_t.INITIAL_COUNT
        store(noise, SCATTER, student_t.INITIAL_COUNT * guess)


@kernel
def whole(setup: Setup, noise: Vector, A: Matrix, R: Matrix) -> Matrix:
    """The covariance of the whole noise, as learned so far."""
    if setup.filter == keys.STUDENT_T:
        return matrix_at(noise, SCATTER, setup.m, setup.m) / noise[ALPHA]
    return noise[SIGMA] * A + R


@kernel
def is_lost(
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
    struck_out = surprising and noise[STRIKES] + 1.0 >= STRIKES_TO_RESTART
    if setup.has_initial_state and state[track.TRACK_ID] == 1.0 and noise[ADDITIVE] == 0.0:
        return struck_out  # given its start and R, as in the paper, it finds its own way back
    seen, expected = sample.z.dot(sample.z), gain * gain * y.dot(y)
    noise[SHORT] = noise[SHORT] + 1.0 if 4.0 * seen < expected else 0.0
    if state[track.USED] == 2.0 and not setup.has_initial_state:  # one of two fixes may be wrong
        return surprising or e.dot(e) > 0.5 * max(seen, expected) + 100.0 * trace(R)
    too_far = noise[SHORT] >= SHORT_TO_RESTART
    if too_far or struck_out and state[track.USED] < 20.0:
        allow_jitter(noise, e, y, 4.0 * seen)
        noise[READY] = noise[SHORT] = 0.0
    return struck_out or too_far
