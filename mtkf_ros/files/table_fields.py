"""The `fields` of a table: those given, those that its header makes plain, and advice on the rest.

What is only likely is never taken. It goes into an error, as the options that would confirm it.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from mtkf_ros.files import FileError
from mtkf_ros.files.cells import MAX_STAMP, NANOSECONDS, notation_of, parse_number, tidy
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.files.table_columns import Headings, Slot
from mtkf_ros.files.table_layout import TIME_NAMES, is_numeric, no_header
from mtkf_ros.input.mapping import guess
from mtkf_ros.input.mapping.items import MAX_ANGLE, TIMES, Fields, merged, split_unit

SHARED = 1.5  # rows to a time, above which sharing one is the rule and draws a look
ROWS_PER_ID = 3  # at least, for a column to look like ids and not like values

_FRACTION = r"nanosec(ond)?s?|nsecs?|ns"
_EPOCH = 1.7e9  # seconds: about now, which tells a Unix time's unit by its size

logger = logging.getLogger("mtkf")


class Unconfirmed(FileError):
    """A table could be read with the `likely` fields, if the user agrees."""

    def __init__(self, cause: str, likely: Fields) -> None:
        options = as_options({f"fields.{key}": names for key, names in likely.items()})
        super().__init__(f"{cause}. If this is what its columns hold, add\n  {options}")
        self.likely = likely


class TableFields:
    """Settles `fields` and their `slots` from the headings and the first rows, or raises."""

    def __init__(
        self, path: Path, headings: Headings, rows: list[list[str]], given: Fields, prefer: str
    ) -> None:
        self._path, self._headings, self._rows = path, headings, rows
        self._names = list(dict.fromkeys(headings.general()))
        self._lower = [name.casefold() for name in headings.names]
        self._likely: Fields = {}
        self._causes: list[str] = []
        self.fields: Fields = {}
        self.is_plain = False  # whether x, y and z are read because of their names, unconverted
        try:
            self._settle(given, prefer)
        except ValueError as error:
            raise FileError(f"{path}: {error}") from None
        if self._causes:
            text = ". ".join(self._causes)
            if self.fields:
                raise Unconfirmed(text, self._likely)
            raise FileError(f"{text}. Name its columns with fields.stamp and fields.position")
        self._comment(given)

    def _settle(self, given: Fields, prefer: str) -> None:
        own = {} if {"position", "range"} & given.keys() else self._position(prefer)
        place = merged(own | self._likely, given)
        if not (value := place.get("position") or place.get("range")):
            return
        first = next(iter(self._headings.find("position", value[0]).values()))[0]
        anchor = self._headings.general()[first.place]
        if "stamp" not in given:
            own |= self._stamp(anchor)
        if "stamp" not in own | self._likely | given:
            self._causes.append("No column looks like a time")
            return
        stamp = (own | self._likely | given)["stamp"][0]
        own |= self._about(anchor, stamp)
        self.fields = merged(own | self._likely, given)
        self.slots = self._headings.slots(self.fields)
        self._check_units(self.slots[0])

    def _position(self, prefer: str) -> Fields:
        prefix = prefer if f"{prefer}x" in self._lower else ""
        axes = [prefix + axis for axis in "xyz" if prefix + axis in self._lower]
        if f"{prefix}x" in axes:
            if len(axes) == 2 and axes[1].endswith("z"):
                raise ValueError(f"there is a column {axes[1]} but no {prefix}y")
            self.is_plain = True
            return {"position": tuple(axes)}
        found = guess.guesses(self._names) if self._headings.has_names else []
        points = [one["position"] for one in found if "position" in one]
        if len(points) == 1 and len(points[0]) == 1:  # a message's one point, by its own name
            return {"position": points[0]}
        first = ",".join(self._names if self._headings.has_names else self._rows[0])
        self._causes.append(no_header(self._path, first))
        if len(points) > 1:
            others = "; ".join(", ".join(map(repr, names)) for names in points[:20])
            self._causes.append(f"It has several positions: {others}")
        about = ("id", "label", "score", "orientation")
        best = {key: names for key, names in found[0].items() if key not in about} if found else {}
        self._likely |= best or self._by_shape()
        return {}

    def _by_shape(self) -> Fields:
        """Where names do not help: the first numbers after the time, with decimals if any have."""
        stamp = self._likely_stamp()
        after = max((self._place("stamp", name) for name in stamp), default=-1) + 1
        numbers = [k for k in range(after, len(self._lower)) if self._is_numeric(k)]
        numbers = [k for k in numbers if re.search("[.,]", "".join(self._cells(k)))] or numbers
        if not numbers:
            return {}
        run = [k for k in numbers[:3] if k - numbers[0] == numbers.index(k)]
        found: Fields = {"position": tuple(map(self._name, run))}
        frame_ids = len(stamp) - 1  # of a header; what else comes before the position names it
        if not self._headings.has_names and run[0] > after + frame_ids:
            found["id"] = (self._name(run[0] - 1),)
        return found

    def _stamp(self, anchor: str) -> Fields:
        """A message's own stamp goes before the time at which it was logged."""
        stamps = guess.beside(self._names, anchor, r"header[._]stamp(\.secs?)?")
        for name in (re.sub(r"\.secs?$", "", one) for one in stamps):
            columns = next(iter(self._headings.find("stamp", name).values()))
            if any(any(self._numbers(column.place)) for column in columns):
                return {"stamp": (name,)}
        for name in TIME_NAMES:
            if name in self._lower:
                return {"stamp": (name,)}
        for name in self._names:
            stem, _, unit = name.casefold().rpartition("_")
            fractions = [
                n
                for n in self._names
                if re.fullmatch(rf"{re.escape(stem)}_?({_FRACTION})", n, re.I)
            ]
            if unit in ("sec", "secs") and fractions:
                return {"stamp": (name, fractions[0])}
            if stem in TIME_NAMES and unit in TIMES:
                return {"stamp": (name,)}
        if not self._causes:
            self._causes.append(f"{self._path} has no column named t, time, timestamp or stamp")
        if likely := self._likely_stamp():
            self._likely["stamp"] = likely
        return {}

    def _likely_stamp(self) -> tuple[str, ...]:
        """A header's first cells, as `ros2 topic echo --csv` has them, or else what rises."""
        first = [self._numbers(place) for place in range(min(len(self._lower), 3))]
        whole = all(values and all(map(float.is_integer, values)) for values in first[:2])
        if len(first) == 3 and whole and not self._is_numeric(2):
            return self._name(0), self._name(1)
        timely = [k for k, name in enumerate(self._lower) if re.search("time|stamp|date|^t$", name)]
        rising = [
            place
            for place, values in enumerate(first)
            if values == sorted(values) and len(set(values)) >= min(len(self._rows), 2)
        ]
        return tuple(map(self._name, [*timely, *rising][:1]))

    def _about(self, anchor: str, stamp: str) -> Fields:
        found = guess.about(self._names, anchor)
        found.pop("id", None)
        moments = len(set(self._cells(self._place("stamp", stamp))))
        for name in guess.beside(self._names, anchor, guess.ID):
            cells = self._cells(self._place("id", name))
            kinds = len(set(cells))
            if kinds == len(cells) and moments > 1 and "[]" not in name:
                continue  # it numbers the rows, or is empty
            if kinds > 1:
                found["id"] = (name,)
                break
            found.setdefault("id", (name,))
        if anchor.casefold() == "true_x" and "true_id" in self._lower:
            found["id"] = ("true_id",)
        frames = guess.beside(self._names, anchor, r"header[._]frame[_ ]id")
        return found | {"frame": (frames[0],)} if frames and not self.is_plain else found

    def _check_units(self, slot: Slot) -> None:
        if self.is_plain and len({column.unit for column in slot["position"]} - {""}) > 1:
            raise ValueError("the coordinates are in different units")
        time = slot["stamp"][0]
        size = min(map(abs, self._numbers(time.place)), default=0.0)
        if not time.unit and size * time.scale > MAX_STAMP and size <= MAX_STAMP:
            unit = min(
                ("ms", "us", "ns"),
                key=lambda u: abs(math.log(size * TIMES[u] / NANOSECONDS / _EPOCH)),
            )
            self._likely["stamp"] = (f"{self._name(time.place)} [{unit}]",)
            self._causes.append(
                f"{self._path} has times too large for seconds, and no unit as in 't [{unit}]'"
            )
        for key in ("bearing", "elevation"):
            for column in slot.get(key, []):
                largest = max(map(abs, self._numbers(column.place)), default=0.0)
                if not column.unit and largest * column.scale > MAX_ANGLE:
                    for angle in {"bearing", "elevation"} & slot.keys():
                        self._likely[angle] = (f"{split_unit(self.fields[angle][0])[0]} (deg)",)
                    self._causes.append(f"{column.name} reaches {largest:g}, too much for radians")

    def _comment(self, given: Fields) -> None:
        """Say what was taken by its name, and what may have been meant otherwise."""
        slot, fields = self.slots[0], self.fields
        taken = [key for key in ("stamp", "position", "id", "frame") if key in fields]
        if "position" in fields.keys() - given.keys() and not self.is_plain:
            listed = ", ".join(f"{key} from {', '.join(map(repr, fields[key]))}" for key in taken)
            logger.info(f"{self._path}: reading {listed}")
        if any(not column.unit and column.scale == 1.0 for column in slot.get("bearing", [])):
            logger.info(f"{self._path}: the bearing has no unit, so it is read as radians")
        texts = [slot[key][0].place for key in ("id", "label", "sensor", "frame") if key in slot]
        if any("\\x" in cell for place in texts for cell in self._cells(place)):
            logger.warning(f"{self._path} is not UTF-8, so some names hold escapes such as \\xe9")

    def warn_of_shared_times(self) -> None:
        """Rows of one time are natural for many targets, and for one they are a sign of trouble."""
        slot = self.slots[0]
        keys = [column.place for key in ("stamp", "id", "sensor") for column in slot.get(key, [])]
        rows = [row for row in self._rows if len(row) > max(keys) and tidy(row[keys[0]])]
        groups = [list(same) for _, same in groupby(rows, lambda row: row[keys[0]])]
        distinct = len({tuple(row[k] for k in keys) for row in rows})
        shared = len(rows) > SHARED * distinct and len(groups) > 1
        if shared and (text := self._possible_ids(groups) or self._whole_seconds()):
            logger.warning(f"{self._path}: {text}")

    def _possible_ids(self, groups: list[list[list[str]]]) -> str:
        """Of a column that differs among the rows of each time, and has few values in all."""
        slot, count = self.slots[0], sum(map(len, groups))
        taken = {column.place for columns in slot.values() for column in columns}
        for place in sorted(set(range(len(self._lower))) - taken) if "id" not in slot else ():
            cells = [{tidy(row[place]) for row in group if place < len(row)} for group in groups]
            if sum(map(len, cells)) == count >= ROWS_PER_ID * len(set().union(*cells)):
                name = self._name(place)
                return (
                    f"rows that share a time are all taken for one target. If {name!r} tells "
                    f"targets apart, add {as_options({'fields.id': name})}"
                )
        return ""

    def _whole_seconds(self) -> str:
        time = self.slots[0]["stamp"][0]
        if time.scale != NANOSECONDS or re.search(
            r"[.,]\d*[1-9]", " ".join(self._cells(time.place))
        ):
            return ""
        fractions = [n for n in self._names if re.fullmatch(rf"(.*[_.])?({_FRACTION})", n, re.I)]
        finer = as_options({"fields.stamp": (self._name(time.place), *fractions[:1])})
        return (
            "its times are whole seconds that repeat, so the rows of each second are taken as "
            "simultaneous, and motion within it is lost"
        ) + f". If they have a fraction, add {finer}" * bool(fractions)

    def _place(self, key: str, name: str) -> int:
        return next(iter(self._headings.find(key, name).values()))[0].place

    def _name(self, place: int) -> str:
        return self._headings.names[place] or str(place + 1)

    def _cells(self, place: int) -> Sequence[str]:
        return [cell for row in self._rows if place < len(row) and (cell := tidy(row[place]))]

    def _is_numeric(self, place: int) -> bool:
        cells = self._cells(place)
        return 2 * sum(map(is_numeric, cells)) > len(cells)

    def _numbers(self, place: int) -> list[float]:
        cells, values = self._cells(place), []
        notation = notation_of(cells)
        for cell in cells:
            with suppress(ValueError):
                values.append(parse_number(cell, notation))
        return [value for value in values if math.isfinite(value)]
