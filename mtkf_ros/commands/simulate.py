"""`mtkf simulate`: a scenario's measurements and truth, as a bag or a table."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mtkf_core import Settings
from mtkf_core.simulation import SCENARIOS, Simulation, simulate
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output
from mtkf_ros.files.table_writer import write_table
from mtkf_ros.input.anchors import anchors
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.output.scenario_topics import TRUTH, ScenarioTopics
from mtkf_ros.replay.outputs import STANDARD_OUTPUT, output_kind, output_path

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
    if simulation.camera and kind != "bag":
        raise FileError(f"{args.scenario} needs a bag, since a table cannot hold the camera's pose")
    stamps = np.round(simulation.times * NANOSECONDS).astype(np.int64)
    name = str(args.output)
    if kind == "bag":
        _write_bag(args.output, stamps, simulation, args.force)
        options = ["--config", args.scenario, "--truth", f"/{TRUTH}"]
    else:
        write_table(args.output, stamps, _columns(simulation), overwrite=args.force)
        options = [*(() if simulation.poses else ("--config", args.scenario)), "--truth", name]
        if _has_ranges(simulation):
            options += ["--set", "fields.range=range", "--set", "fields.sensor=anchor"]
    if args.output == STANDARD_OUTPUT:
        return 0
    print(f"Wrote {len(stamps):,} measurements of {args.scenario} to {name}. To track them:")
    print(" ", shlex.join(["mtkf", "replay", name, *options]))
    if kind == "table" and simulation.poses:
        print("The table has each fix in the world frame. A bag also keeps where it was seen from.")
    return 0


def _has_ranges(simulation: Simulation) -> bool:
    return bool(anchors(Settings.from_dict(simulation.settings)))


def _columns(simulation: Simulation) -> dict[str, np.ndarray]:
    fixes = simulation.measurements
    size = simulation.truth.shape[1] // 2
    if simulation.poses:
        pairs = zip(simulation.poses, fixes, strict=True)
        fixes = np.array([pose.position + pose.rotation[:, :size] @ z for pose, z in pairs])
    axes = "xyz"[:size]
    true_names = [f"true_{prefix}{axis}" for prefix in ("", "v") for axis in axes]
    if _has_ranges(simulation):
        columns = {"anchor": simulation.sensors, "range": fixes[:, 0]}
    else:
        columns = dict(zip(axes, fixes.T[:size], strict=True))
    columns |= zip(true_names, simulation.truth.T, strict=True)
    return columns if simulation.ids is None else {**columns, "true_id": simulation.ids}


def _write_bag(path: Path, stamps: np.ndarray, simulation: Simulation, overwrite: bool) -> None:
    from mtkf_ros.files.bag_writer import BagWriter
    from mtkf_ros.files.message_types import message_class

    topics = ScenarioTopics(simulation, message_class, states_gain=True)
    names = {topic: "/" + topic.lstrip("/") for topic in topics.types}
    with BagWriter(path, overwrite=overwrite) as bag:
        for topic, kind in topics.types.items():
            bag.add_topic(names[topic], kind)
        for rows in simulation.frames():
            stamp = int(stamps[rows[0]])
            for topic, message in topics.messages(rows, stamp):
                bag.write(names[topic], stamp, message)


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(
                f"needs a whole number from {low} to {high:,}, not {text!r}"
            )
        return int(text)

    return parse
