"""Which detection goes with which track: by id, or by global nearest neighbour."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import LOST, Life
from mtkf_core.tracking.look import ALL, Fit, Look
from mtkf_core.tracking.scene import Scene

MISTAKEN = 0.05  # the least outlier rate among many targets, where a pair itself may be wrong
BESIDE = 4  # detections beside the published track or in its place, from which a track contests it
GATE = 100.0  # a squared Mahalanobis distance past which no pair is worth weighing
# By how many nats a track must fit a detection better than clutter does, to claim it.
TENTATIVE = 2.0  # if it is not confirmed, and so most often clutter itself
JUNIOR = 0.3  # what a tentative track's claim counts for, against a confirmed one's
FIRST_STEP = 3.0  # and by how many it may fall short, with only one detection so far
DOUBTFUL = 2.0  # the power of a detection's doubt by which clutter is likelier
OTHER_LABEL = 2.0  # nats against a label that the track has never had
HINT = 2.0  # nats for the id that the track had last, and against any other
LAST_RESORT = 1e-6  # the claim of a track that gets what no other track wants


class Pairing(NamedTuple):
    candidates: Fit  # every pair that was weighed
    tracks: list[int]  # of those pairs
    detections: list[int]
    weights: list[float]  # the probability that each is no outlier
    ratios: list[float]  # its log likelihood over that of clutter
    chosen: list[int]  # the pairs that hold

    def fit(self, pairs: list[int]) -> Fit:
        return self.candidates.take(ALL if len(pairs) == len(self.tracks) else pairs)


def associate(scene: Scene, look: Look) -> Pairing | None:
    """None if no track can take any detection."""
    tracks, detections = _candidates(scene, look)
    if not tracks:
        return None
    count, keyed = len(tracks), scene.settings.targets != "many"
    rate = max(look.channel.noise.outlier_rate, 0.0 if keyed else MISTAKEN)
    fit = look.fit(_indices(tracks, len(look.bank)), _indices(detections, len(look.scan.z)), rate)
    weights = fit.innovation.weights.sum(axis=1).tolist()
    lives = [scene.lives[i] for i in tracks]
    is_plain = keyed and len(set(detections)) == len(set(tracks)) == count
    if is_plain and all(life.published < math.inf for life in lives):
        return Pairing(fit, tracks, detections, weights, [0.0] * count, list(range(count)))

    channel = look.channel
    values = look.model.measured - channel.model.reference(look.sensor)
    channel.clutter = channel.clutter.including(values)
    distance = channel.distance * (channel.model.scatters and not channel.model.on_map)
    ratios = (
        fit.innovation.log_likelihood - channel.clutter.log_density(fit.R[0], distance)
    ).tolist()
    pace = min(LOST / scene.timeout(for_many=True), 1.0)  # a longer timeout ages tracks more slowly
    claims = [
        _claim(look, life, j, ratio - _absence(channel, life, pace, keyed), weight, keyed)
        for life, j, ratio, weight in zip(lives, detections, ratios, weights, strict=True)
    ]
    chosen = best_pairs(np.array(tracks), np.array(detections), np.array(claims))
    channel.clutter = channel.clutter.counting(len(values) - len(chosen))
    return Pairing(fit, tracks, detections, weights, ratios, chosen)


def best_pairs(tracks: np.ndarray, detections: np.ndarray, claims: np.ndarray) -> list[int]:
    """The pairs with the greatest sum of claims that share no track and no detection."""
    worth = (claims > 0.0).nonzero()[0]
    rows, columns = tracks[worth], detections[worth]
    if len(set(rows.tolist())) == len(set(columns.tolist())) == len(worth):
        return worth.tolist()
    shape = rows.max() + 1, columns.max() + 1
    matrix, which = np.zeros(shape), np.full(shape, -1)
    matrix[rows, columns], which[rows, columns] = claims[worth], worth
    return sorted(pair for pair in which[linear_sum_assignment(matrix, True)].tolist() if pair >= 0)


def _absence(channel: Channel, life: Life, pace: float, keyed: bool) -> float:
    is_missed = life.coasting and (life.missed or not keyed)
    return channel.turnover.absence(pace * life.missed) if is_missed else 0.0


def _claim(look: Look, life: Life, j: int, ratio: float, weight: float, keyed: bool) -> float:
    scan, channel = look.scan, look.channel
    if channel.doubt.factors is not None:
        ratio -= DOUBTFUL * math.log(channel.doubt.factors[j])
    if scan.labels and (label := scan.labels[j]) and life.label:
        ratio -= OTHER_LABEL * (1.0 - life.votes.get(label, 0.0) / life.votes[life.label])
    if scan.ids and scan.ids[j] and life.hint:
        ratio += HINT if scan.ids[j] == life.hint else -HINT
    if keyed and life.published < math.inf:  # it weighs even an outlier, to say that it is one
        return max(ratio, 0.0) * (weight > 0.5) + LAST_RESORT * (1.0 + 8.0 * weight)
    claim = ratio if life.confirmed else JUNIOR * (ratio - TENTATIVE)
    if keyed:  # a track that may be the same target does not take what the published one can
        contests = life.confirmed and life.overlap >= BESIDE or life.alone >= BESIDE
        return max(claim * contests, 3.0 * LAST_RESORT) if weight > 0.5 else 0.0
    if life.hits == 1 and ratio > -FIRST_STEP:  # its speed is unknown, so no detection fits well
        return max(claim, LAST_RESORT * (ratio + FIRST_STEP))
    return claim


def _candidates(scene: Scene, look: Look) -> tuple[list[int], list[int]]:
    scan, lives, targets = look.scan, scene.lives, scene.settings.targets
    # A range or a velocity fits too many places to tell two tracks apart.
    count, locates = len(scan.z), look.channel.model.locates and not look.channel.model.anchor
    if not (count and lives):
        return [], []
    if targets == "by_id":
        assert scan.ids is not None
        places: dict[str | None, list[int]] = {}
        for i, life in enumerate(lives):
            if locates or life.published < math.inf:
                places.setdefault(life.key, []).append(i)
        pairs = [(i, j) for j, key in enumerate(scan.ids) for i in places.get(key, ())]
        return [i for i, _ in pairs], [j for _, j in pairs]
    if targets == "one" and len(lives) == count == 1 and not scan.others:
        return [0], [0]
    near = _gated(look) & locates
    if targets == "one" and (own := scene.own().get(None)) is not None:
        near[own] = np.logical_not(scan.others or False)
    tracks, detections = near.nonzero()
    return tracks.tolist(), detections.tolist()


def _gated(look: Look) -> np.ndarray:
    """For each track and detection, whether they are near by the moments of the track's modes."""
    model, mu = look.model, look.bank.mu[:, None, :]
    count, modes, d = model.predicted.shape
    centres = mu @ model.predicted
    away = model.predicted - centres
    S = (mu @ look.S.reshape(count, modes, -1)).reshape(count, d, d)
    S += (away.swapaxes(1, 2) * mu) @ away + look.parts.sum(axis=1)
    if model.stated is not None:
        S += look.channel.noise.values["stated"] * model.stated.mean(axis=0)
    if model.fixed is not None:
        S += model.fixed.mean(axis=0)
    e = model.measured - centres
    distances = np.einsum("tnd,tnd->tn", e @ np.linalg.inv(S), e)
    if model.used is not None:  # where values are missing, the others must be near one by one
        alone = (e * e * model.used / np.einsum("tii->ti", S)[:, None]).max(axis=2)
        distances = np.where(model.used.all(axis=1), distances, alone)
    return distances < GATE


def _indices(values: list[int], count: int) -> Any:
    return ALL if values == list(range(count)) else np.array(values)
