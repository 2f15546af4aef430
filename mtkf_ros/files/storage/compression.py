"""Decompression that gives what it can of a stream that was cut short."""

from __future__ import annotations

import bz2
import sys
from pathlib import Path
from typing import Any

from lz4.frame import LZ4FrameDecompressor

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# No recorder writes chunks or messages near this size; a few damaged bytes can unpack to more.
MAX_BYTES = 1 << 31

_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_STEP = 1 << 20


def decompress(method: str, data: bytes, limit: int = MAX_BYTES) -> bytes:
    """The first `limit` bytes at most. Raises ValueError if they are damaged."""
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise ValueError(f"unknown compression {method!r}")
    parts = []
    room = min(limit, MAX_BYTES)
    try:
        while data and room:
            frame = _DECOMPRESSORS[method]()
            while room and not frame.eof and (part := frame.decompress(data, min(room, _STEP))):
                parts.append(part)
                room -= len(part)
                data = b""
            data = frame.unused_data if frame.eof else b""
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise ValueError(str(error)) from error
    return b"".join(parts)


def unpack_file(source: Path, target: Path) -> bool:
    """Write what can be read of a zstd file, and say whether that was all of it."""
    with zstd.open(source, "rb") as packed, target.open("wb") as unpacked:
        try:
            while block := packed.read1(_STEP):
                unpacked.write(block)
        except (zstd.ZstdError, EOFError):
            return False
    return True
