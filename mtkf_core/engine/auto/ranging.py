"""The range's measurement model: how a track starts from several, and keeps to one side."""

from __future__ import annotations

import math

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    add_block,
    block,
    eye,
    kernel,
    matrix_at,
    outer,
    store,
    trace,
    zero_vector,
    zeros,
)
from mtkf_core.engine.auto import state
from mtkf_core.engine.auto.state import Branch, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.models import anchors

FRESH = 3.0  # seconds for which a range helps to start a track, or two periods if that is longer
PATIENCE = 0.5  # seconds that a start waits for silent anchors; FRESH if the others are flat
CEILING = 2.0  # m: anchors above head height look down on their tags, and lower ones look up
NEAREST = 0.03  # of the anchors' extent: nearer their plane, ranges say nothing across it
HEIGHT_VARIANCE = 1e-4  # m², of a height that the settings give


@kernel
def expected(setup: Setup, sample: Sample, x: Vector) -> tuple[Vector, Matrix]:
    """The range, and its derivative by the state."""
    y, distance = sample.H.dot(x) - sample.origin, zero_vector(1)
    distance[0] = math.sqrt(y.dot(y) + _rise(setup, sample.pose) ** 2 + TINY)
    return distance, matrix_at(y / distance[0], 0, 1, setup.m).dot(sample.H)


@kernel
def direction(setup: Setup, C: Matrix) -> Matrix:
    u = block(C, 0, 0, 1, setup.m)
    return u.T / math.sqrt(trace(u.dot(u.T)) + TINY)


@kernel
def locate(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, x: Vector, P: Matrix
) -> tuple[Vector, Matrix, bool]:
    """x and P with the position that fits each anchor's last range, if those fix one."""
    m, rows = setup.m, _recent(setup, visit, sample, reading)
    count, target = len(rows), visit.target
    centre, normal, extent, flat, spans = anchors.layout(rows)
    if target.waits:
        ready = count == setup.anchors or sample.t - target.waits_since >= (
            FRESH if flat else PATIENCE
        )
    else:
        ready = target.mirrored or not flat
    if not (ready and spans):
        return x, P, False

    side = _side(setup, centre, normal)
    position, covariance, cost = anchors.fitted(rows, centre + (0.5 * extent) * side)
    if not flat:
        other, other_covariance, other_cost = anchors.fitted(rows, centre - (0.5 * extent) * side)
        if other_cost < cost:
            position, covariance = other, other_covariance
    if target.waits:
        target.mirrored, target.extent = flat and not _is_pinned(setup), extent
        store(visit.mirror, 0, centre)
        store(visit.mirror, m, side)
    x, P = 1.0 * x, 1.0 * P
    store(x, 0, position)
    add_block(P, 0, 0, covariance - block(P, 0, 0, m, m))
    for i in range(m):
        for j in range(m, setup.n):
            P[i, j] = P[j, i] = 0.0
            P[j, j] = min(P[j, j], extent * extent)
    return x, P, True


@kernel
def constrained(setup: Setup, visit: Visit, sample: Sample, branch: Branch) -> Branch:
    """The branch at the height that the settings give, or on its own side of flat anchors."""
    m, n, target = setup.m, setup.n, visit.target
    h, x = zero_vector(n), branch.x
    if _is_pinned(setup):
        h[2] = 1.0
        return _pulled(branch, h, setup.height - x[2], HEIGHT_VARIANCE)
    if not target.mirrored:
        return branch
    centre, side = visit.mirror[0:m], visit.mirror[m : 2 * m]
    if abs(side.dot(sample.origin - centre)) > 3.0 * anchors.FLAT * target.extent:
        target.mirrored = False  # this anchor lies off the plane, and tells the two sides apart
        return branch
    store(h, 0, side)
    short = NEAREST * target.extent - side.dot(x[0:m] - centre)
    return (
        _pulled(branch, h, short, (0.5 * NEAREST * target.extent) ** 2) if short > 0.0 else branch
    )


@kernel
def mirror_doubt(setup: Setup, visit: Visit, x: Vector) -> Matrix:
    """What the position's covariance must gain across flat anchors. The mirror image is at 2σ."""
    m = setup.m
    centre, side = visit.mirror[0:m], visit.mirror[m : 2 * m]
    square = side.dot(x[0:m] - centre) ** 2
    # An error s in ranges of about R hides a height of √(2 R s), which no linearisation shows.
    hidden = visit.target.extent * math.sqrt(visit.habits.anchor_noise)
    variance = hidden * hidden / (square + hidden + TINY) + (0.0 if setup.has_side else square)
    return variance * outer(side, side)


@kernel
def _pulled(branch: Branch, h: Vector, miss: float, variance: float) -> Branch:
    """The Kalman update for hᵀx being `miss` larger."""
    Ph = branch.P.dot(h)
    K = Ph / (h.dot(Ph) + variance + TINY)
    L = eye(len(h)) - outer(K, h)
    P = L.dot(branch.P).dot(L.T) + variance * outer(K, K)
    return Branch(
        branch.x + miss * K, P, L.dot(branch.J), L.dot(branch.dx), L.dot(branch.dP).dot(L.T)
    )


@kernel
def _is_pinned(setup: Setup) -> bool:
    return setup.m == 3 and not math.isnan(setup.height)


@kernel
def _rise(setup: Setup, pose: Vector) -> float:
    """From an anchor to the target's given height, where the state has no height of its own."""
    return setup.height - pose[2] if setup.m < 3 and not math.isnan(setup.height) else 0.0


@kernel
def _recent(setup: Setup, visit: Visit, sample: Sample, reading: Reading) -> Matrix:
    """The rows of `anchors`, for each anchor that was heard lately."""
    rows, count = zeros(setup.sensor_count, setup.m + 2), 0
    for index in range(setup.sensor_count):
        sensor, own = state.sensor(setup, visit.known, index), index == sample.sensor
        trace, fix, _, pose = state.trail(setup, visit.followed, index)
        fresh = trace.count > 0 and sample.t - trace.time <= max(FRESH, 2.0 * sensor.period)
        if own or sensor.ranges and fresh:
            pose, fix = (sample.pose, reading.fix) if own else (pose, fix)
            for i in range(setup.m):
                rows[count, i] = pose[i]
            rows[count, setup.m], rows[count, setup.m + 1] = _rise(setup, pose), fix[0]
            count += 1
    return block(rows, 0, 0, count, setup.m + 2)


@kernel
def _side(setup: Setup, centre: Vector, normal: Vector) -> Vector:
    """The normal, turned to the side that the settings name, or else that is usual."""
    towards = zero_vector(setup.m)
    if setup.has_side:
        towards = setup.side - centre
    elif _is_pinned(setup):
        towards[2] = setup.height - centre[2]
    else:
        for i in range(setup.m):
            towards[i] = 10.0**i
        towards = -1.0 * towards if setup.m == 3 and centre[2] > CEILING else towards
    return normal if normal.dot(towards) >= 0.0 else -1.0 * normal
