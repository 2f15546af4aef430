"""Smoothing: each estimate from the measurements before it and after it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from mtkf_core import compiled as numba_path
from mtkf_core.algebra import RESOLUTION
from mtkf_core.engine import setup, smoothing
from mtkf_core.estimate import Track
from mtkf_core.measurement import Frame, Measurement, Status
from mtkf_core.settings import Settings
from mtkf_core.tracker.base import Base
from mtkf_core.tracker.multi import MultiTracker
from mtkf_core.tracker.single import Tracker

Kind = TypeVar("Kind", bound=Base)

RESTING = 0.9  # the probability from which a target is smoothed as standing still
AHEAD = 12  # rows
UNKNOWN = 1e6  # a variance this many times a fix's own says nothing


def smooth(
    settings: Settings | Mapping[str, Any] | None,
    measurements: Sequence[Measurement],
    compiled: bool | None = None,
) -> Track:
    """As `Tracker(settings).process(measurements)`, with smoothed states and covariances.

    Each fix weighs as much as the filter learned that it should. `auto` runs twice, the second
    time from its final calibration. Nothing passes from one track to another.
    """
    tracker = Tracker(settings, compiled)
    track = tracker.process(measurements)
    if tracker.settings.filter == "auto" and track.used.any():
        del track
        tracker = _calibrated(tracker, compiled)
        track = tracker.process(measurements)
    return _smoothed(track, tracker, compiled)


def smooth_targets(
    settings: Settings | Mapping[str, Any], frames: Sequence[Frame], compiled: bool | None = None
) -> tuple[Track, list[str | None]]:
    """The rows and names of `MultiTracker(settings).step` on each frame, with each track smoothed.

    In hindsight, the detections that led up to a track's confirmation belong to it too.
    """
    tracker = MultiTracker(settings, compiled)
    track, names = _followed(tracker, frames)
    if tracker.settings.targets == "by_id" and track.used.any():  # else the ids might change
        tracker = _calibrated(tracker, compiled)
        track, names = _followed(tracker, frames)
    numbers = track.track_id
    known = {number: name for number, name in zip(numbers.tolist(), names, strict=True) if name}
    if tracker.settings.targets == "many":
        names = [known.get(number) for number in numbers.tolist()]
        led_up = track.used | (track.status == Status.UNCONFIRMED.value)
        rows = np.flatnonzero(led_up & np.isin(numbers, list(known)))
        track.restate(rows, Status.FUSED)
        track.restate(rows[np.isnan(track.nis[rows])], Status.STARTED)
    return _smoothed(track, tracker, compiled), names


def _followed(tracker: MultiTracker, frames: Sequence[Frame]) -> tuple[Track, list[str | None]]:
    tracks, names = [], []
    for frame in frames or [Frame(0.0, [], next(iter(tracker.settings.sensors)))]:
        outcome = tracker.step(frame)
        tracks.append(outcome.rows)
        names += outcome.names
    return Track.concatenate(tracks), names


def _smoothed(track: Track, tracker: Base, compiled: bool | None) -> Track:
    """The same track, after a pass backwards over each `track_id`."""
    confirmed = track.status != Status.UNCONFIRMED.value
    order = np.flatnonzero(np.isfinite(track.state[:, 0]) & confirmed)
    order = order[np.lexsort((track.t[order], track.track_id[order]))]
    part = track[order]
    steps = np.diff(part.t, prepend=np.nan)
    begins = (np.diff(part.track_id, prepend=-1) != 0) | (part.status == Status.STARTED.value)
    auto, n = tracker.settings.filter == "auto", track.state.shape[1]
    if not auto:  # whose timeout is not fixed
        begins |= steps > tracker.settings.track_timeout
    rows = _rows(part, np.where(begins, -1.0, steps), auto)
    out = np.hstack([part.state, part.covariance.reshape(len(part), n * n)])
    del part
    parameters = setup.pack(tracker.settings, tracker.model)
    long = len(rows) > numba_path.WORTH_COMPILING or numba_path.is_cached(numba_path.SMOOTHER)
    fast = long and numba_path.available() and compiled is not False
    run = numba_path.load(numba_path.SMOOTHER, 10_000 * n * n) if fast else _interpret
    run(parameters, parameters, rows, out, False)
    covariance = out[:, n:].reshape(-1, n, n)
    # What auto's covariance holds beyond white noise is calibration and slow error, which stay.
    lasting = _positive_part(track.covariance[order] - covariance) if auto else 0.0
    run(parameters, parameters, rows, out, True)
    sound = np.isfinite(out).all(axis=1)
    track.state[order[sound]] = out[sound, :n]
    track.covariance[order[sound]] = (covariance + lasting)[sound]
    return track


def _calibrated(tracker: Kind, compiled: bool | None) -> Kind:
    """The tracker for a second run. The noise at the end says little about that at the start."""
    noise = ("gain_variance", "bearing_variance", "additive_covariance")
    learned = {k: v for k, v in tracker.learned_settings().items() if not k.endswith(noise)}
    again = type(tracker)(tracker.settings.updated(learned), compiled)
    again._advised, again._warned = tracker._advised, tracker._warned  # so that each is said once
    return again


def _rows(track: Track, steps: np.ndarray, auto: bool) -> np.ndarray:
    """The input rows of `engine.smoothing` for estimates that are sorted by track and time."""
    m = track.fix.shape[1]
    rows = np.zeros((len(track), smoothing.FIX + m * (m + 1)))
    rows[:, smoothing.STEP] = steps
    rows[:, smoothing.FUSE] = track.used & (steps >= 0.0)  # a first estimate holds its fix already
    rows[:, smoothing.VELOCITY] = track.measures_velocity
    rows[:, smoothing.PROCESS_NOISE] = track.process_noise
    noise = track.noise_covariance.reshape(len(track), m * m) / track.gain[:, None] ** 2
    if auto:
        # The filter notices a change of motion late, so each step takes what the next ones knew.
        ends = np.append(np.flatnonzero(steps < 0.0), len(steps))
        last = np.repeat(ends[1:] - 1, np.diff(ends))
        ahead = np.minimum(np.arange(len(steps)) + np.arange(AHEAD)[:, None], last)
        rows[:, smoothing.PROCESS_NOISE] = track.process_noise[ahead].mean(axis=0)
        rests = track.at_rest[ahead[: AHEAD // 2]].min(axis=0) > RESTING
        rows[:, smoothing.RESTS] = rests & (track.state.shape[1] > m)
        # Every model gives its detection as a fix, which says nothing where its noise is zero.
        weights = np.maximum(np.nan_to_num(track.outlier_weight), RESOLUTION)[:, None]
        variances, axes = np.linalg.eigh(np.nan_to_num(noise / weights).reshape(-1, m, m))
        largest = variances[:, -1:]
        variances = np.where(variances > 10.0 * RESOLUTION * largest, variances, UNKNOWN * largest)
        noise = ((axes * variances[:, None]) @ axes.swapaxes(1, 2)).reshape(-1, m * m)
    rows[:, smoothing.FIX :] = np.hstack([track.fix, noise])
    return rows


def _interpret(
    parameters: np.ndarray, _: np.ndarray, rows: np.ndarray, out: np.ndarray, back: bool
) -> None:
    given = setup.unpack(parameters)
    with np.errstate(all="ignore"):
        for i in range(len(rows) - 2, -1, -1) if back else range(len(rows)):
            if back:
                smoothing.backward(given, rows[i + 1], out[i + 1], out[i])
            else:
                smoothing.forward(given, rows[i], out[i - 1], out[i])


def _positive_part(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
    values = np.maximum(values, 100.0 * RESOLUTION * np.abs(values).max(axis=1, keepdims=True))
    part = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
    return 0.5 * (part + part.transpose(0, 2, 1))
