"""The row that holds one measurement, and how a filter gets to see it."""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    Matrix,
    Vector,
    block,
    exceeds,
    eye,
    kernel,
    matrix_at,
    symmetric,
    trace,
    zero_vector,
    zeros,
)
from mtkf_core.engine.setup import Setup
from mtkf_core.settings import MEASURES as KINDS

(
    T,
    SENSOR,
    FAULT,  # 0, a status code, or PLACE
    MEASURES,
    LENGTH,  # of z, as it was given
    MEAN_GAIN,  # 0: not given
    POSED,  # whether the pose is any but the identity
    HAS_COVARIANCE,
    NEWEST,  # written by the loop: the newest stamp so far, which sorts the rows
    POSITION,
) = range(10)
ROTATION = POSITION + 3
Z = ROTATION + 9  # `width` values, and then their covariance

POSITION_FIX, VELOCITY, RANGE = map(KINDS.index, ("position", "velocity", "range"))
PLACE = -1  # the row is no measurement: it puts the track at z
LARGEST = 1e30
LATEST = 1e18


class Sample(NamedTuple):
    """A measurement along `axes`, the sensor's own axes in the tracked dimensions."""

    t: float
    sensor: int
    z: Vector
    R: Matrix  # the message's additive covariance, if `has_R`
    has_R: bool
    mean_gain: float  # 0: not given
    velocity: bool
    posed: bool  # False: `axes` is the identity
    axes: Matrix  # as columns, in the world
    origin: Vector
    H: Matrix  # gives the world's coordinates
    direction: Vector  # z in all three axes of the sensor's frame
    locates: bool  # whether it says where the target is
    measures: int
    length: int
    pose: Vector  # the sensor's position and rotation


def row_length(width: int) -> int:
    return Z + width + width * width


@kernel
def is_valid(setup: Setup, row: Vector) -> bool:
    numbers = row[POSITION : Z + setup.width]
    gain = abs(row[MEAN_GAIN])
    return (
        abs(row[T]) < LATEST
        and numbers.dot(numbers) < LARGEST * LARGEST
        and (gain == 0.0 or 1.0 / LARGEST < gain < LARGEST)
    )


@kernel
def read(setup: Setup, row: Vector) -> Sample:
    m, width = setup.m, setup.width
    posed, velocity, has_R = row[POSED] > 0.0, row[MEASURES] == VELOCITY, row[HAS_COVARIANCE] > 0.0
    z, direction = row[Z : Z + m], row[Z : Z + 3]
    axes = R = eye(m)
    if row[MEASURES] == RANGE:
        z, R = row[Z : Z + 1], matrix_at(row, Z + width, 1, 1)
    elif posed:
        rotation = matrix_at(row, ROTATION, 3, 3)
        axes = _axes(rotation, m)
        projection = axes.T.dot(block(rotation, 0, 0, m, 3))
        z = projection.dot(direction)
        if has_R:
            R = projection @ matrix_at(row, Z + 3, 3, 3) @ projection.T
    elif has_R:
        R = block(matrix_at(row, Z + width, width, width), 0, 0, m, m)
    if has_R:
        R = symmetric(R)
        has_R = 1.0 / LARGEST < trace(R) < LARGEST and exceeds(R, 1e-15 * trace(R))
    origin = row[POSITION : POSITION + m] if posed and not velocity else zero_vector(m)
    H = setup.H_velocity if velocity else setup.model.H
    return Sample(
        float(row[T]),
        int(row[SENSOR]),
        z,
        R,
        has_R,
        row[MEAN_GAIN],
        velocity,
        posed,
        axes,
        origin,
        H,
        direction,
        not velocity,
        int(row[MEASURES]),
        int(row[LENGTH]),
        row[POSITION:Z],
    )


@kernel
def expected(sample: Sample, x: Vector) -> tuple[Vector, Matrix]:
    """y = H x − o and H, both along the sensor's axes."""
    if not sample.posed:
        return sample.H.dot(x), sample.H
    back = sample.axes.T
    return back.dot(sample.H.dot(x) - sample.origin), back.dot(sample.H)


@kernel
def _axes(rotation: Matrix, m: int) -> Matrix:
    """On the ground, a sensor's axes are the two that are most nearly level: x, z for a camera."""
    if m == 3:
        return rotation
    if m == 1:
        return eye(1)
    x, y, z = abs(rotation[2, 0]), abs(rotation[2, 1]), abs(rotation[2, 2])
    first = 1 if x > max(y, z) else 0
    second = 1 if z >= max(x, y) else 2
    length = math.sqrt(rotation[0, first] ** 2 + rotation[1, first] ** 2)
    cos, sin = rotation[0, first] / length, rotation[1, first] / length
    side = 1.0 if cos * rotation[1, second] > sin * rotation[0, second] else -1.0
    axes = zeros(2, 2)
    axes[0, 0], axes[0, 1], axes[1, 0], axes[1, 1] = cos, -side * sin, sin, side * cos
    return axes
