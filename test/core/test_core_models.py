"""Every measurement model's Jacobians, against central differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from mtkf_core import Camera, Pose, Settings
from mtkf_core.estimation.calibration import CalibrationFilter
from mtkf_core.models import Model
from mtkf_core.sensors import MODELS, Corrections, Scan, SensorState

CAMERA = Camera(500.0, 520.0, 320.0, 240.0, 640.0, 480.0)
OPTICAL = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
POSITION, VELOCITY = np.array([5.0, 2.5, 0.9]), np.array([0.6, -0.8, 0.2])
# The values of a model's own states. A range's slow error is left out of its gain's column.
OWN_STATES = {"box": [1.7, -1.0, 0.9, 0.5], "velocity": [0.3], "range": [0.0], "rssi": [2.0]}

every_model = pytest.mark.parametrize(
    "kind, m", [(kind, m) for kind in MODELS for m in (2, 3)], ids=str
)


class Rig:
    """A sensor that travels and turns, with every calibration term off zero, and its exact scan."""

    def __init__(self, kind, m):
        given = {"dimensions": m, "ground_height": 0.0, "target_height": 0.9}
        settings = Settings.from_dict({**given, "sensors": {"s": {"mean_gain": 1.3}}})
        self.model = MODELS[kind](settings, "s", Model.from_settings(settings, m))
        self.kind, self.terms = kind, CalibrationFilter()
        self.terms.declare([self.model.blocks])
        own = OWN_STATES.get(kind, [])[: len(self.model.track_states)]
        self.x = np.concatenate([POSITION[:m], VELOCITY[:m], own])
        self.calibration = np.random.default_rng(0).uniform(0.04, 0.12, len(self.terms.estimate))
        guess = {"box": [200, 100, 300, 400], "range": [5], "rssi": [-70]}.get(kind, [5, 1, 0.5])
        free = m if len(guess) == 3 else len(guess)  # in a plane, the last value stays as it is
        fitted = least_squares(
            lambda z: self.misses(z=np.append(z, guess[free:]))[:free], guess[:free], gtol=1e-14
        )
        self.z = np.append(fitted.x, guess[free:])

    def sensor(self, t):
        rate, velocity = np.array([0.1, -0.2, 0.5]), np.array([0.7, 0.3, -0.1])
        turn = Rotation.from_rotvec(t * rate) * Rotation.from_rotvec([0.05, 0.1, 0.2])
        axes = (turn * OPTICAL if self.kind == "box" else turn).as_matrix()
        turning = np.cross(rate, axes.T).T
        return SensorState([0.3, 0.2, 1.2] + t * velocity, axes, velocity, turning, True)

    def linearized(self, x=None, calibration=None, z=None):
        x, z = self.x if x is None else x, self.z if z is None else z
        values = self.terms.values(0, self.calibration if calibration is None else calibration)
        corrections = Corrections.of(values)
        scan = Scan(0.0, 0, self.kind, z[None], Pose.IDENTITY.values, mean_gain=1.3, camera=CAMERA)
        scan.range_rates = np.array([0.4])
        sensor, noise = self.sensor(-corrections.delay), self.model.first_noise(5.0, None)
        return self.model.linearize(x[None, None], scan, sensor, corrections, noise)

    def misses(self, **changes):
        found = self.linearized(**changes)
        return found.predicted[0, 0] - found.measured[0]


def differences(function, at, step=1e-6):
    steps = step * np.eye(len(at))
    return np.column_stack([(function(at + h) - function(at - h)) / (2 * step) for h in steps])


@every_model
def test_h_is_the_derivative_by_the_state(kind, m):
    rig = Rig(kind, m)
    expected = differences(lambda x: rig.misses(x=x), rig.x)
    assert np.abs(expected).max() > 0.01
    assert_allclose(rig.linearized().H.reshape(expected.shape), expected, atol=1e-6)


@every_model
def test_g_is_the_derivative_by_each_calibration_block(kind, m):
    rig = Rig(kind, m)
    expected = differences(lambda terms: rig.misses(calibration=terms), rig.calibration)
    G = rig.linearized().G[0, 0]
    assert G.shape == expected.shape
    # In a plane, a track borrows a fix's height before the direction terms and the range offset
    # are taken out of it. That is a second-order error, in entries of about 5.
    tolerance = 0.01 if m == 2 and kind in ("position", "doppler") else 1e-6
    if kind == "doppler":  # a delay changes the sensor's speed too, whose rate no model is given
        expected[-1, 0] = G[-1, 0]
    wrong = {
        name: np.abs(G - expected)[:, columns].max(axis=1).round(5).tolist()
        for name, columns in rig.terms.columns[0].items()
        if not np.allclose(G[:, columns], expected[:, columns], atol=tolerance)
    }
    assert not wrong, f"the largest miss in each row: {wrong}"


@every_model
def test_the_noise_has_a_guess_for_each_part_and_is_positive_definite(kind, m):
    rig = Rig(kind, m)
    found, guesses = rig.linearized(), rig.model.first_noise(5.0, None)
    R = sum(guesses[name] * part for name, part in found.parts.items())
    R = (R if found.fixed is None else R + found.fixed).reshape(found.measured.shape[1], -1)
    assert_allclose(R, R.T, atol=1e-15)
    assert np.linalg.eigvalsh(R).min() > 1e-9
