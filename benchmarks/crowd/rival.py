"""Norfair on points in the world, and the search that tunes it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any, NamedTuple

import numpy as np


class Tuning(NamedTuple):
    distance_threshold: float = 3.0  # m
    hit_counter_max: int = 5  # frames
    initialization_delay: int = 1
    Q: float = 0.1  # beside Norfair's R of 4: only their ratio matters
    vel_variance: float = 10.0
    min_score: float = 0.0
    coasting: int = 3  # for how many frames that lack it a track is still reported


CHOICES: dict[str, tuple[Any, ...]] = {
    "distance_threshold": (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0),
    "hit_counter_max": (2, 3, 5, 8, 12, 20),
    "initialization_delay": (0, 1, 2, 3),
    "Q": (0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
    "vel_variance": (1.0, 10.0, 100.0),
    "min_score": (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99),
    "coasting": (0, 1, 3, 6, 20),
}


def norfair(tuning: Tuning) -> Callable[[np.ndarray], list[tuple[int, np.ndarray]]]:
    """A new tracker, which takes a frame's points and gives each track's id and position."""
    library, frames = import_module("norfair"), count()
    tracker = library.Tracker(
        "euclidean",
        tuning.distance_threshold,
        tuning.hit_counter_max,
        min(tuning.initialization_delay, tuning.hit_counter_max - 1),
        filter_factory=library.OptimizedKalmanFilterFactory(
            Q=tuning.Q, vel_variance=tuning.vel_variance
        ),
    )

    def update(points: np.ndarray) -> list[tuple[int, np.ndarray]]:
        frame = next(frames)
        found = tracker.update([library.Detection(point[None], data=frame) for point in points])
        return [
            (track.id, track.estimate[0])
            for track in found
            if frame - track.last_detection.data <= tuning.coasting
        ]

    return update


def climbed(score: Callable[[Any], float], best: Any, keys: dict[str, Any], rounds: int) -> Any:
    """The best that is found by climbing along one key at a time, for as long as that gains."""
    score = cache(score)
    for _ in range(rounds):
        for key, choices in keys.items():
            for direction in (1, -1):
                place = choices.index(getattr(best, key)) + direction
                while 0 <= place < len(choices):
                    trial = best._replace(**{key: choices[place]})
                    if score(trial) < score(best):
                        break
                    best, place = trial, place + direction
    return best
