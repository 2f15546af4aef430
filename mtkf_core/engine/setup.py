"""The settings as one flat vector, and the view of it that the steps take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtkf_core.algebra import Matrix, Vector, kernel, matrix_at
from mtkf_core.filters.iteration import Iteration
from mtkf_core.models import Model
from mtkf_core.settings import DIRECTION_TERMS, FILTERS, SensorSettings, Settings, values

AUTO, MTG, STUDENT_T, KALMAN = map(FILTERS.index, ("auto", "mtg", "student_t", "kalman"))
DEFAULT_RELATIVE_GAIN_VARIANCE = 0.01
DEFAULT_ADDITIVE_VARIANCE = 1e-4
MAP_DISTANCE = 1e5  # few sensors see this far: such a vector is a position on a map
LONGEST_STEP = 3600.0  # a stamp further ahead may be wild, however long the timeout

# The places in each sensor's part of the vector.
(
    MEAN_GAIN,
    GAIN_VARIANCE,
    HAS_GAIN_VARIANCE,
    GAIN_UNCERTAINTY,
    DIRECTION_UNCERTAINTY,
    AXIS,  # 1, 2, 3 for x, y, z, negated for the opposite direction; 0: not given
    PER_AXIS,
    DEGREES,
    LEARN_DEGREES,
    DEGREES_SHAPE,
    DEGREES_RATE,
    HAS_ADDITIVE,
    HAS_INITIAL_NOISE,
    BEARING_VARIANCE,
    HAS_BEARING_VARIANCE,
    GAIN_DRIFT,  # -1: not given
    BEARING_DRIFT,
    RANGE_OFFSET,
    GAIN_DIRECTION,
) = range(19)
MOUNT_ERROR = GAIN_DIRECTION + DIRECTION_TERMS
ADDITIVE = MOUNT_ERROR + 3  # then the initial noise covariance
_SCALARS = 19


class Setup(NamedTuple):
    filter: int
    n: int
    m: int
    width: int  # of z in an input row
    sensor_count: int
    calibrates: bool  # whether any sensor's gain is uncertain
    learn_process_noise: bool
    initial_process_noise: float  # 0: not given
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
    motion, x, P = settings.motion, settings.initial_state, settings.initial_covariance
    given_Q = motion.model == "custom" and motion.initial_process_noise is None
    scalars = [
        *(FILTERS.index(settings.filter), n, m, len(settings.sensors)),
        *(motion.process_noise is None and not given_Q, motion.initial_process_noise or 0.0),
        *(settings.outlier_gate, settings.track_timeout, min(settings.track_timeout, LONGEST_STEP)),
        *(x is not None, P is not None),
        *(settings.forgetting_factor, settings.max_iterations),
        *(settings.tolerance, settings.relaxation),
        *(model.order, model.time_step, model.process_noise),
        any(sensor.gain_uncertainty for sensor in settings.sensors.values()),
    ]
    arrays = [
        *(model.H, model.F, model.Q, np.eye(m, n, k=m), np.linalg.pinv(model.H)),
        x or np.zeros(n),
        values.covariance(P or (1.0,), n),
        *(_pack_sensor(sensor, settings.filter, m) for sensor in settings.sensors.values()),
    ]
    return np.concatenate([np.array(scalars, dtype=float), *map(np.ravel, arrays)])


@kernel
def unpack(v: Vector) -> Setup:
    n, m = int(v[1]), int(v[2])
    F = _SCALARS + m * n
    H_velocity = F + 2 * n * n
    x = H_velocity + 2 * m * n
    model = Model(
        int(v[15]),
        matrix_at(v, _SCALARS, m, n),
        matrix_at(v, F, n, n),
        matrix_at(v, F + n * n, n, n),
        float(v[16]),
        float(v[17]),
    )
    return Setup(
        int(v[0]), n, m, max(m, 3), int(v[3]), v[18] > 0.0,
        v[4] > 0.0, float(v[5]),
        float(v[6]), float(v[7]), float(v[8]),
        v[9] > 0.0, v[10] > 0.0,
        Iteration(float(v[11]), int(v[12]), float(v[13]), float(v[14])),
        model, matrix_at(v, H_velocity, m, n), matrix_at(v, H_velocity + m * n, n, m),
        v[x : x + n], matrix_at(v, x + n, n, n),
        v[x + n + n * n : len(v)],
    )  # fmt: skip


@kernel
def sensor_settings(setup: Setup, sensor: int) -> Vector:
    length = ADDITIVE + 2 * setup.m * setup.m
    return setup.sensors[sensor * length : (sensor + 1) * length]


def _pack_sensor(sensor: SensorSettings, filter_name: str, m: int) -> Vector:
    v = np.zeros(ADDITIVE)
    v[MEAN_GAIN] = sensor.mean_gain
    v[HAS_GAIN_VARIANCE] = sensor.gain_variance is not None
    if sensor.gain_variance is not None:
        v[GAIN_VARIANCE] = sensor.gain_variance
    elif filter_name != "kalman":
        v[GAIN_VARIANCE] = DEFAULT_RELATIVE_GAIN_VARIANCE * sensor.mean_gain**2
    v[GAIN_UNCERTAINTY] = sensor.gain_uncertainty
    v[DIRECTION_UNCERTAINTY] = sensor.gain_direction_uncertainty
    if sensor.axis:
        v[AXIS] = ("xyz".index(sensor.axis[-1]) + 1) * (-1 if sensor.axis[0] == "-" else 1)
    v[PER_AXIS] = sensor.gain_per_axis
    v[DEGREES], v[LEARN_DEGREES] = sensor.degrees_of_freedom, sensor.learn_degrees_of_freedom
    v[[DEGREES_SHAPE, DEGREES_RATE]] = sensor.degrees_of_freedom_prior or (v[DEGREES], 1.0)
    v[HAS_ADDITIVE] = sensor.additive_covariance is not None
    v[HAS_INITIAL_NOISE] = sensor.initial_noise_covariance is not None
    v[HAS_BEARING_VARIANCE] = sensor.bearing_variance is not None
    v[BEARING_VARIANCE], v[RANGE_OFFSET] = sensor.bearing_variance or 0.0, sensor.range_offset
    v[GAIN_DRIFT] = -1.0 if sensor.gain_drift is None else sensor.gain_drift
    v[BEARING_DRIFT] = -1.0 if sensor.bearing_drift is None else sensor.bearing_drift
    v[GAIN_DIRECTION:MOUNT_ERROR] = sensor.gain_direction or 0.0
    v[MOUNT_ERROR:] = sensor.mount_error or 0.0
    additive = values.covariance(sensor.additive_covariance or (DEFAULT_ADDITIVE_VARIANCE,), m)
    noise = values.covariance(sensor.initial_noise_covariance or (1.0,), m)
    return np.concatenate([v, additive.ravel(), noise.ravel()])
