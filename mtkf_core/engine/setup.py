"""The settings as one flat vector, and the view of it that the steps take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtkf_core.algebra import Matrix, Vector, kernel, matrix_at
from mtkf_core.algebra.records import Record, length, record, viewer
from mtkf_core.filters.iteration import Iteration
from mtkf_core.models import Model
from mtkf_core.settings import FILTERS, SensorSettings, Settings, values

MTG, STUDENT_T, KALMAN = map(FILTERS.index, ("mtg", "student_t", "kalman"))
DEFAULT_RELATIVE_GAIN_VARIANCE = 0.01
DEFAULT_ADDITIVE_VARIANCE = 1e-4
MAP_DISTANCE = 1e5  # few sensors see this far: such a vector is a position on a map
LONGEST_STEP = 3600.0  # a stamp further ahead may be wild, however long the timeout

# The places in each sensor's part of the vector.
(
    MEAN_GAIN,
    GAIN_VARIANCE,
    PER_AXIS,
    DEGREES,
    LEARN_DEGREES,
    DEGREES_SHAPE,
    DEGREES_RATE,
    HAS_ADDITIVE,
    HAS_INITIAL_NOISE,
    ADDITIVE,  # then the initial noise covariance
) = range(10)


@record
class Options(Record):
    """The scalars at the head of the vector."""

    filter: int
    n: int
    m: int
    sensor_count: int
    has_initial_state: bool
    has_initial_covariance: bool
    gate: float
    timeout: float
    forgetting_factor: float
    max_iterations: int
    tolerance: float
    relaxation: float
    order: int
    time_step: float
    process_noise: float


_OPTIONS, _options_at = length(Options), viewer(Options)


class Setup(NamedTuple):
    filter: int
    n: int
    m: int
    width: int  # of z in an input row
    sensor_count: int
    gate: float
    timeout: float
    longest_step: float
    has_initial_state: bool
    has_initial_covariance: bool
    iteration: Iteration
    model: Model
    H_velocity: Matrix
    H_inverse: Matrix  # the pseudo-inverse
    initial_state: Vector
    initial_covariance: Matrix
    sensors: Vector


def pack(settings: Settings, model: Model) -> Vector:
    """The vector that `unpack` reads."""
    m, n = model.H.shape
    x, P = settings.initial_state, settings.initial_covariance
    count = len(settings.sensors)
    head = np.zeros(_OPTIONS)
    o = _options_at(head, 0)
    o.filter, o.n, o.m, o.sensor_count = FILTERS.index(settings.filter), n, m, count
    o.has_initial_state, o.has_initial_covariance = x is not None, P is not None
    o.gate, o.timeout = settings.outlier_gate, settings.track_timeout
    o.forgetting_factor, o.max_iterations = settings.forgetting_factor, settings.max_iterations
    o.tolerance, o.relaxation = settings.tolerance, settings.relaxation
    o.order, o.time_step, o.process_noise = model.order, model.time_step, model.process_noise
    arrays = [
        *(model.H, model.F, model.Q, np.eye(m, n, k=m), np.linalg.pinv(model.H)),
        x or np.zeros(n),
        values.covariance(P or (1.0,), n),
        *(_pack_sensor(sensor, settings.filter, m) for sensor in settings.sensors.values()),
    ]
    return np.concatenate([head, *map(np.ravel, arrays)])


@kernel
def unpack(v: Vector) -> Setup:
    o = _options_at(v, 0)
    n, m = o.n, o.m
    F = _OPTIONS + m * n
    H_velocity = F + 2 * n * n
    x = H_velocity + 2 * m * n
    H, Q = matrix_at(v, _OPTIONS, m, n), matrix_at(v, F + n * n, n, n)
    return Setup(
        o.filter, n, m, max(m, 3), o.sensor_count,
        o.gate, o.timeout, min(o.timeout, LONGEST_STEP),
        o.has_initial_state, o.has_initial_covariance,
        Iteration(o.forgetting_factor, o.max_iterations, o.tolerance, o.relaxation),
        Model(o.order, H, matrix_at(v, F, n, n), Q, o.time_step, o.process_noise),
        matrix_at(v, H_velocity, m, n), matrix_at(v, H_velocity + m * n, n, m),
        v[x : x + n], matrix_at(v, x + n, n, n),
        v[x + n + n * n : len(v)],
    )  # fmt: skip


@kernel
def sensor_settings(setup: Setup, sensor: int) -> Vector:
    size = ADDITIVE + 2 * setup.m * setup.m
    return setup.sensors[sensor * size : (sensor + 1) * size]


def _pack_sensor(sensor: SensorSettings, filter_name: str, m: int) -> Vector:
    v = np.zeros(ADDITIVE)
    v[MEAN_GAIN] = sensor.mean_gain
    if sensor.gain_variance is not None:
        v[GAIN_VARIANCE] = sensor.gain_variance
    elif filter_name != "kalman":
        v[GAIN_VARIANCE] = DEFAULT_RELATIVE_GAIN_VARIANCE * sensor.mean_gain**2
    v[PER_AXIS] = sensor.gain_per_axis
    v[DEGREES], v[LEARN_DEGREES] = sensor.degrees_of_freedom, sensor.learn_degrees_of_freedom
    v[[DEGREES_SHAPE, DEGREES_RATE]] = sensor.degrees_of_freedom_prior or (v[DEGREES], 1.0)
    v[HAS_ADDITIVE] = sensor.additive_covariance is not None
    v[HAS_INITIAL_NOISE] = sensor.initial_noise_covariance is not None
    additive = values.covariance(sensor.additive_covariance or (DEFAULT_ADDITIVE_VARIANCE,), m)
    noise = values.covariance(sensor.initial_noise_covariance or (1.0,), m)
    return np.concatenate([v, additive.ravel(), noise.ravel()])
