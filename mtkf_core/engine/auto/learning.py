"""Learns a sensor's noise, the size of its drifts, and the process noise q."""

from __future__ import annotations

import math

from mtkf_core.algebra import (
    TINY,
    Matrix,
    Vector,
    add_block,
    block,
    clip,
    eye,
    inner,
    kernel,
    outer,
    store,
    symmetric,
    trace,
)
from mtkf_core.engine import track
from mtkf_core.engine.auto import layout, noise
from mtkf_core.engine.auto.branch import DRIFT_TIME, Branch
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring

PERSISTENT, REVERSING = 0.55, 0.3  # running correlations of innovations that chance seldom gives


@kernel
def learn(setup: Setup, state: Vector, sample: Sample, branch: Branch, fit: Fit) -> None:
    """Learn from the size of the innovation, and from whether it continues the last ones.

    If it does, q is too low against the noise. If it reverses them, q is too high.
    """
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    C, inverse, white, rho = fit.sight.C, fit.inverse, fit.noise, setup.iteration.forgetting_factor
    w, shift = inverse @ fit.sight.e, C @ branch.dx
    trend, sureness = w @ shift, shift @ (inverse @ shift)

    whole, additive = inner(inverse, white.N), noise.additive_place(setup, sample)
    for place, part in (
        (layout.GAIN, white.radial),
        (layout.BEARING, white.lateral),
        (additive, white.R),
    ):
        score, information, share = scoring.evidence(part, inverse, w)
        blame = share / whole
        score, information = score - blame * trend, information + blame * blame * sureness
        scoring.learn(layout.record(own, place), score, information, share, rho, scoring.NOISE)
    own[layout.COUNT] += 1.0
    own[layout.LAST_KIND] = additive
    if setup.m > 1 and additive == layout.ADDITIVE:
        _learn_shape(setup, own, white.R, inverse, w)

    if setup.learn_process_noise:
        q = layout.record(shared, layout.PROCESS_NOISE)
        score, information, share = scoring.evidence(C @ branch.dP @ C.T, inverse, w)
        scoring.learn(q, score + trend, information + sureness, share, rho, scoring.MOTION)
        shared[layout.AGILITY] += (share / setup.m - shared[layout.AGILITY]) / min(
            own[layout.COUNT], 10.0
        )
        if own[layout.COUNT] > layout.SETTLED and q[scoring.PRECISION] > 2.0:
            shared[layout.PEAK] = max(0.999 * shared[layout.PEAK], q[scoring.VALUE])
            shared[layout.Q_LOG_SUM] += math.log(q[scoring.VALUE] + TINY)
            shared[layout.Q_COUNT] += 1.0


@kernel
def _learn_shape(setup: Setup, own: Vector, R: Matrix, inverse: Matrix, w: Vector) -> None:
    """One step of expectation maximisation for R, of which only the change in shape is kept."""
    shape, m = layout.shape(setup, own), setup.m
    rate = max(1.0 / (own[layout.COUNT] + 10.0), 0.02)
    shape = symmetric(shape + rate * (shape @ (outer(w, w) - inverse) @ R)) + (0.01 * rate) * eye(m)
    if 0.0 < trace(shape) < math.inf:
        store(own, layout.LAST_FIX + 2 * m, (m / trace(shape)) * shape)


@kernel
def revised(
    setup: Setup, state: Vector, sample: Sample, branch: Branch, fit: Fit, q: float
) -> Branch:
    """The updated branch as it would be, to first order, had q always had its new value.

    Without this the branch would go on asking for a change that has been made, and q would swing.
    """
    if not sample.velocity:
        _check_whiteness(setup, state, sample, branch, fit)
    ratio = layout.shared(setup, state)[layout.PROCESS_NOISE] / (q + TINY)
    if not (setup.learn_process_noise and q > TINY and ratio > 0.0):
        return branch
    x = branch.x + (0.7 * clip(math.log(ratio), -1.0, 1.0)) * branch.dx
    return Branch(x, branch.P + (ratio - 1.0) * branch.dP, branch.J, branch.dx, ratio * branch.dP)


@kernel
def retract(setup: Setup, state: Vector, sample: Sample, branch: Branch, level: float) -> None:
    """Widen the position if a new sensor proves noisier than its last fixes were taken to be.

    Beside a velocity sensor, the filter would never forget them.
    """
    own, shared = layout.own(setup, state, sample.sensor), layout.shared(setup, state)
    if sample.velocity:
        shared[layout.ODOMETRY] = 1.0
    elif (
        shared[layout.ODOMETRY] > 0.0
        and own[layout.COUNT] < layout.SETTLED
        and level > own[layout.LEVEL] > 0.0
    ):
        growth = min(level / own[layout.LEVEL], 100.0) - 1.0
        add_block(branch.P, 0, 0, growth * block(branch.P, 0, 0, setup.m, setup.m))
    own[layout.LEVEL] = level


@kernel
def _check_whiteness(setup: Setup, state: Vector, sample: Sample, branch: Branch, fit: Fit) -> None:
    """A variance that is far too low has no share in S, and so no score. This frees it."""
    own, shared, m = layout.own(setup, state, sample.sensor), layout.shared(setup, state), setup.m
    last, gain, e = (
        shared[layout.VIEWPOINT + m * (m + 1) : len(shared)],
        fit.sight.gain,
        fit.sight.e,
    )
    before = gain * (sample.axes.T @ last if sample.posed else last)
    store(last, 0, (sample.axes @ e if sample.posed else e) / gain)
    w = fit.inverse @ before
    size = fit.nis + w @ before + TINY
    correlation = 2.0 * (w @ e) / size
    shared[layout.PERSISTENCE] += 0.2 * (correlation - shared[layout.PERSISTENCE])
    if shared[layout.PERSISTENCE] > PERSISTENT + 0.25 / m and correlation > 0.5 and size > m:
        lag = track.placing_gain(setup, sample, gain) @ e
        add_block(branch.P, 0, 0, 0.25 * outer(lag, lag))
        scoring.reopen(layout.record(shared, layout.PROCESS_NOISE), 3.0)
    elif shared[layout.PERSISTENCE] < -REVERSING and correlation < 0.0:
        radial = inner(fit.inverse, fit.noise.radial)
        if inner(fit.inverse, fit.noise.N) - radial < 0.1 * m:
            scoring.reopen(layout.record(own, noise.additive_place(setup, sample)), 2.0)
        if radial < 0.1 and shared[layout.AGILITY] > 0.4:
            scoring.reopen(layout.record(own, layout.GAIN), 2.0)


@kernel
def learn_drifts(setup: Setup, own: Vector, sensor: int, branch: Branch, interval: float) -> None:
    """Compare each drift's estimate with how far from 0 the filter expects its estimate to be."""
    start = layout.drift_start(setup, sensor)
    weight = 1.5 * min(interval / DRIFT_TIME, 1.0)  # closer samples see the same drift
    for i in range(start, start + 1 + layout.angles(setup)):
        record = layout.record(own, layout.GAIN_DRIFT if i == start else layout.BEARING_DRIFT)
        if record[scoring.VALUE] > 0.0:
            share = max(1.0 - branch.P[i, i] / record[scoring.VALUE], 0.0)
            score = 0.5 * weight * (branch.x[i] ** 2 / record[scoring.VALUE] - share)
            scoring.learn(
                record,
                score,
                0.5 * weight * share * share,
                share,
                setup.iteration.forgetting_factor,
                scoring.NOISE,
            )
            record[scoring.VALUE] = min(record[scoring.VALUE], own[layout.MOST_DRIFT])
