"""MCAP files, as specified at https://mcap.dev/spec."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from struct import Struct, iter_unpack, unpack_from
from zlib import crc32

from mtkf_ros.files.storage.base import Channel, Chunk, ChunkedStorage, Record
from mtkf_ros.files.storage.compression import decompress
from mtkf_ros.files.storage.limits import MAX_HELD, MAX_RECORDS, check_size, too_many

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_PREFIX = Struct("<BQ")  # every record's opcode and length
_MESSAGE_HEAD = Struct("<H4xQ8x")  # channel and log time
_TAIL = Struct("<BQQ8xI8s")  # the footer record and the closing magic


def _sized(data: memoryview, at: int) -> tuple[memoryview, int]:
    """A field that starts with its length, and where the next one starts."""
    end = at + 4 + unpack_from("<I", data, at)[0]
    if end > len(data):
        raise ValueError("a field is longer than its record")
    return data[at + 4 : end], end


def _texts(data: memoryview, at: int, count: int) -> Iterator[str]:
    for _ in range(count):
        field, at = _sized(data, at)
        yield str(field[:MAX_HELD], errors="replace")


class McapStorage(ChunkedStorage):
    """An MCAP file, with or without its summary."""

    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        super().__init__(path)

    def _read_index(self) -> None:
        opcode, _, start, checksum, magic = _TAIL.unpack(
            self.read(self.size - _TAIL.size, _TAIL.size).rjust(_TAIL.size)
        )
        if (opcode, magic) != (_FOOTER, MAGIC):
            self.report("is cut short")
            raise ValueError("no footer")
        summary = self.read(start or self.size, self.size - start - len(MAGIC) - 4)
        if checksum and crc32(summary) != checksum:
            raise ValueError("the summary is damaged")
        at, view, declared = 0, memoryview(summary), []
        while summary[at] != _FOOTER:
            opcode, length = _PREFIX.unpack_from(summary, at)
            at += _PREFIX.size + length
            body = view[at - length : at]
            if opcode == _CHUNK_INDEX:
                first_time, offset, size = unpack_from("<Q8xQQ", body)
                channels = frozenset(n for (n,) in iter_unpack("<H8x", _sized(body, 32)[0]))
                self.chunks.append(Chunk(first_time, offset, size, channels))
            elif opcode == _STATISTICS:
                self.counts.update(dict(iter_unpack("<HQ", _sized(body, 42)[0])))
            elif opcode == _CHANNEL:
                declared.append(body)
            else:
                self._declare(opcode, body)
        # Each part of a summary is optional, and the parts come in any order.
        for body in declared:
            schema = unpack_from("<H", body, 2)[0]
            if schema and schema not in self._schemas:
                raise ValueError("the summary leaves out a schema")
            self._declare(_CHANNEL, body)
        if not (self.chunks and self.counts and self.counts.keys() <= self.channels.keys()):
            raise ValueError("the summary leaves out what is needed")

    def _walk(self) -> Iterator[tuple[int, int, bool]]:
        at = len(MAGIC)
        with self.path.open("rb") as stream:
            while at + _PREFIX.size <= self.size:
                start = stream.seek(at)
                opcode, length = _PREFIX.unpack(stream.read(_PREFIX.size))
                if opcode in (_DATA_END, _FOOTER):
                    break
                if opcode == 0:
                    self.report(f"is damaged after byte {at}")
                    break
                at += _PREFIX.size + length
                yield start, at, opcode == _CHUNK

    def _parse(
        self, data: bytes, wanted: frozenset[int] | None, records: list[Record], inner: bool = False
    ) -> None:
        at, size = 0, len(data)
        prefix, head, append = _PREFIX.unpack_from, _MESSAGE_HEAD.unpack_from, records.append
        while at < size:
            opcode, length = prefix(data, at)
            start = at + 9
            at = start + length
            if opcode == _MESSAGE and at <= size and length >= 22:
                channel, time = head(data, start)
                if wanted is None or channel in wanted:
                    append((time, channel, data[start + 22 : at]))
                    if len(records) > MAX_RECORDS:
                        raise too_many()
            elif opcode == _CHUNK and not inner:
                self._parse_chunk(memoryview(data)[start:at], wanted, records)
            elif at > size or opcode in (0, _MESSAGE, _CHUNK):
                raise ValueError("a record is incomplete")
            else:
                self._declare(opcode, memoryview(data)[start:at])

    def _parse_chunk(
        self, body: memoryview, wanted: frozenset[int] | None, records: list[Record]
    ) -> None:
        size, checksum = unpack_from("<16xQI", body)
        check_size(size)
        method, at = _sized(body, 28)
        packed_size = unpack_from("<Q", body, at)[0]
        data = decompress(str(method, "ascii"), body[at + 8 : at + 8 + packed_size], size)
        if len(data) == size and checksum and crc32(data) != checksum:
            raise ValueError("a chunk fails its checksum")
        self._parse(data, wanted, records, inner=True)
        if len(data) != size:
            raise ValueError("a chunk is incomplete")

    def _declare(self, opcode: int, body: memoryview) -> None:
        if opcode == _SCHEMA:
            name, _, definition = _texts(body, 2, 3)
            self.remember(self._schemas, unpack_from("<H", body)[0], (name, definition))
        elif opcode == _CHANNEL:
            number, schema = unpack_from("<HH", body)
            topic, encoding = _texts(body, 4, 2)
            name, definition = self._schemas.get(schema, ("", ""))
            self.remember(self.channels, number, Channel(topic, name, definition, encoding))
