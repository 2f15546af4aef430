"""A bag or a table as a stream of Measurements."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtkf_core import Measurement, Pose, Settings, Status
from mtkf_ros.conversion import NANOSECONDS, TRANSFORMS
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.pipeline import Pipeline, refused
from mtkf_ros.stamps import Stamps

# A measurement and its stamp in nanoseconds, which is None for a row without a readable time.
Row = tuple[int | None, Measurement]


@dataclass(frozen=True)
class Window:
    """The part of a recording to replay, in seconds from its beginning."""

    start: float = 0.0
    duration: float = math.inf

    @property
    def whole(self) -> bool:
        return self == Window()

    def bounds(self, beginning: int) -> tuple[float, float]:
        """The first stamp inside, and the first beyond."""
        first = beginning + round(self.start * NANOSECONDS)
        span = self.duration * NANOSECONDS
        return first if self.start else -math.inf, first + round(span) if span < math.inf else span


class Recording(ABC):
    """An open input, with the settings that it is replayed under."""

    def __init__(self, path: Path, given: dict[str, Any], window: Window) -> None:
        self.path, self.given, self.window = path, given, window
        self.settings = Settings.from_dict(given)

    @abstractmethod
    def samples(self) -> Iterator[Row]:
        """One item for each message or row, in the order that the node would process them."""

    @abstractmethod
    def progress(self) -> float:
        """The share that has been read."""

    @abstractmethod
    def length(self) -> int:
        """Roughly how many measurements the whole file holds."""

    @abstractmethod
    def origin(self) -> int:
        """The stamp that the measurements' times count from."""

    @property
    def world_frame(self) -> str | None:
        """The frame of the estimates, once the settings or a message have named one."""
        return self.settings.world_frame

    @property
    def partial(self) -> bool:
        """Whether damage has hidden some of the recording."""
        return False

    def problems(self) -> list[str]:
        """What was found wrong with the file while reading it."""
        return []


class BagRecording(Recording):
    """Sends a bag's messages through the node's pipeline, with the log time as its clock."""

    def __init__(
        self, path: Path, given: dict[str, Any], window: Window, bag: BagReader, tf: bool = True
    ) -> None:
        super().__init__(path, given, window)
        self.bag = bag
        self._sensors: dict[str, list[str]] = {}
        for name, sensor in self.settings.sensors.items():
            self._sensors.setdefault(str(sensor.topic), []).append(name)
        self._static = self._tf_topics("tf_static") if tf else []
        self._topics = [*self._sensors, *self._static, *(self._tf_topics("tf") if tf else [])]
        self._pipeline = self._connected()
        self._read = 0

    def samples(self) -> Iterator[Row]:
        pipeline = self._pipeline = self._connected()
        self._load_static_transforms()
        first, end = self._bounds()
        receive, sensors = pipeline.receive, self._sensors
        messages = enumerate(self.bag.messages(self._topics), 1)
        for self._read, (topic, now, message) in messages:
            if now >= end:
                yield from pipeline.expire(now) if topic in sensors else ()
                if not pipeline.waiting:
                    break
            if topic not in sensors:
                if message is not None:
                    yield from pipeline.add_transforms(message, now, topic in self._static)
            elif first <= now < end:
                for sensor in sensors[topic]:
                    if message is not None:
                        yield from receive(sensor, message, now)
                    else:
                        cause = "its bytes do not fit the topic's type"
                        yield now, refused(math.nan, sensor, Status.UNREADABLE, cause)
        yield from pipeline.flush()

    def progress(self) -> float:
        return self._read / max(sum(self.bag.topics[topic].count for topic in self._topics), 1)

    def length(self) -> int:
        return sum(self.bag.topics[topic].count for topic in self._sensors)

    def origin(self) -> int:
        return self._pipeline.stamp(0.0)

    @property
    def world_frame(self) -> str | None:
        return self._pipeline.named_world

    @property
    def partial(self) -> bool:
        return self.bag.partial

    def problems(self) -> list[str]:
        lost = [
            f"{count:,} messages on {topic} could not be decoded"
            for topic, count in self.bag.unreadable.items()
            if count and topic in self._topics and topic not in self._sensors
        ]
        return [*self.bag.problems, *lost]

    def _connected(self) -> Pipeline:
        pipeline = Pipeline(self.settings)
        for topic, names in self._sensors.items():
            for name in names:
                try:
                    pipeline.connect(name, self.bag.topics[topic].type)
                except ValueError as error:
                    raise FileError(f"{topic} cannot be tracked: {error}") from None
        return pipeline

    def _tf_topics(self, name: str) -> list[str]:
        """The topics of that name at the root, and in the namespaces that the sensors lie in."""
        return [
            topic.name
            for topic in self.bag.topics.values()
            if topic.type == TRANSFORMS
            and topic.name.endswith(f"/{name}")
            and any(own.startswith(topic.name.removesuffix(name)) for own in self._sensors)
        ]

    def _load_static_transforms(self) -> None:
        """A node is sent these as it starts, however late the recorder got to hear them."""
        for _, now, message in self.bag.messages(self._static) if self._static else ():
            if message is not None:
                self._pipeline.transforms.add(message, now, static=True, replace=False)

    def _bounds(self) -> tuple[float, float]:
        if not self.window.whole:
            for _, beginning, _ in self.bag.messages(list(self.bag.topics)):
                return self.window.bounds(beginning)
        return -math.inf, math.inf


class TableRecording(Recording):
    """A table's rows, as one sensor's fixes from the world's origin."""

    def __init__(
        self, path: Path, given: dict[str, Any], window: Window, table: TableReader
    ) -> None:
        super().__init__(path, given, window)
        self._table, self._stamps = table, Stamps()
        sizes = self.settings.sizes()
        spare = self.settings.dimensions is not None and sizes[0] < table.dimensions
        if table.dimensions not in sizes and not spare:
            raise FileError(
                f"{path} has the columns {', '.join('xyz'[: table.dimensions])}, but the settings "
                f"are for {' or '.join(map(str, sizes))} dimensions"
            )
        self._pose = Pose.IDENTITY if spare else None

    def samples(self) -> Iterator[Row]:
        self._stamps = Stamps()
        (sensor,) = self.settings.sensors
        seconds, pose = self._stamps.seconds, self._pose
        for line, stamp, values, problem in self._table if self.window.whole else self._part():
            t = math.nan if stamp is None else seconds(stamp)
            if problem:
                yield stamp, refused(t, sensor, Status.UNREADABLE, f"line {line}: {problem}")
            else:
                yield stamp, Measurement(t, values, sensor, pose)

    def progress(self) -> float:
        return self._table.position / max(self._table.size, 1)

    def length(self) -> int:
        count = 0
        for count, _ in enumerate(self._table, 1):
            if count == 5000:
                return round(count / self.progress())
        return count

    def origin(self) -> int:
        return self._stamps.stamp(0.0)

    def _part(self) -> Iterator[Any]:
        """The rows in the window. One without a time goes with the row before it."""
        bounds, inside = None, not self.window.start
        for row in self._table:
            stamp = row[1]
            if stamp is not None:
                bounds = bounds or self.window.bounds(stamp)
                inside = bounds[0] <= stamp < bounds[1]
            if inside:
                yield row
