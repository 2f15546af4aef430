"""Where ranges to several anchors put a target.

Each row is one anchor: its place, the target's known distance from it out of the tracked
dimensions, and its range.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    columns,
    eye,
    kernel,
    outer,
    solve,
    trace,
    zero_vector,
    zeros,
)

FLAT = 0.05  # anchors are flat if their thickness is below this share of their extent
APART = 1e-6  # of the range: anchors with less of an extent are in one place
STEPS = 12  # of each iteration here
SHARED = 0.9  # the share of the ranges' common error that is put down to their offsets
FIRST_ERROR = 0.05  # of each range, at the least, in the position's covariance


class Layout(NamedTuple):
    centre: Vector
    normal: Vector  # of the plane, line or point that fits the anchors best
    extent: float  # their root mean square distance from the centre
    flat: bool  # whether they lie in it, so that a target has a mirror image
    spans: bool  # whether they leave no more open than that


@kernel
def layout(rows: Matrix) -> Layout:
    m, count = columns(rows) - 2, len(rows)
    centre, scatter = zero_vector(m), zeros(m, m)
    for i in range(count):
        centre = centre + _place(rows, i) / count
    for i in range(count):
        scatter = scatter + outer(_place(rows, i) - centre, _place(rows, i) - centre) / count
    extent, distance = math.sqrt(trace(scatter)), float(rows[0, m + 1])
    if not APART * distance < extent < math.inf:
        return Layout(centre, _thinnest(eye(m)), distance, True, m == 1 and extent < math.inf)
    normal, least = _thinnest(scatter), (FLAT * extent) ** 2
    rest = scatter + (extent * extent) * outer(normal, normal)
    second = _thinnest(rest)
    flat, spans = normal.dot(scatter.dot(normal)) < least, second.dot(rest.dot(second)) > least
    return Layout(centre, normal, extent, flat, spans)


@kernel
def fitted(rows: Matrix, position: Vector) -> tuple[Vector, Matrix, float]:
    """Least squares from this position: where it ends, its covariance, and the squared misses."""
    m, count = len(position), len(rows)
    normal, cost, reach, common = eye(m), 0.0, TINY, SHARED / count
    for _ in range(STEPS):
        normal, pull, cost, reach = (FLAT * count) ** 2 * eye(m), zero_vector(m), 0.0, TINY
        heading, total = zero_vector(m), 0.0
        for i in range(count):
            y = position - _place(rows, i)
            distance = math.sqrt(y.dot(y) + rows[i, m] ** 2 + TINY)
            miss, u = rows[i, m + 1] - distance, y / distance
            normal, pull, heading = normal + outer(u, u), pull + miss * u, heading + u
            cost, reach, total = cost + miss * miss, reach + distance * distance, total + miss
        normal, cost = normal - common * outer(heading, heading), cost - common * total * total
        position = position + solve(normal, pull - (common * total) * heading)
    return position, ((cost + FIRST_ERROR**2 * reach) / count) * solve(normal, eye(m)), cost


@kernel
def _place(rows: Matrix, i: int) -> Vector:
    place = zero_vector(columns(rows) - 2)
    for axis in range(len(place)):
        place[axis] = rows[i, axis]
    return place


@kernel
def _thinnest(scatter: Matrix) -> Vector:
    """The eigenvector of the least eigenvalue, by inverse iteration."""
    m, unit = len(scatter), scatter / trace(scatter)
    inverse, v = solve(unit + APART * eye(m), eye(m)), zero_vector(m)
    for i in range(m):
        v[i] = 1.0 + math.pi * i  # along no axis or diagonal
    for _ in range(STEPS):
        v = inverse.dot(v)
        v = v / math.sqrt(v.dot(v))
    return v
