"""Weighs a sample against a branch, and updates the branch and the calibration with it."""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    Matrix,
    Vector,
    add_block,
    eye,
    kernel,
    solve,
    store,
    symmetric,
)
from mtkf_core.engine.auto import calibration, layout, noise, observability
from mtkf_core.engine.auto.branch import Branch
from mtkf_core.engine.auto.calibration import Sight
from mtkf_core.engine.auto.noise import Noise
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman


class Fit(NamedTuple):
    sight: Sight
    noise: Noise
    CP: Matrix
    M: Matrix  # C P Cᵀ
    S: Matrix  # M + N + B Σ Bᵀ
    inverse: Matrix
    nis: float
    log_peak: float  # the log density that e = 0 would have


@kernel
def weigh(setup: Setup, state: Vector, sample: Sample, phi: Vector, branch: Branch) -> Fit:
    sight = calibration.see(setup, state, sample, phi, branch)
    CP = sight.C @ branch.P
    M = CP @ sight.C.T
    own, gain = layout.own(setup, state, sample.sensor), sight.gain
    white = noise.expected(setup, own, sample, sight.y, M, gain)
    S = M + white.N
    if layout.shared(setup, state)[layout.COUPLING] > layout.UNCOUPLED:
        B = observability.observable(setup, state, sight.B)
        S = S + B @ layout.constants(setup, state)[1] @ B.T
    inverse = solve(S, eye(setup.m))
    nis = sight.e @ (inverse @ sight.e)
    return Fit(sight, white, CP, M, S, inverse, nis, kalman.log_density(0.0, S))


@kernel
def corrected(branch: Branch, fit: Fit, K: Matrix, N: Matrix) -> Branch:
    """The branch after a correction with any gain K."""
    C, e = fit.sight.C, fit.sight.e
    CdP = C @ branch.dP
    dx = branch.dx + CdP.T @ (fit.inverse @ e)
    return Branch(
        branch.x + K @ e,
        kalman.joseph(branch.P, K, C, fit.CP, N),
        branch.J - K @ fit.sight.B,
        dx - K @ (C @ dx),
        kalman.joseph(branch.dP, K, C, CdP, 0.0 * N),
    )


@kernel
def shrunk(fit: Fit, nis: float) -> Fit:
    """The fit of a sample that lies the same way, but only this far out."""
    gain, y, e, C, B, across = fit.sight
    sight = Sight(gain, y, math.sqrt(nis / fit.nis) * e, C, B, across)
    return Fit(sight, fit.noise, fit.CP, fit.M, fit.S, fit.inverse, nis, fit.log_peak)


@kernel
def taken(
    setup: Setup, state: Vector, sample: Sample, phi: Vector, branch: Branch, fit: Fit
) -> Branch:
    """A rival after the sample, which teaches nothing."""
    new = updated(setup, state, branch, fit, fit.noise.N, False)
    calibration.carry(setup, sample, phi, fit.sight, new.x - branch.x, new)
    return new


@kernel
def updated(
    setup: Setup, state: Vector, branch: Branch, fit: Fit, N: Matrix, calibrate: bool
) -> Branch:
    """The branch after the Kalman update with noise N. `calibrate` updates c and Σ as well."""
    S = fit.M + N
    new = corrected(branch, fit, solve(S, fit.CP).T, N)
    if calibrate:
        c, Sigma = layout.constants(setup, state)
        B = observability.observable(setup, state, fit.sight.B)
        cross = B @ Sigma
        S = S + cross @ B.T
        L = observability.observable(setup, state, solve(S, cross)).T
        observability.screen(setup, state, L, cross, fit.sight.e)
        change = L @ fit.sight.e
        if change @ change < 100.0:
            store(c, 0, c + change)
            add_block(Sigma, 0, 0, symmetric(L @ (S @ L.T - 2.0 * cross)))  # holds for any gain L
            store(new.x, 0, new.x + new.J @ change)
    return new
