"""A recorded path, interpolated in time: the truth's, or a sensor's."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from mtkf_core import Pose
from mtkf_ros.files import FileError
from mtkf_ros.files.table_reference import open_reference
from mtkf_ros.input.conversion import NANOSECONDS

# A path is interpolated across a second, or across this many of its usual steps if that is more.
MAX_STEPS = 3


class Trajectory:
    """One thing's positions. All are added before any is asked for."""

    def __init__(self) -> None:
        self._stamps, self._values, self._size = array("q"), array("d"), 0

    def add(self, stamp: int, position: Sequence[float]) -> None:
        size = self._size = self._size or len(position)
        if size and len(position) == size and math.hypot(*position) < 1e100:
            self._stamps.append(stamp)
            self._values.extend(position)

    @property
    def times(self) -> np.ndarray:
        return self._path[0]

    def meets(self, first: int, last: int) -> bool:
        """Whether some of it lies between these stamps."""
        return bool(self.times[0] <= last and first <= self.times[-1])

    def at(self, stamps: np.ndarray, dimensions: int) -> np.ndarray:
        """The position at each stamp. NaN outside the path, in its gaps and for axes it lacks."""
        times, positions, widest = self._path
        result = np.full((len(stamps), dimensions), np.nan)
        if len(times):
            after = np.searchsorted(times, stamps).clip(max=len(times) - 1)
            before = np.where(times[after] == stamps, after, (after - 1).clip(min=0))
            gap = times[after] - times[before]
            inside = (times[before] <= stamps) & (stamps <= times[after]) & (gap <= widest)
            share = ((stamps - times[before]) / gap.clip(min=1))[:, None]
            between = (1.0 - share) * positions[before] + share * positions[after]
            result[inside, : positions.shape[1]] = between[inside, :dimensions]
        return result

    @cached_property
    def _path(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Sorted stamps, their positions, and the widest gap to interpolate."""
        order = np.argsort(self._stamps, kind="stable")
        times = np.array(self._stamps, np.int64)[order]
        positions = np.reshape(self._values, (len(times), self._size))[order]
        steps = np.diff(times)
        usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
        return times, positions, max(NANOSECONDS, MAX_STEPS * usual)


class Poses:
    """A sensor's poses in the world, from a table. One row alone is a fixed pose."""

    def __init__(self, path: Path, rate: float | None) -> None:
        self.path, self._trajectory, previous = path, Trajectory(), np.zeros(4)
        with open_reference(path, "--poses", rate=rate, keep_unit=False) as table:
            if "orientation" not in table.fields:
                raise FileError(f"--poses: {path} needs the columns t, x, y, z, qx, qy, qz and qw")
            items = [one for row in table.items() for one in row if one.fault is None]
        for item in sorted(items, key=lambda item: item.stamp):
            if item.orientation:
                turn = np.array(item.orientation) / math.hypot(*item.orientation)
                previous = turn if turn @ previous >= 0.0 else -turn  # the short way round
                self._trajectory.add(item.stamp, [*(*item.z, 0.0, 0.0)[:3], *previous])
        if not len(self._trajectory.times):
            raise FileError(f"--poses: {path} has no row with a position and an orientation")

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct stamps in order, and the position and quaternion at each."""
        stamps = np.unique(self._trajectory.times)
        return stamps, self._trajectory.at(stamps, 7)

    def at(self, stamp: int) -> Pose | None:
        """None outside the table's times, and in its gaps."""
        times = self._trajectory.times
        values = self._trajectory.at(times if len(times) == 1 else np.array([stamp]), 7)[0].tolist()
        return None if math.isnan(values[0]) else Pose.from_quaternion(values[:3], values[3:])
