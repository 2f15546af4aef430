"""The arguments and the steps of `mtkf tune`."""

from __future__ import annotations

import argparse
import logging
import os
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mtkf_core import Measurement, Status, Track, Tracker
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output
from mtkf_ros.files.settings_writer import write_settings
from mtkf_ros.replay import targets
from mtkf_ros.replay.inputs import add_input_arguments, input_files, open_input
from mtkf_ros.replay.progress import progress
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import Batch, batches, rows
from mtkf_ros.tune import writing
from mtkf_ros.tune.comparison import FEWEST, Comparison
from mtkf_ros.tune.sampling import stretches
from mtkf_ros.tune.trial import learned_settings
from mtkf_ros.tune.tuning import Tuning, tuned
from mtkf_ros.wording import many, printable

# Of a longer recording, the candidates are compared on so many evenly spaced stretches.
STRETCH, STRETCHES = 1000, 20
RECENT = 4  # batches, over which the gain variance is averaged
UNCOMPARED = ("box", "bearing", "rssi")  # only auto takes these, and they have no fix to score

METHOD = """A candidate's score is the mean log density that it gives each sample before it sees it,
with the settings that would be written. All are scored on the same samples, rejected or not, less
the first three stamps after each gap. Each prediction is mixed with 1% of a wide distribution, so
that one spike cannot decide the result, and a coordinate that often repeats exactly gets noise of
its step's width. A lead is a tie if it is under two standard errors, under 0.1 between filters, or
under 0.01 between motion models. A tie goes to the first of auto, mtg, student_t and kalman, and
then to constant_velocity. Past 20,000 measurements the comparison uses evenly spaced stretches,
and the winner then learns from them all. Many targets, boxes, bearings and signal strength need
auto, so nothing is compared: it learns from the whole recording, with the given motion model."""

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


class Outcome(NamedTuple):
    final: Tuning
    counts: dict[str, Counter[Status]]  # of each sensor
    verdict: list[str]
    table: list[str]  # what is printed above that


def run(args: argparse.Namespace) -> int:
    inputs = input_files(args)
    check_output(args.output, args.force, inputs)
    with open_input(args) as recording:
        given = {key: value for key, value in recording.given.items() if value is not None}
        measurements = []
        if recording.settings.targets == "one":
            measurements = stretches(_read(recording, "reading"), STRETCH, STRETCHES)
        if measurements and not any(item.measures in UNCOMPARED for item in measurements):
            outcome = _compare(recording, measurements)
        else:
            outcome = _follow(recording, given)
        notes = recording.problems()

    sensors, verdict = writing.sensor_lines(outcome.final, outcome.counts), outcome.verdict
    header = [f"Made by `mtkf tune` from {Path(os.path.abspath(args.input)).name}.", *verdict]
    values, comments = writing.entries(given, outcome.final, sensors)
    report = [
        *(*outcome.table, *verdict, ""),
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


def _compare(recording: Recording, measurements: list[Measurement]) -> Outcome:
    """The best candidate, with what it learns from the whole recording."""
    comparison = Comparison(recording.given, measurements)
    with progress("comparing") as show:
        comparison.run(lambda share: show(share, len(measurements)))
    # Any thinning leaves more than half of the stretches, so a shorter list is the whole.
    is_whole = len(measurements) <= STRETCH * STRETCHES // 2
    source = iter(measurements) if is_whole else _read(recording, "learning")
    chosen = comparison.chosen
    tracker = Tracker(chosen.start, comparison.compiles(chosen.start.filter))
    recent: deque[Track] = deque(maxlen=RECENT)
    while batch := list(islice(source, STRETCH)):
        recent.append(tracker.process(batch))
    learned = learned_settings(tracker, Track.concatenate(recent))
    total = sum(sum(count.values()) for count in tracker.counts.values())
    title = (
        f"Log-likelihood per sample, on the same {len(comparison.trial.scored):,} of "
        f"{many(total, 'measurement')}. Higher is better."
    )
    final = tuned(comparison.given, chosen.start, chosen.searched, learned)
    table = [title, "", *writing.table(comparison), ""]
    return Outcome(final, tracker.counts, writing.verdict(comparison), table)


def _follow(recording: Recording, given: dict[str, Any]) -> Outcome:
    """What auto learns in one replay, where no other filter could take its place."""
    is_one = recording.settings.targets == "one"
    source = batches if is_one else targets.batches
    with progress("learning") as show:
        recent: deque[Batch] = deque(source(recording, None, False, show), maxlen=RECENT)
    if not recent:
        raise recording.empty_error()
    tracker = recent[-1].tracker
    counts = sum(tracker.counts.values(), Counter[Status]())
    if (fused := counts[Status.FUSED]) < FEWEST:
        fates = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        raise FileError(f"tuning needs {FEWEST} fused measurements, and there are {fused}: {fates}")
    learned = learned_settings(tracker, Track.concatenate([batch.track for batch in recent]))
    why = "this kind of measurement" if is_one else "many targets"
    verdict = [f"Tuned auto, the one filter for {why}."]
    return Outcome(tuned(given, recording.settings, {}, learned), tracker.counts, verdict, [])
