"""Replay's time and memory, against rosbags only reading and decoding the same bag.

Each run is a process of its own, timed from start to exit. Replay writes the table, and has its
defaults (`auto`, three dimensions). With the compiled `kalman`, reading and writing take the time.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import Row
from benchmarks.replay_bags import write_clean_bag, write_faulty_bag

ROOT = Path(__file__).resolve().parents[1]

READ = """
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""
REPLAY = """
from mtkf_ros.cli import main
options = ["--topic=*", "--set=world_frame=map", "--output=out.csv", "--force"]
assert main(["replay", *sys.argv[1:], *options]) == 0
"""
KALMAN = "--set=filter=kalman"
# getrusage would report the parent's peak, which a child inherits.
PEAK = """
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(quick: bool = False) -> list[Row]:
    count = 2_000 if quick else 30_000
    with TemporaryDirectory(prefix="mtkf-benchmark-") as name:
        rows = [*_speed(Path(name), count), *_soak(Path(name), count)]
    # In a quick run, start-up outweighs the work that the targets are about.
    return [row._replace(met=None) for row in rows] if quick else rows


def _speed(folder: Path, count: int) -> list[Row]:
    short, usual, long = (
        write_clean_bag(folder / str(size), size) for size in (count // 10, count, 10 * count)
    )
    moving = write_clean_bag(folder / "moving", count, moving=True)
    _run(REPLAY, long, KALMAN)  # fills the compile cache
    tenth, replay, rows = _run(REPLAY, short), _run(REPLAY, usual), []
    for words, bag, cost in (
        (f"{count:,} measurements", usual, replay),
        (f"{count:,} from a sensor that moves on /tf", moving, _run(REPLAY, moving)),
        (f"{10 * count:,} with `kalman`", long, _run(REPLAY, long, KALMAN)),
    ):
        label = f"Replay of {words}, against rosbags reading and decoding"
        rows.append(_ratio(label, cost.seconds, _run(READ, bag).seconds, "s", None))
    longer = "Replay of a bag ten times as long"
    return [
        *rows,
        _ratio(f"{longer}, time", replay.seconds, tenth.seconds, "s", 11),
        _ratio(f"{longer}, memory", replay.megabytes, tenth.megabytes, "MB", 1.2),
    ]


def _soak(folder: Path, count: int) -> list[Row]:
    tenth = _run(REPLAY, write_faulty_bag(folder / "faulty_short", count // 10))
    whole = _run(REPLAY, write_faulty_bag(folder / "faulty", count))
    with (folder / "out.csv").open() as table:
        next(table)
        statuses = Counter(line.split(",", 3)[2] for line in table)
    label, lost = f"Replay of {count:,} with mixed faults", count - statuses.total()
    listed = ", ".join(f"{number:,} {status}" for status, number in statuses.most_common())
    return [
        _ratio(f"{label}, memory against a tenth", whole.megabytes, tenth.megabytes, "MB", 1.2),
        Row(f"{label}, not accounted for", lost, "", "0", lost == 0, listed),
    ]


def _ratio(label: str, ours: float, base: float, unit: str, limit: float | None) -> Row:
    ratio, detail = ours / base, f"{ours:.1f} {unit} against {base:.1f} {unit}"
    if limit is None:
        return Row(label, ratio, "times", "", None, detail)
    return Row(label, ratio, "times", f"at most {limit:g}", ratio <= limit, detail)


def _run(program: str, bag: Path, *options: str) -> Cost:
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    started = time.perf_counter()
    run = subprocess.run(
        [sys.executable, "-c", f"import sys{program}{PEAK}", str(bag), *options],
        cwd=bag.parent,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - started
    if run.returncode:
        raise RuntimeError(f"the run on {bag.name} failed:\n{run.stderr}")
    return Cost(seconds, int(run.stdout.split()[-1]) / 1024)
