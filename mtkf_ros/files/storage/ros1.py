"""ROS 1 bags, as specified at https://wiki.ros.org/Bags/Format/2.0."""

from __future__ import annotations

from collections.abc import Iterator
from struct import Struct, iter_unpack, unpack

from mtkf_ros.files import FileError
from mtkf_ros.files.storage.base import MALFORMED, Channel, Chunk, ChunkedStorage, Record
from mtkf_ros.files.storage.compression import decompress
from mtkf_ros.files.storage.limits import MAX_RECORDS, check_size, too_many

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_LENGTH = Struct("<I").unpack_from
_MAX_HEADER = 1 << 16
_MAX_FIELDS = 1 << 24  # bytes, most of them a definition

Fields = dict[bytes, bytes]


def _fields(data: bytes, at: int, end: int) -> Fields:
    if end - at > _MAX_FIELDS:
        raise ValueError("a header is too long")
    fields = {}
    while at < end:
        start = at + 4
        at = start + _LENGTH(data, at)[0]
        name, _, value = data[start:at].partition(b"=")
        fields[name] = value
    return fields


def _record(data: bytes, at: int) -> tuple[Fields, int, int]:
    """A record's header, and where its body starts and ends."""
    header_end = at + 4 + _LENGTH(data, at)[0]
    start = header_end + 4
    end = start + _LENGTH(data, header_end)[0]
    return _fields(data, at + 4, header_end), start, end


def _nanoseconds(field: bytes) -> int:
    seconds, nanoseconds = unpack("<II", field)
    return seconds * 1_000_000_000 + nanoseconds


def _is_unfinished(header: Fields, length: int) -> bool:
    """The recorder fills in a chunk's sizes when it closes it: until then they are 0."""
    return header[b"op"] == _CHUNK and length == 0 and header[b"compression"] != b"none"


class Ros1Storage(ChunkedStorage):
    """A ROS 1 bag, with or without its index."""

    def _read_index(self) -> None:
        header, _, _ = _record(self.read(len(MAGIC), _MAX_HEADER), 0)
        if header.get(b"encryptor"):
            raise FileError(f"{self.path} is encrypted: run `rosbag decrypt` on it")
        (index_at,) = unpack("<Q", header[b"index_pos"])
        index, at, found = self.read(index_at or self.size, self.size), 0, []
        while at < len(index):
            fields, start, at = _record(index, at)
            if at > len(index):
                raise ValueError("the index is incomplete")
            if fields[b"op"] == _CONNECTION:
                self._declare(fields, index[start:at])
            elif fields[b"op"] == _CHUNK_INFO:
                counts = dict(iter_unpack("<II", index[start:at]))
                self.counts.update(counts)
                (offset,) = unpack("<Q", fields[b"chunk_pos"])
                found.append((offset, _nanoseconds(fields[b"start_time"]), frozenset(counts)))
        if not 0 < index_at <= self.size or len(found) != _LENGTH(header[b"chunk_count"])[0]:
            raise ValueError("the index is missing")
        found.sort()
        ends = [offset for offset, _, _ in found[1:]] + [index_at]
        for (offset, first_time, channels), end in zip(found, ends, strict=False):
            self.chunks.append(Chunk(first_time, offset, end - offset, channels))

    def _walk(self) -> Iterator[tuple[int, int, bool]]:
        self.report("is cut short, or was never closed")
        at = len(MAGIC)
        with self.path.open("rb") as stream:
            while at < self.size:
                start = stream.seek(at)
                try:
                    head = stream.read(4)
                    head += stream.read(min(_LENGTH(head)[0], _MAX_HEADER) + 4)
                    header, body, end = _record(head, 0)
                    at = self.size if _is_unfinished(header, end - body) else at + end
                except MALFORMED:
                    break
                yield start, at, header[b"op"] == _CHUNK

    def _parse(
        self, data: bytes, wanted: frozenset[int] | None, records: list[Record], inner: bool = False
    ) -> None:
        at, size = 0, len(data)
        while at < size:
            header, start, at = _record(data, at)
            kind = header[b"op"]
            if kind == _CHUNK and not inner:
                declared = _LENGTH(header[b"size"])[0]
                check_size(declared)
                if _is_unfinished(header, at - start):
                    at, declared = size, None
                method = header[b"compression"].decode()
                content = decompress(method, memoryview(data)[start:at], declared)
                self._parse(content, wanted, records, inner=True)
                if len(content) != declared:
                    raise ValueError("a chunk is incomplete")
            elif at > size or kind == _CHUNK:
                raise ValueError("a record is incomplete")
            elif kind == _MESSAGE:
                (channel,) = _LENGTH(header[b"conn"])
                if wanted is None or channel in wanted:
                    records.append((_nanoseconds(header[b"time"]), channel, data[start:at]))
                    if len(records) > MAX_RECORDS:
                        raise too_many()
            elif kind == _CONNECTION:
                self._declare(header, data[start:at])

    def _declare(self, header: Fields, body: bytes) -> None:
        fields = _fields(body, 0, len(body))
        texts = (header[b"topic"], fields[b"type"], fields[b"message_definition"])
        topic, name, definition = (text.decode(errors="replace") for text in texts)
        channel = Channel(topic, name, definition, "ros1")
        self.remember(self.channels, _LENGTH(header[b"conn"])[0], channel)
