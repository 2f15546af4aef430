"""Measurements from a table with the columns t, x and perhaps y and z."""

from __future__ import annotations

import csv
import io
import logging
import math
import os
import re
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from tempfile import NamedTemporaryFile

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.cells import (
    NANOSECONDS,
    Notation,
    notation_of,
    parse_number,
    parse_time,
    plain_time,
    tidy,
)
from mtkf_ros.files.table_layout import TUM, find_layout, name_and_unit, split
from mtkf_ros.files.text import detect_encoding

logger = logging.getLogger("mtkf")

MAX_LINE_LENGTH = 100_000
MAX_HEADER_LINE = 200
MAX_LINES_IN_A_CELL = 50
# The decimal mark is learned from this many rows.
_SAMPLE_ROWS = 1000
# A spreadsheet's errors start with "#" too, and are bad cells rather than comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+$)|```)")

# The line number, the stamp in nanoseconds, the coordinates, and what is wrong ("": nothing).
Row = tuple[int, int | None, tuple[float, ...], str]


class TableReader:
    """A table, open for reading. Iterating gives a Row for each row, good or bad, but the blank.

    With `prefer="true_"`, the columns true_x, true_y and true_z are read if there are such.
    """

    def __init__(self, path: str | os.PathLike[str], prefer: str = "") -> None:
        self.path = Path(path)
        self._files = ExitStack()
        self._stream: io.BufferedReader | None = None
        try:
            self._open(prefer)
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
        return len(self._layout.columns) - 1

    @property
    def position(self) -> int:
        """How many of `size` bytes the current pass has read."""
        if self._stream is None:
            return 0
        return self.size if self._stream.closed else self._stream.tell()

    def __iter__(self) -> Iterator[Row]:
        layout = self._layout
        pick, width = itemgetter(*layout.columns), len(layout.header)
        marks = {notation.mark or "." for notation in self._notations}
        plain, commas, unit = len(marks) == 1, marks == {","}, layout.time_unit
        for line, cells in self._split_rows():
            # Nearly every row is plain numbers, and takes this short way.
            if plain and len(cells) == width and "#" not in cells[0]:
                t, *texts = map(_swap_marks, pick(cells)) if commas else pick(cells)
                try:
                    row = line, plain_time(t.strip(), unit), tuple(map(float, texts)), ""
                except ValueError:
                    pass
                else:
                    yield row
                    continue
            if not self._is_filler(cells):
                yield line, *self._parse(cells)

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
        self._notations = [Notation("")] * len(self._layout.columns)
        if next(self._data(), None) is None:
            raise FileError(f"{self.path} has no rows")
        self._drop_empty_axes()
        self._learn_notations()
        self._require_a_good_row()
        self._warn_of_day_numbers()
        self._stream = None

    def _drop_empty_axes(self) -> None:
        """A sheet with the headings t, x, y, z and nothing under z has two dimensions."""
        columns = self._layout.columns
        while len(columns) > 2 and not any(
            len(cells) > columns[-1] and tidy(cells[columns[-1]]) for cells in self._data()
        ):
            name = tidy(self._layout.header[columns[-1]])
            logger.warning(f"{self.path}: the column {name} is empty, so it is left out")
            columns = columns[:-1]
        self._layout = self._layout._replace(columns=columns)

    def _learn_notations(self) -> None:
        sample = list(islice(self._data(), _SAMPLE_ROWS))
        columns = [[row[n] for row in sample if n < len(row)] for n in self._layout.columns]
        everything = [cell for column in columns for cell in column]
        common = notation_of(everything)
        if not common.mark and self._layout.delimiter == ";":
            # Semicolons are what spreadsheets write where the comma is the decimal mark.
            common = Notation("" if any("." in cell for cell in everything) else ",")
        own = map(notation_of, columns)
        self._notations = [one if one.mark and not common.mark else common for one in own]

    def _require_a_good_row(self) -> None:
        first = ""
        for line, _, _, problem in self:
            if not problem:
                return
            first = first or f"Line {line}: {problem}"
        raise FileError(f"{self.path} has no usable row. {first}")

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
        # Only numbers are read, so a legacy code page in other cells does no harm.
        try:
            self._stream = self._source.open("rb")
            with io.TextIOWrapper(self._stream, self._encoding, errors="replace") as text:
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
            if self._parse(following.split(delimiter))[0] is not None:
                break
            text += following
        return split(first, delimiter)

    def _data(self) -> Iterator[list[str]]:
        return (cells for _, cells in self._split_rows() if not self._is_filler(cells))

    def _is_filler(self, cells: list[str]) -> bool:
        """Whether this is a blank row, a rule of dashes, a comment or the header again."""
        if not any(tidy(cell).strip("-=:") for cell in cells) or _COMMENT.match(cells[0]):
            return True
        header = self._layout.header
        return len(cells) == len(header) and all(
            name_and_unit(cell) == name_and_unit(heading)
            for cell, heading in zip(cells, header, strict=True)
        )

    def _parse(self, cells: list[str]) -> tuple[int | None, tuple[float, ...], str]:
        layout = self._layout
        stamp, values, problems = None, [math.nan] * self.dimensions, []
        for axis, column in enumerate(layout.columns, -1):
            cell = cells[column].strip() if column < len(cells) else ""
            try:
                if axis < 0:
                    stamp = parse_time(cell, self._notations[0], layout.time_unit)
                else:
                    values[axis] = parse_number(cell, self._notations[axis + 1])
            except ValueError as error:
                shown = f" {cell[:50]!r}" if cell else ""
                problems.append(f"{name_and_unit(layout.header[column])[0]}{shown} {error}")
        if any(map(tidy, cells[len(layout.header) :])):
            values = [math.nan] * self.dimensions
            hint = ": decimal commas need semicolons between cells" * (layout.delimiter == ",")
            problems = [f"it has {len(cells)} cells, the header {len(layout.header)}{hint}"]
        return stamp, tuple(values), problems[0] if problems else ""


def _swap_marks(cell: str) -> str:
    """A decimal comma as a point. A point beside it makes the cell no plain number."""
    return cell.replace(".", "!").replace(",", ".")
