"""Reads one type's messages by a sensor's `fields`, over the type's preset."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from mtkf_core import Status
from mtkf_core.settings import SensorSettings
from mtkf_ros.input import conversion
from mtkf_ros.input.conversion import NANOSECONDS, Refusal, frame_name
from mtkf_ros.input.mapping import items, paths
from mtkf_ros.input.mapping.guess import guesses
from mtkf_ros.input.mapping.items import Item
from mtkf_ros.input.mapping.paths import Getter, Schema
from mtkf_ros.input.mapping.pixels import BoxOrResult
from mtkf_ros.input.mapping.presets import preset_for

_NUMBERS = ("range", "bearing", "elevation", "score")
_KINDS = {
    **dict.fromkeys(_NUMBERS, "a number"),
    "position": "a point or numbers",
    "orientation": "a quaternion or numbers",
    "stamp": "a time or a number",
}

logger = logging.getLogger("mtkf")


class NotAnInput(ValueError):
    """Neither a preset nor `fields` says where a type keeps its position."""

    def __init__(self, type_name: str, schema: Schema) -> None:
        self.likely: items.Fields = next(iter(guesses(paths.leaves(schema))), {})
        text = f"{type_name!r} is not an input type until `fields` names its position"
        if type_name.startswith("apriltag_msgs/"):
            text = f"{type_name!r} holds no pose: read the topic /tf, with an id such as tag36h11:0"
        super().__init__(f"{text}. It is {paths.described(schema)}")


class Reader:
    """ValueError, with the fields that there are, if the type cannot be read as the settings say.

    Without a `schema`, only the types of conversion.py can be, and only without `fields`.
    """

    def __init__(
        self, sensor: str, type_name: str, settings: SensorSettings, schema: Schema = None
    ) -> None:
        self._sensor, self._type, self._schema = sensor, type_name, schema or {}
        given = settings.fields.given()
        preset, defaults = preset_for(type_name, self._schema)
        self.fields = fields = items.merged(defaults, given)
        if (
            type_name == conversion.RANGE
            and fields.get("range") == ("range",)
            and "bearing" not in fields
        ):
            del fields["range"]  # it is read anyway, and then with its limits and variance
        self.measures = settings.measures or "position"
        self._no_id, self._said_degrees = preset.no_id, False
        if "position" not in fields and "range" not in fields:
            if type_name not in conversion.INPUT_TYPES:
                raise NotAnInput(type_name, self._schema)
            self._value, self.measures = conversion.reader_for(type_name, settings.measures)
            self.plain = None if given else self._value
        else:
            self.plain = None  # or the function that reads all but the header and the orientation
        self.is_range = "bearing" not in fields and (
            "range" in fields or (type_name == conversion.RANGE and "position" not in fields)
        )
        self._zero_is_real = self.is_range or type_name in conversion.ZERO_IS_REAL
        self.measures = self.measured(self.measures)
        self.turn = conversion.orientation_reader(type_name, self.measures)

        place = self._steps((fields.get("position") or fields.get("range") or ("header",))[0])
        self.depth = place.count(None)  # how many arrays its detections lie in
        get = {key: self._getter(key, names) for key, names in fields.items()}
        if preset.may_hold_pixels and not {"position", "range"} & given.keys():
            poses = BoxOrResult(sensor)
            get["position"] = paths.combined(_part("position", "xyz"), [poses])
            if "orientation" not in given:
                get["orientation"] = paths.combined(_part("orientation", "xyzw"), [poses])
        if "range" in get:
            polar = [get[key] for key in ("range", "bearing", "elevation") if key in get]
            get["position"] = paths.combined(self._polar, polar)
        if self.turn and "orientation" not in given:
            get["orientation"] = self.turn

        self._has_header = self.plain is not None or _is_header(self._schema.get("header"))
        inner = self._inner_header(place)
        self.is_stamped = self._has_header or inner is not None or "stamp" in get
        keys = ("position", "stamp", "frame", "sensor", "id", "label", "score", "orientation")
        getters = [get.get(key, _nothing) for key in keys]
        self._read = paths.combined(self._item, [_same, inner or _nothing, *getters])

    @property
    def has_values(self) -> bool:
        """Whether `fields` or a preset gives the position, and not conversion.py."""
        return "position" in self.fields or "range" in self.fields

    def measured(self, given: str | None) -> str:
        """What the tracker is told of the items of a sensor that has this `measures` setting."""
        measures = given or self.measures
        return "coordinates" if measures == "position" and self._zero_is_real else measures

    def read(self, message: Any) -> list[Item]:
        """The message's detections, or one item that says why it cannot be read."""
        try:
            return [item for item in paths.within_limit(paths.flat(self._read(message))) if item]
        except Refusal as refusal:
            return [Item((), *self.header(message), fault=refusal.status, reason=str(refusal))]

    def header(self, message: Any) -> tuple[int, str]:
        """The stamp and frame id of the message as a whole, or 0 and ""."""
        return _stamp_and_frame(message.header) if self._has_header else (0, "")

    def _item(self, message: Any, inner: Any, z: Any, stamp: Any, frame: Any, *about: Any) -> Any:
        for header_stamp, header_frame in (self.header(message), inner or (0, "")):
            stamp, frame = stamp or header_stamp, frame or header_frame
        sensor, name, label, score, turn = about
        name = None if name == self._no_id else name
        if name and self._type == conversion.TRANSFORMS:
            name = frame_name(name)
        known = stamp, frame, sensor, name, label, score, turn and items.quaternion(turn)
        if not self.has_values:
            try:
                z, covariance, gain = self._value(message)
            except Refusal as refusal:
                return Item((), *known, fault=refusal.status, reason=str(refusal))
            return Item(z, *known, covariance, gain)
        if z is None:
            lacking = Item((), *known, fault=Status.INVALID, reason="it lacks its position")
            return lacking if self.depth else None  # as poses[0] of no poses
        return Item(z, *known)

    def _polar(self, *values: Any) -> tuple[float, ...] | None:
        if None in values:
            return None
        if not self._said_degrees and any(items.MAX_ANGLE < abs(a) < math.inf for a in values[1:]):
            self._said_degrees = True
            logger.warning(
                f"{self._sensor}: an angle is more than a turn in radians. If they are degrees, "
                f"set fields.bearing to '{items.split_unit(self.fields['bearing'][0])[0]} (deg)'"
            )
        return values

    def _steps(self, name: str) -> list[paths.Step]:
        return paths.parse(items.split_unit(name)[0])

    def _getter(self, key: str, names: Sequence[str]) -> Getter:
        getters = []
        for part, name in enumerate(names):
            path, unit = items.split_unit(name)
            try:
                steps = paths.parse(path)
                schema = paths.find(self._schema, steps)
                if steps.count(None) > self.depth:
                    raise ValueError(f"{path} has more values than positions: write [0] for []")
                default = 1.0 if key != "stamp" else 1 if part else NANOSECONDS
                scale = items.unit_factor(key, path, unit, default)
                convert = _converter(key, schema, scale, whole=len(names) == 1)
                if convert is None:
                    kind = "a number" if len(names) > 1 else _KINDS.get(key, "text or a number")
                    raise ValueError(f"{path} must be {kind}, but is {paths.described(schema)}")
            except ValueError as error:
                raise ValueError(f"fields.{key} does not fit {self._type}: {error}") from None
            getters.append(paths.getter(steps, convert))
        if len(getters) == 1:
            return getters[0]
        join: Any = sum if key == "stamp" else tuple
        return paths.combined(lambda *values: None if None in values else join(values), getters)

    def _inner_header(self, place: list[paths.Step]) -> Getter | None:
        """The header nearest to the position, below the message's own."""
        for end in range(len(place) - 1, 0, -1):
            part = paths.find(self._schema, place[:end])
            if isinstance(part, dict) and _is_header(part.get("header")):
                return paths.getter([*place[:end], "header"], _stamp_and_frame)
        return None


def _converter(key: str, schema: Schema, scale: Any, whole: bool) -> Getter | None:
    """What turns a field of this layout into this key's value, or into a part of it."""
    fields = schema if isinstance(schema, dict) else {}
    if key == "stamp":
        if whole and {"sec", "nanosec"} <= fields.keys():
            return lambda time: time.sec * NANOSECONDS + time.nanosec
        return (lambda value: _nanoseconds(value, scale)) if schema is float else None
    if key not in _KINDS:
        return _text if schema in (str, float, [str], [float]) else None
    if key in _NUMBERS or not whole:
        return (lambda value: _number(value) * scale) if schema is float else None
    if schema is float:
        return lambda value: (_number(value) * scale,)
    if schema == [float]:
        return lambda values: tuple(_number(value) * scale for value in values[:5])
    axes = [axis for axis in ("xyz" if key == "position" else "xyzw") if fields.get(axis) is float]
    if len(axes) < (2 if key == "position" else 4):
        return None
    pick = attrgetter(*axes)
    return lambda point: tuple(_number(value) * scale for value in pick(point))


def _number(value: Any) -> float:
    return float(value[0] if isinstance(value, bytes) else value)  # rclpy's octet


def _nanoseconds(value: Any, unit: int) -> int:
    number = _number(value)
    if not abs(number) * unit < 2**62:
        raise Refusal(
            Status.INVALID, f"its stamp {number:g} is no time: give its unit, as 't (ns)'"
        )
    return int(value) * unit + round(number % 1.0 * unit) if number >= 0.0 else round(number * unit)


def _text(value: Any) -> str | None:
    """An id or a label. A list, as for a bundle of tags, is joined with commas."""
    if isinstance(value, str):
        return value.strip() or None
    if hasattr(value, "__len__"):
        return ",".join(_text(item) or "" for item in value) or None
    return str(int(value) if float(value).is_integer() else value)


def _part(name: str, axes: str) -> Getter:
    pick = attrgetter(*(f"{name}.{axis}" for axis in axes))
    return lambda pose: None if pose is None else pick(pose)


def _is_header(schema: Schema) -> bool:
    return (
        isinstance(schema, dict) and "frame_id" in schema and isinstance(schema.get("stamp"), dict)
    )


def _stamp_and_frame(header: Any) -> tuple[int, str]:
    return conversion.stamp_ns(header), header.frame_id


def _same(message: Any) -> Any:
    return message


def _nothing(_message: Any) -> None:
    return None
