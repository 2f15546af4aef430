"""The tracks at one time, with all that the node's topics say of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mtkf_core.estimation.orientation import Orientation, Quaternion


class TrackState(NamedTuple):
    """One confirmed track at the tracker's time `t`."""

    id: str
    label: str | None
    t: float
    state: np.ndarray
    covariance: np.ndarray
    status: str  # "started", "tracking" or "coasting"
    age: float  # seconds since its first detection
    unseen: float = 0.0  # seconds since its last
    at_rest: float = math.nan  # the probability that it stands still
    process_noise: float = math.nan
    orientation: Orientation | None = None  # its filter, if the detections have an orientation

    @property
    def turn(self) -> Quaternion | None:
        """The orientation in the world frame."""
        return None if self.orientation is None else self.orientation.at(self.t)


class Path(NamedTuple):
    """A track's predicted states and their covariances, one for each of a Scene's `stamps`."""

    states: list[np.ndarray]
    covariances: list[np.ndarray]


class Scene(NamedTuple):
    """The confirmed tracks at one stamp. Stamps are in nanoseconds."""

    stamp: int
    frame: str
    dimensions: int  # how many coordinates each state begins with: 0 for a custom model
    tracks: Sequence[TrackState] = ()
    stamps: Sequence[int] = ()  # of the predictions
    paths: Mapping[str, Path] = {}  # by track
