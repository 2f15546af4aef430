"""Values that repeat exactly, which shows a sensor to be stuck or coarse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

RECENT = 10  # scans, for which a value that has repeated is taken to be rounded
COARSEST = 0.15  # of the distance: a longer step is a jump, and no rounding


class Repeats(NamedTuple):
    values: list[float] = []  # never changed in place
    scans: int = 0  # how many in a row were the very same as the one before
    ages: tuple[float, ...] = ()  # for each value, scans since it repeated while others changed
    steps: tuple[float, ...] = ()  # to which each value is rounded. Empty if none is

    def including(self, z: np.ndarray, distance: float) -> Repeats:
        values = z.ravel().tolist()
        if values == self.values:
            return self._replace(scans=self.scans + 1)
        if len(z) > 1 or len(values) != len(self.values):
            return Repeats(values)
        changes = [abs(a - b) for a, b in zip(values, self.values, strict=True)]
        if all(changes) and not self.ages:
            return Repeats(values)
        ages, steps = [], []
        for i, change in enumerate(changes):
            age = (self.ages[i] + 1.0 if self.ages else math.inf) if change else 0.0
            step = self.steps[i] if self.steps else 0.0
            ages.append(age)
            steps.append((change if 0.0 < change < COARSEST * distance else step) * (age <= RECENT))
        if min(ages) > RECENT:
            return Repeats(values)
        return Repeats(values, 0, tuple(ages), tuple(steps) if any(steps) else ())
