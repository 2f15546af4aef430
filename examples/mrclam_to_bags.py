"""Turn one of the MRCLAM data sets into ROS 2 bags, one for each robot as the target.

    python examples/mrclam_to_bags.py MRCLAM_Dataset7 --output bags

In the bag of robot 1, /robot2/detection to /robot5/detection hold where each other robot's
camera saw it, /tf holds those observers' poses, and /truth its own position. Poses and truth
both come from Vicon, so the bags test the cameras, not the observers' localisation.

The data: K. Y. K. Leung, Y. Halpern, T. D. Barfoot and H. H. T. Liu, the UTIAS Multi-Robot
Cooperative Localization and Mapping Dataset, 2011. http://asrl.utias.utoronto.ca/datasets/mrclam/
"""

from __future__ import annotations

import argparse
import heapq
import math
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.files.output import check_output
from mtkf_ros.input.conversion import POINT, TRANSFORMS
from mtkf_ros.output.messages import Messages

ROBOTS = range(1, 6)
WORLD = "world"
# Times are whole milliseconds, as in the files.
PERIOD = 50  # of /tf and /truth
WIDEST_GAP = 1000  # where Vicon lost a robot for longer, its pose is left out
NANOSECONDS = 1_000_000

Record = tuple[int, str, Any]  # a stamp in nanoseconds, a topic and a message


@dataclass(frozen=True)
class DataSet:
    """The parts of a data set that the bags need, by robot."""

    times: np.ndarray
    poses: dict[int, np.ndarray]  # x, y and yaw at each of `times`; NaN where Vicon has none
    sightings: dict[int, np.ndarray]  # rows of time, barcode, range and bearing
    barcodes: dict[int, int]

    def seen(self, observer: int, target: int) -> np.ndarray:
        rows = self.sightings[observer]
        return rows[rows[:, 1] == self.barcodes[target]]


def read_data_set(folder: Path) -> DataSet:
    table = _read(folder / "Barcodes.dat", 2)
    barcodes = {int(subject): int(barcode) for subject, barcode in table}
    vicon = {robot: _read_timed(folder / f"Robot{robot}_Groundtruth.dat") for robot in ROBOTS}
    for robot in ROBOTS:
        if robot not in barcodes:
            raise FileError(f"{folder / 'Barcodes.dat'} has no barcode for robot {robot}")
        if not len(vicon[robot]):
            raise FileError(f"{folder / f'Robot{robot}_Groundtruth.dat'} has no poses")
    first = min(rows[0, 0] for rows in vicon.values())
    last = max(rows[-1, 0] for rows in vicon.values())
    if last - first > 86_400_000:
        raise FileError(f"the ground truth in {folder} spans more than a day: a time is wrong")
    times = np.arange(int(first), int(last) + 1, PERIOD)
    poses = {robot: _resampled(rows, times) for robot, rows in vicon.items()}
    sightings = {robot: _read_timed(folder / f"Robot{robot}_Measurement.dat") for robot in ROBOTS}
    return DataSet(times, poses, sightings, barcodes)


def write_bag(data: DataSet, target: int, path: Path, overwrite: bool = False) -> int:
    """Write one target's bag, and return how many fixes it holds."""
    observers = [robot for robot in ROBOTS if robot != target]
    with BagWriter(path, overwrite) as bag:
        messages = Messages(message_class)
        bag.add_topic("/tf_static", TRANSFORMS, latched=True)
        bag.add_topic("/tf", TRANSFORMS)
        for topic in ("/truth", *(f"/robot{robot}/detection" for robot in observers)):
            bag.add_topic(topic, POINT)
        streams = [_vicon(messages, data, target, observers)]
        streams += [_fixes(messages, robot, data.seen(robot, target)) for robot in observers]
        for stamp, topic, message in heapq.merge(*streams, key=lambda record: record[0]):
            bag.write(topic, stamp, message)
    return sum(len(data.seen(robot, target)) for robot in observers)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="one data set, unpacked")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="for the bags")
    parser.add_argument(
        "--target", type=int, choices=ROBOTS, action="append", help="only this robot's bag"
    )
    parser.add_argument("--force", action="store_true", help="replace existing bags")
    args = parser.parse_args(argv)
    # The download's MRCLAM_Dataset7 gives mrclam7_robot1.
    name = re.sub(r"(?i)^mr[cs]lam[_ ]?dataset", "mrclam", args.folder.resolve().name)
    paths = {robot: args.output / f"{name}_robot{robot}" for robot in args.target or ROBOTS}
    try:
        data = read_data_set(args.folder)
        args.output.mkdir(parents=True, exist_ok=True)
        for path in paths.values():
            check_output(path, args.force)
        for robot, path in paths.items():
            print(f"{path}: {write_bag(data, robot, path, args.force):,} fixes", flush=True)
    except (FileError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    return 0


def _read(path: Path, columns: int) -> np.ndarray:
    if not path.is_file():
        raise FileError(f"{path} does not exist: FOLDER must be one unpacked MRCLAM data set")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that a file has no rows
            rows = np.loadtxt(path, usecols=range(columns), ndmin=2, encoding="utf-8-sig")
    except (ValueError, IndexError, OSError) as error:
        raise FileError(f"{path} is not {columns} columns of numbers: {cause(error)}") from None
    return rows[np.isfinite(rows).all(axis=1)]


def _read_timed(path: Path) -> np.ndarray:
    rows = _read(path, 4)
    rows[:, 0] = np.round(rows[:, 0] * 1000.0)
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _resampled(vicon: np.ndarray, times: np.ndarray) -> np.ndarray:
    known, x, y, yaw = vicon.T
    poses = np.column_stack([np.interp(times, known, value) for value in (x, y, np.unwrap(yaw))])
    edges = np.concatenate([[-np.inf], known, [np.inf]])
    gap = edges[np.searchsorted(edges, times)] - edges[np.searchsorted(edges, times, "right") - 1]
    poses[gap > WIDEST_GAP] = np.nan
    return poses


def _vicon(
    messages: Messages, data: DataSet, target: int, observers: list[int]
) -> Iterator[Record]:
    start = int(data.times[0]) * NANOSECONDS
    # The data set gives range and bearing from the robot's own origin.
    mounts = [
        messages.transform(start, f"robot{robot}/base_link", f"robot{robot}/camera", ())
        for robot in observers
    ]
    yield start, "/tf_static", messages.transforms(mounts)
    poses = {robot: rows.tolist() for robot, rows in data.poses.items()}
    for k, stamp in enumerate((data.times * NANOSECONDS).tolist()):
        transforms = []
        for robot in observers:
            x, y, yaw = poses[robot][k]
            if not math.isnan(x):
                transforms.append(
                    messages.transform(stamp, WORLD, f"robot{robot}/base_link", (x, y))
                )
                rotation = transforms[-1].transform.rotation
                rotation.z, rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        if transforms:
            yield stamp, "/tf", messages.transforms(transforms)
        if not math.isnan(poses[target][k][0]):
            yield stamp, "/truth", messages.point(stamp, WORLD, poses[target][k][:2])


def _fixes(messages: Messages, observer: int, sightings: np.ndarray) -> Iterator[Record]:
    for time, _, distance, bearing in sightings.tolist():
        stamp = int(time) * NANOSECONDS
        point = distance * math.cos(bearing), distance * math.sin(bearing)
        topic = f"/robot{observer}/detection"
        yield stamp, topic, messages.point(stamp, f"robot{observer}/camera", point)


if __name__ == "__main__":
    sys.exit(main())
