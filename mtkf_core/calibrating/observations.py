"""One sensor's detections, grouped by target."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

FEWEST_OF_TARGET = 5  # detections: fewer say little more than where the target is
LINK_TIME = 0.5  # s for which a target without an id is looked for where it last was
LINK_STEP, LINK_RATE = 0.1, 1.0  # how far it may be from there, in its distances, and per second


@dataclass(frozen=True)
class Observations:
    """A row for each detection, along the sensor's own axes."""

    kind: str  # "position", or "bearing" for directions
    times: np.ndarray  # the stamps, in seconds on the path's clock
    z: np.ndarray  # (n, 3)
    targets: np.ndarray  # equal numbers for the same target
    orientations: np.ndarray  # (n, 4): quaternions x, y, z, w. NaN where there is none

    def __len__(self) -> int:
        return len(self.times)

    def select(self, chosen: np.ndarray) -> Observations:
        """The chosen rows, sorted by target and time, less the targets that have too few."""
        rows = np.arange(len(self))[chosen]
        _, index, counts = np.unique(self.targets[rows], return_inverse=True, return_counts=True)
        rows = rows[counts[index] >= FEWEST_OF_TARGET]
        rows = rows[np.lexsort((self.times[rows], self.targets[rows]))]
        columns = self.times, self.z, self.targets, self.orientations
        return Observations(self.kind, *(column[rows] for column in columns))

    def thinned(self, most: int) -> Observations:
        """At most so many rows, evenly spread over the targets that were seen most."""
        if len(self) <= most:
            return self
        counts = np.bincount(self.index)
        best = np.argsort(-counts, kind="stable")[: most // (2 * FEWEST_OF_TARGET)]
        rows = np.flatnonzero(np.isin(self.index, best))
        return self.select(rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))])

    # What follows needs the order that `select` gives.

    @cached_property
    def index(self) -> np.ndarray:
        """Each row's target, counted from 0."""
        return np.unique(self.targets, return_inverse=True)[1]

    @cached_property
    def starts(self) -> np.ndarray:
        """Each target's first row."""
        return np.unique(self.targets, return_index=True)[1]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Over each target's rows."""
        return np.add.reduceat(values, self.starts)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Each target's rows."""
        return np.split(values, self.starts[1:])

    def stretches(self, count: int) -> np.ndarray:
        """For each row, which of so many stretches of time it lies in. All hold equally many."""
        return np.searchsorted(np.sort(self.times), self.times) * count // len(self)


def link(times: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Number the targets of detections that have no ids, by mutual nearest neighbours.

    This works in the sensor's frame, so it needs no calibration. A target that was lost gets a
    new number.
    """
    order = np.argsort(times, kind="stable")
    scans = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
    targets, newest = np.arange(len(times)), np.zeros(0, int)
    for rows in scans:
        newest = newest[times[rows[0]] - times[newest] <= LINK_TIME]
        if len(newest):
            steps = cdist(z[rows], z[newest])
            nearest = steps.argmin(axis=1)
            is_same = steps.argmin(axis=0)[nearest] == np.arange(len(rows))
            reach = LINK_STEP + LINK_RATE * (times[rows] - times[newest[nearest]])
            is_same &= steps.min(axis=1) < reach * np.linalg.norm(z[rows], axis=1)
            targets[rows[is_same]] = targets[newest[nearest[is_same]]]
            newest = np.delete(newest, nearest[is_same])
        newest = np.concatenate([newest, rows])
    return targets
