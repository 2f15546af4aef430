"""The row that holds one estimate. What a step does not write stays NaN."""

from __future__ import annotations

from mtkf_core.algebra import Matrix, Vector, kernel, store
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.measurement import Status
from mtkf_core.settings import DIRECTION_TERMS

(
    T,
    SENSOR,
    STATUS,
    MEASURES,
    TRACK_ID,
    PROCESS_NOISE,
    MEAN_GAIN,
    GAIN,
    GAIN_VARIANCE,
    OUTLIER_WEIGHT,
    NIS,
    LOG_LIKELIHOOD,
    ITERATIONS,  # from here up to the state, what is not written is 0
    CONVERGED,
    GAIN_UNCERTAINTY,
    BEARING_VARIANCE,
    RANGE_OFFSET,
    CALIBRATION,  # whether a learned one applies
    DELAY,
    AT_REST,
    GAIN_DIRECTION,
) = range(21)
STATE = GAIN_DIRECTION + DIRECTION_TERMS + 6

STATUSES = tuple(Status)
CODES = {status: code for code, status in enumerate(STATUSES)}
FUSED, STARTED = CODES[Status.FUSED], CODES[Status.STARTED]
OUTLIER, DEEP_FADE = CODES[Status.OUTLIER], CODES[Status.DEEP_FADE]
INVALID, NO_DEPTH = CODES[Status.INVALID], CODES[Status.NO_DEPTH]
WAITING = CODES[Status.WAITING]


def parts(n: int, m: int) -> dict[str, tuple[slice, tuple[int, ...]]]:
    """Where each vector and matrix lies, and its shape. The kernels below keep this order."""
    shapes: dict[str, tuple[int, ...]] = {
        "gain_direction": (DIRECTION_TERMS,),
        "mount_error": (3,),
        "mount_offset": (3,),
        "state": (n,),
        "covariance": (n, n),
        "noise_covariance": (m, m),
        "additive_covariance": (m, m),
        "origin": (m,),
        "measurement": (m,),
        "innovation": (m,),
        "fix": (m,),
    }
    found, start = {}, GAIN_DIRECTION
    for name, shape in shapes.items():
        stop = start + shape[0] ** len(shape)
        found[name], start = (slice(start, stop), shape), stop
    return found


@kernel
def write_state(setup: Setup, out: Vector, x: Vector, P: Matrix) -> None:
    store(out, STATE, x)
    store(out, STATE + setup.n, P)


@kernel
def write_sample(
    setup: Setup, out: Vector, sample: Sample, y: Vector, e: Vector, N: Matrix, R: Matrix
) -> None:
    """The measurement, as it came and as y, its innovation and its noise, turned to the world."""
    if sample.posed:
        write_turned(setup, out, sample, sample.axes, y, e, N, R)
    else:
        _write(setup, out, sample, sample.z, y, e, N, R)


@kernel
def write_turned(
    setup: Setup,
    out: Vector,
    sample: Sample,
    axes: Matrix,
    y: Vector,
    e: Vector,
    N: Matrix,
    R: Matrix,
) -> None:
    """As `write_sample`, for values that lie along the columns of `axes`."""
    back, fix = axes.T, sample.origin + axes.dot(y)
    N, R = axes.dot(N).dot(back), axes.dot(R).dot(back)
    _write(setup, out, sample, axes.dot(sample.z), fix, axes.dot(e), N, R)


@kernel
def _write(
    setup: Setup, out: Vector, sample: Sample, z: Vector, y: Vector, e: Vector, N: Matrix, R: Matrix
) -> None:
    m = setup.m
    start = STATE + setup.n * (setup.n + 1)
    store(out, start, N)
    store(out, start + m * m, R)
    start += 2 * m * m
    store(out, start, sample.origin)
    store(out, start + m, z)
    store(out, start + 2 * m, e)
    store(out, start + 3 * m, y)


@kernel
def write_verdict(out: Vector, weight: float, nis: float, log_likelihood: float) -> None:
    out[OUTLIER_WEIGHT], out[NIS], out[LOG_LIKELIHOOD] = weight, nis, log_likelihood
