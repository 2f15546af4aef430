"""What a sensor's first detections show before any track can: the scale of its noise."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

import numpy as np

from mtkf_core.sensors import MeasurementModel, Scan

STEPS, SECONDS = 8, 0.3  # the survey lasts for at least this many steps, and this long
SMOOTH = 0.05  # the least share of a step that is put down to noise
KEPT = 400  # detections
LOW = 0.3  # the quantile of the steps that stands for the targets', since outliers' are longer
CROWDED = (
    0.05  # of the distance: a longer first step, or one in a crowd, may lead to another target
)


class Survey(NamedTuple):
    model: MeasurementModel
    began: float
    z: np.ndarray | None = None  # the detections so far
    measured: np.ndarray | None = None  # the same as the model converts them
    steps: tuple[float, ...] = ()  # from each detection to the nearest one before its scan
    bends: tuple[float, ...] = ()  # second differences, scaled as steps, of lone detections
    scans: int = 0
    distance: float = math.nan  # the usual one from the sensor
    step: float | None = None  # the usual one
    is_done: bool = False

    def including(self, scan: Scan, measured: np.ndarray, crowded: bool) -> Survey:
        z, steps, bends = scan.z[:KEPT], self.steps, self.bends
        measured = measured[:KEPT]
        if self.z is not None and self.measured is not None:
            nearest = np.linalg.norm(measured[:, None] - self.measured, axis=2).min(axis=1)
            steps += tuple(step for step in nearest.tolist() if 0.0 < step < math.inf)
            if len(measured) == 1 and len(self.measured) == self.scans > 1:
                bend = measured[0] - 2.0 * self.measured[0] + self.measured[1]
                bends += (math.sqrt(bend.dot(bend) / 3.0),)
            z, measured = np.vstack([z, self.z])[:KEPT], np.vstack([measured, self.measured])[:KEPT]
        distance = statistics.median_low(map(self.model.distance, z))
        step = sorted(steps)[int(LOW * len(steps))] if steps else None
        model, scans = self.model.surveyed(z, scan, step), self.scans + 1
        if step and bends:  # a fast target's steps are mostly its motion
            step = min(step, max(statistics.median_high(bends), SMOOTH * step))
        if (crowded or len(steps) == 1) and not model.on_map and distance > 0.0:
            step = min(step or math.inf, CROWDED * distance)
        enough = len(steps) >= STEPS and scans > 3 and scan.t - self.began >= SECONDS
        done = enough or scans >= KEPT
        return Survey(model, self.began, z, measured, steps, bends, scans, distance, step, done)
