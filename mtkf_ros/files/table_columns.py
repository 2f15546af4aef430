"""From the names under `fields` to a table's columns.

Loggers flatten a message into headings such as `field.markers0.id` or `/tags/markers[0]/id`. Both
are read as paths, so that the message's own `markers[].id` finds them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mtkf_ros.files.cells import NANOSECONDS
from mtkf_ros.files.table_layout import heading
from mtkf_ros.input.mapping.items import (
    MAX_DETECTIONS,
    SIGNED,
    Fields,
    kind_of,
    split_sign,
    split_unit,
    unit_factor,
    unit_in_name,
)

# The endings under which a value's parts stand in columns of their own, each in its order.
_PARTS: dict[str, list[tuple[str, ...]]] = {
    "position": [(".x", ".y", ".z"), ("_x", "_y", "_z"), ("[0]", "[1]", "[2]")],
    "orientation": [(".x", ".y", ".z", ".w"), ("_x", "_y", "_z", "_w")],
    "stamp": [(".sec", ".nanosec"), (".secs", ".nsecs"), (".sec", ".nsec")],
    "box": [
        (".left", ".top", ".right", ".bottom"),
        ("_left", "_top", "_right", "_bottom"),
        (".xmin", ".ymin", ".xmax", ".ymax"),
        ("[0]", "[1]", "[2]", "[3]"),
    ],
    "id": [("[0]",)],
}
_INDEX = re.compile(r"\[\d+\]")


class Column(NamedTuple):
    place: int
    name: str
    unit: str  # as stated in brackets or at the end of the name, or ""
    scale: Any  # to metres, radians, nanoseconds or a share; negative for a name with a minus


Slot = dict[str, list[Column]]  # one detection's columns, by key


class Headings:
    """A table's columns by name. ValueError says why a name finds none."""

    def __init__(self, header: Sequence[str]) -> None:
        texts = [heading(cell) for cell in header]
        self.is_rostopic = any(text.startswith("field.") for text in texts)
        self.has_names = any(texts)
        self._texts = texts
        self.names = [self._path(split_unit(text)[0]) for text in texts]
        self.units = [split_unit(text)[1] for text in texts]

    def general(self) -> list[str]:
        """Each column as `fields` would name it, with [] for an array's items."""
        pairs = zip(self.names, self._texts, strict=True)
        return [
            _INDEX.sub("[]", name, 1) + text[len(split_unit(text)[0]) :] for name, text in pairs
        ]

    def last_array(self) -> list[str]:
        """The columns of one item, if the table has one array and ends with it."""
        arrays = {name.partition("[")[0] for name in self.names if "[" in name}
        if len(arrays) != 1 or "[" not in self.names[-1]:
            return []
        last = self.names[-1].partition("]")[0] + "]"
        return [name for name in self.names if name.startswith(last)]

    def widen(self, width: int) -> None:
        """`rostopic echo -p` heads only its first message's items: name those of longer ones."""
        item = self.last_array()
        first = int(re.findall(r"\[(\d+)\]", item[0])[0]) + 1
        for index in range(
            first, min(first + (width - len(self.names)) // len(item), MAX_DETECTIONS)
        ):
            added = [_INDEX.sub(f"[{index}]", name, 1) for name in item]
            self.names += added
            self._texts += added
            self.units += [""] * len(added)

    def slots(self, fields: Fields, keep_unit: bool = False) -> list[Slot]:
        """The columns of each detection that a row can hold. `keep_unit` is for the position."""
        found = {
            (key, part): self._find(
                key, name, part, len(names) == 1, keep_unit and key == "position"
            )
            for key, names in fields.items()
            for part, name in enumerate(names)
        }
        slots = []
        for index in found[str(kind_of(fields)), 0]:
            slot: Slot = {}
            for (key, part), columns in found.items():
                if index not in columns and None not in columns:
                    raise ValueError(
                        f"fields.{key}: {fields[key][part]} does not match the positions"
                    )
                slot.setdefault(key, []).extend(columns.get(index) or columns[None])
            if "box" in slot and len(slot["box"]) != 4:
                raise ValueError("fields.box needs four columns: left, top, right and bottom")
            slots.append(slot)
        return slots

    def places(self, key: str, names: Sequence[str]) -> list[int]:
        """The columns that these names stand for. Of an array, those of its first item."""
        found = (self._find(key, name, 0, len(names) == 1, True) for name in names)
        return [column.place for one in found for column in next(iter(one.values()))]

    def has(self, key: str, names: Sequence[str]) -> bool:
        try:
            return bool(self.places(key, names))
        except ValueError:
            return False

    def _find(
        self, key: str, name: str, part: int, whole: bool, keep_unit: bool
    ) -> dict[int | None, list[Column]]:
        """A name's columns for each index that its [] stands for, or else for None."""
        is_heading = split_unit(name)[0] in self.names  # which may itself begin with a minus
        sign, unsigned = (1, name) if is_heading else split_sign(name)
        if sign < 0 and key not in SIGNED:
            raise ValueError(f"fields.{key} cannot be negated")
        bare, unit = split_unit(unsigned)
        places = self._places(bare, unit, _PARTS.get(key, []) if whole else [])
        if not places and bare.isdecimal() and 1 <= int(bare) <= len(self.names):
            places = {None: [int(bare) - 1]}
        if not places:
            there = ", ".join(repr(text) for text in self._texts[:100] if text)
            there = there or f"1 to {len(self.names)}"
            raise ValueError(f"fields.{key}: there is no column {unsigned!r}, but {there}")

        def column(place: int, part: int) -> Column:
            name = self.names[place] or f"column {place + 1}"
            stated = unit or self.units[place] or unit_in_name(key, name)
            scale = 1.0 if keep_unit else self._scale(key, place, stated, part)
            return Column(place, name, stated, sign * scale)

        return {
            index: [column(place, part + k) for k, place in enumerate(group)]
            for index, group in places.items()
        }

    def _scale(self, key: str, place: int, unit: str, part: int) -> Any:
        name = self.names[place] or f"column {place + 1}"
        default: Any = 1.0
        if key == "stamp":
            is_time = self.is_rostopic and (place == 0 or name.endswith("stamp"))
            default = 1 if part or is_time else NANOSECONDS
        try:
            return unit_factor(key, name, unit, default)
        except ValueError as error:
            raise ValueError(f"{name}: {error}. Give it in fields.{key}, after the name") from None

    def _places(
        self, bare: str, unit: str, groups: list[tuple[str, ...]]
    ) -> dict[int | None, list[int]]:
        """A whole name goes before the end of one, and its own letter case before another."""
        body = re.escape(self._path(bare)).replace(r"\[\]", r"\[(\d+)\]", 1)
        for start in ("", r"(?:.*\.)"):
            for endings in [("",), *groups]:
                for flags in (0, re.I):
                    patterns = [re.compile(start + body + re.escape(e), flags) for e in endings]
                    parts = [self._matches(pattern, bare, unit) for pattern in patterns]
                    if all(parts[:2]):
                        return {i: [part[i] for part in parts if i in part] for i in parts[0]}
        return {}

    def _matches(self, pattern: re.Pattern[str], bare: str, unit: str) -> dict[int | None, int]:
        hits = [
            (k, match) for k, name in enumerate(self.names) if (match := pattern.fullmatch(name))
        ]
        hits = [(k, match) for k, match in hits if self.units[k] == unit] or hits
        places = {int(match[1]) if pattern.groups else None: k for k, match in hits}
        if len(places) < len(hits):
            numbers = " and ".join(str(k + 1) for k, _ in hits[:10])
            raise ValueError(f"several columns are named {bare}, numbers {numbers}: choose one")
        return places

    def _path(self, name: str) -> str:
        if self.is_rostopic and name.startswith("field."):
            name = re.sub(r"(?<=[a-z])(\d+)(?=\.|$)", r"[\1]", name.removeprefix("field."))
        return re.sub(r"\.(\d+)(?=\.|$)", r"[\1]", name.strip("/").replace("/", "."))
