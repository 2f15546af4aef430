"""One detection as a message or a row gives it, and the units and spellings of its values."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mtkf_core import Detection, Measurement, Pose, Status
from mtkf_ros.input.conversion import NANOSECONDS

Fields = dict[str, tuple[str, ...]]  # as FieldSettings.given

NONE = ("none",)  # under `fields`: do without what a preset or a header offers
MAX_DETECTIONS = 1000  # in one message: choosing among more would stall the node
MAX_ANGLE = 2.0 * math.pi + 0.01  # radians; a larger one is likely to be in degrees

_LENGTHS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1e3, "inch": 0.0254, "ft": 0.3048}
_LENGTHS |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0)
_ANGLES = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_ANGLES |= dict.fromkeys(("deg", "degree", "degrees", "\u00b0", "\\xb0"), math.pi / 180.0)
TIMES = dict.fromkeys(("s", "sec", "secs", "seconds", "utc"), NANOSECONDS)
TIMES |= dict.fromkeys(("ms", "msec"), 1_000_000) | dict.fromkeys(("us", "\u03bcs", "usec"), 1000)
TIMES |= dict.fromkeys(("ns", "nsec", "nsecs", "nanosec", "nanoseconds"), 1)
UNITS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("position", "range"), _LENGTHS),
    **dict.fromkeys(("bearing", "elevation", "orientation"), _ANGLES),
    "score": {"%": 0.01},
    "stamp": TIMES,
}
_WITH_UNIT = re.compile(r"(.*\S)\s*[\[(]\s*([^\d\s\[\]()][^\[\]()]*)[\])]")


class Item(NamedTuple):
    """A detection that has no sensor, pose or tracker's time yet."""

    z: Any
    stamp: Any = 0  # nanoseconds; 0 if it has none, and None if it cannot be read
    frame: str = ""
    sensor: str | None = None
    id: str | None = None
    label: str | None = None
    score: float | None = None
    orientation: tuple[float, ...] | None = None
    covariance: Any = None
    gain: float | None = None
    fault: Status | None = None
    reason: str = ""

    def detection(
        self, t: float, sensor: str, pose: Pose | None, measures: str | None
    ) -> Detection:
        """With a score beyond 0 and 1, which `min_score` has seen as it was, cut to them."""
        measurement = Measurement(
            t, self.z, sensor, pose, self.covariance, self.gain, measures, self.fault, self.reason
        )
        score = self.score
        score = None if score is None or score != score else min(max(score, 0.0), 1.0)
        return Detection(measurement, self.id, self.label, score, self.orientation)


def merged(defaults: Fields, given: Fields) -> Fields:
    """The user's fields over a preset's or a header's."""
    fields = {**defaults, **given}
    if "position" in given or "range" in given:
        for key in {"position", "range", "bearing", "elevation"} - given.keys():
            fields.pop(key, None)
    return {key: names for key, names in fields.items() if names != NONE}


def split_unit(text: str) -> tuple[str, str]:
    """("angle", "deg") for "angle (deg)" or "angle [deg]". An index, as in "a[0]", is no unit."""
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1], match[2].strip().casefold()) if match else (text.strip(), "")


def unit_factor(key: str, name: str, unit: str, default: Any = 1.0) -> Any:
    """What turns a value into metres, radians, nanoseconds or a share.

    Without a stated unit, the end of the name may give one, as in "angle_deg".
    """
    known = UNITS.get(key, {})
    if not unit:
        return known.get(re.split(r"[_. ]", name.casefold())[-1], default)
    if unit not in known and known in (_ANGLES, TIMES):
        kind, allowed = ("time", "s, ms, us or ns") if known is TIMES else ("angle", "rad or deg")
        raise ValueError(f"the {kind} unit {unit!r} is not {allowed}")
    return known.get(unit, default)


def is_optical(frame: str) -> bool:
    """Whether the name is that of a frame with z ahead, x right and y down (REP 103)."""
    return "optical" in frame.lower()


def from_polar(values: Sequence[float], frame: str) -> tuple[float, ...]:
    """The point at a range, a bearing to the left and an elevation. A range alone stays as is."""
    distance, *angles = values
    if not angles:
        return (distance,)
    if not (distance >= 0.0 and math.isfinite(sum(values))):  # -1 often stands for no range
        distance, angles = math.nan, [0.0] * len(angles)
    bearing, elevation = (*angles, 0.0)[:2]
    level, up = distance * math.cos(elevation), distance * math.sin(elevation)
    ahead, left = level * math.cos(bearing), level * math.sin(bearing)
    return (-left, -up, ahead) if is_optical(frame) else (ahead, left, up)[: len(values)]


def quaternion(values: Sequence[float]) -> tuple[float, ...] | None:
    """x, y, z and w from those or from a yaw. None for zeros, which publishers leave there."""
    if len(values) == 1 and math.isfinite(values[0]):
        return 0.0, 0.0, math.sin(values[0] / 2.0), math.cos(values[0] / 2.0)
    return tuple(values) if len(values) == 4 and 1e-6 < math.hypot(*values) < 1e6 else None
