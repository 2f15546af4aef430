"""A sensor's white noise: N = σ A + τ g² (tr(A) I − A) + R, with A = E[yyᵀ].

The three parts lie along the line of sight, across it, and anywhere.
"""

from __future__ import annotations

from typing import NamedTuple

from mtkf_core.algebra import RESOLUTION, TINY, Matrix, Vector, eye, kernel, outer, trace
from mtkf_core.engine.auto.state import Reading, Sensor, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring

ROUNDING = 1e-24  # no z has a variance below this share of its square
# A guess is mostly gain variance, up to this much relative to the gain's square. Bearings are
# the better part of any sensor, and a little is left for the additive noise to grow from.
MOST_RELATIVE = 0.06
BEARING_SHARE = 0.1
ADDITIVE_SHARE = 0.15


class Noise(NamedTuple):
    radial: Matrix
    lateral: Matrix
    R: Matrix
    N: Matrix


@kernel
def uses_factor(sensor: Sensor, sample: Sample) -> bool:
    """Whether R is a multiple of the message's own covariance."""
    return sample.has_R and not sensor.additive_is_given


@kernel
def expected(visit: Visit, sample: Sample, reading: Reading, y: Vector, M: Matrix) -> Noise:
    """The noise of a sample that is predicted at g y, with covariance M."""
    sensor, identity, square = visit.sensor, eye(len(y)), reading.gain * reading.gain
    zz, yy, width = float(reading.z.dot(reading.z)), float(y.dot(y)), float(trace(M)) / square
    # However wide the prediction is, the sample shows that the target is no further than this.
    spread = min(width, yy + zz / square)
    A = outer(y, y) + (spread / (square * abs(width) + TINY)) * M
    radial, across = sensor.gain.value * A, sensor.bearing.value * square
    if uses_factor(sensor, sample):
        R = sensor.factor.value * sample.R
    else:
        R = sensor.additive.value * visit.shape
    size = (sensor.gain.value + across * len(y)) * (yy + spread) + float(trace(R))
    floor = RESOLUTION * size + ROUNDING * zz + TINY  # which keeps N positive definite
    lateral = (across * (yy + spread) + floor) * identity - across * A
    return Noise(radial, lateral, R, radial + lateral + R)


@kernel
def guess(setup: Setup, sensor: Sensor, sample: Sample, gain: float, level: float) -> None:
    """Share out a noise of variance `level` among the parts that the settings leave open."""
    zz = sample.z.dot(sample.z)
    relative = min(level / (zz + TINY), MOST_RELATIVE)
    if not sensor.gain_is_given:
        scoring.guess(sensor.gain, relative * gain * gain)
    elif sensor.gain.value == 0.0:
        relative = 0.0
    if setup.angles > 0 and len(sample.z) > 1 and not sensor.bearing_is_given:
        scoring.guess(sensor.bearing, BEARING_SHARE * relative)
    if not sensor.additive_is_given:
        scoring.guess(sensor.additive, max(ADDITIVE_SHARE * level, level - relative * zz))


@kernel
def overrule(setup: Setup, sensor: Sensor, sample: Sample, gain: float, level: float) -> None:
    """As `guess`, where the settings and the messages have proved wrong. A variance of 0 stays."""
    sensor.gain_is_given = sensor.gain_is_given and sensor.gain.value == 0.0
    sensor.bearing_is_given = sensor.bearing_is_given and sensor.bearing.value == 0.0
    guess(setup, sensor, sample, gain, level)
    additive = max(
        ADDITIVE_SHARE * level, level - sensor.gain.value * sample.z.dot(sample.z) / gain**2
    )
    scoring.guess(sensor.additive, additive)
    if sample.has_R:
        scoring.guess(sensor.factor, additive * len(sample.R) / trace(sample.R))
