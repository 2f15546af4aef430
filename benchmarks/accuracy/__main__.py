"""Prints the accuracy tables as Markdown. Each part takes up to a few minutes."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import filters, tables

PARTS = ("one_sensor", "streams", "filters", "ranges")


def show(rows: Iterator[tables.Row]) -> None:
    head = next(rows)
    print(f"\n| {' | '.join(map(str, head))} |\n{'|---' * len(head)}|")
    for row in rows:
        cells = [cell if isinstance(cell, str) else f"{cell:#.3g}".rstrip(".") for cell in row]
        print(f"| {' | '.join(cells + [''] * (len(head) - len(cells)))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument(
        "--shared", type=Path, default="../shared", metavar="FOLDER", help="with data/ and tools/"
    )
    parser.add_argument("--mrclam", type=Path, metavar="FOLDER", help="another MRCLAM data set")
    parser.add_argument("--starloc", type=Path, metavar="FOLDER", help="tables of t, fix and truth")
    parser.add_argument("--runs", type=int, default=40, help="of the paper's scenario")
    parser.add_argument("--seeds", type=int, default=3, help="of the rigs and the anchors")
    given = parser.parse_args()
    parts, shared = given.parts or PARTS, given.shared if given.shared.is_dir() else None
    if unknown := set(parts) - set(PARTS):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(PARTS)}")
    logging.getLogger("mtkf").setLevel(logging.ERROR)
    if shared is None:
        print(f"There is no folder {given.shared}, so the rows that need it are left out.")
    if shared and "one_sensor" in parts:
        show(tables.on_one_sensor(shared, given.seeds))
    if shared and "streams" in parts:
        show(tables.on_streams(shared))
    if "filters" in parts:
        mrclam = given.mrclam or (shared and shared / "data" / "mrclam7")
        show(
            filters.rows(
                mrclam, given.starloc or (shared and shared / "data" / "starloc"), given.runs
            )
        )
    if shared and "ranges" in parts:
        show(tables.on_recorded_ranges(shared))
    if "ranges" in parts:
        show(tables.on_simulated_ranges(given.seeds))


if __name__ == "__main__":
    main()
