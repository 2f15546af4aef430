"""Measures `auto` on field cases, and prints a Markdown table for each part.

The parts scenes, random_rigs and faults take minutes each, and run only when they are named.
"""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from benchmarks import show
from benchmarks.field import Given, boxes, people, recordings, rigs, sensors

SHORT = {
    "hand_eye": recordings.hand_eye,
    "starloc": recordings.starloc,
    "outdoors": recordings.outdoors,
    "rssi": recordings.rssi,
    "pedestrians": people.pedestrians,
    "walkers": people.walkers,
    "lone_walker": people.lone_walker,
    "kitti_boxes": boxes.kitti,
    "boxes": boxes.follow,
    "bearings": sensors.bearings,
    "doppler": sensors.doppler,
}
PARTS = SHORT | {"scenes": rigs.scenes, "random_rigs": rigs.random_rigs, "faults": rigs.faults}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.field", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument(
        "--shared", type=Path, default="../shared", metavar="FOLDER", help="with data/ and tools/"
    )
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the number of runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(PARTS)}")
    if not all((arguments.shared / name).is_dir() for name in ("data", "tools")):
        parser.error(f"{arguments.shared} does not hold data/ and tools/: give --shared")
    sys.path.append(str(arguments.shared / "tools"))
    logging.getLogger("mtkf").setLevel(logging.ERROR)
    given = Given(arguments.shared, arguments.size)
    met = [show(PARTS[part](given)) for part in arguments.parts or SHORT]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
