"""From a row's cells to the detections in it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

from mtkf_core import Status
from mtkf_ros.files.cells import Notation, notation_of, parse_number, parse_time, plain_time, tidy
from mtkf_ros.files.table_columns import Column, Slot
from mtkf_ros.input.mapping.items import Item, quaternion

_VALUES = ("position", "range", "bearing", "elevation", "box", "rssi")
_WHOLE = re.compile(r"(-?\d+)[.,]0+")  # PlotJuggler and spreadsheets write the id 4 as 4.0
_SCIENTIFIC = re.compile(r"\d\.\d+e\+0\d", re.I)  # and NumPy as 4.000000e+00


class RowReader:
    """Learns the decimal mark from the first rows.

    `exact`: a row must have every column. `sparse`: one without a position is another topic's.
    """

    def __init__(
        self,
        slots: list[Slot],
        width: int,
        delimiter: str | None,
        sample: Sequence[list[str]],
        exact: bool,
        sparse: bool,
    ) -> None:
        self._slots, self._width, self._delimiter = slots, width, delimiter
        self._exact, self._sparse = exact, sparse
        self.values = [[c for key in _VALUES for c in slot.get(key, [])] for slot in slots]
        places = [column.place for column in (*slots[0].get("stamp", []), *self.values[0])]
        columns = [[row[n] for row in sample if n < len(row)] for n in places]
        everything = [cell for column in columns for cell in column]
        common = notation_of(everything)
        if not common.mark and delimiter == ";":
            # Semicolons are what spreadsheets write where the comma is the decimal mark.
            common = Notation("" if any("." in cell for cell in everything) else ",")
        own = zip(places, map(notation_of, columns), strict=True)
        self._common = common
        self._notations = {n: one if one.mark and not common.mark else common for n, one in own}
        self._marks = {notation.mark or "." for notation in self._notations.values()}

    def quick(self) -> Callable[[list[str]], tuple[int, tuple[float, ...]]] | None:
        """What reads a row of plain numbers, or raises ValueError. None if the table has more."""
        slot, values = self._slots[0], self.values[0]
        if len(self._slots) * len(slot.get("stamp", [])) * len(self._marks) != 1:
            return None
        if any(column.scale != 1.0 for column in values):
            return None
        pick = itemgetter(*(column.place for column in (*slot["stamp"], *values)))
        width, unit, commas = self._width, slot["stamp"][0].scale, self._marks == {","}

        def read(cells: list[str]) -> tuple[int, tuple[float, ...]]:
            if len(cells) != width or "#" in cells[0]:
                raise ValueError
            t, *texts = map(_swap_marks, pick(cells)) if commas else pick(cells)
            return plain_time(t.strip(), unit), tuple(map(float, texts))

        return read

    def items(self, cells: list[str]) -> list[Item]:
        """A row's detections. One that cannot be read has the fault UNREADABLE."""
        misfit = ""
        if any(map(tidy, cells[self._width :])) or (self._exact and len(cells) < self._width):
            hint = ": decimal commas need semicolons between cells"
            misfit = f"it has {len(cells)} cells, the header {self._width}"
            misfit += hint * (self._delimiter == "," and not self._exact)
            return [self._item(cells, self._slots[0], self.values[0], misfit)]
        return [
            self._item(cells, slot, values)
            for slot, values in zip(self._slots, self.values, strict=True)
            if not self._sparse or any(tidy(_cell(cells, column)) for column in values)
        ]

    def _item(self, cells: list[str], slot: Slot, values: list[Column], misfit: str = "") -> Item:
        problems: list[str] = []
        times = [self._read(cells, one, problems, is_time=True) for one in slot.get("stamp", [])]
        stamp = None if problems else sum(times)
        z = tuple(self._read(cells, column, problems) for column in values)
        if misfit:
            return Item((math.nan,) * len(z), stamp, fault=Status.UNREADABLE, reason=misfit)
        frame, name, label = (
            _text(_cell(cells, slot[key][0])) if key in slot else None
            for key in ("frame", "id", "label")
        )
        sensor = sensor_name(cells, slot["sensor"][0].place) or None if "sensor" in slot else None
        score = self._read(cells, slot["score"][0], []) if "score" in slot else None
        turn = quaternion([self._read(cells, column, []) for column in slot.get("orientation", [])])
        item = Item(z, stamp, frame or "", sensor, name, label, score, turn)
        if "range_rate" in slot and math.isfinite(
            rate := self._read(cells, slot["range_rate"][0], [])
        ):
            item = item._replace(range_rate=rate)
        return item._replace(fault=Status.UNREADABLE, reason=problems[0]) if problems else item

    def _read(
        self, cells: list[str], column: Column, problems: list[str], is_time: bool = False
    ) -> Any:
        """A number or a stamp, or else NaN and one more problem."""
        cell = _cell(cells, column)
        if self._marks == {"."}:
            with suppress(ValueError):
                return plain_time(cell, column.scale) if is_time else float(cell) * column.scale
        notation = self._notations.get(column.place, self._common)
        try:
            if is_time:
                return parse_time(cell, notation, column.scale)
            return parse_number(cell, notation) * column.scale
        except ValueError as error:
            shown = f" {cell[:50]!r}" if cell else ""
            problems.append(f"{column.name}{shown} {error}")
            return math.nan


def sensor_name(cells: list[str], place: int) -> str:
    """The sensor that a row names in this column, or ""."""
    text = (_text(cells[place].strip()) or "") if place < len(cells) else ""
    return f"{float(text):.10g}" if _SCIENTIFIC.fullmatch(text) else text.lstrip("/")


def _cell(cells: list[str], column: Column) -> str:
    return cells[column.place].strip() if column.place < len(cells) else ""


def _text(cell: str) -> str | None:
    text = cell if cell.isascii() and cell.isalnum() else tidy(cell)
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text or None


def _swap_marks(cell: str) -> str:
    """A decimal comma as a point. A point beside it makes the cell no plain number."""
    return cell.replace(".", "!").replace(",", ".")
