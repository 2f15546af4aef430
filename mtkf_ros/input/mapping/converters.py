"""Turns one field of a message into the value of one key of `fields`."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import Any

from mtkf_core import Status
from mtkf_ros.input.conversion import NANOSECONDS, Refusal
from mtkf_ros.input.mapping.paths import Getter, Schema

_NUMBERS = ("range", "bearing", "elevation", "score", "rssi", "range_rate")
# What the field of each key must be. Every other key takes text or a number.
EXPECTED = {
    **dict.fromkeys(_NUMBERS, "a number"),
    "position": "a point or numbers",
    "orientation": "a quaternion or numbers",
    "stamp": "a time or a number",
    "box": "a centre with a size, or two corners",
}


def converter(key: str, schema: Schema, scale: Any, whole: bool) -> Getter | None:
    """What turns a field of this layout into this key's value, or into a part of it."""
    fields = schema if isinstance(schema, dict) else {}
    if key == "stamp":
        if whole and {"sec", "nanosec"} <= fields.keys():
            return lambda time: time.sec * NANOSECONDS + time.nanosec
        return (lambda value: _nanoseconds(value, scale)) if schema is float else None
    if key not in EXPECTED:
        return _text if schema in (str, float, [str], [float]) else None
    if key in _NUMBERS or not whole:
        return (lambda value: number(value) * scale) if schema is float else None
    if schema == [float]:
        return lambda values: tuple(number(value) * scale for value in values[:5])
    if key == "box":
        return box_reader(fields)
    if schema is float:
        return lambda value: (number(value) * scale,)
    axes = [axis for axis in ("xyz" if key == "position" else "xyzw") if fields.get(axis) is float]
    if len(axes) < (2 if key == "position" else 4):
        return None
    pick = attrgetter(*axes)
    return lambda point: tuple(number(value) * scale for value in pick(point))


def box_reader(schema: Schema) -> Getter | None:
    """What gives left, top, right and bottom from a known layout of a box."""
    for names, corners in _BOXES:
        if all(_is_number(schema, name) for name in names.split()):
            pick = attrgetter(*names.split())
            return lambda box: corners(*map(number, pick(box)))
    return None


def number(value: Any) -> float:
    return float(value[0] if isinstance(value, bytes) else value)  # rclpy's octet


def _by_corners(*corners: float) -> tuple[float, ...]:
    return corners


def _by_corner(left: float, top: float, width: float, height: float) -> tuple[float, ...]:
    return left, top, left + width, top + height


def _by_centre(
    x: float, y: float, width: float, height: float, angle: float = 0.0
) -> tuple[float, ...]:
    """Of a box that is turned by `angle`, the upright one around it."""
    if angle and math.isfinite(angle) and min(width, height) > 0.0:
        c, s = abs(math.cos(angle)), abs(math.sin(angle))
        width, height = c * width + s * height, s * width + c * height
    return x - width / 2.0, y - height / 2.0, x + width / 2.0, y + height / 2.0


_BOXES: list[tuple[str, Any]] = [
    ("center.position.x center.position.y size_x size_y center.theta", _by_centre),  # vision_msgs
    ("center.x center.y size_x size_y center.theta", _by_centre),  # the same before Humble
    ("center.position.x center.position.y size.x size.y center.theta", _by_centre),  # yolo_ros
    ("xmin ymin xmax ymax", _by_corners),  # darknet_ros
    ("x_min y_min x_max y_max", _by_corners),
    ("left top right bottom", _by_corners),
    ("x_offset y_offset width height", _by_corner),  # sensor_msgs/RegionOfInterest
]


def _is_number(schema: Schema, path: str) -> bool:
    for name in path.split("."):
        schema = schema.get(name) if isinstance(schema, dict) else None
    return schema is float


def _nanoseconds(value: Any, unit: int) -> int:
    time = number(value)
    if not abs(time) * unit < 2**62:
        raise Refusal(Status.INVALID, f"its stamp {time:g} is no time: give its unit, as 't (ns)'")
    return int(value) * unit + round(time % 1.0 * unit) if time >= 0.0 else round(time * unit)


def _text(value: Any) -> str | None:
    """An id or a label. A list, as for a bundle of tags, is joined with commas."""
    if isinstance(value, str):
        return value.strip() or None
    if hasattr(value, "__len__"):
        return ",".join(_text(item) or "" for item in value) or None
    return str(int(value) if float(value).is_integer() else value)
