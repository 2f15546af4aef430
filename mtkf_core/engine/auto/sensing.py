"""The measurement models: what a sensor reports of the state, and how its calibration bends that.

For the vector y from the sensor to the target, a gain g, a small rotation W and an offset r:

    position   z = g W (y + r y/|y|)
    range      z = g (|y| + r)
    velocity   z = g y, with y the velocity; a custom model likewise

No module but this one and `ranging` asks which kind a sample is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import TINY, Matrix, Vector, clip, kernel, outer, put, zero_vector
from mtkf_core.engine import inputs, track
from mtkf_core.engine.auto import ranging
from mtkf_core.engine.auto.state import Branch, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import ANGLES, DIRECTION, MEAN, OFFSET, Setup

HALF_WINDOW = 0.4  # the 1 − cos at which the direction terms have faded to half: 53°
FIRST_FIXES = 10  # how many show where a sensor looks
MOST_LOG_GAIN = 3.0  # either way: no calibration is that far off
NEAR = 0.1  # a prediction within this squared share of the distance is fit to linearise about
FADING = 25.0  # and within this many variances of the gain more, since that moves z alone
AT_SENSOR = 15.0  # additive variances: within this squared distance, a fix of zero is credible


class Sight(NamedTuple):
    """What a state predicts of a sample, along the sensor's axes."""

    y: Vector
    e: Vector  # z − g y
    C: Matrix  # the derivative of z by the state
    G: Matrix  # and by the sensor's constants
    is_long: bool  # whether a blocked path may explain e


@kernel
def lacks_depth(setup: Setup, visit: Visit, sample: Sample, tracking: bool) -> bool:
    """Whether the sample is exactly zero, and means "nothing" by that."""
    z = sample.direction
    if z[0] != 0.0 or z[1] != 0.0 or z[2] != 0.0 or setup.model.order == 0:
        return False
    if sample.measures != inputs.POSITION_FIX:
        return sample.measures == inputs.RANGE
    if not tracking:
        return sample.length == 3 and not setup.has_initial_state
    y = inputs.expected(sample, visit.leader.branch.x)[0]
    return y.dot(y) > AT_SENSOR * visit.sensor.additive.value


@kernel
def mean_gain(visit: Visit, sample: Sample) -> float:
    return float(sample.mean_gain) if sample.mean_gain != 0.0 else visit.sensor.mean_gain


@kernel
def read(setup: Setup, visit: Visit, sample: Sample) -> Reading:
    """The sample with the applied calibration taken out, all but the gain."""
    z, gain, ranges = sample.z, mean_gain(visit, sample), sample.measures == inputs.RANGE
    bends = setup.model.order > 0 and sample.locates and not visit.sensor.on_map
    if bends and visit.sensor.surveyed < FIRST_FIXES and not ranges:
        _survey(visit, sample.direction)
    c = visit.group.constants[visit.first : visit.first + setup.terms]
    phi = _features(setup, visit, sample.direction, bends and not ranges)
    if c.dot(c) > 0.0:
        gain *= math.exp(clip(phi.dot(c), -MOST_LOG_GAIN, MOST_LOG_GAIN))
        if bends:
            z = z - _effects(setup, z, 0.0 * phi).dot(c)
            z = max(1.0 - abs(gain) * c[OFFSET] / math.sqrt(z.dot(z) + TINY), 0.0) * z
    fix = sample.origin + sample.axes.dot(z) / gain if sample.posed and not ranges else z / gain
    return Reading(z, gain, phi, fix, len(z) == setup.m, bends)


@kernel
def see(setup: Setup, visit: Visit, sample: Sample, reading: Reading, x: Vector) -> Sight:
    ranges, gain = sample.measures == inputs.RANGE, reading.gain
    y, H = ranging.expected(setup, sample, x) if ranges else inputs.expected(sample, x)
    at = gain * y
    e = reading.z - at
    # At z itself, G would share the sample's noise with e, and that would pass for evidence.
    near = NEAR + FADING * visit.sensor.gain.value / (gain * gain)
    at = at if e.dot(e) < near * at.dot(at) else reading.z
    if not reading.bends:
        return Sight(y, e, gain * H, outer(at, reading.features), False)
    G, stretch = _effects(setup, at, reading.features), abs(gain) / math.sqrt(at.dot(at) + TINY)
    for i in range(len(G)):
        G[i, OFFSET] = stretch * at[i]
    return Sight(y, e, gain * H, G, ranges and e[0] > 0.0)


@kernel
def place(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, x: Vector, P: Matrix
) -> tuple[Vector, Matrix, bool]:
    """x and P with the target moved to where the sample says, and whether it does say."""
    if sample.measures == inputs.RANGE:
        return ranging.locate(setup, visit, sample, reading, x, P)
    return x + track.inverse_H(setup, sample).dot(reading.fix - sample.H.dot(x)), P, True


@kernel
def constrained(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, branch: Branch
) -> Branch:
    """An updated branch, held to what the sensors' geometry leaves open."""
    if sample.measures == inputs.RANGE:
        return ranging.constrained(setup, visit, sample, branch)
    visit.target.mirrored = visit.target.mirrored and not sample.locates
    return branch


@kernel
def along_world(setup: Setup, sample: Sample, sight: Sight) -> Matrix:
    """The world's direction of each measured value, as columns."""
    if sample.measures == inputs.RANGE:
        return ranging.direction(setup, sight.C)
    return sample.axes


@kernel
def _survey(visit: Visit, direction: Vector) -> None:
    """A sensor's first fixes show which axis it looks along."""
    heading, best = visit.heading, 0
    put(heading, heading + direction / math.sqrt(direction.dot(direction) + TINY))
    for i in range(1, 3):
        best = i if abs(heading[i]) > abs(heading[best]) else best
    visit.sensor.axis = best + 1 if heading[best] > 0.0 else -best - 1
    visit.sensor.surveyed += 1


@kernel
def _features(setup: Setup, visit: Visit, u: Vector, by_direction: bool) -> Vector:
    """φ: the derivative of log g by the sensor's constants, in the direction u."""
    phi, axis = zero_vector(setup.terms), visit.sensor.axis
    phi[MEAN] = 0.0 if visit.sensor.on_map else 1.0
    if by_direction and setup.angles > 0:
        i, length = abs(axis), math.sqrt(u.dot(u) + TINY)
        off = 1.0 - math.copysign(1.0, axis) * float(u[i - 1]) / length
        b, c = float(u[i % 3]) / length, float(u[(i + 1) % 3]) / length
        window = 1.0 / (1.0 + (off / HALF_WINDOW) ** 6)
        for i, value in enumerate((off, b, c, b * b - c * c, b * c)):
            phi[DIRECTION + i] = window * value
    return phi


@kernel
def _effects(setup: Setup, v: Vector, phi: Vector) -> Matrix:
    """The derivative of g W v by the constants of g and W, at g W = I."""
    G = outer(v, phi)
    for angle in range(setup.angles if len(v) > 1 else 0):
        i, j = ((angle + 1) % 3, (angle + 2) % 3) if setup.m == 3 else (0, 1)
        G[i, ANGLES + angle], G[j, ANGLES + angle] = -v[j], v[i]
    return G
