"""The form that a measurement must have, for every filter alike."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mtkf_core.engine.inputs import LARGEST
from mtkf_core.measurement import Pose, Status
from mtkf_core.settings import ANCHOR_KINDS, MEASURES, Settings, checks

IDENTITY = Pose.IDENTITY.values
_LENGTHS = {"range": 1, "rssi": 1, "box": 4}


def numbers(values: Any) -> list[float] | None:
    """A number, a vector or a matrix as a flat list, or None if it is not made of numbers."""
    try:
        return np.asarray(values, dtype=float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        return None


def square(covariance: Any, size: int) -> np.ndarray | None:
    """A scalar, a diagonal or a matrix as a matrix: zeros if it is empty, None if it is neither."""
    values = numbers(covariance)
    if values is None or len(values) not in (0, 1, size, size * size):
        return None
    if len(values) == size * size:
        return np.reshape(values, (size, size))
    return np.diag(np.resize(values or [0.0], size))


class Forms:
    """For one set of sensors and one number of dimensions."""

    def __init__(self, settings: Settings, size: int) -> None:
        self.settings, self.size, self.sensors = settings, size, list(settings.sensors.values())
        self._indices: dict[str | None, int] = {name: i for i, name in enumerate(settings.sensors)}
        if len(settings.sensors) == 1:
            self._indices[None] = 0
        self._homes = [Pose(one.origin).values if one.origin else IDENTITY for one in self.sensors]
        self._objections = {kind: _objection(settings, kind, size) for kind in MEASURES}

    def index(self, sensor: str | None) -> int:
        """A sensor's place in the settings."""
        try:
            return self._indices[sensor]
        except (KeyError, TypeError):
            known = ", ".join(repr(name) for name in self._indices if name is not None)
            problem = "say which sensor" if sensor is None else f"there is no sensor {sensor!r}"
            raise ValueError(f"{problem}: the settings name {known}") from None

    def kind(self, index: int, measures: str | None) -> str:
        if measures is not None and measures not in MEASURES:
            raise ValueError(f"measures must be one of {', '.join(MEASURES)}, not {measures!r}")
        return measures or self.sensors[index].measures or "position"

    def misfit(
        self, index: int, kind: str, z: Any, posed: bool, any_kind: bool = False
    ) -> tuple[Status | None, str]:
        """Why a measurement of this kind and length cannot be used, if it cannot."""
        if self._objections[kind]:
            return Status.INVALID, self._objections[kind]
        given = self.sensors[index].measures
        if kind != given and "range" in (kind, given) and not any_kind:
            return (
                Status.INVALID,
                "a sensor gives ranges alone or none, as its `measures` setting says",
            )
        if z is None or self.fits(len(z), index, posed, kind):
            return None, ""
        if z and not all(abs(value) < LARGEST for value in numbers(z) or [math.nan]):
            return Status.INVALID, ""
        return Status.WRONG_LENGTH, f"z has {len(z)} values, where {self.length(kind)} are needed"

    def length(self, kind: str) -> int:
        return _LENGTHS.get(kind, self.size)

    def fits(self, length: int, index: int, posed: bool, kind: str | None = None) -> bool:
        """Whether a z of this length serves. Axes are dropped only after a transform."""
        kind = kind or self.kind(index, None)
        if kind in _LENGTHS:
            return length == _LENGTHS[kind]
        posed = posed or self._homes[index] is not IDENTITY
        return length == self.size or (posed and self.size < length <= 3)

    def place(self, index: int, pose: Pose | None) -> tuple[float, ...]:
        """`origin` stands in for a pose that says nothing."""
        if pose is None:
            return self._homes[index]
        if not isinstance(pose, Pose):
            raise TypeError(f"a sensor's pose must be a mtkf_core.Pose, not {type(pose).__name__}")
        if self.size > 3 and pose.values != IDENTITY:
            raise ValueError(f"a pose cannot move a measurement of {self.size} values")
        return self._homes[index] if pose.values is IDENTITY else pose.values


def _objection(settings: Settings, kind: str, size: int) -> str:
    """Why these settings cannot take this kind of measurement at all."""
    if kind in ("box", "bearing") and size < 2:
        return f"it measures a {kind}, which needs two or three dimensions"
    try:
        checks.kind(kind, settings.filter, settings.motion.model, settings.targets)
    except ValueError as error:
        if kind == "velocity" and settings.targets == "many":
            return "it measures a velocity, which `targets: many` cannot assign to a track"
        article = "" if kind in ANCHOR_KINDS[1:] else "a "
        return f"it measures {article}{str(error).removeprefix('.measures is ')}"
    return ""
