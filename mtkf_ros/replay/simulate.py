"""`mtkf simulate`: a scenario's measurements and truth, as a bag or a table."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mtkf_core import Settings
from mtkf_core.simulation import SCENARIOS, Simulation, simulate
from mtkf_ros.conversion import FADING, NANOSECONDS, POINT, TRANSFORMS
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output
from mtkf_ros.files.table_writer import write_table
from mtkf_ros.messages import Messages
from mtkf_ros.pipeline import UNNAMED_WORLD, sensor_topics
from mtkf_ros.replay.outputs import STANDARD_OUTPUT, output_kind, output_path
from mtkf_ros.replay.topics import NODE

TRUTH_TOPIC = "/truth"
MAX_STEPS = 10_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=output_path, required=True, metavar="FILE.csv|BAG", help="where to write"
    )
    parser.add_argument("--scenario", choices=SCENARIOS, default="paper", help="default: paper")
    parser.add_argument("--seed", type=_whole(0, 2**63), default=0, help="default: 0")
    parser.add_argument(
        "--steps",
        type=_whole(1, MAX_STEPS),
        metavar="N",
        help="how many measurements; default: the scenario's own number",
    )
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def run(args: argparse.Namespace) -> int:
    kind = output_kind(args.output)
    if kind == "tum":
        raise FileError("a simulation is written as FILE.csv or as a bag")
    check_output(args.output, overwrite=args.force)
    simulation = simulate(args.scenario, args.seed, args.steps)
    stamps = np.round(simulation.times * NANOSECONDS).astype(np.int64)
    name = str(args.output)
    if kind == "bag":
        _write_bag(args.output, stamps, simulation, args.force)
        options = ["--config", args.scenario, "--truth", TRUTH_TOPIC]
    else:
        write_table(args.output, stamps, _columns(simulation), overwrite=args.force)
        options = [*(() if simulation.poses else ("--config", args.scenario)), "--truth", name]
    if args.output == STANDARD_OUTPUT:
        return 0
    print(f"Wrote {len(stamps):,} measurements of {args.scenario} to {name}. To track them:")
    print(" ", shlex.join(["mtkf", "replay", name, *options]))
    if kind == "table" and simulation.poses:
        print("The table has each fix in the world frame. A bag also keeps where it was seen from.")
    return 0


def _columns(simulation: Simulation) -> dict[str, np.ndarray]:
    fixes = simulation.measurements
    size = fixes.shape[1]
    if simulation.poses:
        pairs = zip(simulation.poses, fixes, strict=True)
        fixes = np.array([pose.position + pose.rotation[:, :size] @ z for pose, z in pairs])
    axes = "xyz"[:size]
    true_names = [f"true_{prefix}{axis}" for prefix in ("", "v") for axis in axes]
    return dict(zip([*axes, *true_names], [*fixes.T[:size], *simulation.truth.T], strict=True))


def _write_bag(path: Path, stamps: np.ndarray, simulation: Simulation, overwrite: bool) -> None:
    from mtkf_ros.files.bag_writer import BagWriter
    from mtkf_ros.files.message_types import message_class

    settings = Settings.from_dict(simulation.settings)
    world = settings.world_frame or UNNAMED_WORLD
    topics = {name: topic.replace("~", NODE) for name, topic in sensor_topics(settings).items()}
    with BagWriter(path, overwrite=overwrite) as bag:
        messages = Messages(message_class)
        if simulation.poses:
            bag.add_topic("/tf", TRANSFORMS)
        for topic in topics.values():
            bag.add_topic(topic, POINT if simulation.poses else FADING)
        bag.add_topic(TRUTH_TOPIC, POINT)
        for k, stamp in enumerate(stamps.tolist()):
            sensor, z = str(simulation.sensors[k]), simulation.measurements[k]
            if simulation.poses:
                pose = simulation.poses[k]
                transform = messages.transform(stamp, world, sensor, pose.position, pose.rotation)
                bag.write("/tf", stamp, messages.transforms([transform]))
                message = messages.point(stamp, sensor, z)
            else:
                message = messages.measurement(stamp, world, z, settings.sensors[sensor].mean_gain)
            bag.write(topics[sensor], stamp, message)
            truth = messages.point(stamp, world, simulation.truth[k, : len(z)])
            bag.write(TRUTH_TOPIC, stamp, truth)


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(
                f"needs a whole number from {low} to {high:,}, not {text!r}"
            )
        return int(text)

    return parse
