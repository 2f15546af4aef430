"""Prepares the measurements that the candidates are compared on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TypeVar

import numpy as np

from mtkf_core import Measurement, Settings
from mtkf_ros.report.residuals import spread
from mtkf_ros.tune.trial import is_blank

Item = TypeVar("Item")

REPEATS = 0.1  # the share of exactly repeated values that marks a coordinate as coarse


def stretches(items: Iterable[Item], length: int, most: int) -> list[Item]:
    """All the items if there are few, or else at most `most` evenly spaced runs of `length`."""
    source, kept, stride = iter(items), [], 1
    for index, run in enumerate(iter(lambda: list(islice(source, length)), [])):
        if index % stride == 0:
            kept.append(run)
        if len(kept) > most:
            kept, stride = kept[::2], 2 * stride
    return [item for run in kept for item in run]


def dithered(measurements: Sequence[Measurement], settings: Settings) -> list[Measurement]:
    """With seeded noise of one step's width on each coordinate that often repeats exactly.

    The density of a repeated value has no upper bound. Without this, a coarse sensor or a z that
    is always 0 would make the winner whichever filter shrinks its noise the furthest.
    """
    groups = defaultdict(list)
    for row, item in enumerate(measurements):
        if item.fault is None and math.hypot(*item.z) < 1e100 and not is_blank(item, settings):
            groups[item.sensor, len(item.z)].append(row)
    result, random = list(measurements), np.random.default_rng(0)
    for rows in groups.values():
        z = np.array([measurements[row].z for row in rows], float)
        if len(rows) > 2 and (widths := _resolution(z)).any():
            z += widths * random.uniform(-0.5, 0.5, z.shape)
            for row, values in zip(rows, z.tolist(), strict=True):
                result[row] = result[row]._replace(z=values)
    return result


def _resolution(z: np.ndarray) -> np.ndarray:
    """Each coordinate's step, or 0 for a fine one. A constant one gets the others' least noise."""
    widths, noises = np.zeros(z.shape[1]), []
    constant = np.ptp(z, axis=0) == 0.0
    for axis in np.flatnonzero(~constant):
        steps = np.abs(np.diff(z[:, axis]))
        if np.mean(steps == 0.0) > REPEATS:
            widths[axis] = np.quantile(steps[steps > 0.0], 0.1)
        # Second differences have 6 times the noise's variance, and a uniform has width²/12.
        noises.append(max(widths[axis], math.sqrt(2.0) * spread(np.diff(z[:, axis], 2))))
    widths[constant] = min(noises, default=0.0)
    return widths
