"""From the arguments that `mtkf replay` and `mtkf tune` share to an open recording."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from mtkf_core.simulation import SCENARIOS, simulate
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader, is_bag
from mtkf_ros.files.settings_reader import parse_assignments, read_settings
from mtkf_ros.replay.recordings import BagRecording, Recording, Window
from mtkf_ros.replay.sensors import Given, bag_sensors, table_sensor
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.topics import find_topic


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT, and where its types are defined."""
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


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add INPUT and the options that say how to read it."""
    add_source_arguments(parser)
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


@contextmanager
def open_input(args: argparse.Namespace) -> Iterator[Recording]:
    """The recording that the arguments name. Raises FileError or SettingsError."""
    given = Given(_config(args.config), parse_assignments(args.set))
    window = Window(args.start, args.duration)
    if not args.input.exists():
        raise FileError(f"{args.input} does not exist")
    if is_bag(args.input):
        with BagReader(args.input, args.msg_path) as bag:
            truth = getattr(args, "truth", None)
            try:
                topics = bag_sensors(
                    given, args.topic, bag, truth and find_topic(truth, bag.topics)
                )
            except FileError as error:
                raise FileError("\n".join([str(error), *bag.problems])) from None
            given.check_unused(topics)
            yield BagRecording(args.input, given.merged(topics), window, bag)
    else:
        sensors = table_sensor(given, args.topic)
        given.check_unused(sensors)
        with closing(TableRecording(args.input, given.merged(sensors), window)) as recording:
            yield recording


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
