"""The arguments and the course of `mtkf tune`."""

from __future__ import annotations

import argparse
import logging
import os
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mtkf_core import Measurement, Status, Track, Tracker
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output
from mtkf_ros.files.settings_writer import write_settings
from mtkf_ros.replay.inputs import add_input_arguments, input_files, open_input
from mtkf_ros.replay.progress import progress
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import rows
from mtkf_ros.tune import writing
from mtkf_ros.tune.comparison import Candidate, Comparison
from mtkf_ros.tune.sampling import stretches
from mtkf_ros.tune.trial import learned_settings
from mtkf_ros.wording import many, printable

# Of a longer recording, the candidates are compared on so many evenly spaced stretches.
STRETCH, STRETCHES = 1000, 20

METHOD = """A candidate's score is the mean log density that it gives each sample before it sees it,
with the settings that would be written. All are scored on the same samples, rejected or not, less
the first three stamps after each gap. Each prediction is mixed with 1% of a wide distribution, so
that one spike cannot decide the result, and a coordinate that often repeats exactly gets noise of
its step's width. A lead is a tie if it is under two standard errors, under 0.1 between filters, or
under 0.01 between motion models. A tie goes to the first of auto, mtg, student_t and kalman, and
then to constant_velocity. Past 20,000 measurements the comparison uses evenly spaced stretches,
and the winner then learns from them all."""

logger = logging.getLogger("mtkf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = METHOD
    add_input_arguments(parser)
    parser.add_argument(
        "--output",
        type=Path,
        required=True,
        metavar="FILE.yaml",
        help="the ROS 2 parameter file to write; what --config and --set give is kept in it",
    )
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def run(args: argparse.Namespace) -> int:
    inputs = input_files(args)
    check_output(args.output, args.force, inputs)
    with open_input(args) as recording:
        if recording.settings.targets != "one":
            raise FileError(
                f"only one target can be tuned on, and targets is {recording.settings.targets}: "
                "add --set targets=one, and --set id=ID if there are ids. Many targets need no "
                "tuning, since the tracker learns their sensors as it runs"
            )
        measurements = stretches(_read(recording, "reading"), STRETCH, STRETCHES)
        if not measurements:
            where = "" if recording.window.whole else " within --start and --duration"
            problem = f"{args.input} has no measurements{where}"
            raise FileError("\n".join([problem, *recording.problems()]))
        comparison = Comparison(recording.given, measurements)
        with progress("comparing") as show:
            comparison.run(lambda share: show(share, len(measurements)))
        # Any thinning leaves more than half of the stretches, so a shorter list is the whole.
        whole = len(measurements) <= STRETCH * STRETCHES // 2
        source = iter(measurements) if whole else _read(recording, "learning")
        final, counts = _learn(comparison, source)
        notes = recording.problems()

    total = sum(sum(count.values()) for count in counts.values())
    sensors, verdict = writing.sensor_lines(final, counts), writing.verdict(comparison)
    header = [f"Made by `mtkf tune` from {Path(os.path.abspath(args.input)).name}.", *verdict]
    values, comments = writing.entries(comparison, final, sensors)
    report = [
        f"Log-likelihood per sample, on the same {len(comparison.trial.scored):,} of "
        f"{many(total, 'measurement')}. Higher is better.",
        *("", *writing.table(comparison), "", *verdict, ""),
        *(f"{name}: {line}" for name, line in sensors.items()),
        *(f"Note: {note}" for note in notes),
    ]
    try:
        text = writing.shown(header)
        write_settings(args.output, values, comments, text, overwrite=args.force, inputs=inputs)
    finally:
        print(writing.shown(report), flush=True)
    logger.info(f"wrote {printable(str(args.output))}")
    return 0


def _read(recording: Recording, label: str) -> Iterator[Measurement]:
    with progress(label) as show:
        for count, (_, detection) in enumerate(rows(recording), 1):
            yield detection.measurement
            if count % STRETCH == 0:
                show(recording.progress(), count)


def _learn(
    comparison: Comparison, measurements: Iterator[Measurement]
) -> tuple[Candidate, dict[str, Counter[Status]]]:
    """The chosen candidate with what it learns from the whole recording, and the counts."""
    chosen = comparison.chosen
    tracker = Tracker(chosen.start, comparison.compiles(chosen.start.filter))
    recent: deque[Track] = deque(maxlen=4)
    while batch := list(islice(measurements, STRETCH)):
        recent.append(tracker.process(batch))
    learned = learned_settings(tracker, Track.concatenate(recent))
    settings = comparison.calibrated(chosen.start, chosen.searched, learned)
    return replace(chosen, settings=settings, learned=learned), tracker.counts
