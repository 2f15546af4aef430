"""Messages from ROS 1 and ROS 2 bags, whole or damaged, without ROS."""

from __future__ import annotations

import os
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any, NamedTuple

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.bag_folder import ENDINGS, METADATA, find_contents
from mtkf_ros.files.message_folders import MessageFolders
from mtkf_ros.files.message_types import Decoder, Finder, decoders, require_rosbags, schema_of
from mtkf_ros.files.storage.base import MALFORMED, Channel, Storage
from mtkf_ros.files.storage.limits import TooLarge
from mtkf_ros.input.mapping.paths import Schema

_BAG_STARTS = (b"\x89MCAP", b"SQLite format", b"#ROSBAG", b"\x28\xb5\x2f\xfd")
_RENAMED_TYPES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Topic(NamedTuple):
    """A recorded topic, with its type as "package/msg/Name"."""

    name: str
    type: str
    count: int  # type: ignore[assignment]


def is_bag(path: str | os.PathLike[str]) -> bool:
    """Whether this is to be read as a bag. Anything else is taken for a table."""
    path = Path(path)
    try:
        if path.is_dir() or path.name.endswith(ENDINGS) or path.name == METADATA:
            return True
        return path.is_file() and _start_of(path).startswith(_BAG_STARTS)
    except OSError:
        return False


def _start_of(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(16)


def _topic_name(name: str) -> str:
    return "/" + "/".join(filter(None, name.split("/")))


def _type_name(name: str) -> str:
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def _reported_type(channel: Channel) -> str:
    name = _type_name(channel.type)
    return _RENAMED_TYPES.get(name, name)


def _unpacking(decode: Decoder) -> Decoder:
    from mtkf_ros.files.storage.compression import decompress

    return lambda data: decode(decompress("zstd", data))


class _ChannelDecoder:
    """Decodes one channel. `decode` is the way that worked last; `retry` tries them all."""

    def __init__(
        self, channel: Channel, expected_type: str, storage: Storage, find: Finder
    ) -> None:
        self.topic, self._storage = _topic_name(channel.topic), storage
        self._untried: Iterator[Decoder] = iter(())
        # A topic has one type: what a second publisher sent as another is unreadable.
        if _reported_type(channel) == expected_type:
            self._untried = decoders(
                _type_name(channel.type), channel.definition, channel.encoding, find
            )
        self._known: list[Decoder] = []
        self.decode: Decoder = self.retry

    def retry(self, data: bytes) -> Any:
        """The message, or None if it fits no layout."""
        from mtkf_ros.files.storage.compression import ZSTD_MAGIC

        packed = isinstance(data, bytes) and data.startswith(ZSTD_MAGIC)
        for layout in self._layouts():
            decode = _unpacking(layout) if packed else layout
            try:
                message = decode(data)
            except TooLarge as error:
                self._storage.report(f"is read only in part: {error}")
                break
            except Exception:  # generated code raises whatever damaged bytes lead it into
                continue
            self.decode = decode
            return message
        return None

    def _layouts(self) -> Iterator[Decoder]:
        yield from self._known
        for layout in self._untried:
            self._known.append(layout)
            yield layout


class BagReader:
    """A bag, open for reading. Whatever is intact is read, and `problems` tells of the rest."""

    def __init__(self, path: str | os.PathLike[str], msg_paths: Sequence[Path] = ()) -> None:
        self.path = Path(path)
        self.definitions = MessageFolders(msg_paths)
        self.unreadable: Counter[str] = Counter()
        self._storages: dict[str, Storage] = {}
        self._scratch: TemporaryDirectory[str] | None = None
        self._scratch_names = count()
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> BagReader:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the temporary files that compressed and damaged bags need."""
        if self._scratch:
            self._scratch.cleanup()

    @property
    def problems(self) -> list[str]:
        """Why the bag is partial. Damage inside a file shows only once that part is read."""
        return self._problems + [
            f"{name} {problem}"
            for name, storage in self._storages.items()
            for problem in storage.problems
        ]

    @property
    def partial(self) -> bool:
        """Whether messages may be missing."""
        return bool(self.problems)

    def schema(self, topic: str) -> Schema:
        """The layout of a topic's type, or None if nothing defines it."""
        channel = next(
            channel
            for storage in self._storages.values()
            for channel in storage.channels.values()
            if _topic_name(channel.topic) == topic
            and _reported_type(channel) == self.topics[topic].type
        )
        return schema_of(_type_name(channel.type), channel.definition, self.definitions.store)

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, Any]]:
        """Each message's topic, log time and content, which is None if it cannot be decoded."""
        names = {_topic_name(topic) for topic in topics}
        for name in names:
            self.unreadable.pop(name, None)
        for file_name, storage in self._storages.items():
            channels = {
                number: _ChannelDecoder(
                    channel, self.topics[name].type, storage, self.definitions.store
                )
                for number, channel in storage.channels.items()
                if (name := _topic_name(channel.topic)) in names
            }
            missing = sum(storage.counts[number] for number in channels)
            try:
                for time, number, data in storage.records(channels) if channels else ():
                    missing -= 1
                    channel = channels[number]
                    try:
                        message = channel.decode(data)
                    except Exception:
                        message = channel.retry(data)
                    if message is None:
                        self.unreadable[channel.topic] += 1
                    yield channel.topic, time, message
            except (OSError, sqlite3.Error) as error:
                raise FileError(f"{file_name} could not be read: {cause(error)}") from error
            storage.check_count(missing)

    def _open(self) -> None:
        try:
            files, expected_count, self._problems = find_contents(self.path)
        except OSError as error:
            raise FileError(f"{self.path} could not be read: {cause(error)}") from error
        require_rosbags()
        for file in files:
            try:
                self._storages[file.name] = self._open_file(file)
            except FileError:
                raise
            except (OSError, sqlite3.Error, *MALFORMED) as error:
                self._problems.append(f"{file.name} could not be read: {cause(error)}")

        self.topics = self._list_topics()
        found = sum(topic.count for topic in self.topics.values())
        if not self._storages or (not found and any(s.problems for s in self._storages.values())):
            raise FileError(f"{self.path} has no intact message: {'; '.join(self.problems)}")
        if found < expected_count and self.problems:
            self._problems.append(f"{found} of {expected_count} messages are left")
        elif found < expected_count:
            self._problems.append(f"{METADATA} lists {expected_count} messages, but {found} exist")

    def _open_file(self, file: Path) -> Storage:
        from mtkf_ros.files.storage import compression, mcap, ros1, sqlite

        start = _start_of(file)
        if start.startswith(compression.ZSTD_MAGIC):
            unpacked = self._scratch_path()
            try:
                whole = compression.unpack_file(file, unpacked)
            except OSError as error:
                raise FileError(
                    f"{file} could not be unpacked into {gettempdir()}: {cause(error)}. "
                    "TMPDIR chooses another folder"
                ) from error
            if not whole:
                self._problems.append(f"{file.name} could be unpacked only in part")
            file, start = unpacked, _start_of(unpacked)
        if start.startswith(mcap.MAGIC):
            return mcap.McapStorage(file)
        if start.startswith(sqlite.MAGIC):
            return sqlite.SqliteStorage(file, self._scratch_path)
        if start.startswith(ros1.MAGIC):
            return ros1.Ros1Storage(file)
        raise ValueError("it is not MCAP, SQLite or ROS 1 bag 2.0" if start else "it is empty")

    def _scratch_path(self) -> Path:
        self._scratch = self._scratch or TemporaryDirectory(prefix="mtkf-")
        return Path(self._scratch.name, str(next(self._scratch_names)))

    def _list_topics(self) -> dict[str, Topic]:
        """A topic that was recorded with several types gets its most frequent one."""
        types: dict[str, Counter[str]] = {}
        for storage in self._storages.values():
            for number, channel in storage.channels.items():
                counts = types.setdefault(_topic_name(channel.topic), Counter())
                counts[_reported_type(channel)] += storage.counts[number]
        return {
            name: Topic(name, counts.most_common(1)[0][0], counts.total())
            for name, counts in sorted(types.items())
        }
