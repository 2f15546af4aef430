"""The IMM's mixing and prediction, for all tracks at once."""

from __future__ import annotations

import numpy as np

from mtkf_core.estimation.bank import Bank
from mtkf_core.estimation.modes import Modes


def predict(
    bank: Bank,
    modes: Modes,
    dt: float,
    stretch: float,
    wanders: bool = False,
    slow_error: tuple[np.ndarray, np.ndarray] | None = None,
) -> Bank:
    """The bank `dt` seconds later. The modes' times are `stretch` times as long as usual.

    `slow_error` is each track's change of viewpoint, and the covariance of the sensor's slow error.
    """
    # Mixing: the weight of each mode (columns) in what each mode (rows) starts from.
    weights = modes.switching(bank, dt / stretch).swapaxes(1, 2) * bank.mu[:, None, :]
    mu = weights.sum(axis=2)
    if wanders:
        weights *= modes.mixes
    x, P, J = moments(bank, weights / weights.sum(axis=2, keepdims=True))

    F, unit = modes.transition(dt)
    Q = modes.process_noises(bank, stretch)[:, :, None, None] * unit
    if slow_error is not None:
        decay, renewal = modes.slow_error(dt / stretch, *slow_error)
        F = F + decay
        Q += renewal
    if modes.states:
        decay, pull, renewal = modes.relaxation(dt)
        F = F + decay
        Q += renewal
    x = (F @ x[..., None])[..., 0]
    if modes.states:
        x += pull
    P = F @ (F @ P).swapaxes(2, 3) + Q
    return Bank(x, P, F @ J, mu, bank.q, bank.reach, bank.moved, bank.rested, bank.shares)


def look_ahead(bank: Bank, modes: Modes, dt: float, stretch: float) -> Bank:
    """As `predict`, but a target goes on as it does now. A change of mode only widens P."""
    later = predict(bank, modes, dt, stretch)
    if modes.model.order > 1:
        straight = bank.mean().dot(modes.transition(dt)[0][-1].T)
        later.x += (straight - later.mean())[:, None]
    return later


def moments(bank: Bank, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, P and J of mixtures of the modes: one for each row of `weights`, which is (T, rows, M)."""
    (count, modes, n, p), rows = bank.J.shape, weights.shape[1]
    x = weights @ bank.x
    spread = bank.x[:, None] - x[:, :, None]
    P = (spread * weights[..., None]).swapaxes(2, 3) @ spread
    P += (weights @ bank.P.reshape(count, modes, n * n)).reshape(P.shape)
    J = (weights @ bank.J.reshape(count, modes, n * p)).reshape(count, rows, n, p)
    return x, P, J
