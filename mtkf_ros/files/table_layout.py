"""Finding a table's header and its delimiter."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mtkf_ros.files import FileError
from mtkf_ros.files.cells import tidy
from mtkf_ros.input.mapping.items import UNITS, split_unit

TIME_NAMES = ("t", "time", "timestamp", "stamp", "__time")

# None stands for runs of spaces. A comma may be a decimal mark, so it comes late.
_DELIMITERS = (";", "\t", "|", ",", None)
_UNIT = re.compile(
    "|".join(re.escape(unit) for known, *_ in UNITS.values() for unit in known) + "|kg|units?", re.I
)
_NUMERIC = re.compile(r"[-+(]?[.,]?\d[-+\d.,:/ '()TZeE]*|[-+]?(nan|inf)", re.I)


class Layout(NamedTuple):
    """The number of the last line above the data, and the headings: "" if there are none."""

    line: int
    delimiter: str | None
    header: list[str]


TUM = Layout(0, None, ["t", "x", "y", "z", "qx", "qy", "qz", "qw"])


def split(line: str, delimiter: str | None, strict: bool = False) -> list[str]:
    """A line's cells. Raises csv.Error if `strict` and a quote is left open."""
    if '"' not in line:
        return line.split(delimiter)
    text = line.strip() if delimiter is None else line.rstrip("\n")
    return next(
        csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True, strict=strict)
    )


def heading(cell: str) -> str:
    """A header's cell without the comment sign before it."""
    return tidy(tidy(cell).lstrip("#%"))


def name_and_unit(cell: str) -> tuple[str, str]:
    """("x", "m") for a heading such as "X [m]" or "# x (m)"."""
    return split_unit(heading(cell).casefold())


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return _NUMERIC.fullmatch(tidy(cell)) is not None


def find_layout(lines: Sequence[str], path: Path, prefer: str) -> Layout:
    """The layout of a table that begins with these lines. Those above its header are titles."""
    if not any(map(tidy, lines)):
        raise FileError(f"{path} is empty")
    layout = _by_names(lines, prefer)
    if layout is None and _is_binary(lines):
        raise FileError(f"{path} is neither a bag nor a table of text")
    layout = layout or _by_numbers(lines, 2) or _by_numbers(lines, 1)
    if layout is None and sum(bool(tidy(line)) for line in lines) == 1:
        raise FileError(f"{path} has no rows")
    if layout is None:
        likeliest = max(lines[:10], key=lambda line: len(re.findall(r"[,;\t|]", line)))
        raise FileError(no_header(path, likeliest))
    number, delimiter, header = layout
    if delimiter is None and any(header):
        # Here a comment sign or a unit is set off by a space, yet is no column.
        header = re.sub(r" (?=[\[(])", "", " ".join(header).lstrip("#% ")).split()
    below = split(lines[number], delimiter) if number < len(lines) else []
    if len(below) == len(header) and _are_units(below):
        units = [tidy(cell).strip("[()]") for cell in below]
        header = [
            f"{tidy(name)}[{unit}]"
            if unit not in ("", "-") and not name_and_unit(name)[1]
            else name
            for name, unit in zip(header, units, strict=True)
        ]
        number += 1
    return Layout(number, delimiter, header)


def no_header(path: Path, line: str) -> str:
    return (
        f"{path} has no header that names the columns t and x, such as 't,x,y'. "
        f"It has {line.strip()[:200]!r}"
    )


def _is_binary(lines: Sequence[str]) -> bool:
    """A log that was cut off may hold a block of zeros too, but its other lines are text."""
    if not any("\x00" in line for line in lines):
        return False
    texts = [line for line in lines if not re.search(r"[\x00-\x08]|\\x[89a-f]", line.strip("\x00"))]
    return len(lines) < 3 or len(texts) < 0.75 * len(lines)


def _by_names(lines: Sequence[str], prefer: str) -> Layout | None:
    """The header that names t and x."""
    found = None
    for number, line in enumerate(lines, 1):
        for delimiter in (",", *_DELIMITERS):
            header = split(line, delimiter)
            names = {name_and_unit(cell)[0] for cell in header}
            if names.intersection(TIME_NAMES) and names & {"x", f"{prefer}x"}:
                # A title may mention t and x too: the last such line above the data counts.
                found = Layout(number, delimiter, header)
                break
        else:
            if found and not line.lstrip().startswith(("#", "%")) and re.search(r"\d", line):
                break
    return found


def _by_numbers(lines: Sequence[str], least: int) -> Layout | None:
    """The line of names above the first rows with `least` numbers, or no header if none is."""
    tables = {delimiter: [split(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    data = {
        delimiter: [k for k, row in enumerate(rows) if sum(map(is_numeric, row)) >= least]
        for delimiter, rows in tables.items()
    }
    most = max(map(len, data.values()))
    if not most:
        return None
    delimiter = next(one for one in _DELIMITERS if 2 * len(data[one]) > most)
    rows, widths = tables[delimiter], [len(tables[delimiter][k]) for k in data[delimiter]]
    usual = max(widths, key=widths.count)
    first = next(k for k in data[delimiter] if 2 * len(rows[k]) > usual)  # a title is narrower
    for number in range(first, 0, -1):
        row = rows[number - 1]
        names = [cell for cell in row if tidy(cell).strip("-=:")]
        above = rows[number - 2] if number > 1 and len(rows[number - 2]) == len(row) else []
        is_bad_data = any(map(is_numeric, row)) and all(map(tidy, above))  # such as 0.1,a0,n/a
        if above and (_are_units(row) or is_bad_data):
            continue
        if len(names) >= least and 2 * sum(map(is_numeric, names)) < len(names):
            return Layout(number, delimiter, row)
    return Layout(first, delimiter, [""] * usual)


def _are_units(row: list[str]) -> bool:
    """Whether a row is the units of the headings above it, and not a row of missing values."""
    cells = [tidy(cell).strip("[()]") for cell in row]
    has_number = any(re.match(r"[+-]?[.,]?\d", cell) for cell in cells)
    return not has_number and any(map(_UNIT.fullmatch, cells))
