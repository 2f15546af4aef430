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
from mtkf_ros.input.mapping import converters, items, paths
from mtkf_ros.input.mapping.candidates import candidates
from mtkf_ros.input.mapping.class_ids import ClassIds
from mtkf_ros.input.mapping.items import Fields, Item
from mtkf_ros.input.mapping.paths import Getter, Schema
from mtkf_ros.input.mapping.pixels import BoxOrResult, VerticalSign
from mtkf_ros.input.mapping.presets import preset_for

# What is read beside the value, in the order of `Reader._item`'s arguments.
_ABOUT = (
    "stamp", "frame", "range_rate", "state", "row", "sensor", "id", "label", "score", "orientation",
)  # fmt: skip

logger = logging.getLogger("mtkf")


class NotAnInput(ValueError):
    """Neither a preset nor `fields` says where a type keeps its position."""

    def __init__(self, type_name: str, schema: Schema) -> None:
        self.likely: Fields = next(iter(candidates(schema)), {})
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
        self.settings = settings  # which may be replaced by ones that select other detections
        self._sensor, self._type, self._schema = sensor, type_name, schema or {}
        self._given = given = settings.fields.given()
        self._preset, self._defaults = preset, defaults = preset_for(type_name, self._schema)
        self._poses: BoxOrResult | None = None
        self._said_degrees, self._sign = False, VerticalSign(sensor)
        self.ids_last = preset.ids_last if settings.lasting_ids is None else settings.lasting_ids
        self._class_ids = None if self.ids_last or "id" in given else ClassIds(sensor)
        # yolo_ros has one type for boxes and positions, and fills in a frame only for positions.
        self.is_undecided = {"position", "frame", "box"} <= defaults.keys() and not (
            settings.measures or items.kind_of(given)
        )
        self._prepare(as_boxes=settings.measures == "box" or "box" in given)

    @property
    def has_values(self) -> bool:
        """Whether `fields` or a preset gives what is measured, and not conversion.py."""
        return self.kind is not None

    def measured(self, given: str | None) -> str:
        """What the tracker is told of the items of a sensor that has this `measures` setting."""
        measures = given or self.measures
        return "coordinates" if measures == "position" and self._zero_is_real else measures

    def read(self, message: Any) -> list[Item]:
        """The message's detections, or one item that says why it cannot be read."""
        try:
            found = [item for item in paths.within_limit(paths.flat(self._read(message))) if item]
        except Refusal as refusal:
            return [Item((), *self.header(message), fault=refusal.status, reason=str(refusal))]
        if self.is_undecided and found:
            self.is_undecided = False
            if not any(any(item.z) for item in found) and not any(paths.flat(self._frame(message))):
                self._prepare(as_boxes=True)
                logger.info(f"{self._sensor}: its detections have no depth, so boxes are read")
                return self.read(message)
        return self._class_ids.corrected(found, self.settings) if self._class_ids else found

    def header(self, message: Any) -> tuple[int, str]:
        """The stamp and frame id of the message as a whole, or 0 and ""."""
        if self._image_header is not None:
            stamp, frame = _stamp_and_frame(self._image_header(message))
            if stamp or frame:
                return stamp or conversion.stamp_ns(message.header), frame
        return _stamp_and_frame(message.header) if self._has_header else (0, "")

    def _prepare(self, as_boxes: bool) -> None:
        """Settle the fields, and build the function that reads them."""
        type_name, given, preset = self._type, self._given, self._preset
        self.fields = fields = self._fields(as_boxes)
        self.kind = kind = items.kind_of(fields)
        self.measures = _measures(kind, self.settings.measures)
        self.plain = None  # or the function that reads all but the header and the orientation
        if kind is None:
            if type_name not in conversion.INPUT_TYPES:
                raise NotAnInput(type_name, self._schema)
            self._value, self.measures = conversion.reader_for(type_name, self.settings.measures)
            self.plain = None if given else self._value
        is_distance = kind == "range" or (kind is None and type_name == conversion.RANGE)
        self.is_range = is_distance and "bearing" not in fields
        self._zero_is_real = self.is_range or type_name in conversion.ZERO_IS_REAL
        self.measures = self.measured(self.measures)
        self.turn = conversion.orientation_reader(type_name, self.measures)

        place = _steps(fields[kind][0] if kind else "header")
        self.depth = place.count(None)  # how many arrays its detections lie in
        for key in fields.keys() - given.keys():  # a preset's, where one item is picked
            if _steps(fields[key][0]).count(None) > self.depth:
                del fields[key]
        get = {key: self._getter(key, names) for key, names in fields.items()}
        if preset.box_row and kind == "position" and not items.kind_of(given):
            get |= self._beside_pixels()
        if kind in ("range", "bearing"):
            polar = [get[key] for key in ("range", "bearing", "elevation") if key in get]
            get[kind] = paths.combined(self._polar, polar)
        if self.turn and "orientation" not in given:
            get["orientation"] = self.turn

        self._has_header = self.plain is not None or _is_header(self._schema.get("header"))
        has_own = self._has_header and _is_header(self._schema.get(preset.header))
        self._image_header = attrgetter(preset.header) if has_own else None
        inner = self._inner_header(place)
        self.is_stamped = self._has_header or inner is not None or "stamp" in get
        self._frame = get.get("frame", _nothing)
        getters = [get.get(key or "", _nothing) for key in (kind, *_ABOUT)]
        self._read = paths.combined(self._item, [_same, inner or _nothing, *getters])

    def _fields(self, as_boxes: bool) -> Fields:
        defaults = dict(self._defaults)
        if {"position", "box"} <= defaults.keys():
            for key in ("position", "frame") if as_boxes else ("box",):
                defaults.pop(key, None)
        fields = items.merged(defaults, self._given)
        is_alone = fields.get("range") == ("range",) and "bearing" not in fields
        if self._type == conversion.RANGE and is_alone:
            del fields["range"]  # it is read anyway, and then with its limits and variance
        return fields

    def _beside_pixels(self) -> dict[str, Getter]:
        """The getters for a type whose detections may hold an image's box beside the position."""
        if not self._preset.may_hold_pixels:
            return {"row": paths.getter(_steps(self._preset.box_row), float)}
        poses = self._poses = BoxOrResult(self._sensor)
        get = {"position": paths.combined(_part("position", "xyz"), [poses]), "row": poses.rows}
        if "orientation" not in self._given:
            get["orientation"] = paths.combined(_part("orientation", "xyzw"), [poses])
        return get

    def _item(self, message: Any, inner: Any, z: Any, *about: Any) -> Any:
        stamp, frame, rate, state, row, sensor, name, label, score, turn = about
        for header_stamp, header_frame in (self.header(message), inner or (0, "")):
            stamp, frame = stamp or header_stamp, frame or header_frame
        name = None if name == self._preset.no_id else name
        if name and self._type == conversion.TRANSFORMS:
            name = frame_name(name)
        known = stamp, frame, sensor, name, label, score, turn and items.quaternion(turn)
        if state in self._preset.unseen:
            return Item((), *known, fault=Status.EXTRAPOLATED, reason=Status.EXTRAPOLATED.reason)
        rate = rate if rate is not None and math.isfinite(rate) else None
        if self.kind is None:
            try:
                z, covariance, gain = self._value(message)
            except Refusal as refusal:
                return Item((), *known, fault=refusal.status, reason=str(refusal))
            return Item(z, *known, covariance, gain, range_rate=rate)
        if z is None:
            lacking = Item((), *known, fault=Status.INVALID, reason=f"it lacks its {self.kind}")
            return lacking if self.depth else None  # as poses[0] of no poses
        if row is not None:
            # depthai-ros 3 gives its Detection3DArray ids, and depthai-ros 2 does not.
            is_version_2 = self._poses is None or (self._poses.is_depthai and name is None)
            z = self._sign.corrected(z, row, is_version_2 and items.is_optical(frame))
        return Item((z,) if self.kind == "rssi" else z, *known, range_rate=rate)

    def _polar(self, *values: Any) -> tuple[float, ...] | None:
        if None in values:
            return None
        angles = values[self.kind == "range" :]
        if not self._said_degrees and any(items.MAX_ANGLE < abs(a) < math.inf for a in angles):
            self._said_degrees = True
            logger.warning(
                f"{self._sensor}: an angle is more than a turn in radians. If they are degrees, "
                f"set fields.bearing to '{items.split_unit(self.fields['bearing'][0])[0]} (deg)'"
            )
        return values

    def _getter(self, key: str, names: Sequence[str]) -> Getter:
        try:
            getters = [self._part_getter(key, names, part) for part in range(len(names))]
        except ValueError as error:
            raise ValueError(f"fields.{key} does not fit {self._type}: {error}") from None
        if len(getters) == 1:
            return getters[0]
        join: Any = sum if key == "stamp" else tuple
        return paths.combined(lambda *values: None if None in values else join(values), getters)

    def _part_getter(self, key: str, names: Sequence[str], part: int) -> Getter:
        sign, name = items.split_sign(names[part])
        path, unit = items.split_unit(name)
        steps = paths.parse(path)
        schema = paths.find(self._schema, steps)
        if steps.count(None) > self.depth:
            raise ValueError(f"{path} has more values than positions: write [0] for []")
        if sign < 0 and key not in items.SIGNED:
            raise ValueError(f"{path} cannot be negated")
        default = 1.0 if key != "stamp" else 1 if part else NANOSECONDS
        scale = sign * items.unit_factor(key, path, unit, default)
        convert = converters.converter(key, schema, scale, whole=len(names) == 1)
        if convert is None:
            expected = converters.EXPECTED.get(key, "text or a number")
            expected = "a number" if len(names) > 1 else expected
            raise ValueError(f"{path} must be {expected}, but is {paths.described(schema)}")
        return paths.getter(steps, convert)

    def _inner_header(self, place: list[paths.Step]) -> Getter | None:
        """The header nearest to the position, below the message's own."""
        for end in range(len(place) - 1, 0, -1):
            part = paths.find(self._schema, place[:end])
            if isinstance(part, dict) and _is_header(part.get("header")):
                return paths.getter([*place[:end], "header"], _stamp_and_frame)
        return None


def _measures(kind: str | None, given: str | None) -> str:
    """What fields of this kind measure. ValueError if the setting `measures` says otherwise."""
    if kind in ("box", "bearing", "rssi"):
        if given not in (None, kind):
            raise ValueError(f"measures is {given}, but its fields give a {kind}")
        return kind
    if given == "box":
        raise ValueError("`measures: box` needs a box: name it with fields.box")
    return given or "position"


def _steps(name: str) -> list[paths.Step]:
    return paths.parse(items.split_unit(name)[0])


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
