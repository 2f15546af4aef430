"""Rows straight from a damaged SQLite file's pages: https://sqlite.org/fileformat.html.

SQLite reaches rows through interior pages, which it writes after the rows that they point to. So
a file that lost its end can lose most of its rows to a query, though their pages are whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from struct import unpack_from

from mtkf_ros.files.storage.base import MALFORMED

Value = int | bytes | str | None

_TABLE_LEAF = 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}


def _geometry(path: Path) -> tuple[int, int, int]:
    """The page size, how much of a page is usable, and how many pages there should be."""
    with path.open("rb") as stream:
        size, reserved, pages = unpack_from(">16xH2xB7xI", stream.read(100))
    size = 65536 if size == 1 else size
    return size, size - reserved, pages


def is_cut_short(path: Path) -> bool:
    """Whether the file is shorter than its header says."""
    size, _, pages = _geometry(path)
    return path.stat().st_size < size * pages


def table_rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """The number and values of every whole row, of whichever table."""
    size, usable, _ = _geometry(path)
    file_size = path.stat().st_size
    with path.open("rb") as stream:

        def page(number: int) -> bytes:
            if not 1 < number <= file_size // size:
                raise ValueError("no such page")
            stream.seek((number - 1) * size)
            return stream.read(usable)

        for leaf in map(page, range(2, file_size // size + 1)):
            cells = unpack_from(">H", leaf, 3)[0]
            if leaf[0] != _TABLE_LEAF or 8 + 2 * cells > usable:
                continue
            for at in unpack_from(f">{cells}H", leaf, 8):
                with suppress(*MALFORMED):
                    length, at = _varint(leaf, at)
                    number, at = _varint(leaf, at)
                    if length < file_size:
                        yield number, _values(_payload(leaf, at, length, page))


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Nine-byte values, from 2**56 up, are no length or row number of a bag."""
    value = 0
    for end, byte in enumerate(data[at : at + 8], at + 1):
        value = value << 7 | byte & 127
        if byte < 128:
            return value, end
    raise ValueError("not a number")


def _payload(leaf: bytes, at: int, length: int, page: Callable[[int], bytes]) -> bytes:
    """A row's bytes: those in its leaf, then those in its chain of overflow pages."""
    most, least = len(leaf) - 35, (len(leaf) - 12) * 32 // 255 - 23
    if length <= most:
        return leaf[at : at + length]
    local = least + (length - least) % (len(leaf) - 4)
    local = local if local <= most else least
    payload = bytearray(leaf[at : at + local])
    (following,) = unpack_from(">I", leaf, at + local)
    while len(payload) < length:
        overflow = page(following)
        (following,) = unpack_from(">I", overflow)
        payload += overflow[4:]
    return bytes(payload[:length])


def _values(payload: bytes) -> list[Value]:
    start, at = _varint(payload, 0)
    header_end = start
    values: list[Value] = []
    while at < header_end:
        kind, at = _varint(payload, at)
        if kind in (0, 8, 9):
            values.append(kind - 8 if kind else None)
            continue
        length = (kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES[kind]
        field = payload[start : start + length]
        start += length
        if kind < 12:
            values.append(int.from_bytes(field, "big", signed=True))
        else:
            values.append(field.decode() if kind % 2 else field)
    if start != len(payload):
        raise ValueError("the row's length is wrong")
    return values
