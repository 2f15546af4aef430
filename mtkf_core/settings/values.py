"""Parsers for the values of settings. Each returns the clean value or raises ValueError."""

from __future__ import annotations

import difflib
import math
import reprlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

LARGEST = 1e50  # of any number: products of several must still fit in a float
MAX_VALUES = 10_000  # in one list


class Parser(NamedTuple):
    kind: str  # as in Key
    parse: Callable[[Any], Any]


class Unset(float):
    """A default that reads as its number, but can be told from the same number given."""


def is_set(value: Any) -> bool:
    return value is not None and not isinstance(value, Unset)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` may be a misspelling of."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:200], by_lower_case, n=1)
    return by_lower_case[near[0]] if near else None


def number(low: float = 0.0, high: float = LARGEST, low_allowed: bool = True) -> Parser:
    """A float from `low` to `high`. Infinity passes only as `high` itself."""
    allowed = f"{'at least' if low_allowed else 'above'} {low:g}"
    if high < LARGEST:
        allowed += f" and at most {high:g}"

    def parse(value: Any) -> float:
        result = _float(value)
        if not (low <= result <= high and (low_allowed or result > low)):
            finite = "finite and " if result > high == LARGEST else ""
            raise ValueError(f"must be {finite}{allowed}, not {result:g}")
        return result

    return Parser("float", parse)


def positive(high: float = LARGEST) -> Parser:
    return number(0.0, high, low_allowed=False)


def integer(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        result = _float(value)
        if not (low <= result <= high and result.is_integer()):
            raise ValueError(f"must be a whole number from {low} to {high}, not {result:g}")
        return int(result)

    return Parser("int", parse)


def choice(*words: str) -> Parser:
    def parse(value: Any) -> str:
        word = _text(value).lower()
        if word not in words:
            raise ValueError(f"must be one of {', '.join(words)}, not {reprlib.repr(value)}")
        return word

    return Parser("text", parse)


def _float(value: Any) -> float:
    if not isinstance(value, bool | np.bool_) and np.isscalar(value):
        try:
            return float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            pass
    raise ValueError(f"must be a number, not {reprlib.repr(value)}")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text, not {reprlib.repr(value)}")
    return value.strip()


def _flag(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    raise ValueError(f"must be true or false, not {reprlib.repr(value)}")


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)


def _floats(value: Any) -> tuple[float, ...] | None:
    """A number, a list or a list of rows, as one flat tuple. An empty list means "not given"."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items: list[Any] = []
    for row in value if _is_list(value) else [value]:
        items.extend(row if _is_list(row) else [row])
        if len(items) > MAX_VALUES:
            raise ValueError(f"must hold at most {MAX_VALUES} numbers")
    numbers = tuple(_float(item) for item in items)
    if not all(abs(item) <= LARGEST for item in numbers):
        raise ValueError(f"must hold finite numbers, none larger than {LARGEST:g}")
    return numbers or None


def _extent(value: Any) -> tuple[float, ...] | None:
    sizes = _floats(value)
    if sizes and (len(sizes) > 2 or min(sizes) < 0.0):
        raise ValueError("must be one or two sizes of at least 0: across, and upright")
    return sizes


def _name(value: Any) -> str:
    """Text, for which a whole number may stand: 7 is "7"."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be text or a whole number, not {reprlib.repr(value)}")
    return value.strip()


def names(most: int = MAX_VALUES) -> Parser:
    """One name or a list of them, as a tuple. An empty one means "not given"."""

    def parse(value: Any) -> tuple[str, ...] | None:
        items = tuple(map(_name, value if _is_list(value) else [value]))
        if len(items) > most:
            raise ValueError(f"must hold at most {most} names, not {len(items)}")
        if any(items) and not all(items):
            raise ValueError("must not hold an empty name")
        return items if any(items) else None

    return Parser("texts", parse)


NAME = Parser("text", lambda value: _name(value) or None)
TEXT = Parser("text", lambda value: _text(value) or None)
FRAME = Parser("text", lambda value: _text(value).lstrip("/") or None)
FLAG = Parser("bool", _flag)
FLOATS = Parser("floats", _floats)
EXTENT = Parser("floats", _extent)


def square(values: tuple[float, ...], size: int) -> np.ndarray:
    """The matrix for a scalar, a diagonal or a flat row-major list."""
    if len(values) == size * size:
        return np.array(values).reshape(size, size)
    if len(values) in (1, size):
        return np.eye(size) * values
    counts = " or ".join(str(count) for count in sorted({1, size, size * size}))
    raise ValueError(f"needs {counts} values for a {size} by {size} matrix, not {len(values)}")


def covariance(values: tuple[float, ...], size: int, definite: bool = True) -> np.ndarray:
    """As `square`, for a matrix that must be symmetric and positive (semi-)definite."""
    matrix = square(values, size)
    largest = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-6 * largest:
        raise ValueError("must be symmetric")
    matrix = 0.5 * (matrix + matrix.T)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0.0] = math.sqrt(largest) or 1.0
    least = np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0]
    if not least > (1e-14 if definite else -1e-9):
        raise ValueError(f"must be positive {'definite' if definite else 'semi-definite'}")
    return matrix
