"""`mtkf inspect`: what a bag or a table offers to track, with the command that replays each."""

from __future__ import annotations

import argparse
import math
import re
import shlex
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mtkf_core import Settings
from mtkf_ros.files import FileError
from mtkf_ros.files.anchor_table import read_anchors
from mtkf_ros.files.bag_reader import BagReader, Topic, is_bag
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.input.cameras import Cameras, Info
from mtkf_ros.input.conversion import CAMERA_INFO, NANOSECONDS, POSITIONS, TRANSFORMS, frame_name
from mtkf_ros.input.mapping.items import Fields, Item, kind_of
from mtkf_ros.input.mapping.reader import NotAnInput, Reader
from mtkf_ros.input.mapping.selection import MAX_NAMES, Tally
from mtkf_ros.replay.guessing import guess_fields, reader_with
from mtkf_ros.replay.inputs import add_source_arguments
from mtkf_ros.replay.topics import first_message, is_static
from mtkf_ros.wording import many, number, printable

CROWDED = 0.05  # share of the detections; fewer at one stamp are a repeat or a rare ghost
TF_SAMPLE = 2000  # messages of each tf topic that are read for its tree
ANCHORS = "anchors.csv"
CAMERA = {"camera_matrix": ["FX", "FY", "CX", "CY"], "image_size": ["WIDTH", "HEIGHT"]}
NEEDS = {
    "box": "Boxes give a range from the label's usual size, target_extent or ground_height.",
    "bearing": "Bearings give a position from two sensors, or from one that moves.",
}


class Link(NamedTuple):
    parent: str
    moves: bool  # false on /tf_static


@dataclass
class Survey:
    """What one topic, or a table, holds."""

    title: str
    unit: str  # what it is made of
    fields: Fields = field(default_factory=dict)  # those that have to be given
    is_tf: bool = False
    ids_last: bool = True
    is_radar: bool = False  # whose points are of many things, even if they come one at a time
    settings: dict[str, str | Sequence[str]] = field(default_factory=dict)  # for each command
    notes: list[str] = field(default_factory=list)
    places: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of the anchors, if known
    frame: str = ""  # the sensor's
    filled: int = 0  # detections whose values are finite, and not all zero
    count: int = 0
    detections: int = 0
    crowded: int = 0  # detections that have the stamp and the sensor of the one before
    repeats: int = 0  # detections whose id another at the same stamp has too
    parents: dict[str, str] = field(default_factory=dict)  # on tf, each id's frame
    span: tuple[int, int] | None = None
    _last: object = None  # the stamp and the sensor of the last detection
    _values: dict[str, object] = field(default_factory=dict)  # of each id at that stamp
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
            self.filled += item.fault is None and any(item.z) and math.isfinite(sum(item.z))
            moment = item.stamp or time, item.sensor
            self.crowded += moment == self._last
            if moment != self._last:
                self._last, self._values = moment, {}
            # Stamps in whole seconds may be rounded, so that one target repeats within them.
            if item.id and item.fault is None and (moment[0] or 0) % NANOSECONDS:
                value = tuple(item.z)
                self.repeats += self._values.setdefault(item.id, value) != value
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
        yield from (f"  {note}" for note in self.notes)
        if self.detections and not self.filled and not self.is_tf:
            yield "  Every value is zero or not finite."
        settings = {
            **{f"fields.{key}": names for key, names in self.fields.items()},
            **self.settings,
        }
        if "sensor" in self.fields:
            command = [*command, *(yield from self._anchors())]
        ids = [name for name, _ in self.tallies["ids"].most_common() if name and self.ids_last]
        if self.repeats > CROWDED * self.detections and not self.is_tf:
            yield "  Several detections of one time share an id, so the ids name no targets."
            ids, settings["fields.id"] = [], "none"
        if self.is_tf:  # the robot's own frames are the commonest, and a tag's has a number
            ids.sort(key=lambda name: not re.search(r"[:_]\d+$", name))
        if self.fields:
            yield "  These fields are a guess from their names, places and values:"
        if every := self._for_all(ids):
            yield "  Every target at once, or one alone:"
            yield f"  {shlex.join(command)} {as_options({**settings, **every})}"
        yield f"  {shlex.join(command)} {as_options({**settings, **self._for_one(ids)})}".rstrip()

    def _anchors(self) -> Generator[str, None, list[str]]:
        """Lines on what the anchors need. Returns the options that give it."""
        names = sorted(name for name in self.tallies["sensors"] if name)
        measures = "rssi" if kind_of(self.fields) == "rssi" else "range"
        if names and all(name in self.places and "." not in name for name in names):
            origins = {f"sensors.{n}.origin": [f"{x:.8g}" for x in self.places[n]] for n in names}
            kinds = {f"sensors.{name}.measures": measures for name in names}
            return shlex.split(as_options({**origins, **kinds}))
        yield f"  Write the place of each of these sensors into a table {ANCHORS}, with the columns"
        yield "  anchor, x, y and z."
        return ["--anchors", ANCHORS]

    def _for_one(self, ids: list[str]) -> dict[str, str]:
        """The settings that choose one target. A tracker's id would not hold it for long."""
        if len(ids) > 1 or (ids and self.is_tf):
            return {"id": ids[0]}
        labels = [name for name, _ in self.tallies["labels"].most_common() if name]
        return {"label": labels[0]} if len(labels) > 1 and not ids else {}

    def _for_all(self, ids: list[str]) -> dict[str, str]:
        """The settings that track each target, if there are several."""
        if self.is_tf:
            parent = self.parents.get(ids[0]) if ids else None
            has_siblings = parent and list(self.parents.values()).count(parent) > 1
            return {"targets": "by_id", "frame": str(parent)} if has_siblings else {}
        if len(ids) > 1:
            return {"targets": "by_id"}
        is_crowded = self.crowded > CROWDED * self.detections or self.is_radar
        return {"targets": "many"} if is_crowded and not ids and "sensor" not in self.fields else {}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> int:
    command = ["mtkf", "replay", str(args.input)]
    if is_bag(args.input):
        if args.rate:
            raise FileError(f"--rate is for tables, and {args.input} is a bag")
        command += [word for folder in args.msg_path for word in ("--msg-path", str(folder))]
        with BagReader(args.input, args.msg_path) as bag:
            parts = _bag(bag, command)
    else:
        command += ["--rate", f"{args.rate:.12g}"] if args.rate else []
        parts = [list(_table(args.input, args.rate).lines(command))]
    print("\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines))
    return 0


def _bag(bag: BagReader, command: list[str]) -> list[list[str]]:
    readers: dict[str, tuple[Reader, Survey]] = {}
    undefined, others = [], []
    for topic in bag.topics.values():
        cause = ""
        try:
            if topic.count and not is_static(topic) and topic.type != CAMERA_INFO:
                readers[topic.name] = _open(bag, topic)
                continue
        except FileError as error:
            undefined.append([_title(topic), f"  {many(topic.count, 'message')}, but {error}"])
            continue
        except ValueError as error:
            cause = f": {error}" if str(error) else ""
        others.append(f"  {_title(topic)}, {many(topic.count, 'message')}{cause}")
    for name, time, message in bag.messages(readers):
        reader, survey = readers[name]
        survey.add(time, [] if message is None else reader.read(message))
    parts, links = [], _links(bag)
    for name, (reader, survey) in readers.items():
        topics, frames = [name], survey.tallies["frame"].most_common(1)
        survey.frame = frames[0][0] or "" if frames else ""
        if reader.measures == "box":
            _find_camera(bag, name, survey)
        elif reader.measures in ("bearing", "rssi") and "sensor" not in survey.fields:
            topics = [one for one, (_, other) in readers.items() if other.fields == survey.fields]
        is_position = reader.measures in POSITIONS and not reader.is_range and not survey.is_tf
        if reader.measures in ("box", "bearing", "rssi") or survey.is_radar:
            _find_world(links, survey, also_if_fixed=True)
        elif is_position:
            _find_world(links, survey, also_if_fixed=False)
        survey.notes += [NEEDS[reader.measures]] if reader.measures in NEEDS else []
        options = [word for topic in topics for word in ("--topic", topic)]
        parts.append(list(survey.lines([*command, *options])))
    if not parts:
        parts.append([f"{bag.path} has nothing that can be tracked as it is."])
    rest = ["No target was found in:", *others] if others else []
    return [*parts, *undefined, rest, [f"Note: {problem}" for problem in bag.problems]]


def _open(bag: BagReader, topic: Topic) -> tuple[Reader, Survey]:
    """FileError if the type is not defined, and another ValueError if nothing in it fits."""
    if bag.schema(topic.name) is None:
        raise FileError(bag.definitions.advice(topic.type))
    survey = Survey(_title(topic), "message", is_tf=topic.type == TRANSFORMS)
    try:
        reader = reader_with(bag, topic.name, {})
    except NotAnInput:
        survey.fields, objections, survey.places = guess_fields(bag, topic.name)
        if not survey.fields:
            raise ValueError("; ".join(objections)) from None
        survey.notes += [f"{cause}." for cause in objections]
        reader = reader_with(bag, topic.name, survey.fields)
    if reader.kind == "box" and not survey.fields:  # some detectors add a position to their boxes
        fields = guess_fields(bag, topic.name).fields
        if "position" in fields:
            survey.fields = {"position": fields["position"]}
            reader = reader_with(bag, topic.name, survey.fields)
    survey.ids_last, survey.is_radar = reader.ids_last, "range_rate" in reader.fields
    if re.search(r"track(ing|er)?_?ids?(\[\])?$", "".join(survey.fields.get("id", ())), re.I):
        survey.ids_last, survey.settings["lasting_ids"] = False, "false"
    return reader, survey


def _find_camera(bag: BagReader, topic: str, survey: Survey) -> None:
    """Say which CameraInfo the boxes have, or else what has to be given."""
    known = [one.name for one in bag.topics.values() if one.type == CAMERA_INFO and one.count]
    cameras = Cameras(Settings.from_dict({"sensors.any.topic": topic}))
    calibrated = []
    for name in known:
        if (first := first_message(bag, name)) is not None:
            cameras.add(name, first)
            calibrated += [name] if Info.of(first).k[0] else []
    if cameras.find("any", survey.frame).camera is not None:
        survey.notes.append("The CameraInfo is found by its frame.")
    elif calibrated:
        survey.settings["camera_info"] = calibrated[0]
        survey.notes.append(
            f"No CameraInfo has this frame. Check that the boxes are in the pixels of "
            f"{' or '.join(calibrated)}."
        )
        survey.frame = Info.of(first_message(bag, calibrated[0])).frame
    else:
        survey.settings |= CAMERA
        survey.notes.append("The bag has no calibrated CameraInfo: fill in the camera's pixels.")


def _links(bag: BagReader) -> dict[str, Link]:
    """The link of each frame on tf."""
    links: dict[str, Link] = {}
    for topic in (one for one in bag.topics.values() if one.type == TRANSFORMS):
        for _, _, message in islice(bag.messages([topic.name]), TF_SAMPLE):
            for item in () if message is None else message.transforms:
                parent = frame_name(item.header.frame_id)
                links[frame_name(item.child_frame_id)] = Link(parent, not is_static(topic))
    return links


def _find_world(links: dict[str, Link], survey: Survey, also_if_fixed: bool) -> None:
    """Choose the frame on tf that a moving sensor hangs from. odom goes first: it never jumps."""
    chain, moves = [survey.frame], False
    while (link := links.get(chain[-1])) and chain[-1].rpartition("/")[2] != "odom":
        if link.parent in chain:
            break
        chain.append(link.parent)
        moves |= link.moves
    if chain[1:] and (moves or also_if_fixed):
        survey.settings["world_frame"] = chain[-1]


def _table(path: Path, rate: float | None) -> Survey:
    survey = Survey(f"{path}  a table", "row")
    try:
        table = TableReader(path, rate=rate)
    except Unconfirmed as error:
        if not path.is_file():  # a pipe cannot be read again
            raise
        survey.fields = error.likely
        table = TableReader(path, fields=error.likely, rate=rate)
        if error.anchors:
            survey.notes.append("Its coordinates never change: they are the anchors' places.")
            survey.places = {name: tuple(xyz) for name, xyz in read_anchors([path]).items()}
    survey.notes += [NEEDS[table.kind]] if table.kind in NEEDS else []
    if table.kind == "box":
        survey.settings |= CAMERA
        survey.notes.append("A table has no CameraInfo: fill in the camera's pixels.")
    with table:
        for items in table.items():
            survey.add(items[0].stamp, items)
    return survey


def _title(topic: Topic) -> str:
    return f"{topic.name}  {topic.type}"
