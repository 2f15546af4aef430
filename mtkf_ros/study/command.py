"""The `mtkf study` command."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mtkf_core.simulation import PAPER_STEPS
from mtkf_ros import interrupts
from mtkf_ros.files import FileError, cause
from mtkf_ros.files.output import check_output, write_bytes

TABLES, AVERAGES, OVER_TIME = "tables.md", "averages.csv", "over_time.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", type=_whole(1, 100_000), default=100, metavar="N", help="default: %(default)s"
    )
    parser.add_argument(
        "--steps",
        type=_whole(2, 10_000),
        default=PAPER_STEPS,
        metavar="N",
        help="in each run (default: %(default)s)",
    )
    parser.add_argument(
        "--seed",
        type=_whole(0, 2**32 - 1),
        default=0,
        metavar="S",
        help="the same seed gives the same numbers, times apart (default: %(default)s)",
    )
    parser.add_argument(
        "--output",
        type=Path,
        default="mtkf_study",
        metavar="DIR",
        help="the folder for the figures and their numbers (default: %(default)s)",
    )
    parser.add_argument(
        "--force", action="store_true", help="replace the files of an earlier study"
    )
    parser.add_argument(
        "--compare",
        action="append",
        default=[],
        metavar="FILE.py:FUNCTION",
        help="add a filter of your own: FUNCTION(problem, measurements) filters one run and "
        "returns its states, or (states, covariances[, noise covariances]); may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    # Imported here, so that `mtkf --help` needs neither Matplotlib nor the time to load it.
    from mtkf_core import compiled
    from mtkf_ros.study import draws, figures, own, plan, scores, tables, workers

    trial = draws.draw(draws.PAPER, args.seed, range(1), args.steps)
    rows = plan.rows(own.own_filters(args.compare, trial))
    with _folder(args.output, (TABLES, AVERAGES, OVER_TIME, *figures.FIGURES), args.force):
        if not compiled.available():
            print("Without Numba the study takes many times as long.", file=sys.stderr)
        results = scores.study(rows, args.seed, args.runs, args.steps, workers.run_all)
        heading = f"mtkf study --runs {args.runs} --steps {args.steps} --seed {args.seed}"
        text = tables.markdown(results, heading, compiled.available())
        files = {
            TABLES: text.encode(),
            AVERAGES: tables.averages_csv(results).encode(),
            OVER_TIME: tables.over_time_csv(results).encode(),
            **{name: figures.png(plot(results)) for name, plot in figures.FIGURES.items()},
        }
        try:
            with interrupts.postponed():  # or the folder might mix two studies
                for name, content in files.items():
                    write_bytes(args.output / name, content, args.force)
        finally:  # a full disk does not cost the tables, nor a closed pipe the files
            print(text)
    print(f"Wrote {', '.join(files)} to {args.output}")
    return 0


@contextmanager
def _folder(folder: Path, names: Iterable[str], overwrite: bool) -> Iterator[None]:
    """Make sure before the long part that these files can be written. Leave no empty folder."""
    created: list[Path] = []
    try:
        try:
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise FileError(f"{folder} cannot be the output folder: {cause(error)}") from error
        for name in names:
            check_output(folder / name, overwrite)
        yield
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _whole(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        with suppress(ValueError):
            if least <= int(text) <= most:
                return int(text)
        raise argparse.ArgumentTypeError(f"needs a whole number from {least} to {most}: {text!r}")

    return parse
