"""New tracks, from the detections that no track explains."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mtkf_core.estimation import update
from mtkf_core.estimation.bank import Bank
from mtkf_core.sensors import Scan, Sighting, Start
from mtkf_core.sensors.geometry import EYE, mounted, outer
from mtkf_core.settings import values
from mtkf_core.tracking.look import ALL, Fit, Look
from mtkf_core.tracking.scene import Scene

PENDING, PENDING_SECONDS = 200, 10.0  # the most sightings that are kept to start a track from
# A target's distance sets the scale of its first speed. This many deviations of the noise stand
# in for a distance that is shorter, and for one that means nothing, as on a map.
LEAST_REACH, MAP_REACH = 10.0, 300.0
WIDE = 1e4  # a custom model's hidden states start this many times as unsure as a detection
PLACED_VARIANCE = 1e-4  # of a position that the user sets without one


class Births(NamedTuple):
    detections: list[int]
    look: Look  # whose bank has a track for each
    fit: Fit


def sighting(look: Look, j: int, fits: bool = False) -> Sighting:
    scan, origin = look.scan, mounted(look.sensor, look.channel.corrections)[0]
    return Sighting(scan.t, scan.sensor, scan.kind, origin, look.model.measured[j], fits)


def remember(scene: Scene, key: str | None, newest: Sighting) -> None:
    """Keep a sighting that cannot start a track alone. The older ones are thinned out."""
    since = newest.t - PENDING_SECONDS
    if key not in scene.pending:
        scene.pending = {k: items for k, items in scene.pending.items() if items[-1].t >= since}
    items = (*scene.pending.get(key, ()), newest)
    if len(items) > PENDING or items[0].t < since - 1.0:
        items = tuple(item for item in items if item.t >= since)
        items = items[: -PENDING // 2 : 2] + items[-PENDING // 2 :]
    scene.pending = {**scene.pending, key: items}


def begin(scene: Scene, look: Look, detections: list[int], keys: list[str | None]) -> Births | None:
    """Tracks for those of these detections that fix a position. They are not in the scene yet."""
    channel, scan, starts = look.channel, look.scan, {}
    axes = mounted(look.sensor, channel.corrections)[1]
    for j, key in zip(detections, keys, strict=True):
        start = channel.model.initiate(sighting(look, j), scene.pending.get(key, ()), scan, j, axes)
        if start is not None and np.isfinite(start.position).all():
            starts[j] = start
    if not starts:
        return None
    used = {key for j, key in zip(detections, keys, strict=True) if j in starts}
    scene.pending = {key: items for key, items in scene.pending.items() if key not in used}

    bank, chosen = _priors(scene, look, list(starts.values())), np.array(list(starts))
    first = Look(scene, channel, scan, bank, exact=True)
    fit = first.fit(ALL, chosen, 0.0)
    noise = np.einsum("tii->t", fit.R) / fit.R.shape[1]
    is_direct = next(iter(starts.values())).covariance is None
    if is_direct:
        least = np.sqrt(noise) * (MAP_REACH if channel.model.on_map else LEAST_REACH)
        bank.reach = least if channel.model.on_map else np.maximum(bank.reach, least)
        _open(scene, bank, noise)
    if scene.settings.initial_state and scene.track_id == scene.first_id:
        _take_initial_state(scene, first, fit, float(noise[0]))
    elif is_direct:
        update.place(bank, first.H, fit.B, fit.innovation.e, fit.R)
    else:
        first.correct(_as_inliers(fit))
    _add_slow_error(scene, first)
    return Births(list(starts), first, fit)


def placed(scene: Scene, scan: Scan) -> Bank:
    """One track where the user says that the target is."""
    bank, m = _blank(scene, 1), len(scene.model.H)
    own = scene.own().get(None)
    bank.reach[:] = 1.0 if own is None else scene.bank.reach[own]
    R = PLACED_VARIANCE * np.eye(m)[None] if scan.covariances is None else scan.covariances
    _open(scene, bank, R[:, 0, 0])
    H = scene.model.H.dot(np.eye(scene.modes.slow.start, scene.modes.size))
    update.place(bank, H, np.zeros((m, bank.J.shape[3])), scan.z[:, None, :m], R[:, :m, :m])
    return bank


def slow_error(drift: tuple[float, float], y: np.ndarray) -> np.ndarray:
    """Its covariance for targets at `y` from the sensor."""
    along, across = drift[0] ** 2, drift[1] ** 2
    squares = (y * y).sum(axis=1)[:, None, None]
    return (along - across) * outer(y) + across * squares * EYE[: y.shape[1], : y.shape[1]]


def _blank(scene: Scene, count: int) -> Bank:
    modes, sizes = scene.modes, (len(scene.calibration.estimate), len(scene.channels))
    bank = Bank.zeros(count, modes.count, modes.size, *sizes)
    bank.x[:], bank.P[:] = modes.mean, np.diag(modes.variance)
    return bank


def _priors(scene: Scene, look: Look, starts: list[Start]) -> Bank:
    bank, (m, n) = _blank(scene, len(starts)), scene.model.H.shape
    own = scene.modes.columns(look.channel.model.track_states)[n:]
    to_state = np.eye(n, m) if scene.model.order else np.linalg.pinv(scene.model.H)
    for i, start in enumerate(starts):
        bank.x[i, :, :n], bank.reach[i] = to_state.dot(start.position), start.distance
        if start.covariance is not None:
            bank.P[i, :, :m, :m] = start.covariance
        for k, (mean, variance) in zip(own, start.states, strict=False):
            bank.x[i, :, k], bank.P[i, :, k, k] = mean, variance
    bank.shares[:, look.channel.number] = 1.0
    scene.modes.start(bank, scene.stretch, scene.habits)
    return bank


def _open(scene: Scene, bank: Bank, noise: np.ndarray) -> None:
    """The prior of what a first detection with this noise does not show."""
    n, given = scene.modes.slow.start, scene.settings.initial_covariance
    variance = noise if scene.model.order else WIDE * (noise + scene.model.process_noise)
    bank.P[:, :, :n, :n] = variance[:, None, None, None] * np.eye(n)
    scene.modes.start(bank, scene.stretch, scene.habits)
    if given:
        bank.P[:, :, :n, :n] = values.covariance(given, n)


def _take_initial_state(scene: Scene, first: Look, fit: Fit, noise: float) -> None:
    """Without a covariance, it is as good as the first detection shows."""
    bank, (m, n) = first.bank, scene.model.H.shape
    x, given = np.array(scene.settings.initial_state), scene.settings.initial_covariance
    miss = scene.model.H.dot(x - bank.x[0, 0, :n]) * first.channel.model.locates
    P = values.covariance(given or (noise + miss.dot(miss) / m,), n)
    bank.x[:, :, :n], bank.P[:, :, :n, :n] = x, P
    if scene.model.order > 1:  # a given speed speaks against rest
        speed = (x[m:] ** 2 / P.diagonal()[m:]).sum()
        bank.mu *= np.where(scene.modes.moves, 1.0, math.exp(-0.5 * min(speed, 50.0)))
        bank.mu /= bank.mu.sum()
    look = Look(scene, first.channel, first.scan, bank, exact=True)
    look.correct(_as_inliers(look.fit(ALL, fit.detections)))


def _as_inliers(fit: Fit) -> Fit:
    innovation = fit.innovation
    return fit._replace(innovation=innovation._replace(inlier=np.ones_like(innovation.inlier)))


def _add_slow_error(scene: Scene, look: Look) -> None:
    slow, bank, m = scene.modes.slow, look.bank, len(scene.model.H)
    if scene.model.order:
        y = bank.x[:, 0, :m] - look.sensor.origin[:m]
        bank.P[:, :, slow, slow] = slow_error(look.channel.model.drift, y)[:, None]
