"""rosbag2's SQLite files."""

from __future__ import annotations

import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from mtkf_ros.files.storage.base import Channel, Record, Storage
from mtkf_ros.files.storage.sqlite_pages import is_cut_short, table_rows

MAGIC = b"SQLite format 3\x00"


class SqliteStorage(Storage):
    """A .db3 file. `scratch` gives a free temporary path, for repairs: the input never changes."""

    def __init__(self, path: Path, scratch: Callable[[], Path]) -> None:
        super().__init__()
        self.path = path
        self._scratch = scratch
        self._salvaged = False
        self._apply_journal()
        self._read_channels()
        if is_cut_short(self.path):
            self.report("is cut short")
            self._salvage()
        try:
            self._count()
        except sqlite3.DatabaseError:
            self.report("is damaged")
            self._salvage()
            self._count()

    def records(self, wanted: Collection[int]) -> Iterator[Record]:
        query = (
            "SELECT timestamp, topic_id, data, id FROM messages "
            f"WHERE +topic_id IN ({','.join(map(str, wanted))}) AND typeof(timestamp) = 'integer' "
            "AND (timestamp, id) > (?, ?) ORDER BY timestamp, id"
        )
        last = (-(2**63), 0)
        # Ending at the count spares a pass over the whole file for a topic at its start.
        left = sum(self.counts[channel] for channel in wanted)
        while True:
            try:
                with self._connect() as database:
                    for time, channel, data, row in islice(database.execute(query, last), left):
                        last, left = (time, row), left - 1
                        yield time, channel, data
                return
            except sqlite3.DatabaseError:
                self.report("is damaged")
                if self._salvaged:
                    return
                self._salvage()

    def _connect(self) -> closing[sqlite3.Connection]:
        # Without "immutable", SQLite would create lock files beside the input.
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?immutable=1", uri=True)
        database.text_factory = lambda text: text.decode(errors="replace")
        # This makes SQLite accept a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return closing(database)

    def _apply_journal(self) -> None:
        """A killed recorder leaves its latest messages in a log beside the file."""
        for ending in ("-wal", "-journal"):
            journal = Path(f"{self.path}{ending}")
            if journal.is_file() and journal.stat().st_size:
                self.report("was never closed")
                copy = shutil.copyfile(self.path, self._scratch())
                shutil.copyfile(journal, f"{copy}{ending}")
                with closing(sqlite3.connect(copy)) as database, suppress(sqlite3.DatabaseError):
                    database.execute("PRAGMA journal_mode = DELETE")
                self.path = copy

    def _read_channels(self) -> None:
        definitions = {}
        with self._connect() as database:
            # The table is absent before Iron.
            with suppress(sqlite3.DatabaseError):
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                for name, definition in database.execute(query):
                    definitions[name] = str(definition)
            query = "SELECT id, name, type, serialization_format FROM topics"
            for number, topic, name, encoding in database.execute(query):
                definition = definitions.get(name, "")
                self.channels[int(number)] = Channel(str(topic), str(name), definition, encoding)

    def _count(self) -> None:
        with self._connect() as database:
            # Counted here, since GROUP BY would first sort every row.
            self.counts = Counter(n for (n,) in database.execute("SELECT topic_id FROM messages"))

    def _salvage(self) -> None:
        """Go on with a new database of the messages that the file's pages still hold."""
        messages = (
            (number, *values[1:])
            for number, values in table_rows(self.path)
            if [*map(type, values)] == [type(None), int, int, bytes] and values[1] in self.channels
        )
        repaired = self._scratch()
        with closing(sqlite3.connect(repaired)) as database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(
                "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)"
            )
            database.executemany("INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)", messages)
            database.execute("CREATE INDEX by_time ON messages(timestamp)")
            database.commit()
        self.path, self._salvaged = repaired, True
