"""Which calibration constants the geometry reveals, and so may be learned."""

from __future__ import annotations

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    add_block,
    inner,
    kernel,
    matrix_at,
    store,
    zeros,
)
from mtkf_core.engine.auto import branch as branches
from mtkf_core.engine.auto import layout
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup

NEW_VIEWPOINT = 0.1  # radians turned, or the share of the distance moved
SIGNIFICANT = 5.0  # the squared z-score from which a push on a constant is no chance
CREDIBLE, CREDIBLE_WITH_EVIDENCE = 1.5, 0.5  # how many prior deviations away it may aim


@kernel
def observable(setup: Setup, state: Vector, B: Matrix) -> Matrix:
    """The columns of the constants that may be learned: from one viewpoint, the mean gains."""
    if layout.shared(setup, state)[layout.COUPLING] == layout.EVERYTHING:
        return B
    k = layout.terms(setup)
    kept = zeros(setup.m, setup.sensor_count * k)
    for i in range(setup.m):
        for sensor in range(setup.sensor_count):
            kept[i, sensor * k + layout.MEAN] = B[i, sensor * k + layout.MEAN]
    return kept


@kernel
def screen(setup: Setup, state: Vector, L: Matrix, cross: Matrix, e: Vector) -> None:
    """Zero the gain L of each constant that the samples keep pushing to an incredible value.

    The filter takes the target to move without regard to the sensor. A sensor that follows the
    target breaks that, and an absurd calibration then explains the target's motion away.
    """
    c, Sigma = layout.constants(setup, state)
    prior, pushed, expected = layout.pushes(setup, state)
    change = L @ e
    for j in range(len(c)):
        gained = 0.0  # the variance that this sample takes from the constant, and gives its change
        for i in range(setup.m):
            gained += L[j, i] * cross[i, j]
        if not (gained > 0.0 and Sigma[j, j] > 0.0):
            continue
        keep = 1.0 - min(gained / Sigma[j, j], 1.0)
        pushed[j] = keep * pushed[j] + change[j]
        expected[j] = keep * keep * expected[j] + gained
        evidence = expected[j] / Sigma[j, j]  # which tends to ½
        credible = prior[j] * (CREDIBLE + CREDIBLE_WITH_EVIDENCE * 2.0 * evidence)
        significant = keep > 0.9 and pushed[j] ** 2 > SIGNIFICANT * expected[j]
        most = 3.0 if layout.DIRECTION <= j % layout.terms(setup) < layout.OFFSET else 0.7
        absurd = abs(c[j] + change[j]) > max(most, abs(c[j]))
        if absurd or (significant and abs(pushed[j]) > credible * evidence):
            for i in range(setup.m):
                L[j, i] = 0.0


@kernel
def couple(setup: Setup, state: Vector, sample: Sample) -> None:
    """Start to learn the calibration once a second sensor or a new viewpoint can show it.

    A linearised filter would otherwise learn it from its own errors, and grow sure of it.
    """
    shared, m = layout.shared(setup, state), setup.m
    before = level = shared[layout.COUPLING]
    if level == layout.EVERYTHING or not setup.calibrates:
        return
    origin = shared[layout.VIEWPOINT : layout.VIEWPOINT + m]
    axes = matrix_at(shared, layout.VIEWPOINT + m, m, m)
    if shared[layout.FIRST_SENSOR] < 0.0:
        shared[layout.FIRST_SENSOR] = sample.sensor
    if shared[layout.FIRST_SENSOR] != sample.sensor:
        level = layout.MEAN_GAINS
    if not sample.velocity:
        if inner(axes, axes) == 0.0:
            store(shared, layout.VIEWPOINT, sample.origin)
            store(shared, layout.VIEWPOINT + m, sample.axes)
        moved, turned = sample.origin - origin, sample.axes - axes
        reach = layout.own(setup, state, sample.sensor)[layout.REACH] + TINY
        if moved @ moved / (reach * reach) + 0.5 * inner(turned, turned) > NEW_VIEWPOINT**2:
            level = layout.EVERYTHING
    if before == layout.UNCOUPLED and level > before:
        old = branches.load(setup, state, layout.TRACK)
        shared[layout.COUPLING], shared[layout.RIVAL_LIFE] = level, 0.0
        wider = branches.around(setup, state, old.x, old.P)
        add_block(wider.J, 0, 0, old.J)
        branches.save(setup, state, layout.TRACK, wider)
    shared[layout.COUPLING] = level
