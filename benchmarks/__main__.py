"""Runs the benchmarks, and prints a Markdown table for each."""

from __future__ import annotations

import argparse
import os
import sys
from importlib import import_module

from benchmarks import show

PARTS = ("core", "auto", "node", "replay")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--quick", action="store_true", help="small inputs, and rough figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(PARTS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    missed = False
    for part in arguments.parts or PARTS:
        rows = import_module(f"benchmarks.{part}").measure(arguments.quick)
        missed |= not show(rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
