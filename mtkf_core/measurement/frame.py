"""All that a detector reports at one instant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mtkf_core.measurement.camera import Camera
from mtkf_core.measurement.sample import Measurement, Pose


class Detection(NamedTuple):
    """A measurement, and what the detector says of the thing that it saw."""

    measurement: Measurement
    id: str | None = None
    label: str | None = None
    score: float | None = None  # from 0 to 1
    orientation: tuple[float, ...] | None = None  # x, y, z, w, in the sensor's frame


class Frame(NamedTuple):
    """One sensor's detections at one time. An empty frame says that it saw nothing."""

    t: float
    detections: Sequence[Detection]
    sensor: str | None = None
    pose: Pose | None = None  # the sensor's, if it is known
    pose_age: float = 0.0  # by how many seconds `pose` is older than `t`
    camera: Camera | None = None  # which gives the field of view, and turns pixels into rays
