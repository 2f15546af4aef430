"""Detections from a table: with the columns t, x and perhaps y and z, or as `fields` says."""

from __future__ import annotations

import csv
import io
import logging
import os
import re
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import NamedTemporaryFile

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.cells import NANOSECONDS, tidy
from mtkf_ros.files.table_columns import Headings, Slot
from mtkf_ros.files.table_fields import TableFields
from mtkf_ros.files.table_layout import TUM, find_layout, is_numeric, name_and_unit, split
from mtkf_ros.files.table_rows import RowReader
from mtkf_ros.files.text import detect_encoding
from mtkf_ros.input.mapping.items import Fields, Item

logger = logging.getLogger("mtkf")

MAX_LINE_LENGTH = 100_000
MAX_HEADER_LINE = 200
MAX_LINES_IN_A_CELL = 50
# The decimal mark and the columns' meaning are learned from this many rows.
_SAMPLE_ROWS = 1000
# A spreadsheet's errors start with "#" too, and are bad cells rather than comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+$)|```)")

# The line number, the stamp in nanoseconds, the coordinates, and what is wrong ("": nothing).
Row = tuple[int, int | None, tuple[float, ...], str]


class TableReader:
    """A table, open for reading. Iterating gives a Row for each row, good or bad, but the blank.

    With `prefer="true_"`, the columns true_x, true_y and true_z are read if there are such.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        prefer: str = "",
        fields: Fields | None = None,
        one_target: bool = True,
    ) -> None:
        self.path = Path(path)
        self.skipped = 0  # rows that had no position in the last pass, where loggers leave such
        self._files = ExitStack()
        self._stream: io.BufferedReader | None = None
        try:
            self._open(prefer)
            self._learn(prefer, fields or {}, one_target)
        except BaseException as error:
            self.close()
            if isinstance(error, FileNotFoundError):
                raise FileError(f"{path} does not exist") from None
            if isinstance(error, OSError):
                raise FileError(f"{path} could not be read: {cause(error)}") from error
            raise

    def __enter__(self) -> TableReader:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the copy that a pipe needs."""
        self._files.close()

    @property
    def dimensions(self) -> int:
        """How many coordinates each row has."""
        return len(self._rows.values[0])

    @property
    def position(self) -> int:
        """How many of `size` bytes the current pass has read."""
        if self._stream is None:
            return 0
        return self.size if self._stream.closed else self._stream.tell()

    def __iter__(self) -> Iterator[Row]:
        quick, self.skipped = self._rows.quick(), 0
        for line, cells in self._split_rows():
            # Nearly every row is plain numbers, and takes this short way.
            if quick is not None:
                try:
                    stamp, values = quick(cells)
                except ValueError:
                    pass
                else:
                    yield line, stamp, values, ""
                    continue
            for item in self._items(cells):
                yield line, item.stamp, item.z, item.reason

    def items(self) -> Iterator[list[Item]]:
        """The detections of each row, with all that the table says of them."""
        self.skipped = 0
        for line, cells in self._split_rows():
            if items := self._items(cells):
                yield [
                    item._replace(reason=f"line {line}: {item.reason}") if item.fault else item
                    for item in items
                ]

    def _items(self, cells: list[str]) -> list[Item]:
        if self._is_filler(cells):
            return []
        items = self._rows.items(cells)
        self.skipped += not items
        return items

    def _open(self, prefer: str) -> None:
        self._source = self.path
        if not self.path.is_file():
            if self.path.is_char_device():
                raise FileError(f"{self.path} is a device, not a table")
            # A pipe can be read only once.
            copy = self._files.enter_context(NamedTemporaryFile(prefix="mtkf-"))  # noqa: SIM115
            with self.path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
            copy.flush()
            self._source = Path(copy.name)
        self.size = self._source.stat().st_size
        with self._source.open("rb") as stream:
            wanted = "a table of text: save it as CSV"
            self._encoding = detect_encoding(stream.read(256), self.path, wanted)
        if self.path.suffix.lower() == ".tum":
            self._layout = TUM
        else:
            top = [line for _, line in islice(self._lines(), MAX_HEADER_LINE)]
            self._layout = find_layout(top, self.path, prefer)

    def _learn(self, prefer: str, given: Fields, one_target: bool) -> None:
        sample = list(islice(self._data(), _SAMPLE_ROWS))
        if not sample:
            raise FileError(f"{self.path} has no rows")
        headings = Headings(self._layout.header)
        ragged = headings.is_rostopic and bool(headings.last_array())
        if ragged:
            headings.widen(max(map(len, self._data())))
        found = TableFields(self.path, headings, sample, given, prefer)
        if one_target:
            found.warn_of_shared_times()
        self.fields, slots = found.fields, found.slots
        self.has_arrays = len(slots) > 1
        if found.is_plain:
            self._keep_plain(slots[0])
        exact = not headings.has_names or (headings.is_rostopic and not ragged)
        sparse = not found.is_plain
        width, delimiter = len(headings.names), self._layout.delimiter
        self._rows = RowReader(slots, width, delimiter, sample, exact, sparse)
        self._require_a_good_row()
        self._warn_of_day_numbers()
        self._stream = None

    def _keep_plain(self, slot: Slot) -> None:
        """x, y and z keep their unit. With nothing under z, there are two dimensions."""
        axes = slot["position"] = [column._replace(scale=1.0) for column in slot["position"]]
        while len(axes) > 1 and not any(
            len(cells) > axes[-1].place and tidy(cells[axes[-1].place]) for cells in self._data()
        ):
            logger.warning(f"{self.path}: the column {axes.pop().name} is empty, so it is left out")

    def _require_a_good_row(self) -> None:
        first = ""
        for line, _, _, problem in self:
            if not problem:
                return
            first = first or f"Line {line}: {problem}"
        raise FileError(f"{self.path} has no usable row. {first or 'None has a position'}")

    def _warn_of_day_numbers(self) -> None:
        """A spreadsheet may save a date as days since 1900, which pass for seconds."""
        stamps = list(islice((row[1] for row in self if row[1] is not None), 100))
        first, last = stamps[0] / NANOSECONDS, stamps[-1] / NANOSECONDS
        if 36_526 < first < last < 73_051 and last - first < len(stamps) * 2e-4:
            logger.warning(
                f"{self.path}: t is read as seconds, but {first:.6f} looks like a spreadsheet's "
                "count of days. If it is one, save the times as 2024-12-31T23:59:59.5"
            )

    def _lines(self) -> Iterator[tuple[int, str]]:
        # A legacy code page spoils no number, and as escapes its names are still told apart.
        try:
            self._stream = self._source.open("rb")
            with io.TextIOWrapper(self._stream, self._encoding, errors="backslashreplace") as text:
                lines = iter(partial(text.readline, MAX_LINE_LENGTH), "")
                for number, line in enumerate(lines, 1):
                    if len(line) == MAX_LINE_LENGTH:
                        # Blocks of zeros, as a power cut leaves them, end in one bad row.
                        while (rest := next(lines, "\n"))[-1] != "\n" and len(rest) == len(line):
                            pass
                        line = f"(a line of {MAX_LINE_LENGTH} characters or more)"
                    yield number, line
        except OSError as error:
            raise FileError(f"{self.path} could not be read: {cause(error)}") from error

    def _split_rows(self) -> Iterator[tuple[int, list[str]]]:
        delimiter = self._layout.delimiter
        lines = islice(self._lines(), self._layout.line, None)
        ahead: deque[tuple[int, str]] = deque()
        for number, line in lines:
            if '"' not in line:
                yield number, line.split(delimiter)
                continue
            ahead.append((number, line))
            while ahead:
                yield ahead[0][0], self._take_row(ahead, lines)

    def _take_row(
        self, ahead: deque[tuple[int, str]], lines: Iterator[tuple[int, str]]
    ) -> list[str]:
        """A quoted cell may span lines, but a stray quote must not swallow the rows below it."""
        delimiter = self._layout.delimiter
        text = first = ahead.popleft()[1]
        for extra in range(MAX_LINES_IN_A_CELL):
            with suppress(csv.Error):
                cells = split(text, delimiter, strict=True)
                for _ in range(extra):
                    ahead.popleft()
                return cells
            if extra == len(ahead):
                ahead.extend(islice(lines, 1))
            if extra == len(ahead) or text.count('"') % 2 == 0:
                break
            following = ahead[extra][1]
            cells = following.split(delimiter)
            if len(cells) >= len(self._layout.header) and sum(map(is_numeric, cells)) > 1:
                break  # it is a row of its own
            text += following
        return split(first, delimiter)

    def _data(self) -> Iterator[list[str]]:
        return (cells for _, cells in self._split_rows() if not self._is_filler(cells))

    def _is_filler(self, cells: list[str]) -> bool:
        """Whether this is a blank row, a rule of dashes, a comment or the header again."""
        if cells and cells[0][:1].isdigit():
            return False
        if not any(tidy(cell).strip("-=:") for cell in cells) or _COMMENT.match(cells[0]):
            return True
        header = self._layout.header
        return len(cells) == len(header) and all(
            name_and_unit(cell) == name_and_unit(heading)
            for cell, heading in zip(cells, header, strict=True)
        )
