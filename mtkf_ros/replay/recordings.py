"""A recording as a stream of Frames, and a bag as one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mtkf_core import Frame, Settings, Status
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.input.conversion import INPUT_TYPES, NANOSECONDS, TRANSFORMS
from mtkf_ros.input.mapping.reader import NotAnInput
from mtkf_ros.input.mapping.selection import Selection, reading_sensors
from mtkf_ros.input.pipeline import Pipeline, refused
from mtkf_ros.replay.guessing import advice
from mtkf_ros.replay.topics import camera_topics

# A frame and its stamp in nanoseconds, which is None for a row without a readable time.
Stamped = tuple[int | None, Frame]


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

    has_ids = False  # whether a detection may have an id
    has_arrays = False  # whether a frame may hold several
    unit: float | None = 1.0  # the metres in one unit of its lengths, if that is known
    range_field = "range"  # where it keeps ranges, unless the settings say
    selection: Selection  # of the last pass

    def __init__(self, path: Path, given: dict[str, Any], window: Window) -> None:
        self.path, self.given, self.window = path, given, window
        self.settings = Settings.from_dict(given)

    @abstractmethod
    def frames(self) -> Iterator[Stamped]:
        """The frames of all messages or rows, in the order that the node would process them."""

    @abstractmethod
    def progress(self) -> float:
        """The share that has been read."""

    @abstractmethod
    def length(self) -> int:
        """Roughly how many measurements the whole file holds."""

    @abstractmethod
    def origin(self) -> int:
        """The stamp that the measurements' times count from."""

    def ids_last(self, sensor: str) -> bool:
        """Whether the sensor's ids are for life, as tags' are."""
        return self.settings.sensors[sensor].lasting_ids is not False

    @abstractmethod
    def set_delay(self, sensor: str, seconds: float) -> None:
        """From now on, look the sensor's pose up this long before each stamp. Only `auto` can."""

    @property
    def world_frame(self) -> str | None:
        """The frame of the estimates, once the settings or a message have named one."""
        return self.settings.world_frame

    @property
    def partial(self) -> bool:
        """Whether damage has hidden some of the recording."""
        return False

    def problems(self) -> list[str]:
        """What was found wrong with the file while reading it, and what was left out."""
        return self.selection.notes()

    def empty_error(self) -> FileError:
        """The error for a pass that gave no measurement at all."""
        where = "" if self.window.whole else " within --start and --duration"
        return FileError("\n".join([f"{self.path} has no measurements{where}", *self.problems()]))


class BagRecording(Recording):
    """Sends a bag's messages through the node's pipeline, with the log time as its clock."""

    tf_capacity = 0  # samples of each moving frame that the next pass keeps. 0: as the node does

    def __init__(
        self, path: Path, given: dict[str, Any], window: Window, bag: BagReader, tf: bool = True
    ) -> None:
        super().__init__(path, given, window)
        self.bag = bag
        self._sensors: dict[str, list[str]] = {}
        for name in reading_sensors(self.settings):
            self._sensors.setdefault(str(self.settings.sensors[name].topic), []).append(name)
        self._static = self._tf_topics("tf_static") if tf else []
        self._tf = [*self._static, *(self._tf_topics("tf") if tf else [])]
        self._topics = list(dict.fromkeys([*self._sensors, *self._tf]))
        self._pipeline = self._connected()
        self._read = 0

    def frames(self) -> Iterator[Stamped]:
        pipeline = self._pipeline = self._connected()
        self._load_static_transforms()
        first, end = self._bounds()
        receive, sensors, tf = pipeline.receive, self._sensors, set(self._tf)
        cameras = camera_topics(self.bag, pipeline)
        self._topics = list(dict.fromkeys([*self._topics, *cameras]))
        messages = enumerate(self.bag.messages(self._topics), 1)
        for self._read, (topic, now, message) in messages:
            if now >= end:
                yield from pipeline.expire(now) if topic in sensors else ()
                if not pipeline.waiting:
                    break
            if topic in tf and message is not None:
                yield from pipeline.add_transforms(message, now, topic in self._static)
            if topic in cameras and message is not None:
                yield from pipeline.add_camera_info(topic, message, now)
            if topic in sensors and first <= now < end:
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

    def ids_last(self, sensor: str) -> bool:
        return self._pipeline.ids_last(sensor)

    def set_delay(self, sensor: str, seconds: float) -> None:
        self._pipeline.set_delay(sensor, seconds)

    @property
    def pipeline(self) -> Pipeline:
        """That of the last pass."""
        return self._pipeline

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
        return [*self.bag.problems, *lost, *super().problems()]

    def _connected(self) -> Pipeline:
        pipeline = Pipeline(self.settings)
        pipeline.transforms.capacity = self.tf_capacity or pipeline.transforms.capacity
        self.selection = pipeline.selection
        for topic, names in self._sensors.items():
            kind = self.bag.topics[topic].type
            plain = kind in INPUT_TYPES and not any(
                self.settings.sensors[n].fields.given() for n in names
            )
            schema = None if plain else self.bag.schema(topic)
            if schema is None and not plain:
                raise FileError(f"{topic} cannot be read: {self.bag.definitions.advice(kind)}")
            try:
                readers = [pipeline.connect(name, kind, schema) for name in names]
            except NotAnInput as error:
                text = f"{topic} cannot be tracked: {error}. {advice(self.bag, topic)}"
                raise FileError(text) from None
            except ValueError as error:
                raise FileError(f"{topic} cannot be tracked: {error}") from None
            self.has_ids |= any("id" in reader.fields for reader in readers)
            self.has_arrays |= any(reader.depth for reader in readers)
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
