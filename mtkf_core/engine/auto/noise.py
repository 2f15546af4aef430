"""A sensor's white noise: N = σ A + τ g² (tr(A) I − A) + R, with A = E[yyᵀ].

The three parts lie along the line of sight, across it, and anywhere.
"""

from __future__ import annotations

from typing import NamedTuple

from mtkf_core.algebra import RESOLUTION, TINY, Matrix, Vector, eye, inner, kernel, outer, trace
from mtkf_core.engine import setup as keys
from mtkf_core.engine.auto import layout
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring
from mtkf_core.models import transition

ROUNDING = 1e-24  # no z has a variance below this share of its square
# A guess is mostly gain variance, up to this much relative to the gain's square.
MOST_RELATIVE, BEARING_SHARE, ADDITIVE_SHARE = 0.06, 0.1, 0.15


class Noise(NamedTuple):
    A: Matrix
    radial: Matrix
    lateral: Matrix
    R: Matrix
    N: Matrix


@kernel
def additive_place(setup: Setup, sample: Sample) -> int:
    """The record that scales this sample's R: a message's covariance has a factor of its own."""
    given = keys.sensor_settings(setup, sample.sensor)[keys.HAS_ADDITIVE] > 0.0
    return layout.FACTOR if sample.has_R and not given else layout.ADDITIVE


@kernel
def expected(setup: Setup, own: Vector, sample: Sample, y: Vector, M: Matrix, gain: float) -> Noise:
    """The noise of a sample that is predicted at g y, with covariance M."""
    identity, zz, square = eye(setup.m), sample.z @ sample.z, gain * gain
    # However wide the prediction is, the sample shows that the target is no further than this.
    A = outer(y, y) + (min(1.0, (square * (y @ y) + zz + TINY) / (trace(M) + TINY)) / square) * M
    radial = own[layout.GAIN] * A
    lateral = (own[layout.BEARING] * square) * (trace(A) * identity - A)
    place = additive_place(setup, sample)
    R = own[place] * (sample.R if place == layout.FACTOR else layout.shape(setup, own))
    N = radial + lateral + R
    floor = RESOLUTION * trace(N) + ROUNDING * zz + TINY
    return Noise(A, radial, lateral, R, N + floor * identity)


@kernel
def guess(
    setup: Setup, own: Vector, sample: Sample, gain: float, level: float, overrule: bool
) -> None:
    """Share out a noise of variance `level` among the parts that the settings leave open.

    `overrule` replaces their guesses too, all but a gain variance of 0.
    """
    given, zz = keys.sensor_settings(setup, sample.sensor), sample.z @ sample.z
    relative = min(level / (zz + TINY), MOST_RELATIVE)
    if given[keys.HAS_GAIN_VARIANCE] > 0.0 and given[keys.GAIN_VARIANCE] == 0.0:
        relative = 0.0
    if overrule or given[keys.HAS_GAIN_VARIANCE] == 0.0:
        scoring.guess(layout.record(own, layout.GAIN), relative * gain * gain)
    if layout.angles(setup) > 0 and (
        given[keys.HAS_BEARING_VARIANCE] == 0.0 or overrule and given[keys.BEARING_VARIANCE] > 0.0
    ):
        scoring.guess(layout.record(own, layout.BEARING), BEARING_SHARE * relative)
    additive = max(ADDITIVE_SHARE * level, level - relative * zz)
    if overrule or given[keys.HAS_ADDITIVE] == 0.0:
        scoring.guess(layout.record(own, layout.ADDITIVE), additive)
    if overrule and sample.has_R:
        scoring.guess(layout.record(own, layout.FACTOR), additive * setup.m / trace(sample.R))


@kernel
def reach(setup: Setup, sample: Sample, dt: float) -> tuple[Matrix, float]:
    """Q over `dt` for q = 1, and how much variance that adds to each value the sensor sees."""
    Q = transition(setup.model, 1.0, float(dt))[1]
    return Q, inner(sample.H @ Q, sample.H) / setup.m
