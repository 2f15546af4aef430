"""From settings to `auto`'s first state, and from what it has learned back to settings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.algebra import Matrix, Vector
from mtkf_core.engine import track
from mtkf_core.engine.auto import calibration, opening, sensing, single, state
from mtkf_core.engine.auto.state import Visit
from mtkf_core.engine.setup import ANGLES, DIRECTION, MEAN, OFFSET, Setup
from mtkf_core.filters import scoring
from mtkf_core.settings import SensorSettings, Settings, values

# For the mean gain, the offset, the five direction terms and the three angles: their standard
# deviations in units of gain_uncertainty, and their correlations between sensors. The offset's
# is a share of the usual distance. Taking depth for distance makes the first direction term −1.
SPREADS = np.array([1.0, 0.25, 14.0, 1.0, 1.0, 2.0, 2.0, 0.25, 0.25, 0.25])
ALIKE = np.array([0.7, 0.7, 0.8, 0.0, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0])
# A sensor is usually right on average over its view, so a gain that falls towards the edge is
# high on the axis. This is the correlation of the mean gain and the first direction term.
BALANCE = -0.6
GAIN_DRIFT, BEARING_DRIFT = 0.7, 0.2  # their slow drifts' deviations, in units of gain_uncertainty
ANCHOR_OFFSET = 0.8  # in place of the second of SPREADS: a radio's delays are seldom calibrated
GIVEN = 2.0  # the precision of a variance that the settings give, as if from four samples
LEAST_UNCERTAINTY = 0.01  # that learned settings claim: the next recording is another day


def state_length(setup: Setup) -> int:
    own = state.known_length(setup) + state.followed_length(setup)
    return track.SEEN + setup.sensor_count + own


def prepare(setup: Setup, whole: Vector, settings: Settings) -> None:
    """Write the priors into a state of zeros."""
    known, followed = single.split(setup, whole)
    state.habits_at(known, 0).process_noise = setup.initial_process_noise
    correlation = _correlation(setup)
    for index, given in enumerate(settings.sensors.values()):
        state.sensor(setup, known, index).ranges = given.measures == "range"
        visit = state.new_visit(setup, known, followed, index)
        _prepare_noise(setup, visit, given)
        _prepare_calibration(setup, known, visit, given)
    precision = np.linalg.inv(correlation)
    for index in range(-(-setup.sensor_count // setup.seats)):
        prior, group = state.prior(setup, known, index), state.group(setup, known, index)
        prior.precision[:], group.constants[:] = precision, prior.given
        group.covariance[:] = np.outer(prior.spread, prior.spread) * correlation
        if setup.angles:
            prior.depth[:] = _depth_as_range(setup, prior, correlation)


def _correlation(setup: Setup) -> Matrix:
    alike, mix = np.diag(ALIKE[: setup.terms]), np.eye(setup.terms)
    if setup.angles:
        mix[MEAN, [MEAN, DIRECTION]] = math.sqrt(1.0 - BALANCE**2), BALANCE
    common, single = mix @ alike @ mix.T, mix @ (np.eye(setup.terms) - alike) @ mix.T
    return np.kron(np.ones((setup.seats,) * 2), common) + np.kron(np.eye(setup.seats), single)


def _depth_as_range(setup: Setup, prior: state.Prior, correlation: Matrix) -> Vector:
    """The prior's mean, given that each first direction term that is in doubt is −1."""
    open_ = np.arange(DIRECTION, len(correlation), setup.terms)
    open_ = open_[(prior.spread[open_] > 0.1) & (prior.given[open_] == 0.0)]
    given = np.linalg.solve(correlation[np.ix_(open_, open_)], -1.0 / prior.spread[open_])
    return correlation[:, open_] @ given


def _prepare_noise(setup: Setup, visit: Visit, given: SensorSettings) -> None:
    sensor, m = visit.sensor, len(visit.shape)
    R = values.covariance(given.additive_covariance or (1.0,), m)
    visit.shape[:] = R * (m / R.trace())
    sensor.mean_gain, sensor.guess = given.mean_gain, math.inf
    sensor.gain_is_given = given.gain_variance is not None
    sensor.additive_is_given = given.additive_covariance is not None
    whole = sensor.gain_is_given and sensor.additive_is_given
    sensor.bearing_is_given = given.bearing_variance is not None or whole
    for variance, value in (
        (sensor.gain, given.gain_variance or 0.0),
        (sensor.bearing, (given.bearing_variance or 0.0) if _turns(setup, visit) else 0.0),
        (sensor.additive, R.trace() / m),
    ):
        variance.value, variance.precision = value, GIVEN
    scoring.guess(sensor.factor, 1.0)
    sensor.axis = 1
    if given.axis:
        sensor.axis = ("xyz".index(given.axis[-1]) + 1) * (-1 if given.axis[0] == "-" else 1)
        sensor.surveyed = sensing.FIRST_FIXES


def _prepare_calibration(setup: Setup, known: Vector, visit: Visit, given: SensorSettings) -> None:
    prior, own = state.prior(setup, known, visit.group.number), _own(setup, visit)
    constants, spread, drift = prior.given[own], prior.spread[own], prior.drift[own]
    doubt = given.gain_uncertainty
    constants[OFFSET] = given.range_offset
    spread[:] = given.gain_uncertainty * SPREADS[: setup.terms]
    drift[MEAN] = GAIN_DRIFT * doubt if given.gain_drift is None else given.gain_drift
    if visit.sensor.ranges:
        spread[OFFSET], spread[DIRECTION:] = ANCHOR_OFFSET * given.gain_uncertainty, 0.0
        drift[MEAN], drift[OFFSET] = given.gain_drift or 0.0, given.gain_uncertainty > 0.0
    elif setup.angles:
        constants[DIRECTION:ANGLES] = given.gain_direction or 0.0
        constants[ANGLES:] = (given.mount_error or (0.0,) * 3)[-setup.angles :]
        spread[DIRECTION:ANGLES] *= given.gain_direction_uncertainty
        drift[ANGLES:] = (
            BEARING_DRIFT * doubt if given.bearing_drift is None else given.bearing_drift
        )


def _turns(setup: Setup, visit: Visit) -> bool:
    return setup.angles > 0 and not visit.sensor.ranges


def _own(setup: Setup, visit: Visit) -> slice:
    return slice(visit.first, visit.first + setup.terms)


def learned_sensor(setup: Setup, whole: Vector, index: int) -> dict[str, Any]:
    """The settings of a sensor that would start it where it now stands."""
    known, followed = single.split(setup, whole)
    visit = state.new_visit(setup, known, followed, index)
    sensor = visit.sensor
    if sensor.count < opening.GUESSING:
        return {}
    found: dict[str, Any] = {"gain_variance": sensor.gain.value}
    if _turns(setup, visit):
        found["bearing_variance"] = sensor.bearing.value
    if not sensor.uses_factor:  # else the messages' covariances go on applying
        found["additive_covariance"] = (sensor.additive.value * visit.shape).ravel()
    if sensor.on_map:
        found["gain_uncertainty"] = 0.0
    elif visit.group.verdict.account != calibration.AS_GIVEN:
        found.update(
            _learned_calibration(setup, state.prior(setup, known, visit.group.number), visit)
        )
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def _learned_calibration(setup: Setup, prior: state.Prior, visit: Visit) -> dict[str, Any]:
    own, group, sensor = _own(setup, visit), visit.group, visit.sensor
    c, before, drift = group.constants[own], prior.spread[own], prior.drift[own]
    if not before[MEAN]:
        return {}
    spread = np.sqrt(np.abs(group.covariance.diagonal()[own])) / SPREADS[: setup.terms]
    uncertainty = max(spread[MEAN], min(LEAST_UNCERTAINTY, before[MEAN]))
    limit = sensing.MOST_LOG_GAIN
    found = {
        "mean_gain": sensor.mean_gain * math.exp(np.clip(c[MEAN], -limit, limit)),
        "gain_uncertainty": min(uncertainty, 1.0),
        "gain_drift": drift[MEAN],
        "range_offset": c[OFFSET],
    }
    if setup.angles and sensor.surveyed:
        least = min(before[DIRECTION] / (SPREADS[DIRECTION] * before[MEAN]), 0.5)
        found["axis"] = ("-" if sensor.axis < 0 else "") + "xyz"[abs(sensor.axis) - 1]
        found["gain_direction"] = c[DIRECTION:ANGLES]
        found["gain_direction_uncertainty"] = np.clip(spread[DIRECTION] / uncertainty, least, 10.0)
        found["mount_error"] = np.pad(c[ANGLES:], (3 - setup.angles, 0))
        found["bearing_drift"] = drift[ANGLES]
    return found


def learned_motion(setup: Setup, whole: Vector) -> dict[str, Any]:
    """The geometric mean of q: at the end of a recording, the target is often at rest."""
    habits = state.habits_at(single.split(setup, whole)[0], 0)
    learned = setup.learn_process_noise and habits.count > 0
    return {"motion.initial_process_noise": habits.process_noise} if learned else {}
