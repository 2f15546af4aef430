"""Replay ranges to anchors from two tables.

    python examples/replay_ranges.py FOLDER [--save FILE.yaml] [OPTIONS OF mtkf replay]

FOLDER/anchors.csv has the columns anchor, x, y and perhaps z. FOLDER/ranges.csv has t, anchor and
range, perhaps tag, and true_x, true_y and true_z if the truth is known. Of several tags the first
is followed, unless `--set id=` or `--set targets=` says otherwise.
"""

from __future__ import annotations

import argparse
import csv
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mtkf_ros import cli
from mtkf_ros.files import FileError
from mtkf_ros.files.settings_writer import write_settings


def settings_for(anchors: Path) -> dict[str, Any]:
    """A sensor for each anchor. Each row of the ranges goes to the one that it names."""
    with anchors.open(newline="", encoding="utf-8-sig") as stream:
        sensors = {
            row["anchor"]: {
                "measures": "range",
                "origin": [float(row[axis]) for axis in "xyz" if row.get(axis)],
                "fields": {"range": "range", "sensor": "anchor"},
            }
            for row in csv.DictReader(stream)
        }
    return {"sensors": sensors}


def options_for(ranges: Path, given: list[str]) -> list[str]:
    """The truth and the tag, where the table has them."""
    with ranges.open(newline="", encoding="utf-8-sig") as stream:
        first = next(csv.DictReader(stream), {})
    options = ["--truth", str(ranges)] if "true_x" in first else []
    if first.get("tag") and not any("targets=" in word for word in given):
        options += ["--set", f"id={first['tag']}"]
    return options + given


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save", type=Path, help="keep the settings, as for `mtkf tune --config`")
    args, given = parser.parse_known_args(arguments)
    anchors, ranges = args.folder / "anchors.csv", args.folder / "ranges.csv"
    with TemporaryDirectory() as scratch:
        config = args.save or Path(scratch, "anchors.yaml")
        try:
            options = options_for(ranges, given)
            write_settings(config, settings_for(anchors), overwrite="--force" in given)
        except (OSError, FileError) as error:
            parser.error(str(error))
        except (KeyError, ValueError) as error:
            parser.error(f"{anchors} needs the columns anchor, x and y, with numbers: {error}")
        return cli.main(["replay", str(ranges), "--config", str(config), *options])


if __name__ == "__main__":
    sys.exit(main())
