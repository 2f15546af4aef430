"""The arguments and the steps of `mtkf calibrate`."""

from __future__ import annotations

import argparse
import logging
import os
from importlib import import_module
from pathlib import Path

from mtkf_core.calibrating import CannotCalibrate, calibrate
from mtkf_ros.calibrate import text, writing
from mtkf_ros.calibrate.outcome import Outcome
from mtkf_ros.calibrate.reading import Gathered, gather
from mtkf_ros.calibrate.source import source
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output, write_text
from mtkf_ros.files.settings_writer import write_settings
from mtkf_ros.replay.inputs import add_input_arguments, input_files, open_input
from mtkf_ros.replay.progress import progress
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.wording import listed, printable

METHOD = """Drive or wave the sensor before targets that stand still, and record its detections with
tf. No ground truth is needed: the right delay, mount and gain are those that make each target stand
still in world_frame. The search covers delays of up to a second either way, and every mount angle.
What the motion does not reveal is named, and left as it was. Each sensor is fitted by itself."""

logger = logging.getLogger("mtkf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = METHOD
    add_input_arguments(parser)
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FILE.yaml",
        help="write a ROS 2 parameter file with the result; what --config and --set give is kept",
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE.html",
        help="write a page that shows the detections before and after",
    )
    parser.add_argument("--force", action="store_true", help="replace existing outputs")


def run(args: argparse.Namespace) -> int:
    inputs, outputs = input_files(args), [path for path in (args.output, args.report) if path]
    for path in outputs:
        check_output(path, args.force, inputs)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise FileError("--output and --report name the same file")
    # It brings in matplotlib, whose absence should be known before the fit and not after.
    page = import_module("mtkf_ros.calibrate.page") if args.report else None

    outcomes, refused = [], dict[str, list[str]]()
    with open_input(args) as recording:
        for name, gathered in gather(recording).items():
            try:
                outcomes.append(_calibrated(recording, name, gathered))
            except CannotCalibrate as error:
                refused.setdefault(str(error), []).append(name)
        notes = [f"{listed(names)} cannot be calibrated: {why}." for why, names in refused.items()]
        notes += recording.problems()
        if not outcomes:
            raise FileError("\n".join(map(printable, notes)))
        values, comments = writing.entries(recording, outcomes)

    title = Path(os.path.abspath(args.input)).name
    try:
        if args.output:
            header = writing.header(title)
            write_settings(
                args.output, values, comments, header, overwrite=args.force, inputs=inputs
            )
        if page:
            write_text(args.report, page.render(title, outcomes, notes), args.force, inputs)
    finally:
        print("\n".join(map(printable, text.lines(outcomes, notes))), flush=True)
    for path in outputs:
        logger.info(f"wrote {printable(str(path))}")
    return 0


def _calibrated(recording: Recording, name: str, gathered: Gathered) -> Outcome:
    own, given = source(recording, name, gathered), recording.settings.sensors[name]
    with progress(f"fitting {printable(name)}") as show:
        count = len(own.seen)
        result = calibrate(own.seen, own.path, given, own.fits_gain, lambda done: show(done, count))
    return Outcome(name, given, own, result)
