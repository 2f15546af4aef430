"""`mtkf replay`: the tracker on a bag or a table."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from mtkf_ros import interrupts
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output, write_text
from mtkf_ros.replay import targets
from mtkf_ros.replay.inputs import add_input_arguments, input_files, open_input
from mtkf_ros.replay.lives import TargetsSummary
from mtkf_ros.replay.outputs import STANDARD_OUTPUT, open_output, output_kind, output_path
from mtkf_ros.replay.progress import progress
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import Batch, batches
from mtkf_ros.replay.summary import Summary
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.truth import Truth

SCORING = """The truth is interpolated across gaps of up to a second, or three of its usual steps
if that is more, and rows outside it are not scored. A raw fix is the measurement in the world
frame, over the mean_gain that it was given. Of a truth with several ids, the tracked one counts.
With targets=by_id, a truth that has ids is matched by them. Otherwise, with many targets, each
frame's raw fixes are paired with the nearest true targets, within a quarter of their range or five
standard deviations; rows without a partner are counted, and not scored."""

logger = logging.getLogger("mtkf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = SCORING
    add_input_arguments(parser)
    parser.add_argument(
        "--output",
        type=output_path,
        metavar="FILE.csv|FILE.tum|BAG",
        help="write a table with a row per measurement, a TUM trajectory, or a bag of estimates; "
        "- prints the table",
    )
    parser.add_argument(
        "--truth", metavar="TOPIC|FILE", help="score the raw fixes and the estimates against this"
    )
    parser.add_argument(
        "--smooth", action="store_true", help="let later measurements improve earlier estimates"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a page with plots and findings"
    )
    parser.add_argument("--force", action="store_true", help="replace existing outputs")


def run(args: argparse.Namespace) -> int:
    inputs = input_files(args)
    _check_outputs(args, inputs)
    with open_input(args) as recording:
        truth = None if args.truth is None else Truth(args.truth, recording)
        is_one = recording.settings.targets == "one"
        summary = (Summary if is_one else TargetsSummary)(recording.settings, args.smooth)
        sinks: list[Callable[[Batch], None]] = [summary.add]
        if args.report:
            from mtkf_ros.report import Report

            report = Report(recording.settings, Path(os.path.abspath(args.input)).name)
            sinks.append(report.add)
        _replay(args, inputs, recording, truth, summary, sinks)
        summary.world_frame = recording.world_frame
        summary.notes += _notes(recording, truth, summary)
    try:
        if args.report:
            write_text(args.report, report.render(summary), overwrite=args.force, inputs=inputs)
    finally:
        stream = sys.stderr if args.output == STANDARD_OUTPUT else sys.stdout
        print(summary.text(), file=stream, flush=True)
    if args.output not in (None, STANDARD_OUTPUT):
        kind = ", a ROS 2 bag" if output_kind(args.output) == "bag" else ""
        logger.info(f"wrote {args.output}{kind}")
    if args.report:
        logger.info(f"wrote {args.report}")
    if not summary.used:
        worst = max(summary.causes, key=lambda key: summary.counts[key[0]][key[1]])
        raise FileError(f"no measurement could be used: {summary.causes[worst]}")
    return 0


def _check_outputs(args: argparse.Namespace, inputs: list[Path]) -> None:
    """Refuse now what would otherwise be refused after the work."""
    if args.output:
        output_kind(args.output)
    if args.report and args.report.suffix.lower() not in ("", ".html", ".htm"):
        raise FileError(f"cannot write {args.report}: the report is a page, FILE.html")
    if args.output and args.report:
        output, report = args.output.resolve(), args.report.resolve()
        if output == report or output in report.parents:
            raise FileError(f"--report {args.report} would be part of --output {args.output}")
    for path in filter(None, (args.output, args.report)):
        check_output(path, overwrite=args.force, inputs=inputs)


def _replay(
    args: argparse.Namespace,
    inputs: list[Path],
    recording: Recording,
    truth: Truth | None,
    summary: Summary,
    sinks: list[Callable[[Batch], None]],
) -> None:
    with ExitStack() as stack:
        if args.output:
            output = open_output(args.output, recording, args.force, inputs)
            write, keep_partial = stack.enter_context(output)
            sinks = [write, *sinks]
        # Every row makes several tuples, none in a cycle: looking for cycles would take a tenth.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)
        source = batches if recording.settings.targets == "one" else targets.batches
        publish = bool(args.output) and output_kind(args.output) == "bag"
        try:
            with progress(args.input.name) as show:
                for batch in source(recording, truth, args.smooth, show, publish):
                    with interrupts.postponed():
                        for sink in sinks:
                            sink(batch)
        except KeyboardInterrupt:
            if args.output and summary.total:
                logger.warning(f"the first {summary.total:,} rows are in {keep_partial()}")
            raise
        if not summary.total:
            raise recording.empty_error()


def _notes(recording: Recording, truth: Truth | None, summary: Summary) -> list[str]:
    notes = recording.problems()
    if recording.partial:
        notes.append("the recording is partial: what is intact was read")
    if summary.used > 2 and summary.span == 0.0:
        notes.append("every measurement has the same time, so no motion can be seen")
    in_table = isinstance(recording, TableRecording)
    step = summary.span / max(summary.used - 1, 1)
    if summary.tracks > 2 and summary.tracks > 0.9 * summary.used:
        notes.append(
            "nearly every measurement began a track, so little was filtered: raise track_timeout"
            + (", or if t is not in seconds, name its column 't [ms]'" if in_table else "")
        )
    elif in_table and summary.tracks == 1 and step > recording.settings.track_timeout:
        # auto may keep a track through any gap, so that no restart gives a wrong unit away.
        notes.append(
            f"the measurements are {step:.3g} s apart on average: "
            "if t is not in seconds, name its column 't [ms]'"
        )
    if truth is not None and summary.used and summary.score is None:
        notes.append(f"nothing was scored: {truth.explain()}")
    return notes
