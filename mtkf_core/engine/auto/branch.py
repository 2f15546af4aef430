"""One account of where the target is: a Kalman filter that is conditional on the calibration.

Were the calibration constants c + δ in truth, the state would be x + J δ with covariance P.
So its whole covariance is P + J Σ Jᵀ, and c and Σ outlive any branch. Once sensors are coupled,
x holds their drifts after the target's own states.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mtkf_core.algebra import (
    Matrix,
    Vector,
    add_block,
    block,
    columns,
    conditioned,
    eye,
    inner,
    kernel,
    matrix_at,
    store,
    trace,
    zero_vector,
    zeros,
)
from mtkf_core.engine import outputs, track
from mtkf_core.engine.auto import layout
from mtkf_core.engine.setup import Setup
from mtkf_core.models import transition

DRIFT_TIME = 10.0  # seconds
LEAN, MOST_LEAN = 20.0, 1.2  # in log q: see `write`


class Branch(NamedTuple):
    x: Vector
    P: Matrix
    J: Matrix
    dx: Vector  # the derivatives of x and P by log q, from which q is learned
    dP: Matrix


@kernel
def size(setup: Setup, state: Vector) -> int:
    coupled = layout.shared(setup, state)[layout.COUPLING] > layout.UNCOUPLED
    return layout.drift_start(setup, setup.sensor_count) if coupled else setup.n


@kernel
def load(setup: Setup, state: Vector, which: int) -> Branch:
    d, k = size(setup, state), setup.sensor_count * layout.terms(setup)
    x = layout.branch_start(setup, which)
    P = x + 2 * d
    return Branch(
        state[x : x + d],
        matrix_at(state, P, d, d),
        matrix_at(state, P + 2 * d * d, d, k),
        state[x + d : P],
        matrix_at(state, P + d * d, d, d),
    )


@kernel
def save(setup: Setup, state: Vector, which: int, branch: Branch) -> None:
    d, x = len(branch.x), layout.branch_start(setup, which)
    store(state, x, branch.x)
    store(state, x + d, branch.dx)
    store(state, x + 2 * d, branch.P)
    store(state, x + d * (2 + d), branch.dP)
    store(state, x + d * (2 + 2 * d), branch.J)


@kernel
def around(setup: Setup, state: Vector, x: Vector, P: Matrix) -> Branch:
    """A branch with this x and P for the target, of which no sensor's error is part yet."""
    d = size(setup, state)
    branch = Branch(
        zero_vector(d),
        zeros(d, d),
        zeros(d, setup.sensor_count * layout.terms(setup)),
        zero_vector(d),
        zeros(d, d),
    )
    store(branch.x, 0, x)
    add_block(branch.P, 0, 0, P)
    for i in range(setup.n, d):
        branch.P[i, i] = _drift_variance(setup, state, i)
    return branch


@kernel
def process_noise(setup: Setup, state: Vector) -> float:
    if setup.learn_process_noise:
        return float(layout.shared(setup, state)[layout.PROCESS_NOISE])
    return setup.model.process_noise


@kernel
def predicted(setup: Setup, state: Vector, branch: Branch, dt: float) -> Branch:
    F, Q = transition(setup.model, process_noise(setup, state), float(dt))
    x, P, J, dx, dP = branch
    n, d = setup.n, len(x)
    if d == n:
        back = F.T
        return Branch(F @ x, F @ P @ back + Q, F @ J, F @ dx, F @ dP @ back + Q)
    keep = math.exp(-dt / DRIFT_TIME)
    new = Branch(
        keep * x,
        _moved(F, keep, _moved(F, keep, P).T),
        _moved(F, keep, J),
        keep * dx,
        _moved(F, keep, _moved(F, keep, dP).T),
    )
    store(new.x, 0, F @ x[0:n])
    store(new.dx, 0, F @ dx[0:n])
    add_block(new.P, 0, 0, Q)
    add_block(new.dP, 0, 0, Q)
    for i in range(n, d):
        new.P[i, i] += (1.0 - keep * keep) * _drift_variance(setup, state, i)
    return new


@kernel
def _moved(F: Matrix, keep: float, A: Matrix) -> Matrix:
    """A with the target's rows multiplied by F, and the drifts' by `keep`."""
    moved = keep * A
    add_block(moved, 0, 0, (F - keep * eye(len(F))) @ block(A, 0, 0, len(F), columns(A)))
    return moved


@kernel
def is_sound(branch: Branch) -> bool:
    return branch.x @ branch.x + abs(trace(branch.P)) + inner(branch.J, branch.J) < track.HUGE


@kernel
def write(setup: Setup, state: Vector, branch: Branch, out: Vector) -> None:
    """The target's state and its whole covariance.

    Where a lone sensor is exact beside the target's agility, smoothing gains little, and errors
    that are not quite white turn that into a loss. There the state leans towards a larger q.
    """
    n, (_, Sigma) = setup.n, layout.constants(setup, state)
    J = block(branch.J, 0, 0, n, len(Sigma))
    P = block(branch.P, 0, 0, n, n) + J @ Sigma @ J.T
    shared, x = layout.shared(setup, state), branch.x[0:n]
    if shared[layout.COUPLING] == layout.UNCOUPLED:
        x = x + min(LEAN * shared[layout.AGILITY] ** 2, MOST_LEAN) * branch.dx
    outputs.write_state(setup, out, x, conditioned(0.5 * (P + P.T)))


@kernel
def _drift_variance(setup: Setup, state: Vector, i: int) -> float:
    sensor, place = divmod(i - setup.n, 1 + layout.angles(setup))
    kind = layout.BEARING_DRIFT if place > 0 else layout.GAIN_DRIFT
    return float(layout.own(setup, state, sensor)[kind])
