"""From the arguments that `mtkf replay` and `mtkf tune` share to an open recording."""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mtkf_core import Settings
from mtkf_core.settings import DEFAULT_SENSOR
from mtkf_core.simulation import SCENARIOS, simulate
from mtkf_ros.files import FileError
from mtkf_ros.files.anchor_table import read_anchors
from mtkf_ros.files.bag_reader import BagReader, is_bag
from mtkf_ros.files.settings_reader import parse_assignments, read_settings
from mtkf_ros.files.table_text import TableText
from mtkf_ros.input.range_check import RangeCheck
from mtkf_ros.replay.progress import quiet
from mtkf_ros.replay.recordings import BagRecording, Recording, Window
from mtkf_ros.replay.sensors import Given, bag_sensors, table_sensor
from mtkf_ros.replay.table_sensors import Sharing
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.topics import find_topic
from mtkf_ros.replay.trajectory import Poses

logger = logging.getLogger("mtkf")


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT, where its types are defined, and its rate if it has no times."""
    parser.add_argument(
        "input",
        type=_input_path,
        metavar="INPUT",
        help="a bag or a table; - reads a table from standard input",
    )
    parser.add_argument(
        "--msg-path",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="find PACKAGE/msg/*.msg below this folder, for a bag that does not define its types; "
        "may be repeated",
    )
    parser.add_argument(
        "--rate",
        type=_rate,
        metavar="HZ",
        help="for a table with no time: its rows per second, or its frames per second if a column "
        "named frame or by fields.stamp counts those",
    )


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT and the options that say how to read it."""
    add_source_arguments(parser)
    parser.add_argument(
        "more_inputs",
        nargs="*",
        default=[],
        type=Path,
        metavar="TABLE",
        help="further tables, such as one for each sensor, which are merged by time",
    )
    parser.add_argument(
        "--config",
        metavar="FILE",
        help=f"a ROS 2 parameter file, or a scenario whose settings to use: {', '.join(SCENARIOS)}",
    )
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        help="add a sensor that reads this topic, or one for each that matches a pattern such as "
        "'/robot*/fix'; may be repeated",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting, such as filter=mtg or sensors./camera/target.mean_gain=1.05; a "
        "sensor's key alone, such as mean_gain=1.05, is for every sensor; may be repeated",
    )
    parser.add_argument(
        "--anchors",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="add a sensor for each anchor or receiver in this table, which has the columns "
        "anchor, x, y and perhaps z; may be repeated",
    )
    parser.add_argument(
        "--poses",
        type=Path,
        metavar="FILE",
        help="for a table: where its sensor was, as the columns t, x, y, z, qx, qy, qz and qw",
    )
    parser.add_argument(
        "--start",
        type=_seconds,
        default=0.0,
        metavar="SECONDS",
        help="skip this much of the recording",
    )
    parser.add_argument(
        "--duration",
        type=_seconds,
        default=math.inf,
        metavar="SECONDS",
        help="stop after this much of it",
    )


def input_files(args: argparse.Namespace) -> list[Path]:
    """Every file that the arguments name to be read, and that no output may replace."""
    names = [args.input, *args.more_inputs, *args.anchors, args.poses, args.config]
    return [Path(name) for name in (*names, getattr(args, "truth", None)) if name]


@contextmanager
def open_input(args: argparse.Namespace) -> Iterator[Recording]:
    """The recording that the arguments name. Raises FileError or SettingsError."""
    given = Given(_config(args.config), parse_assignments(args.set))
    paths = [args.input, *args.more_inputs]
    for path in paths:
        if not path.exists():
            raise FileError(f"{path} does not exist")
        if len(paths) > 1 and is_bag(path):
            raise FileError(f"only tables can be replayed together, and {path} is a bag")
        if sum(map(path.samefile, filter(Path.exists, paths))) > 1:
            raise FileError(f"{path} is given twice")
    opened = _bag if is_bag(args.input) else _tables
    with opened(args, given, Window(args.start, args.duration)) as recording:
        _check_ranges(recording)
        yield recording


def _check_ranges(recording: Recording) -> None:
    """FileError if the ranges fit the anchors only in another unit. A warning if in none."""
    check, frames = RangeCheck(recording.settings), recording.frames()
    with quiet():  # the replay will say all that reading has to say
        while check.wants_more and (stamped := next(frames, None)):
            check.add(stamped[1])
    if mismatch := check.finish(recording.range_field):
        if mismatch.fits_other_unit:
            raise FileError(f"{recording.path}: {mismatch.text}")
        logger.warning(mismatch.text)


@contextmanager
def _bag(args: argparse.Namespace, given: Given, window: Window) -> Iterator[Recording]:
    if args.rate or args.poses:
        raise FileError(f"--rate and --poses are for tables, and {args.input} is a bag")
    for name in _place_anchors(given, args.anchors):
        given.sensors[name].setdefault("measures", "rssi" if given.has("fields.rssi") else "range")
    with BagReader(args.input, args.msg_path) as bag:
        truth = getattr(args, "truth", None)
        try:
            topics = bag_sensors(given, args.topic, bag, truth and find_topic(truth, bag.topics))
        except FileError as error:
            raise FileError("\n".join([str(error), *bag.problems])) from None
        given.check_unused(topics)
        yield BagRecording(args.input, given.merged(topics), window, bag)


@contextmanager
def _tables(args: argparse.Namespace, given: Given, window: Window) -> Iterator[Recording]:
    declared = given.named()
    anchors = _place_anchors(given, args.anchors)
    names = table_sensor(given, args.topic) if args.topic else [*declared, *anchors]
    topics = {name: given.sensors.get(name, {}).get("topic") for name in names or [DEFAULT_SENSOR]}
    given.check_unused(topics)
    with ExitStack() as stack:
        texts = [stack.enter_context(TableText(path)) for path in (args.input, *args.more_inputs)]
        is_open = {*topics} <= {DEFAULT_SENSOR, *anchors}
        settings = Settings.from_dict(given.merged(topics))
        sharing = Sharing(texts, settings, anchors, is_open, args.rate)
        for name in sharing.added:
            given.sensors[name], topics[name] = dict(given.sensors.get(DEFAULT_SENSOR, {})), None
        flat = given.merged(topics)
        if not any(DEFAULT_SENSOR in (one.reader, *one.sensors) for one in sharing.shares):
            flat = {k: v for k, v in flat.items() if not k.startswith(f"sensors.{DEFAULT_SENSOR}.")}
        poses = Poses(args.poses, args.rate) if args.poses else None
        yield TableRecording(sharing.shares, flat, window, anchors, args.rate, poses)


def _place_anchors(given: Given, paths: list[Path]) -> list[str]:
    """Declares a sensor for each anchor. An `origin` in the settings goes before the table's."""
    places = read_anchors(paths)
    for name, place in places.items():
        given.sensors.setdefault(name, {}).setdefault("origin", place)
    return list(places)


def _config(name: str | None) -> dict[str, Any]:
    if name is None:
        return {}
    if name in SCENARIOS and not Path(name).is_file():
        return dict(simulate(name, steps=1).settings)
    return read_settings(Path(name))


def _input_path(text: str) -> Path:
    return Path("/dev/stdin" if text == "-" else text)


def _seconds(text: str) -> float:
    try:
        if 0.0 <= float(text) < 1e10:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a number of seconds, 0 or more, not {text!r}")


def _rate(text: str) -> float:
    with suppress(ValueError):
        if 1e-3 <= float(text) <= 1e9:
            return float(text)
    raise argparse.ArgumentTypeError(f"needs a rate in Hz, 0.001 or more, not {text!r}")
