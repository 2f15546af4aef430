"""Decompression within limits, which gives what it can of a stream that was cut short."""

from __future__ import annotations

import bz2
import sys
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from lz4.frame import LZ4FrameDecompressor

from mtkf_ros.files.storage.limits import MAX_BYTES, MAX_RATIO, TooLarge, check_size

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_STEP = 1 << 20


def decompress(method: str, data: bytes | memoryview, size: int | None = None) -> bytes:
    """At most the `size` bytes that were declared. Raises TooLarge, or ValueError at damage."""
    if method in ("", "none"):
        return bytes(data)
    if method not in _DECOMPRESSORS:
        raise ValueError(f"unknown compression {method!r}")
    if size is None:
        check_size(_declared_size(data))
    else:
        check_size(size)
    unpacked, room = BytesIO(), MAX_BYTES + 1 if size is None else size
    rest, frame = memoryview(data), _DECOMPRESSORS[method]()
    try:
        while room and (rest or not (frame.eof or frame.needs_input)):
            block: bytes | memoryview = b""
            if frame.eof:
                frame = _DECOMPRESSORS[method]()
            if frame.needs_input:  # in steps, since a decompressor copies what it has not used
                block = rest[:_STEP]
            room -= unpacked.write(frame.decompress(block, min(room, _STEP)))
            rest = rest[len(block) :]
            if frame.eof and frame.unused_data:
                rest = memoryview(data)[-len(rest) - len(frame.unused_data) :]
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise ValueError(str(error)) from error
    check_size(unpacked.tell())
    return unpacked.getvalue()


def unpack_file(source: Path, target: Path) -> bool:
    """Write what can be read of a zstd file, and say whether that was all of it."""
    limit = max(MAX_BYTES, MAX_RATIO * source.stat().st_size)
    with source.open("rb") as stream:
        size = _declared_size(stream.read(_STEP))
    with zstd.open(source, "rb") as packed, target.open("wb") as unpacked:
        try:
            while size <= limit and (block := packed.read1(_STEP)):
                unpacked.write(block)
                size = max(size, unpacked.tell())
        except (zstd.ZstdError, EOFError):
            return False
    if size > limit:
        target.unlink()
        raise TooLarge(
            f"it unpacks to more than the limit of {MAX_RATIO:,} times its size. "
            "If that is right, unpack it with `zstd -d`"
        )
    return True


def _declared_size(data: bytes | memoryview) -> int:
    """What a zstd frame says that it unpacks to, or 0."""
    with suppress(zstd.ZstdError):
        return zstd.get_frame_info(data).decompressed_size or 0
    return 0
