"""Scores settings on a fixed set of measurements by how well they predict each next one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtkf_core import Measurement, MultiTracker, Settings, Status, Track, Tracker
from mtkf_core.compiled import is_cached
from mtkf_ros.input.anchors import anchors
from mtkf_ros.input.mapping.checks import lacks_depth
from mtkf_ros.replay.progress import quiet

WRONG_SHARE = 0.01  # the chance of a sample that has nothing to do with the prediction
WARM_UP = 3  # stamps of a track that the richest model needs before it can predict
BLOCKS = 20  # stretches whose differences are taken to be independent


@dataclass(frozen=True)
class Score:
    """How one candidate did."""

    samples: np.ndarray  # the log-likelihood of each scored sample
    rejected: int
    restarts: int  # those that no gap in the data forced

    @property
    def mean(self) -> float:
        return float(self.samples.mean())

    def lead(self, other: Score) -> tuple[float, float]:
        """How much better this one is per sample, and the standard error of that."""
        difference = self.samples - other.samples
        blocks = np.array_split(difference, min(BLOCKS, len(difference)))
        means = [block.mean() for block in blocks]
        return float(difference.mean()), float(np.std(means, ddof=1) / math.sqrt(len(means)))


class Trial:
    """Some measurements, and what every candidate has in common on them.

    A plain Kalman filter, which rejects nothing, settles which samples are scored. Each is scored
    under a mixture of the candidate's prediction and a vague density that is the same for all.
    So one spike cannot decide the result, and a sample left unpredicted costs what a spike does.
    With ranges, which that filter refuses, `auto` takes its place.
    """

    def __init__(self, settings: Settings, measurements: Sequence[Measurement]) -> None:
        self.measurements = measurements
        sound = [
            item._replace(fault=Status.NO_DEPTH) if is_blank(item, settings) else item
            for item in measurements
        ]
        with quiet():
            plain = "auto" if anchors(settings) else "kalman"
            tracker = Tracker(settings.updated({"filter": plain}), is_cached(plain))
            self.reference = tracker.process(sound)
        self.dimensions = tracker.dimensions
        self.scored = _predictable(self.reference)
        self._vague = _vague(self.reference)[self.scored]

    def learn(self, settings: Settings, compiled: bool) -> dict[str, Any]:
        """What a tracker learns under these settings."""
        with quiet():
            tracker = Tracker(settings, compiled)
            return learned_settings(tracker, tracker.process(self.measurements))

    def score(self, settings: Settings, compiled: bool) -> Score:
        with quiet():
            track = Tracker(settings, compiled).process(self.measurements)
        own = track.log_likelihood[self.scored]
        own = np.where(np.isfinite(own), own, -np.inf)
        samples = np.logaddexp(math.log1p(-WRONG_SHARE) + own, math.log(WRONG_SHARE) + self._vague)
        rejected = int((self.reference.used & ~track.used).sum())
        restarts = int((_started(track) & ~_started(self.reference)).sum())
        return Score(samples, rejected, restarts)


def is_blank(item: Measurement, settings: Settings) -> bool:
    """Whether it stands for "no depth". Each candidate gets it, and none is scored on it."""
    own = settings.sensors[item.sensor or next(iter(settings.sensors))]
    measures = item.measures or own.measures
    return item.fault is None and lacks_depth(item.z, measures, settings)


def learned_settings(tracker: Tracker | MultiTracker, recent: Track) -> dict[str, Any]:
    """What a tracker has learned, with each gain variance as it usually was in the later samples.

    The last value alone rests on the few samples that the forgetting factor leaves.
    """
    found, sensors = tracker.learned_settings(), recent.sensor
    for name in set(sensors[recent.used]):
        key = f"sensors.{name}.gain_variance"
        values = recent.gain_variance[recent.used & (sensors == name)]
        if key in found:
            found[key] = float(np.median(values[len(values) // 2 :]))
    return found


def _started(track: Track) -> np.ndarray:
    return track.status == Status.STARTED.value


def _predictable(track: Track) -> np.ndarray:
    """The used rows, less each track's first stamps, where only the wide priors would compete."""
    rows = np.flatnonzero(track.used)
    stamps = np.cumsum(np.diff(track.t[rows], prepend=-np.inf) != 0.0)
    begun = np.maximum.accumulate(np.where(_started(track)[rows], stamps, 0))
    return rows[stamps - begun >= WARM_UP]


def _vague(track: Track) -> np.ndarray:
    """Each row's log density under a Cauchy distribution as wide as all that its sensor saw."""
    density, sensors = np.full(len(track), np.nan), track.sensor
    for name in set(sensors[track.used]):
        rows = track.used & (sensors == name)
        z = track.measurement[rows]
        if track.measures_range[rows].all():
            z = np.linalg.norm(z, axis=1, keepdims=True)
        squares = np.sum((z - np.median(z, axis=0)) ** 2, axis=1)
        scale = max(np.quantile(squares, 0.9), 1e-24 * np.median(np.sum(z * z, axis=1)), 1e-100)
        half = 0.5 * (1.0 + z.shape[1])
        peak = math.lgamma(half) - half * math.log(math.pi) - (half - 0.5) * math.log(scale)
        density[rows] = peak - half * np.log1p(squares / scale)
    return density
