"""What the containers have in common."""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from mtkf_ros.files import FileError
from mtkf_ros.files.storage import limits

# The log time in nanoseconds, the channel's number and the serialised message.
Record = tuple[int, int, bytes]

# What parsing raises on bytes that are not what the format says.
MALFORMED = (struct.error, ValueError, KeyError, IndexError, OverflowError, RecursionError)

_TIME, _CONTENT = itemgetter(0), itemgetter(2)


class Channel(NamedTuple):
    """One publisher's topic. `definition` is empty where the file embeds none."""

    topic: str
    type: str
    definition: str
    encoding: str


class Storage(ABC):
    """One file of a bag. `problems` says what is wrong with it, without naming it."""

    def __init__(self) -> None:
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.problems: list[str] = []

    @abstractmethod
    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        """The records of these channels, by log time, and as recorded where times are equal."""

    def report(self, problem: str) -> None:
        """Note a problem, once."""
        if problem not in self.problems:
            self.problems.append(problem)

    def check_count(self, missing: int) -> None:
        """Note that listed messages were not found, unless the reason is known already."""
        if missing > 0 and not self.problems:
            self.report("is damaged: it holds fewer messages than it lists")


class Chunk(NamedTuple):
    """A run of bytes that holds whole records. `channels` is empty where they are not known."""

    first_time: int
    offset: int
    length: int
    channels: frozenset[int]


class ChunkedStorage(Storage):
    """A file of chunks, whose spans of time may overlap."""

    # Records outside any chunk are read in runs of about this many bytes.
    RUN = 1 << 20

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.size = path.stat().st_size
        self.chunks: list[Chunk] = []
        self._declared = 0
        try:
            self._read_index()
        except FileError:
            raise
        except MALFORMED:
            self.channels, self.chunks, self._declared = {}, [], 0
            listed, self.counts = self.counts.total(), Counter()
            self._build_index()
            self.check_count(listed - sum(self.counts[number] for number in self.channels))
        self.chunks.sort(key=attrgetter("first_time", "offset"))

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        wanted = frozenset(wanted)
        pending: list[Record] = []
        for chunk in self.chunks:
            if chunk.channels and wanted.isdisjoint(chunk.channels):
                continue
            due = bisect_right(pending, chunk.first_time, key=_TIME)
            waiting = sum(map(len, map(_CONTENT, pending[due:])))
            if waiting + limits.RECORD_COST * (len(pending) - due) > limits.MAX_HELD:
                due = len(pending)  # out of order, rather than without bound
            yield from pending[:due]
            del pending[:due]
            pending += self._load(chunk.offset, chunk.length, wanted)
            pending.sort(key=_TIME)
        yield from pending

    def read(self, offset: int, length: int) -> bytes:
        """Up to `length` bytes of the file. It is not held open: a bag may have thousands."""
        if not 0 <= offset < self.size:
            return b""
        with self.path.open("rb") as stream:
            stream.seek(offset)
            return stream.read(max(0, min(length, self.size - offset, limits.MAX_BYTES + self.RUN)))

    def remember(self, table: dict[int, Any], number: int, texts: tuple[str, ...]) -> None:
        """Keep the first declaration of a schema or a channel."""
        if number not in table:
            self._declared += sum(map(len, texts)) + limits.RECORD_COST
            if self._declared > limits.MAX_HELD:
                limit = limits.MAX_HELD // limits.MIB
                raise limits.TooLarge(f"its definitions pass the limit of {limit} MiB")
            table[number] = texts

    def _build_index(self) -> None:
        for offset, length in self._runs():
            if records := self._load(offset, length, None):
                counts = Counter(record[1] for record in records)
                self.counts.update(counts)
                first_time = min(map(_TIME, records))
                self.chunks.append(Chunk(first_time, offset, length, frozenset(counts)))
                del records  # before the next chunk is loaded

    def _runs(self) -> Iterator[tuple[int, int]]:
        """The offset and length of consecutive runs of records."""
        first = end = 0
        for start, end, is_chunk in self._walk():
            first = first or start
            if is_chunk or end - first > self.RUN:
                yield first, end - first
                first = end
        yield first, end - first

    def _load(self, offset: int, length: int, wanted: frozenset[int] | None) -> list[Record]:
        records: list[Record] = []
        try:
            self._parse(self.read(offset, length), wanted, records)
        except limits.TooLarge as error:
            self.report(f"is read only in part: {error}")
        except MALFORMED:
            if not self.problems:
                self.report(f"is damaged after byte {offset}")
        return records

    @abstractmethod
    def _read_index(self) -> None:
        """Fill channels, counts and chunks from the file's index, or raise one of MALFORMED."""

    @abstractmethod
    def _walk(self) -> Iterator[tuple[int, int, bool]]:
        """Where each record starts and ends, and whether it is a chunk, without the index."""

    @abstractmethod
    def _parse(
        self, data: bytes, wanted: frozenset[int] | None, records: list[Record], inner: bool = False
    ) -> None:
        """Append the wanted messages (None: all) and note channels, raising at any damage.

        `inner` is for the content of a chunk, which may not hold another.
        """
