"""Numbers and times as people and spreadsheets write them. A ValueError says what is wrong."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Context, Decimal
from typing import NamedTuple

NANOSECONDS = 1_000_000_000
# Stamps are 64-bit nanoseconds, which reach the year 2262.
MAX_STAMP = 2**63 - 1

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x00\x1a"))
_TYPESET = {**_INVISIBLE, ord("\u2212"): "-", ord("\u2013"): "-", ord("\u2019"): "'"}
# One separator before three digits: 1,234 is about one, or about a thousand.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d*(?:[eE][+-]?\d+)?")
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_CLOCK = r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?"
_ISO = re.compile(
    rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?)(?:[T ]{_CLOCK})? ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?", re.I
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# With dots, or with the month in letters, the day comes first everywhere.
_DAY_FIRST = re.compile(
    rf"(\d\d?)(?:\.(\d\d?)\.|[ -]({'|'.join(_MONTHS)})[a-z]*[ -])(\d{{4}})\b", re.I
)
_EITHER_FIRST = re.compile(r"(\d\d?)([/-])(\d\d?)\2(\d{4})\b")
_LOCAL_DATE = re.compile(r"\d\d?([./-])\d\d?\1\d{2,4}\b")
_EXACT = Context(prec=60, traps=[])


def tidy(cell: str) -> str:
    """A cell without padding, invisible characters, typeset signs or a spreadsheet's wrapping."""
    cell = unicodedata.normalize("NFKC", cell).translate(_TYPESET).strip()
    return cell.removeprefix('="').strip("\"'").strip()


class Notation(NamedTuple):
    """A column's decimal mark ("" if unknown), and whether the other mark groups thousands."""

    mark: str
    grouped: bool = False


def notation_of(cells: Iterable[str]) -> Notation:
    """What those cells say that can be read in one way only."""
    marks, grouped = set(), False
    for cell in map(tidy, cells):
        if _EITHER.fullmatch(cell):
            continue
        if match := _GROUPED.fullmatch(cell):
            grouped |= match[1] in ".,"
            marks.add(match[2] or {".": ",", ",": "."}.get(match[1], ""))
        elif match := _DECIMAL.fullmatch(cell):
            marks.add(match[1])
    marks.discard("")
    return Notation(marks.pop(), grouped) if len(marks) == 1 else Notation("")


def _plain(cell: str, notation: Notation) -> str:
    """A tidy number with a decimal point and no grouping."""
    if match := _ACCOUNTING.fullmatch(cell):
        cell = f"-{match[1] or match[2]}"
    if match := _EITHER.fullmatch(cell):
        mark = match[1]
        if mark == (notation.mark or "."):
            return cell.replace(mark, ".")
        if notation.grouped:
            return cell.replace(mark, "")
        raise ValueError(
            f"may be {cell.replace(mark, '.')} or {cell.replace(mark, '')}: "
            "save the table with decimal points and no thousands separators"
        )
    if match := _GROUPED.fullmatch(cell):
        cell = cell.replace(match[1], "")
    return cell.replace(",", ".")


def parse_number(cell: str, notation: Notation) -> float:
    """The number in a cell. NaN and infinity are numbers."""
    text = _plain(tidy(cell), notation)
    try:
        return float(text)
    except ValueError:
        raise ValueError("is not a number" if text else "is empty") from None


def parse_time(cell: str, notation: Notation, unit: int = NANOSECONDS) -> int:
    """Exact nanoseconds, from a number of `unit` nanoseconds, an ISO 8601 time or a clock's."""
    text = _year_first(tidy(cell))
    if match := _ISO.fullmatch(text):
        stamp = _from_iso(match)
    elif match := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?", text):
        stamp = _from_clock(*match.groups())
    elif _LOCAL_DATE.match(text):
        raise ValueError("may put the day or the month first: write it as 2024-12-31T23:59:59.5")
    else:
        stamp = plain_time(_plain(text, notation), unit)
    if abs(stamp) > MAX_STAMP:
        raise ValueError("is outside the years 1678 to 2261")
    return stamp


def plain_time(text: str, unit: int) -> int:
    """Exact nanoseconds, from a number of `unit` nanoseconds with a decimal point."""
    stamp = _EXACT.multiply(_EXACT.create_decimal(text), unit)
    if stamp.is_nan():
        raise ValueError("is neither seconds nor an ISO 8601 time" if text else "is empty")
    if stamp.copy_abs() > MAX_STAMP:
        raise ValueError(
            "is too large: if it is not in seconds, name the column 't [ms]' or 't [ns]'"
        )
    return round(stamp)


def _year_first(text: str) -> str:
    """A time whose date is in ISO's order, if it can be read in one way only."""
    if match := _DAY_FIRST.match(text):
        day, month, name, year = match.groups()
        return f"{year}-{month or _MONTHS.index(name.lower()) + 1}-{day}{text[match.end() :]}"
    if match := _EITHER_FIRST.match(text):
        low, high = sorted((int(match[1]), int(match[3])))
        if high > 12 or high == low:
            return f"{match[4]}-{low}-{high}{text[match.end() :]}"
    return text


def _from_clock(*parts: str | None) -> int:
    hours, minutes, seconds, fraction = (part or "0" for part in parts)
    whole = int(hours) * 3600 + int(minutes) * 60 + int(seconds)
    return whole * NANOSECONDS + round(Decimal(f"0.{fraction}") * NANOSECONDS)


def _from_iso(match: re.Match[str]) -> int:
    """A time without a zone is taken as UTC, so that it means the same on every machine."""
    year, month, day, *clock, sign, zone_hours, zone_minutes = match.groups()
    try:
        date = datetime(int(year), int(month), int(day))
    except ValueError:
        raise ValueError("is no date") from None
    zone = _from_clock(zone_hours, zone_minutes, None, None) * (-1 if sign == "-" else 1)
    days = (date - datetime(1970, 1, 1)) // timedelta(days=1)
    return days * 86_400 * NANOSECONDS + _from_clock(*clock) - zone
