"""One detection as a message or a row gives it, and the units and spellings of its values."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mtkf_core import Detection, Measurement, Pose, Status
from mtkf_core.measurement import Camera
from mtkf_ros.input.conversion import NANOSECONDS

Fields = dict[str, tuple[str, ...]]  # as FieldSettings.given

NONE = ("none",)  # under `fields`: do without what a preset or a header offers
KINDS = ("position", "range", "box", "rssi", "bearing")  # the keys that can hold what is measured
SIGNED = ("position", "range", "bearing", "elevation", "orientation", "rssi", "range_rate", "score")
MAX_DETECTIONS = 1000  # in one message: choosing among more would stall the node
MAX_ANGLE = 2.0 * math.pi + 0.01  # radians; a larger one is likely to be in degrees


def _spelt(units: dict[str, Any]) -> dict[str, Any]:
    """Each of the spellings that a key lists. A whole word may be in the plural."""
    return {
        word + ending: factor
        for words, factor in units.items()
        for word in words.split()
        for ending in (("", "s") if len(word) > 2 else ("",))
    }


LENGTHS = _spelt(
    {
        "m metre meter": 1.0,
        "km kilometre kilometer": 1e3,
        "dm decimetre decimeter": 0.1,
        "cm centimetre centimeter": 0.01,
        "mm millimetre millimeter": 1e-3,
        "um \u03bcm micrometre micrometer micron": 1e-6,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
    }
)
_ANGLES = _spelt({"rad radian": 1.0, "mrad": 1e-3, "deg degree \u00b0 \\xb0": math.pi / 180.0})
TIMES = _spelt(
    {
        "s sec second utc": NANOSECONDS,
        "ms msec milli millisec millisecond": 1_000_000,
        "us \u03bcs usec micro microsec microsecond": 1000,
        "ns nsec nano nanosec nanosecond": 1,
    }
)
_SPEEDS = {f"{name}/{s}": size for name, size in LENGTHS.items() for s in ("s", "sec")}
_SPEEDS |= _spelt({"mps": 1.0, "km/h kmh kph": 1.0 / 3.6, "mph": 0.44704})
# For each key of `fields`: its units, and how an error names them.
UNITS: dict[str, tuple[dict[str, Any], str, str]] = {
    **dict.fromkeys(("position", "range"), (LENGTHS, "length", "m, cm, mm, km, in or ft")),
    **dict.fromkeys(("bearing", "elevation", "orientation"), (_ANGLES, "angle", "rad or deg")),
    "stamp": (TIMES, "time", "s, ms, us or ns"),
    "range_rate": (_SPEEDS, "speed", "m/s, cm/s, mm/s, km/h or mph"),
    "rssi": ({"dbm": 1.0, "db": 1.0}, "power", "dBm"),
    "box": (_spelt({"px pix pixel": 1.0}), "box", "px"),
    "score": ({"%": 0.01, "percent": 0.01}, "", ""),  # which takes any other as a plain number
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
    range_rate: float | None = None
    camera: Camera | None = None  # for a box

    def detection(
        self, t: float, sensor: str, pose: Pose | None, measures: str | None
    ) -> Detection:
        """With a score beyond 0 and 1, which `min_score` has seen as it was, cut to them."""
        fix = t, self.z, sensor, pose, self.covariance, self.gain, measures, self.fault, self.reason
        measurement = Measurement(*fix, 0.0, self.range_rate, self.camera)
        score = self.score
        score = None if score is None or score != score else min(max(score, 0.0), 1.0)
        return Detection(measurement, self.id, self.label, score, self.orientation)


def kind_of(fields: Fields) -> str | None:
    """The key that holds what is measured. A bearing is that only where there is no range."""
    return next((key for key in KINDS if fields.get(key, NONE) != NONE), None)


def merged(defaults: Fields, given: Fields) -> Fields:
    """The user's fields over a preset's or a header's."""
    fields = {**defaults, **given}
    if kind_of(given):
        for key in {*KINDS, "elevation"} - given.keys():
            fields.pop(key, None)
    return {key: names for key, names in fields.items() if names != NONE}


def split_sign(text: str) -> tuple[int, str]:
    """(-1, "point.y") for "-point.y", which stands for the negated value."""
    name = text.strip()
    return (-1, name[1:]) if name.startswith("-") else (1, name)


def split_unit(text: str) -> tuple[str, str]:
    """("angle", "deg") for "angle (deg)" or "angle [deg]". An index, as in "a[0]", is no unit."""
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1], match[2].strip().casefold()) if match else (text.strip(), "")


def words(name: str) -> list[str]:
    """["range", "mm"] for "range_mm", "Range mm" or "rangeMm"."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def unit_in_name(key: str, name: str) -> str:
    """The unit that ends a name such as "angle_deg", or "". In "x_in", it may be no unit."""
    last = "".join(words(name)[-1:])
    return last if key in UNITS and last in UNITS[key][0] and last not in ("in", "foot") else ""


def unit_factor(key: str, name: str, unit: str, default: Any = 1.0) -> Any:
    """What turns a value into metres, radians, nanoseconds or a share. ValueError if unknown."""
    known, kind, allowed = UNITS.get(key, ({}, "", ""))
    unit = unit.removeprefix("in ").rstrip(".") or unit_in_name(key, name)
    if unit and kind and unit not in known:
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
