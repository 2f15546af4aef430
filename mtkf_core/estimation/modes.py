"""The motion modes of the interacting multiple model (IMM) filter.

Two modes are at rest, and differ in what they expect of the sensor's slow error. The others
follow the motion model, each with its own process noise q. Those q keep their ratios and are
learned together for each track, so that nothing depends on the unit of length.

A state holds the motion model's states, then the slow error, then the sensors' `track_states`.
Its position is the apparent one: the true position plus the slow error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.estimation.bank import Bank
from mtkf_core.estimation.update import Innovation
from mtkf_core.models import Model
from mtkf_core.sensors import TrackState
from mtkf_core.settings import MotionSettings

# For each mode: at rest before a steady sensor and before one whose error changes with the
# viewpoint; calm, usual and agile motion; and a manoeuvre.
RATIOS = np.array([0.0, 0.0, 0.1, 1.0, 10.0, 100.0])  # of its q to the track's
SLOW_ERROR = np.array([0.0, 1.0, 1.0, 1.0, 1.0, 1.0])  # the share of that error's variance
LASTS = np.array([30.0, 30.0, 6.0, 6.0, 2.0, 0.5])  # s
ENTERED = np.array([0.1, 0.1, 0.3, 0.3, 0.1, 0.1])  # how often it follows another mode
FIRST = np.array([0.25, 0.25, 0.2, 0.15, 0.1, 0.05])  # its probability in a new track
FIRST_SPEED = np.array([0.0, 0.0, 0.03, 0.1, 0.3, 1.0])  # in distances from the sensor a second

WANDERING = 1  # the place of the second of those modes
# The weight of the other modes' states in that one's. It keeps its average through a spell in
# which they fit better, and starts anew only once the target has really gone.
LOYALTY = 1e-6

FIRST_AGILITY, MANOEUVRE = 0.03, 0.1  # √q as a share of that distance: the first, and the least
REST = 5.0  # s: a target at rest is expected to stay for this long, and as long as it has stayed
MEMORY = 10.0  # seconds of motion from which q is learned
RECOVERY = 0.2  # of those seconds, what each second at rest takes away
FRAME = 0.1  # s: the times here are for sensors at least this fast, and stretch for slower ones
VIEWPOINT = 0.12  # the change of viewpoint, in radians, that renews the slow error
BRISK = 0.15  # radians a second: a viewpoint that changes this fast may excuse any small motion
MOVER = 2.0  # seconds of recent motion, from which a target's is no longer excused
RENEWAL = 1.0  # seconds in which a target that moves renews it


class Habits(NamedTuple):
    """What a scene's targets have usually done, which is the prior of a new one."""

    scans: int = 0
    rest: float = 0.5  # the share of the time that they stand still
    q: float | None = None
    speed: float | None = None  # while they move


class Modes:
    """F, Q and the mode transitions, for one motion model and one list of further states."""

    def __init__(
        self, model: Model, settings: MotionSettings, states: Sequence[TrackState] = ()
    ) -> None:
        self.model, self.settings, self.states = model, settings, tuple(states)
        m, n = model.H.shape
        # A custom model has no velocity to stop, and a static one nothing to move.
        self.chosen = chosen = {0: slice(2, None), 1: slice(2)}.get(model.order, slice(None))
        self.moves = RATIOS[chosen] > 0.0
        self.rests = 1.0 - self.moves
        self.count, self.slow = len(self.moves), slice(n, n + m if model.order else n)
        self.size = size = self.slow.stop + len(states)
        self.given_q = settings.process_noise
        if model.order == 0 and settings.initial_process_noise is None:
            self.given_q = model.process_noise
        self.learns_q = self.given_q is None and model.order != 1

        self.mean, self.variance = np.zeros((2, size))
        self.mean[self.slow.stop :] = [state.mean for state in states]
        self.variance[self.slow.stop :] = [
            state.variance if state.first_variance is None else state.first_variance
            for state in states
        ]
        self.drift = np.zeros((size, size))  # A, in dx/dt = A x
        self.true = np.eye(n, size)  # gives the motion model's states without the slow error
        self._kept = np.ones((self.count, size, size))  # of F, in each mode
        self._kept[~self.moves, :, m:n] = 0.0
        # A change of the slow error moves the apparent position of a target at rest.
        enters = np.zeros((self.count, size, m if model.order else 0))
        if model.order:
            self.drift[:n, :n], self.true[:m, self.slow] = np.eye(n, k=m), -np.eye(m)
            enters[:, self.slow] = enters[WANDERING, :m] = np.eye(m)
        self._decays = enters @ np.eye(size)[self.slow]
        self._renews = np.einsum("kia,kjb->abkij", enters, enters).reshape(-1, self.count * size**2)
        self._polynomials = self._in_powers_of_dt() if model.order else None

        self._eye = np.eye(self.count)
        self.mixes = np.ones((self.count, self.count))
        if model.order:
            self.mixes[WANDERING] = LOYALTY
            self.mixes[WANDERING, WANDERING] = 1.0
        rates = ENTERED[chosen] * (1.0 - self._eye)
        starts = rates * np.outer(self.rests, self.moves)
        self._starts = starts / (starts.sum(axis=1, keepdims=True) + 1e-300)
        usual = (ENTERED * LASTS)[chosen][self.moves]
        self._usual = usual / (usual.sum() or 1.0)
        rates -= starts
        self._rates = rates / rates.sum(axis=1, keepdims=True) / LASTS[chosen, None]

    def including(self, states: Sequence[TrackState]) -> Modes:
        known = {state.name for state in self.states}
        new = [state for state in states if state.name not in known]
        return Modes(self.model, self.settings, (*self.states, *new)) if new else self

    def columns(self, states: Sequence[TrackState]) -> list[int]:
        """Where the motion model's states and these lie in a state."""
        names = [state.name for state in self.states]
        own = [self.slow.stop + names.index(state.name) for state in states]
        return [*range(self.slow.start), *own]

    def switching(self, bank: Bank, dt: float) -> np.ndarray:
        """The probability of going from each mode (rows) to each mode, for each track."""
        flow = self._starts * (dt / (REST + bank.rested))[:, None, None]
        flow += self._eye + dt * self._rates
        return flow / flow.sum(axis=2, keepdims=True)

    def process_noises(self, bank: Bank, stretch: float) -> np.ndarray:
        """Each mode's q, as (T, M)."""
        if self.given_q is not None:
            driven = self.moves | (self.model.order == 1)
            return np.outer(np.full(len(bank), self.given_q), driven)
        q = bank.q[:, None] * RATIOS[self.chosen]
        if self.model.order > 1:
            q[:, -1] = np.maximum(q[:, -1], self._q_of(MANOEUVRE * bank.reach, stretch))
        return q

    def transition(self, dt: float) -> tuple[np.ndarray, np.ndarray]:
        """F of each mode, and Q for q = 1. The further states stay as they are."""
        if self._polynomials is None:
            F, unit, n = np.eye(self.size), np.zeros((self.size, self.size)), self.slow.start
            F[:n, :n], unit[:n, :n] = self.model._replace(process_noise=1.0).transition(dt)
        else:
            powers = [dt**k for k in range(len(self._polynomials))]
            F, unit = np.dot(powers, self._polynomials).reshape(2, self.size, self.size)
        return self._kept * F, unit

    def relaxation(self, dt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What F, x and Q gain as the sensors' `track_states` return to their means."""
        F, x, Q = np.zeros((3, self.size))
        for i, state in enumerate(self.states, self.slow.stop):
            loss = -math.expm1(-dt / state.seconds)
            F[i], x[i], Q[i] = -loss, state.mean * loss, state.variance * loss * (2.0 - loss)
        return np.diag(F), x, np.diag(Q)

    def slow_error(
        self, dt: float, travel: np.ndarray, V: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What F and Q gain from a slow error with covariance V, over a change of viewpoint."""
        keep = np.exp(travel[:, None] * (-1.0 / VIEWPOINT) - (dt / RENEWAL) * self.moves)
        fresh = (1.0 - keep * keep) * SLOW_ERROR[self.chosen]
        Q = V.reshape(len(V), -1).dot(self._renews).reshape(len(V), *self._decays.shape)
        return (keep - 1.0)[:, :, None, None] * self._decays, fresh[:, :, None, None] * Q

    def leeway(self, bank: Bank, rates: np.ndarray, V: np.ndarray) -> np.ndarray:
        """How well the sensor's own motion can account for each track's apparent motion: 0 to 1.

        `rates` is how fast the viewpoint changes, and V the covariance of the slow error.
        """
        error = bank.x[:, WANDERING, self.slow]
        size = (error * error).sum(axis=1) / (np.einsum("tii->t", V) + 1e-300)
        return np.minimum(rates / BRISK, 1.0) * np.exp(-size * size - (bank.moved / MOVER) ** 2)

    def excused(self, prior: np.ndarray, innovation: Innovation, leeway: np.ndarray) -> Innovation:
        """The modes' probabilities if a slow error may mimic any motion, to within `leeway`.

        A real error drifts more smoothly than a Gauss-Markov one, so the moving modes would
        predict it better, and a still target would follow it.
        """
        mu, inlier = innovation.mu.copy(), innovation.inlier
        moving = mu.dot(self.moves) / prior.dot(self.moves)
        least = leeway * moving * inlier[:, WANDERING] * prior[:, WANDERING]
        mu[:, WANDERING] = np.maximum(mu[:, WANDERING], least)
        mu /= mu.sum(axis=1, keepdims=True)
        return innovation._replace(mu=mu, weights=mu * inlier)

    def learn(self, bank: Bank, tracks: Any, q: np.ndarray, dt: np.ndarray) -> None:
        """Move each track's q towards that of its likely modes, and count its time at rest."""
        mu = bank.mu[tracks]
        rest = mu.dot(self.rests)
        bank.rested[tracks] = (bank.rested[tracks] + dt) * rest ** (dt / RENEWAL)
        bank.moved[tracks] = moved = (
            bank.moved[tracks] + dt * (1.0 - rest - RECOVERY * rest)
        ).clip(0.0, MEMORY)
        if self.learns_q:
            ratios = q[tracks][:, self.moves] / bank.q[tracks, None]
            # Where the data say nothing the modes keep their usual shares, and q must stay.
            logs = np.log(ratios)
            pull = (mu[:, self.moves] * (logs - logs.dot(self._usual)[:, None])).sum(axis=1)
            bank.q[tracks] *= np.exp(pull * dt / (moved + dt + RENEWAL))

    def start(self, bank: Bank, stretch: float, habits: Habits) -> None:
        """Give new tracks their q, and each mode its prior for the velocity and acceleration."""
        m, n = self.model.H.shape
        odds = FIRST[self.chosen] * np.where(self.moves, 1.0 - habits.rest, habits.rest)
        bank.mu[:] = odds / odds.sum()
        first_q = habits.q or self.settings.initial_process_noise
        bank.q[:] = first_q or self._q_of(FIRST_AGILITY * bank.reach, stretch)
        speeds = bank.reach[:, None] * FIRST_SPEED[self.chosen]
        if habits.speed and self.model.order > 1:  # the two calmest modes move as others have
            speeds[:, self.moves.argmax() :][:, :2] = habits.speed * np.array([0.7, 1.4])
        for i in range(m, n if self.model.order else 0):
            bank.P[:, :, i, i] = speeds * speeds

    def _q_of(self, length: np.ndarray, stretch: float) -> np.ndarray:
        """The q that moves a target by about this length in `stretch` seconds."""
        return length * length / stretch ** (2 * self.model.order - 1)

    def _in_powers_of_dt(self) -> np.ndarray:
        """F = Σ (A dt)ᵏ/k!, and Q is the integral of F's last columns times their transpose."""
        order, (m, n) = self.model.order, self.model.H.shape
        terms = [np.linalg.matrix_power(self.drift, k) / math.factorial(k) for k in range(order)]
        found = np.zeros((2 * order, 2, self.size, self.size))
        found[:order, 0] = terms
        for i, a in enumerate(terms):
            for j, b in enumerate(terms):
                found[i + j + 1, 1] += a[:, n - m : n] @ b[:, n - m : n].T / (i + j + 1)
        return found.reshape(2 * order, -1)
