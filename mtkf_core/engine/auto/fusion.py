"""The Kalman filter of one branch: predict, weigh a sample, and correct."""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    Matrix,
    Vector,
    add_block,
    eye,
    inner,
    kernel,
    put,
    solve,
    symmetric,
    trace,
    zero_vector,
    zeros,
)
from mtkf_core.engine import track
from mtkf_core.engine.auto import noise, sensing, state
from mtkf_core.engine.auto.noise import Noise
from mtkf_core.engine.auto.sensing import Sight
from mtkf_core.engine.auto.state import Branch, Group, Head, Reading, Slot, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import kalman
from mtkf_core.models import unit_transition

HEAVY = 10.0  # a sample whose NIS is this far above its mean begins to weigh less


class Fit(NamedTuple):
    """How a sample compares with a branch."""

    sight: Sight
    noise: Noise
    CP: Matrix
    M: Matrix  # C P Cᵀ
    B: Matrix  # the derivative of z by the group's constants, through x as well
    S: Matrix  # M + N
    inverse: Matrix
    w: Vector  # S⁻¹e
    nis: float
    log_density: float


@kernel
def process_noise(setup: Setup, head: Head) -> float:
    return head.process_noise.value if setup.learn_process_noise else setup.model.process_noise


@kernel
def blank(setup: Setup, x: Vector, P: Matrix) -> Branch:
    """A branch that owes nothing to any sensor yet."""
    n = setup.n
    return Branch(x, P, zeros(n, setup.seats * setup.terms), zero_vector(n), zeros(n, n))


@kernel
def predicted(setup: Setup, known: Vector, slot: Slot, group: Group, t: float) -> Branch:
    """A kept branch at time `t`, given a group's constants as they are now."""
    head, (x, P, J, dx, dP) = slot.head, slot.branch
    own = group if head.group == group.number else state.group(setup, known, head.group)
    if head.edition != own.verdict.edition:
        x = x + J.dot(own.constants - slot.constants)
    if own.number != group.number:  # to this group, the other's errors are just errors
        P, J = P + J.dot(own.doubt).dot(J.T), 0.0 * J
    F, Q = unit_transition(setup.model, t - head.time)
    back, Q = F.T, process_noise(setup, head) * Q
    return Branch(F.dot(x), F.dot(P).dot(back) + Q, F.dot(J), F.dot(dx), F.dot(dP).dot(back) + Q)


@kernel
def save(slot: Slot, group: Group, t: float, branch: Branch) -> None:
    """Keep a branch that has taken one more sample."""
    head, kept = slot.head, slot.branch
    put(kept.x, branch.x)
    put(kept.P, branch.P)
    put(kept.J, branch.J)
    put(kept.dx, branch.dx)
    put(kept.dP, branch.dP)
    put(slot.constants, group.constants)
    head.time, head.group, head.edition = t, group.number, group.verdict.edition
    head.support += 1


@kernel
def weigh(setup: Setup, visit: Visit, sample: Sample, reading: Reading, branch: Branch) -> Fit:
    sight = sensing.see(setup, visit, sample, reading, branch.x)
    CP, B = sight.C.dot(branch.P), sight.C.dot(branch.J)
    add_block(B, 0, visit.first, sight.G)
    M = CP.dot(sight.C.T)
    white = noise.expected(visit, sample, reading, sight.y, M)
    S = M + white.N
    inverse = solve(S, eye(len(S)))
    w = inverse.dot(sight.e)
    nis = float(w.dot(sight.e))
    return Fit(sight, white, CP, M, B, S, inverse, w, nis, kalman.log_density(nis, S))


@kernel
def weight(fit: Fit) -> float:
    """Huber's: real noise has heavier tails than the Gaussian."""
    limit = HEAVY + len(fit.w)
    return 1.0 if fit.nis <= limit else math.sqrt(limit / fit.nis)


@kernel
def placing_gain(fit: Fit) -> Matrix:
    """The gain that takes a sample at its word, and leaves the rest of the state alone."""
    C = fit.sight.C
    return solve(C.dot(C.T), C).T


@kernel
def updated(branch: Branch, fit: Fit) -> Branch:
    share = weight(fit)
    if share == 1.0:
        return corrected(branch, fit, fit.inverse.dot(fit.CP).T, fit.noise.N)
    N = fit.noise.N / share
    return corrected(branch, fit, solve(fit.M + N, fit.CP).T, N)


@kernel
def corrected(branch: Branch, fit: Fit, K: Matrix, N: Matrix) -> Branch:
    """The branch after a correction with any gain K, by Joseph's form."""
    C = fit.sight.C
    L = eye(len(K)) - K.dot(C)
    LdP, back = L.dot(branch.dP), L.T
    return Branch(
        branch.x + K.dot(fit.sight.e),
        symmetric(L.dot(branch.P).dot(back) + K.dot(N).dot(K.T)),
        branch.J - K.dot(fit.B),
        L.dot(branch.dx) + LdP.dot(C.T.dot(fit.w)),
        LdP.dot(back),
    )


@kernel
def is_sound(branch: Branch) -> bool:
    size = branch.x.dot(branch.x) + abs(trace(branch.P)) + inner(branch.J, branch.J)
    return size < track.HUGE
