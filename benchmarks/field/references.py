"""The textbook filters that the field cases compare with, and the IDF1 score."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

AGILITIES = 10.0 ** np.arange(-3.0, 1.6, 0.25)  # the process noises that are tried
WALKING = 1.5  # m/s: the deviation of a new track's velocity

Places = dict[Any, np.ndarray]  # by id, in one frame
Linearized = tuple[np.ndarray, np.ndarray, np.ndarray]  # the innovation, H by the position, and R


@cache
def constant_velocity(dt: float, m: int) -> tuple[np.ndarray, np.ndarray]:
    """F, and Q for q = 1."""
    Q = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(m))
    return np.eye(2 * m) + dt * np.eye(2 * m, k=m), Q


def kalman_filters(
    times: np.ndarray, start: np.ndarray, R: np.ndarray, linearize: Callable[..., Linearized]
) -> np.ndarray:
    """The states of an EKF for each of AGILITIES, as (agilities, times, states).

    They begin at `start`, with covariance R. `linearize` takes a row's number and the positions.
    """
    m = len(start)
    x, P = np.tile(np.append(start, np.zeros(m)), (len(AGILITIES), 1)), _first_covariance(R)
    states = [x]
    for k, dt in enumerate(np.diff(times).round(6).tolist(), 1):
        F, Q = constant_velocity(dt, m)
        x, P = x @ F.T, F @ P @ F.T + AGILITIES[:, None, None] * Q
        e, H, R = linearize(k, x[:, :m])
        HP = H @ P[:, :m]
        K = np.linalg.solve(HP[:, :, :m] @ H.swapaxes(-1, -2) + R, HP).swapaxes(1, 2)
        x, P = x + (K @ e[:, :, None])[:, :, 0], P - K @ HP
        P = 0.5 * (P + P.swapaxes(1, 2))
        states.append(x)
    return np.stack(states, axis=1)


def _first_covariance(R: np.ndarray) -> np.ndarray:
    P = WALKING**2 * np.eye(2 * len(R))
    P[: len(R), : len(R)] = R
    return P


class Tuning(NamedTuple):
    q: float = 0.3
    gate: float = 13.0  # a squared Mahalanobis distance
    hits: int = 2  # that confirm a track
    patience: int = 7  # missed frames that end a confirmed one
    coasting: int = 1  # missed frames for which it is still reported


CHOICES = {
    "q": (0.03, 0.1, 0.3, 1.0, 3.0),
    "gate": (6.0, 9.0, 13.0, 20.0, 30.0),
    "hits": (1, 2, 3, 4),
    "patience": (1, 2, 4, 7, 14),
    "coasting": (0, 1, 2, 4),
}


@dataclass
class _Track:
    number: int
    x: np.ndarray
    P: np.ndarray
    hits: int = 1
    misses: int = 0


def nearest_neighbour(
    frames: Sequence[np.ndarray], dt: float, R: np.ndarray, tuning: Tuning
) -> list[Places]:
    """Global nearest neighbour in a plane, with a Kalman filter for each track."""
    (F, Q), numbers = constant_velocity(dt, 2), itertools.count()
    tracks: list[_Track] = []
    reported = []
    for z in frames:
        cost, gains = np.empty((len(tracks), len(z))), []
        for row, track in zip(cost, tracks, strict=True):
            track.x, track.P = F @ track.x, F @ track.P @ F.T + tuning.q * Q
            track.misses += 1
            e, S_inverse = z - track.x[:2], np.linalg.inv(track.P[:2, :2] + R)
            row[:] = np.minimum((e @ S_inverse * e).sum(axis=1), tuning.gate)
            gains.append(track.P[:, :2] @ S_inverse)
        left = set(range(len(z)))
        for i, j in zip(*linear_sum_assignment(cost), strict=True):
            if cost[i, j] < tuning.gate:
                track, K = tracks[i], gains[i]
                track.x, track.P = track.x + K @ (z[j] - track.x[:2]), track.P - K @ track.P[:2]
                track.hits, track.misses = track.hits + 1, 0
                left.remove(j)
        tracks = [t for t in tracks if t.misses <= tuning.patience * (t.hits >= tuning.hits)]
        for j in sorted(left):
            tracks.append(_Track(next(numbers), np.append(z[j], [0.0, 0.0]), _first_covariance(R)))
        shown = [t for t in tracks if t.hits >= tuning.hits and t.misses <= tuning.coasting]
        reported.append({track.number: track.x[:2] for track in shown})
    return reported


def idf1(runs: Sequence[tuple[list[Places], list[Places]]], reach: float) -> float:
    """In percent, over runs of tracks and truth. A track within `reach` of a target matches it."""
    matched = total = 0.0
    for reported, truth in runs:
        together: Counter[tuple[Any, Any]] = Counter()
        for tracks, targets in zip(reported, truth, strict=True):
            total += len(tracks) + len(targets)
            pairs = itertools.product(tracks.items(), targets.items())
            together.update((i, j) for (i, a), (j, b) in pairs if (a - b).dot(a - b) < reach**2)
        rows, columns = (list({pair[side] for pair in together}) for side in (0, 1))
        table = np.array([[together[i, j] for j in columns] for i in rows], ndmin=2)
        matched += table[linear_sum_assignment(table, maximize=True)].sum()
    return 200.0 * matched / total
