"""Where a sensor truly is, and how an error in its delay or mount moves what it sees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

TINY = 1e-150  # keeps a length of zero from dividing
MOST_LOG_GAIN = 3.0  # either way: no calibration is that far off
EYE = np.eye(3)
# y @ CROSS is the matrix [y]× of the cross product, row by row.
CROSS = np.array([np.cross(axis, EYE).T.ravel() for axis in EYE])
_MINUS_CROSS = -CROSS.reshape(9, 3)
_NONE = np.zeros(3)


class SensorState(NamedTuple):
    """The sensor's frame on tf, at the time of a measurement."""

    origin: np.ndarray
    axes: np.ndarray  # as columns, in the world
    velocity: np.ndarray
    turning: np.ndarray  # the time derivative of `axes`
    has_velocity: bool  # False: the poses are too far apart to tell, and the two above are zero


class Corrections(NamedTuple):
    """A sensor's calibration, in the form that its model applies."""

    delay: float
    unturn: np.ndarray  # exp(−mount_error), which undoes the mount's rotation
    unturn_jacobian: np.ndarray  # the left Jacobian of SO(3) there
    offset: np.ndarray
    gain: float  # as a factor on mean_gain
    direction: np.ndarray  # the five terms of the gain's dependence on it
    values: Mapping[str, np.ndarray]  # every block, by its name

    @classmethod
    def of(cls, values: Mapping[str, np.ndarray]) -> Corrections:
        delay, log_gain = (float(values.get(name, _NONE)[0]) for name in ("delay", "gain"))
        gain = math.exp(min(max(log_gain, -MOST_LOG_GAIN), MOST_LOG_GAIN))
        unturn, jacobian = rotation(-values.get("mount_error", _NONE))
        direction = np.append(values.get("depth", 0.0), values.get("direction", np.zeros(4)))
        offset = values.get("mount_offset", _NONE)
        return cls(delay, unturn, jacobian, offset, gain, direction, values)


def rotation(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix of a rotation vector by Rodrigues' formula, and its left Jacobian."""
    angle = math.sqrt(vector.dot(vector))
    if angle < 1e-12:
        return EYE, EYE
    K = vector.dot(CROSS).reshape(3, 3) / angle
    K2, sine, versine = K.dot(K), math.sin(angle), 2.0 * math.sin(0.5 * angle) ** 2
    return EYE + sine * K + versine * K2, EYE + versine / angle * K + (1.0 - sine / angle) * K2


def mounted(sensor: SensorState, corrections: Corrections) -> tuple[np.ndarray, np.ndarray]:
    """The sensor's true origin and axes."""
    return sensor.origin + sensor.axes.dot(corrections.offset), sensor.axes.dot(corrections.unturn)


def rigid_gauge(sensor: SensorState, corrections: Corrections, terms: int = 7) -> np.ndarray:
    """The part of `rigid_jacobian` that is linear in y, as (3, 3, terms) with y's axis first."""
    L = np.zeros((3, 3, terms))
    L[:, :, 0] = sensor.axes.dot(sensor.turning.T)  # ω × y
    about = sensor.axes.dot(corrections.unturn_jacobian)
    L[:, :, 1:4] = _MINUS_CROSS.dot(about).reshape(3, 3, 3)
    return L


def rigid_jacobian(
    y: np.ndarray, sensor: SensorState, corrections: Corrections, gauge: np.ndarray | None = None
) -> np.ndarray:
    """How a point seems to move in the world for more delay, mount_error and mount_offset.

    Each row of `y` leads from the sensor's true origin to a point. The result is (rows, 3, 7), or
    has the further columns of `gauge`.
    """
    L = rigid_gauge(sensor, corrections) if gauge is None else gauge
    G = y.dot(L.reshape(3, -1)).reshape(len(y), *L.shape[1:])
    G[:, :, 0] += sensor.velocity + sensor.turning.dot(corrections.offset)
    G[:, :, 4:7] = -sensor.axes
    return G


def lengths(y: np.ndarray) -> np.ndarray:
    """The length of each vector, with its axis kept. Never zero."""
    return np.sqrt((y * y).sum(axis=-1, keepdims=True) + TINY)


def outer(y: np.ndarray) -> np.ndarray:
    """y yᵀ for each vector."""
    return y[..., :, None] * y[..., None, :]
