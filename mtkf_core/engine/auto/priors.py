"""From settings to `auto`'s first state, and from what it has learned back to settings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.algebra import Matrix, Vector, matrix_at
from mtkf_core.engine import setup as keys
from mtkf_core.engine.auto import layout, opening, surprise
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring

# The constants' standard deviations, in units of gain_uncertainty. The second is large because
# taking depth for distance, or the reverse, makes it ±1. The last, the range offset, is a share
# of the sensor's usual distance.
SPREADS, ANGLE_SPREAD, DRIFT_SPREAD = (1.0, 14.0, 1.0, 1.0, 2.0, 2.0, 0.4), 0.25, 0.2
ALIKE = (0.7, 0.8, 0.0, 0.0, 0.8, 0.0, 0.7)  # their correlation between sensors
# A sensor is usually right on average over its view, so a gain that falls towards the edge is
# high on the axis. This is the correlation of the first two constants.
BALANCE = -0.6
DRIFT_GROWTH = 2.5  # how far a drift's deviation may be learned above its first guess
GIVEN = 2.0  # the precision of a variance that the settings give, as if from four samples
LEAST_UNCERTAINTY = 0.01  # that learned settings claim: the next recording is another day


def state_length(setup: Setup) -> int:
    return layout.branch_start(setup, layout.RIVAL + 1)


def prepare(setup: Setup, state: Vector) -> None:
    """Write the priors into a state of zeros."""
    shared, k = layout.shared(setup, state), layout.terms(setup)
    shared[layout.OPENER], shared[layout.FIRST_SENSOR] = layout.ANYBODY, -1.0
    shared[layout.PROCESS_NOISE], shared[layout.PROCESS_NOISE + scoring.PRECISION] = (
        setup.initial_process_noise,
        GIVEN,
    )
    c, Sigma = layout.constants(setup, state)
    spread = np.zeros((setup.sensor_count, k))
    for sensor, constants in enumerate(c.reshape(-1, k)):
        given = keys.sensor_settings(setup, sensor)
        _prepare_noise(setup, given, layout.own(setup, state, sensor))
        constants[layout.DIRECTION : layout.OFFSET] = given[keys.GAIN_DIRECTION : keys.MOUNT_ERROR]
        constants[layout.ANGLES :] = given[keys.ADDITIVE - layout.angles(setup) : keys.ADDITIVE]
        spread[sensor] = given[keys.GAIN_UNCERTAINTY] * _spreads(setup)
        spread[sensor, layout.DIRECTION : layout.OFFSET] *= (
            given[keys.DIRECTION_UNCERTAINTY] if layout.angles(setup) else 0.0
        )
    layout.pushes(setup, state)[0][:] = spread.ravel()
    Sigma[:] = np.outer(spread, spread) * _correlation(setup)


def _spreads(setup: Setup) -> Vector:
    return np.array([*SPREADS, *[ANGLE_SPREAD] * layout.angles(setup)])


def _correlation(setup: Setup) -> Matrix:
    k = layout.terms(setup)
    alike, mix = np.diag([*ALIKE, *[0.0] * layout.angles(setup)]), np.eye(k)
    mix[layout.MEAN, : layout.DIRECTION + 1] = math.sqrt(1.0 - BALANCE**2), BALANCE
    common, single = mix @ alike @ mix.T, mix @ (np.eye(k) - alike) @ mix.T
    count = setup.sensor_count
    return np.kron(np.ones((count, count)), common) + np.kron(np.eye(count), single)


def _prepare_noise(setup: Setup, given: Vector, own: Vector) -> None:
    R = matrix_at(given, keys.ADDITIVE, setup.m, setup.m)
    layout.shape(setup, own)[:] = R * (setup.m / R.trace())
    own[layout.STEP], own[layout.AXIS] = math.inf, given[keys.AXIS]
    own[layout.OUTLIER_RATE] = own[layout.FADE_RATE] = surprise.USUAL_RATE
    gain_drift, bearing_drift = (
        DRIFT_SPREAD * given[keys.GAIN_UNCERTAINTY] if value < 0.0 else value
        for value in given[[keys.GAIN_DRIFT, keys.BEARING_DRIFT]]
    )
    own[layout.MOST_DRIFT] = (DRIFT_GROWTH * max(gain_drift, bearing_drift)) ** 2
    for place, value, precision in (
        (layout.GAIN, given[keys.GAIN_VARIANCE], GIVEN),
        (layout.BEARING, given[keys.BEARING_VARIANCE] if layout.angles(setup) else 0.0, GIVEN),
        (layout.ADDITIVE, R.trace() / setup.m, GIVEN),
        (layout.FACTOR, 1.0, scoring.VAGUE),
        (layout.GAIN_DRIFT, gain_drift**2, GIVEN),
        (layout.BEARING_DRIFT, bearing_drift**2, GIVEN),
    ):
        own[place + scoring.VALUE], own[place + scoring.PRECISION] = value, precision
    if given[keys.HAS_GAIN_VARIANCE] and given[keys.HAS_ADDITIVE]:
        own[layout.COUNT] = opening.GUESSING


def learned_sensor(setup: Setup, state: Vector, sensor: int) -> dict[str, Any]:
    """The settings of a sensor that would start it where it now stands."""
    given, own = keys.sensor_settings(setup, sensor), layout.own(setup, state, sensor)
    if own[layout.COUNT] <= opening.GUESSING:
        return {}
    found: dict[str, Any] = {"gain_variance": own[layout.GAIN]}
    if layout.angles(setup):
        found["bearing_variance"] = own[layout.BEARING]
    if own[layout.LAST_KIND] == layout.ADDITIVE:  # else the messages' covariances go on applying
        found["additive_covariance"] = (own[layout.ADDITIVE] * layout.shape(setup, own)).ravel()
    coupled = layout.shared(setup, state)[layout.COUPLING] > layout.UNCOUPLED
    if own[layout.ON_MAP]:
        found["gain_uncertainty"] = 0.0
    elif coupled and given[keys.GAIN_UNCERTAINTY]:
        found.update(_learned_calibration(setup, state, sensor))
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def _learned_calibration(setup: Setup, state: Vector, sensor: int) -> dict[str, Any]:
    given, own = keys.sensor_settings(setup, sensor), layout.own(setup, state, sensor)
    part = slice(sensor * layout.terms(setup), (sensor + 1) * layout.terms(setup))
    c, Sigma = layout.constants(setup, state)
    c, spread = c[part], np.sqrt(np.abs(Sigma.diagonal()[part])) / _spreads(setup)
    uncertainty = max(spread[layout.MEAN], min(LEAST_UNCERTAINTY, given[keys.GAIN_UNCERTAINTY]))
    found = {
        "mean_gain": given[keys.MEAN_GAIN] * math.exp(np.clip(c[layout.MEAN], -3.0, 3.0)),
        "gain_uncertainty": min(uncertainty, 1.0),
        "gain_drift": _drift(own, layout.GAIN_DRIFT),
    }
    if layout.shared(setup, state)[layout.COUPLING] == layout.EVERYTHING and own[layout.REACH]:
        found["range_offset"] = given[keys.RANGE_OFFSET] + c[layout.OFFSET] * own[layout.REACH]
        if layout.angles(setup):
            axis = int(own[layout.AXIS])
            found["axis"] = ("-" if axis < 0 else "") + "xyz"[abs(axis) - 1]
            found["gain_direction"] = c[layout.DIRECTION : layout.OFFSET]
            found["gain_direction_uncertainty"] = np.clip(
                spread[layout.DIRECTION] / uncertainty,
                min(given[keys.DIRECTION_UNCERTAINTY], 0.5),
                10.0,
            )
            found["mount_error"] = np.pad(c[layout.ANGLES :], (3 - layout.angles(setup), 0))
            found["bearing_drift"] = _drift(own, layout.BEARING_DRIFT)
    return found


def _drift(own: Vector, place: int) -> float:
    """No less than at the start: another day or another target differs by more than a drift."""
    return math.sqrt(own[place] and max(own[place], own[layout.MOST_DRIFT] / DRIFT_GROWTH**2))


def learned_motion(setup: Setup, state: Vector) -> dict[str, Any]:
    """The geometric mean of q so far: at the end of a recording, the target is often at rest."""
    shared = layout.shared(setup, state)
    if not shared[layout.Q_COUNT]:
        return {}
    return {
        "motion.initial_process_noise": math.exp(shared[layout.Q_LOG_SUM] / shared[layout.Q_COUNT])
    }
