"""Detections from a table: by its columns' names, or as `fields` says."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mtkf_ros.files import FileError
from mtkf_ros.files.cells import NANOSECONDS, tidy
from mtkf_ros.files.table_columns import Headings, Slot
from mtkf_ros.files.table_fields import Request, TableFields
from mtkf_ros.files.table_rows import RowReader
from mtkf_ros.files.table_sample import Sample
from mtkf_ros.files.table_text import TableText
from mtkf_ros.files.table_warnings import several_places, shared_times
from mtkf_ros.input.mapping.items import LENGTHS, Item, kind_of

logger = logging.getLogger("mtkf")

# The line number, the stamp in nanoseconds, the coordinates, and what is wrong ("": nothing).
Row = tuple[int, int | None, tuple[float, ...], str]


class TableReader:
    """A table, open for reading. Iterating gives a Row for each row, good or bad, but the blank.

    The keywords are those of `Request`. A TableText that is passed in is not closed.
    """

    def __init__(self, source: str | os.PathLike[str] | TableText, **options: Any) -> None:
        self._request = Request(**options)
        self._is_owner = not isinstance(source, TableText)
        self.text = (
            source if isinstance(source, TableText) else TableText(source, self._request.prefer)
        )
        self.path = self.text.path
        self.skipped = 0  # rows that had no value in the last pass, where loggers leave such
        try:
            self._learn()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> TableReader:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._is_owner:
            self.text.close()

    @property
    def dimensions(self) -> int:
        """How many values each row has."""
        return len(self._rows.values[0])

    def __iter__(self) -> Iterator[Row]:
        quick = None if self._request.keeps else self._rows.quick()
        if quick is None:
            for line, items in self._numbered():
                yield from ((line, item.stamp, item.z, item.reason) for item in items)
            return
        self.skipped = 0
        for line, cells in self.text.rows():
            try:
                stamp, values = quick(cells)  # nearly every row is plain numbers
            except ValueError:
                for item in () if self.text.is_filler(cells) else self._items(cells):
                    yield line, item.stamp, item.z, item.reason
            else:
                yield line, stamp, values, ""

    def items(self) -> Iterator[list[Item]]:
        """The detections of each row, with all that the table says of them."""
        return (items for _, items in self.lines())

    def lines(self, prefix: str = "") -> Iterator[tuple[int, list[Item]]]:
        """As `items`, with each row's line number. A fault's reason begins with `prefix`."""
        for line, items in self._numbered():
            yield (
                line,
                [
                    item._replace(reason=f"{prefix}line {line}: {item.reason}")
                    if item.fault
                    else item
                    for item in items
                ],
            )

    def _numbered(self) -> Iterator[tuple[int, list[Item]]]:
        self.skipped, keeps = 0, self._request.keeps
        rate = None if "stamp" in self.fields else self._request.rate
        rows = (row for row in self.text.rows() if not self.text.is_filler(row[1]))
        for count, (line, cells) in enumerate(rows):
            if (keeps is None or keeps(cells)) and (items := self._items(cells)):
                if rate:
                    stamp = round(count * NANOSECONDS / rate)
                    items = [item._replace(stamp=stamp) for item in items]
                yield line, items

    def _items(self, cells: list[str]) -> list[Item]:
        items = self._rows.items(cells)
        self.skipped += not items
        return items

    def _data(self) -> Iterator[list[str]]:
        keeps = self._request.keeps
        return filter(keeps, self.text.data()) if keeps else self.text.data()

    def _learn(self) -> None:
        request, headings = self._request, Headings(self.text.layout.header)
        sample = Sample(headings, self._data)
        if not sample.rows:
            raise FileError(f"{self.path} has no rows")
        ragged = headings.is_rostopic and bool(headings.last_array())
        if ragged:
            headings.widen(max(map(len, self._data())))
        found = TableFields(self.path, sample, request)
        self.fields, slots = found.fields, found.slots
        self.kind = str(kind_of(self.fields))
        self.has_arrays = len(slots) > 1
        is_checked = request.one_target and "stamp" in self.fields
        check = several_places if request.is_reference else shared_times
        if is_checked and (text := check(sample, slots[0])):
            logger.warning(f"{self.path}: {text}")
        first = slots[0][self.kind][0]
        # The metres in one unit of the values as they are given out, if the table says.
        self.unit = LENGTHS.get(first.unit) if found.keeps_unit else 1.0 if first.unit else None
        if found.is_plain:
            self._drop_empty_axes(slots[0])
        exact = not headings.has_names or (headings.is_rostopic and not ragged)
        sparse = request.sparse or not found.is_plain
        width, delimiter = len(headings.names), self.text.layout.delimiter
        self._rows = RowReader(slots, width, delimiter, sample.rows, exact, sparse)
        self._require_a_good_row()
        self._warn_of_day_numbers()

    def _drop_empty_axes(self, slot: Slot) -> None:
        """With nothing under z, there are two dimensions."""
        axes = slot["position"]
        while len(axes) > 1 and not any(
            len(cells) > axes[-1].place and tidy(cells[axes[-1].place]) for cells in self._data()
        ):
            logger.warning(f"{self.path}: the column {axes.pop().name} is empty, so it is left out")

    def _require_a_good_row(self) -> None:
        first, lack = "", f"None has a {self.kind}"
        for line, _, _, problem in self:
            if not problem:
                return
            first = first or f"Line {line}: {problem}"
        raise FileError(f"{self.path} has no usable row. {first or lack}")

    def _warn_of_day_numbers(self) -> None:
        """A spreadsheet may save a date as days since 1900, which pass for seconds."""
        stamps = list(islice((row[1] for row in self if row[1] is not None), 100))
        first, last = stamps[0] / NANOSECONDS, stamps[-1] / NANOSECONDS
        if 36_526 < first < last < 73_051 and last - first < len(stamps) * 2e-4:
            logger.warning(
                f"{self.path}: t is read as seconds, but {first:.6f} looks like a spreadsheet's "
                "count of days. If it is one, save the times as 2024-12-31T23:59:59.5"
            )
