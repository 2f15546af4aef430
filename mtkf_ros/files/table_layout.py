"""Finding a table's header, its delimiter and the columns that matter."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mtkf_ros.files import FileError
from mtkf_ros.files.cells import NANOSECONDS, tidy

# None stands for runs of spaces.
_DELIMITERS = (",", ";", "\t", "|", None)
_TIME_NAMES = ("t", "time", "timestamp", "stamp")
_TIME_UNITS = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds", "utc"), NANOSECONDS),
    "ms": 1_000_000,
    "us": 1000,
    "\u03bcs": 1000,
    "ns": 1,
}
_UNIT = re.compile(r"[mun\u03bc]?s|sec(ond)?s?|[kcm]?m|met(re|er)s?|ft|px|kg|units?", re.I)
_NAME_AND_UNIT = re.compile(r"(\w+) ?[\[(](.*)[\])]")


class Layout(NamedTuple):
    """The header's line number and cells, and the places of t, x and any y and z among them."""

    line: int
    delimiter: str | None
    header: list[str]
    columns: list[int]
    time_unit: int = NANOSECONDS


TUM = Layout(0, None, ["t", "x", "y", "z", "qx", "qy", "qz", "qw"], [0, 1, 2, 3])


def split(line: str, delimiter: str | None, strict: bool = False) -> list[str]:
    """A line's cells. Raises csv.Error if `strict` and a quote is left open."""
    if '"' not in line:
        return line.split(delimiter)
    text = line.strip() if delimiter is None else line.rstrip("\n")
    return next(
        csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True, strict=strict)
    )


def name_and_unit(cell: str) -> tuple[str, str]:
    """("x", "m") for a heading such as "X [m]" or "# x (m)"."""
    text = tidy(tidy(cell).lstrip("#%")).casefold()
    match = _NAME_AND_UNIT.fullmatch(text)
    return (match[1], match[2].strip()) if match else (text, "")


def find_layout(lines: Sequence[str], path: Path, prefer: str) -> Layout:
    """The layout of a table that begins with these lines. Those above its header are titles."""
    found = None
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            header = split(line, delimiter)
            names = [name_and_unit(cell)[0] for cell in header]
            prefix = prefer if f"{prefer}x" in names else ""
            time = next((name for name in _TIME_NAMES if name in names), None)
            if time and f"{prefix}x" in names:
                # A title may mention t and x too: the last such line above the data counts.
                axes = [prefix + axis for axis in "xyz"]
                found = (number, delimiter, header, [time, *axes])
                break
        else:
            if found and not line.lstrip().startswith(("#", "%")) and re.search(r"\d", line):
                break
    if found is None:
        raise FileError(_why_no_header(lines, path))
    number, delimiter, header, wanted = found
    below = split(lines[number], delimiter) if number < len(lines) else []
    units = [tidy(cell).strip("[()]") for cell in below]
    if len(units) == len(header) and _are_units(units):
        header = [
            f"{tidy(name)}[{unit}]"
            if unit not in ("", "-") and not name_and_unit(name)[1]
            else name
            for name, unit in zip(header, units, strict=True)
        ]
        number += 1
    return _layout(path, number, delimiter, header, wanted)


def _are_units(cells: list[str]) -> bool:
    """Whether a row is the units of the headings above it, and not a row of missing values."""
    has_number = any(re.match(r"[+-]?[.,]?\d", cell) for cell in cells)
    return not has_number and any(map(_UNIT.fullmatch, cells))


def _layout(
    path: Path, line: int, delimiter: str | None, header: list[str], wanted: list[str]
) -> Layout:
    if delimiter is None:
        # Here a comment sign or a unit is set off by a space, yet is no column.
        header = re.sub(r" (?=[\[(])", "", " ".join(header).lstrip("#% ")).split()
    names, units = zip(*map(name_and_unit, header), strict=True)
    if wanted[3] in names and wanted[2] not in names:
        raise FileError(f"{path}, line {line}: there is a column {wanted[3]} but no {wanted[2]}")
    columns = []
    for name in filter(names.__contains__, wanted):
        places = [n for n, other in enumerate(names) if other == name]
        # Beside t, a column T is another quantity.
        places = [n for n in places if tidy(header[n]) == name] or places
        if len(places) > 1:
            raise FileError(f"{path}, line {line}: several columns are named {name}: keep one")
        columns.append(places[0])
    time_unit = units[columns[0]]
    if time_unit not in _TIME_UNITS:
        raise FileError(f"{path}, line {line}: the time unit {time_unit!r} is not s, ms, us or ns")
    if len({units[n] for n in columns[1:]} - {""}) > 1:
        raise FileError(f"{path}, line {line}: the coordinates are in different units")
    return Layout(line, delimiter, header, columns, _TIME_UNITS[time_unit])


def _why_no_header(lines: Sequence[str], path: Path) -> str:
    filled = [line.strip() for line in lines if tidy(line)]
    if not filled:
        return f"{path} is empty"
    if any("\x00" in line for line in filled):
        return f"{path} is neither a bag nor a table of text"
    likeliest = max(filled[:10], key=lambda line: len(re.findall(r"[,;\t|]", line)))
    return (
        f"{path} has no header that names the columns t and x, such as 't,x,y'. "
        f"It has {likeliest[:200]!r}"
    )
