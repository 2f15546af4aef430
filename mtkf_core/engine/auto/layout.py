"""Where `auto` keeps what it knows, within the state vector."""

from __future__ import annotations

from mtkf_core.algebra import Matrix, Vector, kernel, matrix_at
from mtkf_core.engine import track
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters.scoring import LENGTH
from mtkf_core.settings import DIRECTION_TERMS

# What all sensors share.
(
    COUPLING,  # one of the three levels below
    FIRST_SENSOR,  # -1: none yet
    OPENER,  # the sensor whose first fixes the track may still be rebuilt from
    AGE,  # samples used since the track began, or since it last swerved
    AGE_KIND,  # the kind of sample that did that, and that alone ages it
    SWERVES,  # since the track was last mature; -1 while it never was
    SWERVE_SIZE,  # the variance that the last one needed
    MISSED,  # the kind of the last sample if that was an outlier, else 0
    RIVAL_LIFE,  # how many more samples the rival gets; 0: there is none
    RIVAL_ODDS,  # its log odds against the track
    RIVAL_LED,  # whether it is the former track
    RIVAL_KIND,
    RIVAL_TIME,
    PERSISTENCE,  # a running correlation of each innovation with the one before
    ODOMETRY,  # whether any velocity has been fused
    AGILITY,  # the process noise's usual share in the innovation
    PEAK,  # the largest q of late
    Q_LOG_SUM,
    Q_COUNT,
    PROCESS_NOISE,  # a record of `scoring`
) = range(20)
VIEWPOINT = PROCESS_NOISE + LENGTH  # the first sample's origin and axes; then the last innovation

UNCOUPLED, MEAN_GAINS, EVERYTHING = range(3)  # how much of the calibration is observable
ANYBODY, NOBODY = -1.0, -2.0  # as the opener
POSITION, VELOCITY = 1.0, 2.0  # the kinds of sample
MATURE = 4.0  # the age from which a track is trusted over a sample, and teaches the calibration
SETTLED = 20.0  # the count from which a sensor's noise is more than a guess

# What each sensor has of its own.
(
    COUNT,  # samples learned from; guesses in the settings count as several
    STEP,  # the squared step between two fixes that its noise was guessed from
    LEVEL,  # the trace of the noise that its last sample was fused with
    MOST_DRIFT,  # the largest variance that its drifts can be found to have
    STRIKES,
    FADES,  # in a row
    OUTLIER_RATE,
    FADE_RATE,
    LAST_KIND,  # which record scaled R last: ADDITIVE or FACTOR
    ON_MAP,  # whether its fixes are map coordinates, which no gain scales
    PACE,  # its usual time between samples
    SURVEYED,  # how many samples went into the next three
    REACH,  # its usual distance to the target
    AXIS,  # as in the settings' vector
    HEADING,  # the sum of its first directions
) = range(15)
# Records of `scoring`: the variances of the white gain, the white bearing error, the additive
# noise, the factor on the messages' covariances, and the drifts of gain and bearing. Then come
# the last fix in the world, the last z, and the additive noise's shape.
GAIN, BEARING, ADDITIVE, FACTOR, GAIN_DRIFT, BEARING_DRIFT, LAST_FIX = range(
    HEADING + 3, HEADING + 3 + 7 * LENGTH, LENGTH
)

# Each sensor's calibration constants. The first six add to the logarithm of its gain.
MEAN, DIRECTION = 0, 1
OFFSET = DIRECTION + DIRECTION_TERMS
ANGLES = OFFSET + 1

TRACK, RIVAL = range(2)


@kernel
def kind(sample: Sample) -> float:
    return VELOCITY if sample.velocity else POSITION


@kernel
def angles(setup: Setup) -> int:
    """By how many angles a sensor can be turned."""
    return setup.m * (setup.m - 1) // 2 if setup.model.order > 0 else 0


@kernel
def terms(setup: Setup) -> int:
    """How many calibration constants a sensor has."""
    return ANGLES + angles(setup)


@kernel
def drift_start(setup: Setup, sensor: int) -> int:
    """Where a sensor's drifts lie in a branch's x: first the gain's, then the angles'."""
    return setup.n + sensor * (1 + angles(setup))


@kernel
def shared(setup: Setup, state: Vector) -> Vector:
    return state[track.SEEN + setup.sensor_count : _own_start(setup, 0)]


@kernel
def own(setup: Setup, state: Vector, sensor: int) -> Vector:
    return state[_own_start(setup, sensor) : _own_start(setup, sensor + 1)]


@kernel
def record(part: Vector, start: int) -> Vector:
    return part[start : start + LENGTH]


@kernel
def shape(setup: Setup, part: Vector) -> Matrix:
    return matrix_at(part, LAST_FIX + 2 * setup.m, setup.m, setup.m)


@kernel
def constants(setup: Setup, state: Vector) -> tuple[Vector, Matrix]:
    """c, the calibration constants of all sensors, and their covariance Σ."""
    start, k = _own_start(setup, setup.sensor_count), setup.sensor_count * terms(setup)
    return state[start : start + k], matrix_at(state, start + k, k, k)


@kernel
def pushes(setup: Setup, state: Vector) -> tuple[Vector, Vector, Vector]:
    """For each constant: its prior deviation, its recent changes' sum, and that sum's variance."""
    k = setup.sensor_count * terms(setup)
    first = _own_start(setup, setup.sensor_count) + k * (k + 1)
    return (
        state[first : first + k],
        state[first + k : first + 2 * k],
        state[first + 2 * k : first + 3 * k],
    )


@kernel
def branch_start(setup: Setup, which: int) -> int:
    k, d = setup.sensor_count * terms(setup), drift_start(setup, setup.sensor_count)
    return _own_start(setup, setup.sensor_count) + k * (k + 4) + which * d * (2 + 2 * d + k)


@kernel
def _own_start(setup: Setup, sensor: int) -> int:
    m = setup.m
    first = track.SEEN + setup.sensor_count + VIEWPOINT + m * (m + 2)
    return first + sensor * (LAST_FIX + m * (m + 2))
