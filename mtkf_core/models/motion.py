"""Motion models: the transition F and the process covariance Q over any time step."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mtkf_core.algebra import Matrix, eye, kernel, zeros
from mtkf_core.settings import ORDERS, Settings


class Model(NamedTuple):
    """x = F x + w, of which a sensor sees H x."""

    order: int  # 1 static, 2 constant velocity, 3 constant acceleration; 0 custom
    H: Matrix
    F: Matrix  # of one step of a custom model
    Q: Matrix
    time_step: float
    process_noise: float

    @classmethod
    def from_settings(cls, settings: Settings, size: int) -> Model:
        """The model for measurements of this length."""
        motion = settings.motion
        q = 1.0 if motion.process_noise is None else motion.process_noise
        if motion.model == "custom":
            F, Q, H = settings.custom_matrices()
            return cls(0, H, F, Q, motion.time_step, q)
        n = size * ORDERS[motion.model]
        return cls(ORDERS[motion.model], np.eye(size, n), np.eye(n), np.zeros((n, n)), 0.0, q)

    def transition(self, dt: float) -> tuple[Matrix, Matrix]:
        """F and Q over `dt` seconds."""
        return transition(self, self.process_noise, dt)

    @property
    def state_names(self) -> tuple[str, ...]:
        if self.order == 0:
            return tuple(f"x{index}" for index in range(len(self.F)))
        axes = "xyz"[: len(self.H)]
        return tuple(prefix + axis for prefix in ("", "v", "a")[: self.order] for axis in axes)

    @property
    def observable(self) -> bool:
        """Whether the measurements reveal every state, by the rank test of Popov and Hautus."""
        F = self.transition(self.time_step or 1.0)[0]
        seen = self.H / np.abs(self.H).max()
        return all(
            np.linalg.matrix_rank(np.vstack([F - value * np.eye(len(F)), seen]), tol=1e-9) == len(F)
            for value in np.linalg.eigvals(F)
        )


@kernel
def transition(model: Model, q: float, dt: float) -> tuple[Matrix, Matrix]:
    """F and Q over `dt` seconds, for process noise of spectral density `q`."""
    if model.order == 0:
        F, Q = _custom(model, dt)
        return F, q * Q
    order, m, n = model.order, len(model.H), len(model.F)
    F, Q = zeros(n, n), zeros(n, n)
    # White noise drives the last derivative, and reaches the one k places before it as tᵏ/k!.
    reach = (1.0, dt, 0.5 * dt * dt)
    for i in range(order):
        for j in range(order):
            a, b = order - 1 - i, order - 1 - j
            noise = q * reach[a] * reach[b] * dt / (a + b + 1)
            for axis in range(m):
                Q[i * m + axis, j * m + axis] = noise
                if j >= i:
                    F[i * m + axis, j * m + axis] = reach[j - i]
    return F, Q


# Under NumPy, a steady rate gets the same matrices again: by q and dt, for the model last used.
_recent: tuple[Any, dict[tuple[float, float], tuple[Matrix, Matrix]]] = (None, {})
MOST_RECENT = 64  # the rounding of stamps gives a steady rate several values of dt


def usual_transition(model: Model, dt: float) -> tuple[Matrix, Matrix]:
    """For the model's own q."""
    return _remembered(model, model.process_noise, dt)


def _remembered(model: Model, q: float, dt: float) -> tuple[Matrix, Matrix]:
    global _recent
    owner, found = _recent
    if owner is not model or len(found) > MOST_RECENT:
        owner, found = _recent = model, {}
    if (q, dt) not in found:
        found[q, dt] = transition(model, q, dt)
    return found[q, dt]


@kernel
def _custom(model: Model, dt: float) -> tuple[Matrix, Matrix]:
    """Whole steps by repeated squaring, and what is left of a step by linear interpolation."""
    n = len(model.F)
    steps = min(dt / model.time_step, 1e15) if model.time_step > 0.0 else 1.0 if dt > 0.0 else 0.0
    whole = int(steps + 1e-6)
    rest = steps - whole if steps - whole > 1e-6 else 0.0
    F, Q = eye(n) + rest * (model.F - eye(n)), rest * model.Q
    power, noise = model.F, model.Q
    while whole > 0:
        if whole % 2:
            F, Q = power @ F, power @ Q @ power.T + noise
        whole //= 2
        if whole > 0:
            power, noise = power @ power, power @ noise @ power.T + noise
    return F, Q
