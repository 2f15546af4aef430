"""The time to read and convert a PointStamped bag, in this checkout against another.

Usage: python -m benchmarks.replay_reading OTHER_CHECKOUT
"""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.replay import ROOT
from benchmarks.replay_bags import write_clean_bag

COUNT, ROUNDS = 50_000, 7
READ = """
import argparse, sys, time
from collections import deque
from mtkf_ros.replay.inputs import add_input_arguments, open_input
parser = argparse.ArgumentParser()
add_input_arguments(parser)
with open_input(parser.parse_args([sys.argv[1], "--topic=*", "--set=world_frame=map"])) as source:
    started = time.process_time()
    deque(source.frames() if hasattr(source, "frames") else source.samples(), maxlen=0)
    print(time.process_time() - started)
"""


def _seconds(checkout: Path, bag: Path) -> float:
    environment = {**os.environ, "PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", READ, str(bag)]
    return float(subprocess.check_output(command, cwd=bag.parent, env=environment))


if __name__ == "__main__":
    checkouts = ROOT, Path(sys.argv[1]).resolve()
    with TemporaryDirectory(prefix="mtkf-benchmark-") as folder:
        for name in ("fixed", "moving"):
            bag = write_clean_bag(Path(folder, name), COUNT, moving=name == "moving")
            runs = [[_seconds(checkout, bag) for checkout in checkouts] for _ in range(ROUNDS)]
            ours, other = map(min, zip(*runs, strict=True))
            print(f"A {name} sensor: {ours / other:.2f} times, {ours:.2f} s against {other:.2f} s")
