"""What the pairs of one scan teach: of the sensor, and of how each target moves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.sensors.geometry import TINY
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import Life
from mtkf_core.tracking.look import Fit, Look
from mtkf_core.tracking.scene import Scene

MEMORY = 200  # scans, of a sensor's usual distance and misfit, and of the usual q
BLUR = 0.03
SETTLED = 1.0
SHARED = 4.0  # a track is fully shared once other sensors have one part in this many of it
SLOWER = 3.0  # a target this many times slower than the view moves counts as half at rest
SHARING = 1.0  # seconds over which a track's sensors share it


def of_sensor(scene: Scene, look: Look, fit: Fit, V: np.ndarray | None) -> None:
    channel, innovation = look.channel, fit.innovation
    channel.noise.learn(look.names, fit.parts, innovation, scene.settings.forgetting_factor)
    scene.calibration.gather(fit.B, innovation, _evidence_weights(scene, look, fit, V))
    first = 0 if isinstance(fit.tracks, slice) else fit.tracks[0]
    channel.taught, channel.states_covariance = channel.taught + 1, look.model.stated is not None
    rate = 1.0 / min(channel.taught, MEMORY)
    miss = innovation.mu[0].dot(innovation.e[0])
    channel.misfit += rate * (math.sqrt(miss.dot(miss)) - channel.misfit)
    if channel.taught >= MEMORY // 4:
        channel.best_misfit = min(channel.best_misfit, channel.misfit / channel.distance)
    if channel.model.locates and scene.model.order:
        y = scene.bank.x[first, -1, : channel.model.m] - look.sensor.origin[: channel.model.m]
        channel.distance *= (math.sqrt(y.dot(y)) / channel.distance or 1.0) ** rate


def _evidence_weights(scene: Scene, look: Look, fit: Fit, V: np.ndarray | None) -> np.ndarray:
    """How much each mode of each pair may say of the calibration.

    A filter lags a target that accelerates, and a sensor that follows the target moves in step
    with that lag, which would pass for a delay or a gain. So a moving target counts only as far as
    another sensor sees it too, or as it is slow beside the sensor's own motion.
    """
    bank, sensor, m, modes = scene.bank, look.sensor, look.channel.model.m, scene.modes
    trust = np.minimum(SHARED * (1.0 - bank.shares[fit.tracks, look.channel.number]), 1.0)
    if look.channel.poses.moved and scene.model.order > 1:
        x = bank.mean()[fit.tracks]
        turning = sensor.axes.dot(sensor.turning.T)[:m, :m]
        own = (x[:, :m] - sensor.origin[:m]).dot(turning) + sensor.velocity[:m]
        own, target = (own * own).sum(axis=1), (x[:, m : 2 * m] ** 2).sum(axis=1)
        trust = np.maximum(trust, own / (own + SLOWER**2 * target + TINY))
    rested = bank.rested[fit.tracks] ** 2
    settled = rested / (rested + SETTLED**2)
    weights = trust[:, None] * modes.moves + settled[:, None] * modes.rests
    if V is not None:  # however little white noise a sensor has, its slow error blurs the evidence
        H = look.lift_of(fit.tracks)
        blur = np.einsum(
            "pmij,pij->pm", fit.innovation.S_inverse, H @ V[fit.tracks] @ H.swapaxes(-1, -2)
        )
        weights /= 1.0 + BLUR * blur
    return fit.innovation.weights * weights


def of_tracks(scene: Scene, channel: Channel, tracks: Any, lives: list[Life]) -> None:
    bank, modes, stretch = scene.bank, scene.modes, scene.stretch
    elapsed = np.array([scene.time - life.seen for life in lives])
    dt = np.minimum(elapsed / stretch, 1.0)
    modes.learn(bank, tracks, modes.process_noises(bank, stretch), dt)
    if len(scene.channels) > 1:
        rate = dt[:, None] / (dt[:, None] + SHARING)
        bank.shares[tracks] *= 1.0 - rate
        bank.shares[tracks, channel.number] += rate[:, 0]
    if modes.learns_q and lives[0].published < math.inf:
        first = 0 if isinstance(tracks, slice) else tracks[0]
        q, moving = float(bank.q[first]), 1.0 - float(bank.mu[first].dot(modes.rests))
        usual = scene.usual_q or q
        scene.usual_q = usual * (q / usual) ** (moving / min(channel.taught + 1, MEMORY))
