"""`mtkf inspect`: what a bag or a table offers to track, with the command that replays each."""

from __future__ import annotations

import argparse
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mtkf_core import Settings
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader, Topic, is_bag
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.input.conversion import NANOSECONDS, TRANSFORMS, frame_name
from mtkf_ros.input.mapping.items import Fields, Item
from mtkf_ros.input.mapping.reader import NotAnInput, Reader
from mtkf_ros.input.mapping.selection import MAX_NAMES, Tally
from mtkf_ros.replay.inputs import add_source_arguments
from mtkf_ros.replay.topics import is_static
from mtkf_ros.wording import many, number, printable

CROWDED = 0.05  # share of the detections; fewer at one stamp are a repeat or a rare ghost


@dataclass
class Survey:
    """What one topic, or a table, holds."""

    title: str
    unit: str  # what it is made of
    fields: Fields = field(default_factory=dict)  # those that have to be given
    is_tf: bool = False
    count: int = 0
    detections: int = 0
    crowded: int = 0  # detections that have the stamp and the sensor of the one before
    parents: dict[str, str] = field(default_factory=dict)  # on tf, each id's frame
    span: tuple[int, int] | None = None
    _last: object = None
    tallies: dict[str, Tally] = field(
        default_factory=lambda: {name: Tally() for name in ("frame", "ids", "labels", "sensors")}
    )

    def add(self, time: int | None, items: Sequence[Item]) -> None:
        self.count += 1
        if time is not None:
            first, last = self.span or (time, time)
            self.span = min(first, time), max(last, time)
        for item in items:
            self.detections += item.fault is None
            moment = item.stamp or time, item.sensor
            self.crowded += moment == self._last
            self._last = moment
            if self.is_tf and item.id and len(self.parents) < MAX_NAMES:
                self.parents[item.id] = frame_name(item.frame)
            names = frame_name(item.frame), item.id, item.label, item.sensor
            for tally, name in zip(self.tallies.values(), names, strict=True):
                if name:
                    tally.add(name)

    def lines(self, command: list[str]) -> Iterator[str]:
        seconds = (self.span[1] - self.span[0]) / NANOSECONDS if self.span else 0.0
        rate = (
            f" in {number(seconds)} s, {number((self.count - 1) / seconds)} Hz" if seconds else ""
        )
        yield self.title
        yield f"  {many(self.count, self.unit)}{rate}, {many(self.detections, 'detection')}"
        yield from (f"  {name}: {tally}" for name, tally in self.tallies.items() if tally)
        if "sensor" in self.fields:
            yield "  Give each anchor `measures: range` and its `origin` in a file, for --config."
        if self.fields:
            yield "  These fields are a guess from their names or places:"
        settings = {f"fields.{key}": names for key, names in self.fields.items()}
        ids = [name for name, _ in self.tallies["ids"].most_common() if name]
        if self.is_tf:  # the robot's own frames are the commonest, and a tag's has a number
            ids.sort(key=lambda name: not re.search(r"[:_]\d+$", name))
        one = {"id": ids[0]} if len(ids) > 1 or (ids and self.is_tf) else {}
        if every := self._for_all(ids):
            yield "  Every target at once, or one alone:"
            yield f"  {shlex.join(command)} {as_options({**settings, **every})}"
        yield f"  {shlex.join(command)} {as_options({**settings, **one})}".rstrip()

    def _for_all(self, ids: list[str]) -> dict[str, str]:
        """The settings that track each target, if there are several."""
        if self.is_tf:
            parent = self.parents.get(ids[0]) if ids else None
            has_siblings = parent and list(self.parents.values()).count(parent) > 1
            return {"targets": "by_id", "frame": str(parent)} if has_siblings else {}
        if len(ids) > 1:
            return {"targets": "by_id"}
        return {"targets": "many"} if self.crowded > CROWDED * self.detections and not ids else {}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> int:
    command = ["mtkf", "replay", str(args.input)]
    if is_bag(args.input):
        command += [word for folder in args.msg_path for word in ("--msg-path", str(folder))]
        with BagReader(args.input, args.msg_path) as bag:
            parts = _bag(bag, command)
    else:
        parts = [list(_table(args.input).lines(command))]
    print("\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines))
    return 0


def _bag(bag: BagReader, command: list[str]) -> list[list[str]]:
    readers: dict[str, tuple[Reader, Survey]] = {}
    undefined, others = [], []
    for topic in bag.topics.values():
        try:
            if topic.count and not is_static(topic):
                readers[topic.name] = _open(bag, topic)
                continue
        except FileError as error:
            undefined.append([_title(topic), f"  {many(topic.count, 'message')}, but {error}"])
            continue
        except ValueError:
            pass
        others.append(f"  {_title(topic)}, {many(topic.count, 'message')}")
    for name, time, message in bag.messages(readers):
        reader, survey = readers[name]
        survey.add(time, [] if message is None else reader.read(message))
    parts = [
        list(survey.lines([*command, "--topic", name])) for name, (_, survey) in readers.items()
    ]
    if not parts:
        parts.append([f"{bag.path} has nothing that can be tracked as it is."])
    rest = ["No position was found in:", *others] if others else []
    return [*parts, *undefined, rest, [f"Note: {problem}" for problem in bag.problems]]


def _open(bag: BagReader, topic: Topic) -> tuple[Reader, Survey]:
    """FileError if the type is not defined, and another ValueError if it shows no position."""
    schema = bag.schema(topic.name)
    if schema is None:
        raise FileError(bag.definitions.advice(topic.type))

    def reader(fields: Fields) -> Reader:
        given = {key: names if len(names) > 1 else names[0] for key, names in fields.items()}
        (settings,) = Settings.from_dict({"sensors.any.fields": given}).sensors.values()
        return Reader(topic.name, topic.type, settings, schema)

    survey = Survey(_title(topic), "message", is_tf=topic.type == TRANSFORMS)
    try:
        return reader({}), survey
    except NotAnInput as error:
        survey.fields = error.likely
        return reader(error.likely), survey


def _table(path: Path) -> Survey:
    survey = Survey(f"{path}  a table", "row")
    try:
        table = TableReader(path)
    except Unconfirmed as error:
        if not path.is_file():  # a pipe cannot be read again
            raise
        survey.fields = error.likely
        table = TableReader(path, fields=error.likely)
    with table:
        for items in table.items():
            survey.add(items[0].stamp, items)
    return survey


def _title(topic: Topic) -> str:
    return f"{topic.name}  {topic.type}"
