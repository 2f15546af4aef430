"""A table's file as rows of cells, whatever its encoding, delimiter and titles."""

from __future__ import annotations

import csv
import io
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
from mtkf_ros.files.cells import tidy
from mtkf_ros.files.table_layout import TUM, find_layout, is_numeric, name_and_unit, split
from mtkf_ros.files.text import detect_encoding

MAX_LINE_LENGTH = 100_000
MAX_HEADER_LINE = 200
MAX_LINES_IN_A_CELL = 50
# A spreadsheet's errors start with "#" too, and are bad cells rather than comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+$)|```)")


class TableText:
    """An open table, which can be read any number of times. `prefer` is as in TableReader."""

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

    def __enter__(self) -> TableText:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the copy that a pipe needs."""
        self._files.close()

    @property
    def position(self) -> int:
        """How many of `size` bytes the current pass has read."""
        if self._stream is None:
            return 0
        return self.size if self._stream.closed else self._stream.tell()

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
            self.layout = TUM
        else:
            top = [line for _, line in islice(self._lines(), MAX_HEADER_LINE)]
            self.layout = find_layout(top, self.path, prefer)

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

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number of each line below the header, and its cells."""
        delimiter = self.layout.delimiter
        lines = islice(self._lines(), self.layout.line, None)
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
        delimiter = self.layout.delimiter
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
            if len(cells) >= len(self.layout.header) and sum(map(is_numeric, cells)) > 1:
                break  # it is a row of its own
            text += following
        return split(first, delimiter)

    def data(self) -> Iterator[list[str]]:
        """The rows that are no filler."""
        return (cells for _, cells in self.rows() if not self.is_filler(cells))

    def is_filler(self, cells: list[str]) -> bool:
        """Whether this is a blank row, a rule of dashes, a comment or the header again."""
        if cells and cells[0][:1].isdigit():
            return False
        if not any(tidy(cell).strip("-=:") for cell in cells) or _COMMENT.match(cells[0]):
            return True
        header = self.layout.header
        return len(cells) == len(header) and all(
            name_and_unit(cell) == name_and_unit(heading)
            for cell, heading in zip(cells, header, strict=True)
        )
