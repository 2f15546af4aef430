"""Named fields on a stretch of a vector of floats.

A filter's whole state is one vector, so that a checkpoint is a copy. A record gives part of it
names and types. Under NumPy it is a ctypes structure, and under Numba a pointer to the same bytes.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from mtkf_core.algebra import Vector

Record = ctypes.Structure
Kind = TypeVar("Kind", bound=Record)

VIEWERS: dict[Callable[..., Record], type[Record]] = {}
_FIELD_TYPES: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}


def record(kind: type[Kind]) -> type[Kind]:
    """Make a class's annotations its fields: floats, ints, bools and other records."""
    hints = get_type_hints(kind)
    kind._fields_ = [(name, _FIELD_TYPES.get(hint, hint)) for name, hint in hints.items()]
    return kind


def length(kind: type[Record]) -> int:
    """How many floats a record takes up."""
    return -(-ctypes.sizeof(kind) // 8)


def viewer(kind: type[Kind]) -> Callable[[Vector, int], Kind]:
    """A kernel that gives the record at some place in a vector. Writes go to the vector."""

    def view(flat: Vector, start: int) -> Kind:
        return kind.from_buffer(flat, 8 * start)  # type: ignore[arg-type]

    VIEWERS[view] = kind
    return view
