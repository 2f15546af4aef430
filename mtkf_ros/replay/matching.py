"""Which of many true targets each row of a replay is scored against."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.truth import Truth

# A fix is not of a target that is further from it than both of these. The estimate plays no part,
# so that a bad one is not let off.
REACH = 0.25  # of its distance from the sensor
DEVIATIONS = 5.0  # of its noise

Matches = tuple[list[int | None], np.ndarray]  # each row's true target by number, and its position


def by_id(batch: Batch, truth: Truth, names: Sequence[str | None]) -> Matches:
    """The true target that has the id of the row's track."""
    numbers = {name: k for k, name in enumerate(truth.trajectories) if name is not None}
    found = [numbers.get(name) if name else None for name in names]
    positions = np.full_like(batch.position, np.nan)
    for name in numbers.keys() & set(names):
        rows = np.equal(found, numbers[name])  # type: ignore[arg-type]
        positions[rows] = truth.trajectories[name].at(batch.stamps[rows], positions.shape[1])
    return found, positions


def by_place(batch: Batch, truth: Truth, frames: Sequence[np.ndarray]) -> Matches:
    """In each frame's rows, the raw fixes and the true targets paired at the least distance."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    found: list[int | None] = [None] * len(batch)
    positions = np.full_like(batch.position, np.nan)
    first, last, size = batch.stamps.min(), batch.stamps.max(), positions.shape[1]
    trajectories = {
        k: one for k, one in enumerate(truth.trajectories.values()) if one.meets(first, last)
    }
    if not trajectories:
        return found, positions
    places = np.stack(
        [trajectory.at(batch.stamps, size) for trajectory in trajectories.values()], axis=1
    )
    fixes = np.where(np.isnan(batch.raw), batch.position, batch.raw)
    offsets = np.nan_to_num(places - fixes[:, None])  # an axis that the truth lacks counts nothing
    distances = np.where(np.isnan(places[:, :, 0]), np.inf, np.linalg.norm(offsets, axis=2))
    track = batch.track
    noise = np.sqrt(np.trace(track.noise_covariance, axis1=1, axis2=2)) / np.abs(track.mean_gain)
    reach = np.fmax(REACH * np.linalg.norm(fixes - track.origin, axis=1), DEVIATIONS * noise)
    gains = (np.nan_to_num(reach)[:, None] - distances).clip(0.0)
    numbers = list(trajectories)
    for rows in frames:
        chosen, targets = linear_sum_assignment(gains[rows], maximize=True)
        for row, target in zip(rows[chosen], targets, strict=True):
            if gains[row, target] > 0.0:
                found[row], positions[row] = numbers[target], places[row, target]
    return found, positions
