"""Measures MultiTracker, and prints a Markdown table for each part.

The part kitti needs Norfair: scripts/env pip install --no-deps norfair==2.3.0
Speed and memory are in `python -m benchmarks auto`.
"""

from __future__ import annotations

import argparse
import logging
import sys
from importlib import import_module
from pathlib import Path

from benchmarks import show

PARTS = ("kitti", "mrclam")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.crowd", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds kitti and mrclam7")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--tools", type=Path, help="holds score_tracks.py; default DATA/../tools")
    parser.add_argument("--quick", action="store_true", help="a short search, and rough figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(PARTS)}")
    sys.path.append(str(arguments.tools or arguments.data.resolve().parent / "tools"))
    logging.getLogger("mtkf").setLevel(logging.ERROR)
    missed = False
    for part in arguments.parts or PARTS:
        try:
            measure = import_module(f"benchmarks.crowd.{part}").measure
            rows = measure(arguments.data, arguments.quick)
        except (ModuleNotFoundError, FileNotFoundError) as error:
            parser.error(f"{part}: {error}. See --help")
        missed |= not show(rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
