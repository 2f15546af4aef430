"""How far a track's innovations speak of the calibration, and not of the target's own motion.

A filter lags a target that accelerates, and a sensor that follows the target moves in step with
that lag, which would pass for a delay or a gain. So a moving target counts only as far as other
sensors see it too, or as it is slow beside the sensor's own motion. A target at rest counts once
it has stayed for a while, since a slow one can look still for a moment.
"""

from __future__ import annotations

import numpy as np

from mtkf_core.estimation.bank import Bank
from mtkf_core.sensors.geometry import TINY
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.scene import Scene

SHARED = 4.0  # a track is fully shared once other sensors have one part in this many of it
SLOWER = 3.0  # a target this many times slower than the sensor's view of it is half trusted
# Seconds at rest for half the trust. In a crowd, people who walk together can all look still.
SETTLED, SETTLED_IN_CROWD = 0.8, 4.0


def while_moving(scene: Scene, channel: Channel, bank: Bank) -> np.ndarray | None:
    """For each track, from 0 to 1. None for a lone sensor that stays put, which shows nothing."""
    sensor, moved = channel.last, channel.poses.moved
    if sensor is None or len(scene.channels) == 1 and not moved:
        return None
    # Sensors that only just fix a position between them cannot contradict each other.
    trust = (scene.spare > 0) * np.minimum(SHARED - SHARED * bank.shares[:, channel.number], 1.0)
    # In a crowd tracks are short, and a wrong mount would be read from their first velocities.
    if not (moved and scene.model.order > 1) or scene.settings.targets == "many":
        return trust
    x, m = bank.mean(), channel.model.m
    turning = sensor.axes[:m].dot(sensor.turning[:m].T)
    own = (x[:, :m] - sensor.origin[:m]).dot(turning) + sensor.velocity[:m]
    own, target = (own * own).sum(axis=1), (x[:, m : 2 * m] ** 2).sum(axis=1)
    return np.maximum(trust, own / (own + SLOWER**2 * target + TINY))


def by_mode(scene: Scene, bank: Bank, moving: np.ndarray) -> np.ndarray:
    """For each track and mode, given what `while_moving` says."""
    rested = bank.rested * bank.rested
    half = (SETTLED_IN_CROWD if scene.settings.targets == "many" else SETTLED) ** 2
    return np.where(scene.modes.moves, moving[:, None], (rested / (rested + half))[:, None])
