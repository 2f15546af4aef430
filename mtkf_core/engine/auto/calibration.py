"""A sensor's systematic error: z = g W (y + r y/|y|), for a gain, a small rotation and an offset.

log(g/m̄) is a sum of constants times features of the measured direction, plus a drift. Each angle
of W is a constant plus a drift.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    add_block,
    block,
    clip,
    columns,
    eye,
    kernel,
    outer,
    store,
    zero_vector,
    zeros,
)
from mtkf_core.engine import inputs
from mtkf_core.engine import setup as keys
from mtkf_core.engine.auto import layout
from mtkf_core.engine.auto.branch import Branch
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup

HALF_WINDOW = 0.4  # the 1 − cos at which the direction terms have faded to half: 53°
FIRST_SAMPLES = 10.0  # how many show where a sensor looks, and how far


class Sight(NamedTuple):
    """What a branch expects of a sample, along the sensor's axes."""

    gain: float
    y: Vector
    e: Vector
    C: Matrix  # the derivative of z by x
    B: Matrix  # and by the calibration constants, through x as well
    across: Matrix  # how a unit of range offset stretches a step


@kernel
def mean_gain(setup: Setup, sample: Sample) -> float:
    given = keys.sensor_settings(setup, sample.sensor)[keys.MEAN_GAIN]
    return sample.mean_gain if sample.mean_gain != 0.0 else given


@kernel
def survey(setup: Setup, own: Vector, sample: Sample) -> None:
    """A sensor's first samples show how far it looks, and along which axis."""
    if own[layout.SURVEYED] >= FIRST_SAMPLES or sample.velocity:
        return
    length = math.sqrt(sample.direction @ sample.direction)
    if not length > 0.0:
        return
    distance, reach = length / abs(mean_gain(setup, sample)), own[layout.REACH]
    own[layout.SURVEYED] += 1.0
    if not 0.1 * reach < distance < 10.0 * reach:
        reach = distance  # one of the two is wrong, and the next sample shows which
    own[layout.REACH] = reach + (distance - reach) / own[layout.SURVEYED]
    heading = own[layout.HEADING : layout.HEADING + 3]
    store(heading, 0, heading + sample.direction / length)
    if keys.sensor_settings(setup, sample.sensor)[keys.AXIS] == 0.0:
        best = 0
        for i in range(1, 3):
            best = i if abs(heading[i]) > abs(heading[best]) else best
        own[layout.AXIS] = math.copysign(best + 1.0, heading[best])


@kernel
def features(setup: Setup, own: Vector, sample: Sample) -> Vector:
    """φ: the derivative of log g by the sensor's constants."""
    phi, u = zero_vector(layout.terms(setup)), sample.direction
    if own[layout.ON_MAP] > 0.0:
        return phi
    phi[layout.MEAN] = 1.0
    length, axis = math.sqrt(u @ u), int(abs(own[layout.AXIS]))
    if layout.angles(setup) > 0 and not sample.velocity and length > 0.0 and axis > 0:
        off = 1.0 - math.copysign(1.0, own[layout.AXIS]) * u[axis - 1] / length
        b, c = u[axis % 3] / length, u[(axis + 1) % 3] / length
        window = 1.0 / (1.0 + (off / HALF_WINDOW) ** 6)
        for i, value in enumerate((off, b, c, b * b - c * c, b * c)):
            phi[layout.DIRECTION + i] = window * value
    return phi


@kernel
def see(setup: Setup, state: Vector, sample: Sample, phi: Vector, branch: Branch) -> Sight:
    m, n, d, k = setup.m, setup.n, len(branch.x), len(phi)
    first, drift = sample.sensor * k, layout.drift_start(setup, sample.sensor)
    c = layout.constants(setup, state)[0][first : first + k]
    drifts = d > n and phi[layout.MEAN] > 0.0
    log_gain = phi @ c + (branch.x[drift] if drifts else 0.0)
    gain = mean_gain(setup, sample) * math.exp(clip(log_gain, -3.0, 3.0))
    y, H = inputs.expected(sample, branch.x[0:n])

    turns = _turns(setup, sample, phi)
    W = gain * eye(m)
    for a in range(turns):
        i, j = _plane(m, a)
        W[j, i] = gain * (c[layout.ANGLES + a] + (branch.x[drift + 1 + a] if drifts else 0.0))
        W[i, j] = -W[j, i]
    stretch, u, offset = 0.0, y, c[layout.OFFSET]
    if phi[layout.MEAN] > 0.0 and not sample.velocity and setup.model.order > 0:
        # The measured direction would bring the sample's noise into G, and bias the offset.
        miss, reach = sample.z / gain - y, layout.own(setup, state, sample.sensor)[layout.REACH]
        u = y if 9.0 * (miss @ miss) < y @ y else y + miss
        stretch = reach / math.sqrt(u @ u + 0.01 * reach * reach + TINY)
        offset += keys.sensor_settings(setup, sample.sensor)[keys.RANGE_OFFSET] / (reach + TINY)
    outward = stretch * (W @ u)
    expected = W @ y + offset * outward
    G = _effects(expected, phi, turns)
    for i in range(m):
        G[i, layout.OFFSET] = outward[i]
    across = stretch * (eye(m) - outer(u, u) / (u @ u + TINY))
    W = W + clip(offset, -0.05, 0.2) * (W @ across)

    C = W @ H
    if d > n:
        target_C, C = C, zeros(m, d)
        add_block(C, 0, 0, target_C)
        for i in range(m):
            C[i, drift] = G[i, layout.MEAN]
            for a in range(turns):
                C[i, drift + 1 + a] = G[i, layout.ANGLES + a]
    B = C @ branch.J
    add_block(B, 0, first, G)
    return Sight(gain, y, sample.z - expected, C, B, across)


@kernel
def carry(
    setup: Setup, sample: Sample, phi: Vector, sight: Sight, step: Vector, branch: Branch
) -> None:
    """The calibration scales and turns a step just taken too, so P and J must move with x.

    Without this, the filter's own corrections would seem to reveal the calibration.
    """
    m, n, d, turns = setup.m, setup.n, len(step), _turns(setup, sample, phi)
    change = outer(-1.0 * step[0:n], phi) if setup.model.order == 0 else zeros(n, len(phi))
    for i in range(setup.model.order):
        back = -1.0 * step[i * m : (i + 1) * m]
        back = sample.axes.T @ back if sample.posed else back
        G, stretched = _effects(back, phi, turns), sight.across @ back
        for j in range(m):
            G[j, layout.OFFSET] = stretched[j]
        add_block(change, i * m, 0, sample.axes @ G if sample.posed else G)
    add_block(branch.J, 0, sample.sensor * len(phi), change)
    if d > n:  # each drift acts as its constant does: x ← x + E·drifts
        first, count = layout.drift_start(setup, sample.sensor), 1 + layout.angles(setup)
        E = block(change, 0, layout.MEAN, n, count)
        for i in range(n):
            for a in range(1, count):
                E[i, a] = change[i, layout.ANGLES + a - 1]
        add_block(branch.J, 0, 0, E @ block(branch.J, first, 0, count, columns(branch.J)))
        add_block(branch.P, 0, 0, E @ block(branch.P, first, 0, count, d))
        add_block(branch.P, 0, 0, block(branch.P, 0, first, d, count) @ E.T)


@kernel
def _turns(setup: Setup, sample: Sample, phi: Vector) -> int:
    return layout.angles(setup) if phi[layout.MEAN] > 0.0 and not sample.velocity else 0


@kernel
def _effects(v: Vector, phi: Vector, turns: int) -> Matrix:
    """The derivative of g W v, at g W = I, by a sensor's constants."""
    G = outer(v, phi)
    for a in range(turns):
        i, j = _plane(len(v), a)
        G[i, layout.ANGLES + a], G[j, layout.ANGLES + a] = -v[j], v[i]
    return G


@kernel
def _plane(m: int, angle: int) -> tuple[int, int]:
    """An angle turns the first of these axes towards the second."""
    return ((angle + 1) % 3, (angle + 2) % 3) if m == 3 else (0, 1)
