"""What the pairs of one scan teach: of the sensor, and of how each target moves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.estimation.modes import Habits
from mtkf_core.tracking import swing
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import Life
from mtkf_core.tracking.look import Fit, Look
from mtkf_core.tracking.scene import Scene

MEMORY = 200  # scans, of a sensor's usual distance and misfit, and of the targets' habits
SHARING = 1.0  # seconds over which a track's sensors share it
PROVEN = 4  # detections, before which a track may be a wrong fix and shows no habit
LEAST_SHARE = 0.1  # of new targets that are taken to move, or to stand still
REPEATS = 2  # a sensor that repeats its values this often shows nothing of its noise
BLUR = 0.03  # the share of the slow error's variance that counts as noise in the evidence


def of_calibration(scene: Scene, look: Look, fit: Fit, V: Any) -> None:
    """V is the covariance of each track's slow error, if the sensor has one."""
    if look.trust is None:
        return
    weights = fit.innovation.weights * look.trust[fit.tracks]
    if V is not None:  # however little white noise a sensor has, its slow error blurs the evidence
        H = look.by_position(fit.tracks)
        blur = np.einsum(
            "pmij,pij->pm", fit.innovation.S_inverse, H @ V[fit.tracks] @ H.swapaxes(-1, -2)
        )
        weights /= 1.0 + BLUR * blur
    scene.calibration.gather(fit.B, fit.innovation, weights)


def of_noise(scene: Scene, look: Look, fit: Fit, lives: list[Life]) -> None:
    channel, innovation = look.channel, fit.innovation
    u = (innovation.weights[:, None] @ innovation.u[..., 0])[:, 0]
    number, none = channel.number, 0.0 * u[0]
    before = np.array(
        [none if life.coasting else life.residuals.get(number, none) for life in lives]
    )
    for life, residual in zip(lives, u, strict=True):
        life.residuals = {**life.residuals, number: residual}
    if channel.repeats.scans < REPEATS:
        if len(scene.channels) > 1:  # where other sensors hold the track, a lasting error is ours
            before *= scene.bank.shares[fit.tracks, channel.number, None] ** 2
        lasting, rho = u[:, :, None] * before[:, None, :], scene.settings.forgetting_factor
        channel.noise.learn(look.names, fit.parts, innovation, lasting, rho)
    channel.taught, channel.states_covariance = channel.taught + 1, look.model.stated is not None
    rate = 1.0 / min(channel.taught, MEMORY)
    miss = innovation.mu[0].dot(innovation.e[0])
    channel.misfit += rate * (math.sqrt(miss.dot(miss)) - channel.misfit)
    if channel.taught >= MEMORY // 4:
        channel.best_misfit = min(channel.best_misfit, channel.misfit / channel.distance)
    if channel.model.locates and scene.model.order:
        m = channel.model.m
        y = scene.bank.x[_first(fit.tracks), -1, :m] - look.sensor.origin[:m]
        channel.distance *= (math.sqrt(y.dot(y)) / channel.distance or 1.0) ** rate
        is_due = channel.poses.moved and scene.time - channel.swing.time >= swing.EVERY
        if is_due and channel.model.sees and look.sensor.has_velocity and scene.model.order > 1:
            x = scene.bank.mean()[_first(fit.tracks), : 2 * m].reshape(2, m)
            channel.swing = channel.swing.including(scene.time, look.sensor, x, channel.distance)


def of_departure(scene: Scene, track: int, resting: list[float]) -> None:
    """A target's first steps pass for a wrong mount, so their evidence is taken back."""
    life = scene.lives[track]
    if life.settled and resting[track] < 0.1:
        scene.calibration.retract(scene.time)
    life.settled = resting[track] >= 0.1 and (life.settled or scene.bank.rested[track] > 1.0)


def of_tracks(scene: Scene, channel: Channel, tracks: Any, lives: list[Life]) -> None:
    bank, modes, stretch = scene.bank, scene.modes, scene.stretch
    dt = np.array([min((scene.time - life.seen) / stretch, 1.0) for life in lives])
    modes.learn(bank, tracks, modes.process_noises(bank, stretch), dt)
    if len(scene.channels) > 1:
        rate = dt[:, None] / (dt[:, None] + SHARING)
        bank.shares[tracks] *= 1.0 - rate
        bank.shares[tracks, channel.number] += rate[:, 0]
    k = scene.habits.scans % len(lives)  # the tracks take turns
    if lives[k].published < math.inf and lives[k].hits >= PROVEN:
        _add_habit(scene, k if isinstance(tracks, slice) else tracks[k])


def _add_habit(scene: Scene, track: int) -> None:
    bank, habits, m = scene.bank, scene.habits, len(scene.model.H)
    mu = bank.mu[track] * scene.modes.moves
    moving, rate = float(mu.sum()), 1.0 / min(habits.scans + 10, MEMORY)
    rest = min(max(habits.rest + rate * (1.0 - moving - habits.rest), LEAST_SHARE), 1 - LEAST_SHARE)
    q, speed = float(bank.q[track]), habits.speed
    q = habits.q * (q / habits.q) ** (rate * moving) if habits.q else q
    if scene.model.order > 1 and moving > 0.5:
        square = float((mu.dot(bank.x[track, :, m : 2 * m]) ** 2).sum()) / m
        speed = math.sqrt(speed**2 + rate * (square - speed**2) if speed else square)
    scene.habits = Habits(habits.scans + 1, rest, q, speed)


def _first(tracks: Any) -> int:
    return 0 if isinstance(tracks, slice) else tracks[0]
