"""What one sensor reported at one time, checked and stacked in arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtkf_core.measurement import Camera, Status


@dataclass(slots=True)
class Scan:
    """Detections that share a stamp, a sensor, a kind and a pose. It may hold none."""

    t: float
    sensor: int  # its place in the settings
    kind: str  # a key of MODELS
    z: np.ndarray  # a row for each detection. Positions and bearings have three columns or more
    pose: tuple[float, ...]  # as Pose.values
    pose_age: float = 0.0
    mean_gain: float = 1.0
    covariances: np.ndarray | None = None  # those that the messages state, along the sensor's axes
    range_rates: np.ndarray | None = None  # NaN where there is none
    camera: Camera | None = None
    extents: np.ndarray | None = None  # each target's size across and upright. 0: not known
    ids: Sequence[str | None] | None = None
    labels: Sequence[str | None] | None = None
    scores: Sequence[float] | None = None  # NaN where there is none
    others: Sequence[bool] | None = None  # which are known not to be the one target
    fault: Status | None = None  # why none of it can be used
    zero: bool = False  # it is exactly zero, which may stand for "no depth"
    places: bool = False  # it is no measurement: it puts the one target at z
    # Written by the tracker: who each detection was, so that ids survive a rewind.
    identities: list[Any] = field(default_factory=list)
    steps: tuple[float, ...] = ()  # and to what each value of a lone detection is rounded
