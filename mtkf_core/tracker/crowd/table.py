"""All that a MultiTracker keeps, and the frames that it is fed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.algebra import Vector

MAX_TRACKS = 1000  # confirmed or not. It bounds the memory, and the time that a frame takes

FACTS = np.dtype(
    [
        ("born", float),
        ("heard", float),  # the stamp of its last detection, used or not
        ("used", float),  # and of the last that was used
        ("viewer", int),  # the sensor that sent that one
        ("missed", bool),  # whether that sensor has since sent a frame without it
        ("confirmed", float),  # when; infinite: not yet
        ("odds", float),  # in nats, that it is a target; infinite once it is confirmed
    ]
)


@dataclass(eq=False, slots=True)
class Life:
    """What a track is called. Checkpoints share it, so a name outlasts a rewind."""

    number: int
    name: str | None = None  # None: it has not been published


@dataclass(slots=True)
class Batch:
    """A frame's detections, encoded."""

    t: float
    sensor: int
    rows: np.ndarray
    ids: list[str | None]
    labels: list[str | None]
    scores: np.ndarray  # NaN: none
    lives: list[Life | None]  # that the detections went to, the last time that the frame was run


class View(NamedTuple):
    """What one sensor's frames have been like."""

    time: float = -np.inf  # of the last one
    period: float = 0.0  # 0: not yet known
    scene: Any = None  # what `anonymous` keeps of them


@dataclass(slots=True)
class Table:
    """To a History it is a state vector, but one that grows and shrinks with the tracks."""

    values: Vector  # as `engine.crowd.jobs` lays them out
    width: int  # of one track's part
    views: list[View]
    facts: np.ndarray
    lives: list[Life]
    labels: list[str | None]

    def __getitem__(self, index: int) -> Any:
        return self.values[index]

    def __setitem__(self, index: int, value: float) -> None:
        self.values[index] = value

    def __len__(self) -> int:
        return len(self.values)

    def copy(self) -> Table:
        parts = ("values", "views", "facts", "lives", "labels")
        return replace(self, **{name: getattr(self, name).copy() for name in parts})

    @property
    def start(self) -> int:
        """Where the tracks begin in `values`."""
        return len(self.values) - self.width * len(self.lives)

    def add(self, lives: list[Life], labels: list[str | None], t: float, sensor: int) -> None:
        facts = np.empty(len(self.facts) + len(lives), FACTS)
        facts[: len(self.facts)] = self.facts
        facts[len(self.facts) :] = (t, t, t, sensor, False, np.inf, 0.0)
        self.values = np.concatenate([self.values, np.zeros(self.width * len(lives))])
        self.facts, self.lives, self.labels = facts, self.lives + lives, self.labels + labels

    def keep(self, wanted: np.ndarray) -> None:
        """End every track but these."""
        if wanted.all():
            return
        start, kept = self.start, wanted.nonzero()[0].tolist()
        tracks = self.values[start:].reshape(-1, self.width)[wanted]
        self.values = np.concatenate([self.values[:start], tracks.ravel()])
        self.facts = self.facts[wanted]
        self.lives, self.labels = [self.lives[i] for i in kept], [self.labels[i] for i in kept]
