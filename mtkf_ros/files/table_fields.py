"""The `fields` of a table: those given, those that its header makes plain, and advice on the rest.

What is only likely is never taken. It goes into an error, as the options that would confirm it.
"""

from __future__ import annotations

import logging
import math
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from mtkf_ros.files import FileError
from mtkf_ros.files.cells import MAX_STAMP, NANOSECONDS
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.files.table_columns import Slot
from mtkf_ros.files.table_guesses import (
    anchor_column,
    by_shape,
    fixed_places,
    likely_stamp,
    may_be_polar,
)
from mtkf_ros.files.table_layout import TIME_NAMES, no_header
from mtkf_ros.files.table_names import FRACTION, called, named_fields
from mtkf_ros.files.table_sample import Sample
from mtkf_ros.input.mapping import guess
from mtkf_ros.input.mapping.items import (
    LENGTHS,
    MAX_ANGLE,
    NONE,
    TIMES,
    Fields,
    kind_of,
    merged,
    split_unit,
)

_EPOCH = 1.7e9  # seconds: about now, which tells a Unix time's unit by its size
_NO_TIME = "If its rows have no time, give their rate with --rate HZ"

logger = logging.getLogger("mtkf")


@dataclass(frozen=True)
class Request:
    """What the caller knows of a table, and wants of it."""

    fields: Fields = field(default_factory=dict)
    kinds: Sequence[str] = ()  # what the settings expect it to measure, if not a position
    prefer: str = ""  # with "true_", the columns true_x, true_y and true_z go before x, y and z
    rate: float | None = None  # in Hz, of the rows or frames of a table that has no time
    one_target: bool = True
    is_reference: bool = False  # it is known to hold positions: the truth, or anchors' places
    keep_unit: bool = True  # x, y and z are not converted to metres
    sparse: bool = False  # a row without a value is another sensor's
    keeps: Callable[[list[str]], bool] | None = None  # which rows to read, by their cells


class Unconfirmed(FileError):
    """A table could be read with the `likely` fields, if the user agrees.

    `anchors` are the tables that also hold the anchors' places.
    """

    def __init__(self, cause: str, likely: Fields, anchors: Sequence[Path] = ()) -> None:
        options = _options(likely, anchors)
        super().__init__(f"{cause}. If this is what its columns hold, add\n  {options}")
        self.cause, self.likely, self.anchors = cause, likely, anchors


def _options(likely: Fields, anchors: Sequence[Path]) -> str:
    places = shlex.join(word for path in anchors for word in ("--anchors", str(path)))
    fields = as_options({f"fields.{key}": names for key, names in likely.items()})
    return f"{fields} {places}".strip()


class TableFields:
    """Settles `fields` and their `slots` from the headings and the first rows, or raises."""

    def __init__(self, path: Path, sample: Sample, request: Request) -> None:
        self._path, self._sample, self._request = path, sample, request
        self._headings, self._names = sample.headings, sample.names
        self._lower = [name.casefold() for name in self._headings.names]
        self._likely: Fields = {}
        self._causes: list[str] = []
        self._anchors: list[Path] = []
        self.fields: Fields = {}
        self.is_plain = False  # whether x, y and z are read because of their names
        try:
            self._settle(request.fields)
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        if self._causes:
            text = ". ".join(self._causes)
            raise Unconfirmed(text, self._likely, self._anchors) if self.fields else FileError(text)
        self._comment(request.fields)

    @property
    def keeps_unit(self) -> bool:
        return self.is_plain and self._request.keep_unit

    def _settle(self, given: Fields) -> None:
        own = {} if kind_of(given) else self._measured()
        found = merged(own | self._likely, given)
        if (kind := kind_of(found)) is None:
            wanted = next(iter(self._request.kinds), "position")
            self._causes.append(
                f"Nothing in its columns fits a {wanted}. If it has one, name its columns with "
                f"fields.stamp and fields.{wanted}"
            )
            return
        places = self._headings.places(kind, found[kind])
        value = self._headings.general()[places[0]]
        if "stamp" not in given:
            own |= self._stamp(value, places)
        found = merged(own | self._likely, given)
        if "stamp" not in found and not self._request.rate:
            self._causes.append(
                f"No column looks like a time: name it with fields.stamp. {_NO_TIME}"
            )
            return
        own |= self._about(value, found)
        self.fields = merged(own | self._likely, given)
        self.slots = self._headings.slots(self.fields, self.keeps_unit)
        if "stamp" in self.fields:
            self._check_time(self.slots[0])
        self._check_units(self.slots[0])

    def _measured(self) -> Fields:
        """The columns of what is measured, if their names settle it. Else it notes the likely."""
        kinds, axes = self._request.kinds, self._axes()
        for kind in kinds:
            if found := named_fields(self._names, kind, is_expected=True):
                return found
        if kinds and not (len(axes) == 1 and "range" in kinds):
            self._causes.append(
                f"{self._path} has no column that is plainly named for a {kinds[0]}"
            )
            found = self._by_shape()
            self._likely |= found if kind_of(found) in kinds else {}
            return {}
        guesses = guess.guesses(self._names) if self._headings.has_names else []
        box = named_fields(self._names, "box")
        points = [one["position"] for one in guesses if "position" in one]
        points = [point for point in points if not {*point} & {*box.get("box", ())}]
        position = axes or next(iter(points), ())
        if position and self._is_of_anchors(position):
            return {}
        self.is_plain = bool(axes)
        # A message's one point is taken by its own name.
        if axes or (len(points) == 1 and (len(position) == 1 or self._request.is_reference)):
            return {"position": position}
        ranges = [one for one in guesses if "range" in one] or [named_fields(self._names, "range")]
        if not points and (box or not ranges[0]) and not self._request.is_reference:
            named = box or named_fields(self._names, "bearing") or named_fields(self._names, "rssi")
            anchors = anchor_column(self._sample) if "rssi" in named else {}
            if named and (not anchors or "sensor" in self._request.fields):
                return named
            ranges = [named]
        self._advise(points, {"position": position} if points else ranges[0])
        return {}

    def _advise(self, points: Sequence[Sequence[str]], best: Fields) -> None:
        """Note the likely columns: the `best` that the names offer, or else by their values."""
        first = ",".join(self._names if self._headings.has_names else self._sample.rows[0])
        self._causes.append(no_header(self._path, first))
        if len(points) > 1:
            others = "; ".join(", ".join(map(repr, names)) for names in points[:20])
            self._causes.append(f"It has several positions: {others}")
        if not best and len(called(self._names, "range")) > 1:
            self._causes.append(
                "It has several columns of ranges, which are read if --anchors has an anchor for "
                "each, with a name that is part of the column's"
            )
            return
        if kind_of(best) in ("range", "rssi") and "bearing" not in best:
            best = anchor_column(self._sample) | best
        about = ("id", "label", "score", "orientation")
        self._likely |= {key: best[key] for key in best if key not in about} or self._by_shape()
        if "sensor" in self._likely:
            self._causes.append(
                "It seems to be measured from anchors, whose places --anchors takes"
            )
        elif not best and may_be_polar(self._sample, self._likely.get("position", ())):
            self._causes.append(
                "Its two values could also be a range and a bearing, for fields.range and "
                "fields.bearing"
            )

    def _axes(self) -> tuple[str, ...]:
        prefer = self._request.prefer
        prefix = prefer if f"{prefer}x" in self._lower else ""
        axes = [prefix + axis for axis in "xyz" if prefix + axis in self._lower]
        if f"{prefix}x" not in axes:
            return ()
        if len(axes) == 2 and axes[1].endswith("z"):
            raise ValueError(f"there is a column {axes[1]} but no {prefix}y")
        return tuple(axes)

    def _is_of_anchors(self, position: Sequence[str]) -> bool:
        """Whether these are surely the coordinates of anchors. Where they may be, it warns."""
        fixed = None if self._request.is_reference else fixed_places(self._sample, position)
        if fixed is None:
            return False
        columns = ", ".join(map(self._sample.name, self._headings.places("position", position)))
        each = "".join(f" for one {name!r}" for name in fixed.fields.get("sensor", ()))
        cause = f"{self._path}: {columns} never change{each}, as if they were an anchor's place"
        anchors = [self._path] * ("sensor" in fixed.fields)
        if fixed.is_sure:
            self._likely, self._anchors = self._likely | fixed.fields, anchors
            self._causes.append(
                f"{cause}. To track them all the same, name them in fields.position"
            )
        else:
            logger.warning(f"{cause}. If they are, add {_options(fixed.fields, anchors)}")
        return fixed.is_sure

    def _by_shape(self) -> Fields:
        stamp = self._request.fields.get("stamp") or self._named_stamp()
        stamp = stamp or (NONE if self._request.rate else likely_stamp(self._sample))
        places = [] if stamp == NONE else self._headings.places("stamp", stamp)
        return by_shape(self._sample, places, self._request.kinds)

    def _stamp(self, value: str, taken: Sequence[int]) -> Fields:
        """A message's own stamp goes before the time at which it was logged."""
        stamps = guess.beside(self._names, value, r"header[._]stamp(\.secs?)?")
        for name in (re.sub(r"\.secs?$", "", one) for one in stamps):
            if any(any(self._sample.numbers(k)) for k in self._headings.places("stamp", [name])):
                return {"stamp": (name,)}
        if named := self._named_stamp():
            return {"stamp": named}
        if self._request.rate:
            counts = called(self._names, "frame_number")
            counts = [name for name in counts if self._sample.is_numeric(self._place(name))]
            return {"stamp": (counts[0],)} if counts else {}
        if not self._causes:
            self._causes.append(f"{self._path} has no column named t, time, timestamp or stamp")
        if likely := likely_stamp(self._sample, taken):
            self._likely["stamp"] = likely
        return {}

    def _named_stamp(self) -> tuple[str, ...]:
        for name in TIME_NAMES:
            if name in self._lower:
                return (name,)
        for name in self._names:
            stem, _, unit = name.casefold().rpartition("_")
            pattern = rf"{re.escape(stem)}_?({FRACTION})"
            fractions = [one for one in self._names if re.fullmatch(pattern, one, re.I)]
            if unit in ("sec", "secs") and fractions:
                return name, fractions[0]
            if stem in TIME_NAMES and unit in TIMES:
                return (name,)
        return ()

    def _about(self, value: str, settled: Fields) -> Fields:
        """The id, label and the like that belong with the value of this name."""
        found = guess.about(self._names, value)
        found.pop("id", None)
        times = self._headings.places("stamp", settled.get("stamp", ()))
        moments = len(set(self._sample.cells(times[0])) if times else self._sample.rows)
        anchors = self._headings.places("sensor", settled.get("sensor", ()))
        for name in guess.beside(self._names, value, guess.ID):
            cells = self._sample.cells(place := self._place(name))
            kinds = len(set(cells))
            if place in anchors and kind_of(settled) in ("range", "rssi"):
                continue  # it is the anchor's
            if kinds == len(cells) and moments > 1 and "[]" not in name:
                continue  # it numbers the rows, or is empty
            if kinds > 1:
                found["id"] = (name,)
                break
            found.setdefault("id", (name,))
        if value.casefold() == "true_x" and "true_id" in self._lower:
            found["id"] = ("true_id",)
        if "position" in settled or {"range", "bearing"} <= settled.keys():
            rates = called(self._names, "range_rate")
            rates = [name for name in rates if name.count("[]") == value.count("[]")]
            found |= {"range_rate": (rates[0],)} if rates and not self._request.is_reference else {}
        frames = guess.beside(self._names, value, r"header[._]frame[_ ]id")
        return found | {"frame": (frames[0],)} if frames and not self.is_plain else found

    def _check_time(self, slot: Slot) -> None:
        time, rate = slot["stamp"][0], self._request.rate
        is_chosen = "stamp" in self._request.fields or called([time.name], "frame_number")
        if rate and is_chosen and not time.unit and len(slot["stamp"]) == 1:  # it counts frames
            for one in self.slots:
                one["stamp"] = [one["stamp"][0]._replace(scale=NANOSECONDS / Decimal(rate))]
            return
        if rate and not self._request.is_reference:
            logger.warning(f"{self._path} has a time, so --rate needs fields.stamp=none to act")
        size = min(map(abs, self._sample.numbers(time.place)), default=0.0)
        if not time.unit and size * time.scale > MAX_STAMP and size <= MAX_STAMP:
            unit = min(
                ("ms", "us", "ns"),
                key=lambda u: abs(math.log(size * TIMES[u] / NANOSECONDS / _EPOCH)),
            )
            self._likely["stamp"] = (f"{self._sample.name(time.place)} [{unit}]",)
            self._causes.append(
                f"{self._path} has times too large for seconds, and no unit as in 't [{unit}]'"
            )

    def _check_units(self, slot: Slot) -> None:
        units = {column.unit for column in slot.get("position", [])}
        if self.keeps_unit and len({LENGTHS.get(unit, unit) for unit in units - {""}}) > 1:
            raise ValueError("the coordinates are in different units")
        if "" in units and len({abs(column.scale) for column in slot["position"]}) > 1:
            logger.warning(f"{self._path}: a coordinate without a unit is read as metres")
        for key in ("bearing", "elevation"):
            for column in slot.get(key, []):
                largest = max(map(abs, self._sample.numbers(column.place)), default=0.0)
                if not column.unit and largest > MAX_ANGLE:
                    for angle in sorted({"bearing", "elevation"} & slot.keys()):
                        self._likely[angle] = (f"{split_unit(self.fields[angle][0])[0]} (deg)",)
                    self._causes.append(f"{column.name} reaches {largest:g}, too much for radians")

    def _comment(self, given: Fields) -> None:
        """Say what was taken by its name, and what may have been meant otherwise."""
        slot, fields, kind = self.slots[0], self.fields, str(kind_of(self.fields))
        keys = ("stamp", kind, "elevation", "range_rate", "sensor", "id", "frame")
        if (fields.keys() - given.keys()) & {"range_rate", "" if self.is_plain else kind}:
            parts = (
                f"{key} from {', '.join(map(repr, fields[key]))}" for key in keys if key in fields
            )
            logger.info(f"{self._path}: reading {', '.join(parts)}")
        if any(not column.unit for column in slot.get("bearing", [])):
            logger.info(f"{self._path}: the bearing has no unit, so it is read as radians")
        texts = [slot[key][0].place for key in ("id", "label", "sensor", "frame") if key in slot]
        if any("\\x" in cell for place in texts for cell in self._sample.cells(place)):
            logger.warning(f"{self._path} is not UTF-8, so some names hold escapes such as \\xe9")

    def _place(self, name: str) -> int:
        return self._headings.places("id", [name])[0]
