"""Finding out how a text file is encoded."""

from __future__ import annotations

import codecs
from pathlib import Path

from mtkf_ros.files import FileError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_STARTS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89MCAP": "a bag",
    b"SQLite format": "a bag",
    b"#ROSBAG": "a bag",
}


def detect_encoding(start: bytes, path: Path, wanted: str) -> str:
    """The encoding of a file that starts so, and should be `wanted`. Unmarked 8-bit is UTF-8."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for magic, kind in _BINARY_STARTS.items():
        if start.startswith(magic):
            raise FileError(f"{path} is {kind}, not {wanted}")
    head = start[:256]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
