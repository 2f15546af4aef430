"""What the pairs of one scan teach: of the sensor, and of how each target moves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import Life
from mtkf_core.tracking.look import Fit, Look
from mtkf_core.tracking.scene import Scene

MEMORY = 200  # scans, of a sensor's usual distance and misfit, and of the usual q
SHARING = 1.0  # seconds over which a track's sensors share it


def of_sensor(scene: Scene, look: Look, fit: Fit) -> None:
    channel, innovation = look.channel, fit.innovation
    channel.noise.learn(look.names, fit.parts, innovation, scene.settings.forgetting_factor)
    scene.calibration.gather(fit.B, innovation, channel.rhythm.period)
    channel.taught, channel.states_covariance = channel.taught + 1, look.model.stated is not None
    rate = 1.0 / min(channel.taught, MEMORY)
    miss = innovation.mu[0].dot(innovation.e[0])
    channel.misfit += rate * (math.sqrt(miss.dot(miss)) - channel.misfit)
    if channel.taught >= MEMORY // 4:
        channel.best_misfit = min(channel.best_misfit, channel.misfit / channel.distance)
    if channel.model.locates and scene.model.order:
        first = 0 if isinstance(fit.tracks, slice) else fit.tracks[0]
        y = scene.bank.x[first, -1, : channel.model.m] - look.sensor.origin[: channel.model.m]
        channel.distance *= (math.sqrt(y.dot(y)) / channel.distance or 1.0) ** rate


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
