"""Replay's time and memory, against rosbags only reading and decoding the same bag.

Each run is a process of its own, timed from start to exit with a warm compile cache. Replay has
its defaults (`auto`, three dimensions) and writes the table.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks import Row
from mtkf_ros.conversion import POINT, TRANSFORMS
from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.messages import Messages

ROOT = Path(__file__).resolve().parents[1]
STEP_NS = 10_000_000
TF_EVERY = 5

READ = """
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
REPLAY = """
from mtkf_ros.cli import main
assert main(["replay", sys.argv[1], "--set=world_frame=map", "--output=out.csv", "--force"]) == 0
"""
# getrusage would report the parent's peak, which a child inherits.
PEAK = """
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(quick: bool = False) -> list[Row]:
    """The rows for a million measurements, or for a hundred thousand if `quick`."""
    count, rounds = (100_000, 1) if quick else (1_000_000, 3)
    with TemporaryDirectory(prefix="mtkf-benchmark-") as name:
        folder = Path(name)
        long = write_bag(folder / "long", count)
        short = write_bag(folder / "short", count // 10)
        moving = write_bag(folder / "moving", count // 5, moving=True)
        _run(REPLAY, short)  # fills the compile cache
        runs = [(READ, long), (REPLAY, long), (REPLAY, short), (READ, moving), (REPLAY, moving)]
        costs = [[_run(*run) for run in runs] for _ in range(rounds)]
    read, replay, tenth, read_moving, replay_moving = map(min, zip(*costs, strict=True))

    def row(label: str, ours: float, base: float, unit: str, limit: float | None) -> Row:
        ratio, detail = ours / base, f"{ours:.1f} {unit} against {base:.1f} {unit}"
        if limit is None:
            return Row(label, ratio, "times", "", None, detail)
        # In a quick run, start-up outweighs the work that the targets are about.
        met = None if quick else ratio <= limit
        return Row(label, ratio, "times", f"at most {limit:g}", met, detail)

    against = "against rosbags reading and decoding"
    return [
        row(f"Replay of {count:,} measurements, {against}", replay.seconds, read.seconds, "s", 3),
        row("Replay of a bag ten times as long, time", replay.seconds, tenth.seconds, "s", 11),
        row(
            "Replay of a bag ten times as long, memory",
            replay.megabytes, tenth.megabytes, "MB", 1.2,
        ),
        row(
            f"Replay of {count // 5:,} from a sensor that moves on /tf, {against}",
            replay_moving.seconds, read_moving.seconds, "s", None,
        ),
    ]  # fmt: skip


def write_bag(path: Path, count: int, moving: bool = False) -> Path:
    """PointStamped fixes at 100 Hz of a circling target; if `moving`, with tf at 20 Hz."""
    generator, messages = np.random.default_rng(0), Messages(message_class)
    times = np.arange(count) * (STEP_NS / 1e9)
    fixes = np.column_stack([8 + np.cos(0.2 * times), np.sin(0.2 * times), np.ones(count)])
    origins = np.outer(np.sin(0.1 * times), (0.0, 2.0, 0.0)) * moving
    fixes = (fixes - origins) * generator.normal(1.0, 0.03, (count, 1))
    fixes += generator.normal(0.0, 0.01, (count, 3))
    with BagWriter(path) as bag:
        bag.add_topic("/target", POINT)
        if moving:
            bag.add_topic("/tf", TRANSFORMS)
        for k in range(count):
            stamp = 1_700_000_000 * 10**9 + k * STEP_NS
            if moving and (k % TF_EVERY == 0 or k == count - 1):
                transform = messages.transform(stamp, "map", "camera", origins[k])
                bag.write("/tf", stamp, messages.transforms([transform]))
            frame = "camera" if moving else "map"
            bag.write("/target", stamp, messages.point(stamp, frame, fixes[k].tolist()))
    return path


def _run(program: str, bag: Path) -> Cost:
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    started = time.perf_counter()
    run = subprocess.run(
        [sys.executable, "-c", f"import sys{program}{PEAK}", str(bag)],
        cwd=bag.parent,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - started
    if run.returncode:
        raise RuntimeError(f"the run on {bag.name} failed:\n{run.stderr}")
    return Cost(seconds, int(run.stdout.split()[-1]) / 1024)
