"""Whether each target stood still, judged by what the best calibration leaves unexplained."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from mtkf_core.calibrating.fit import Fit
from mtkf_core.calibrating.problem import TERMS, Problem
from mtkf_core.sensors.geometry import TINY, lengths

BATCHES, BATCH = 24, 5  # a target's detections form up to so many batches, of at least so many
# Lengths are shares of the target's distance. A sensor's own slow errors do not exceed these two,
# along the line of sight and across it, for a quarter of the time.
ALONG, ACROSS = 0.08, 0.04
NOISE = 1.3  # times the usual step between two errors, which they must also exceed
# The least shift that counts, and the share of a target's slow error that it must explain. Odometry
# drifts a little, so a smaller shift counts only if it is a clean step.
SHIFT, SHIFT_EXPLAINS = 0.05, 0.8
STEP, STEP_EXPLAINS = 0.02, 0.88
FEWEST_BATCHES = 8  # in which to look for one


def movements(problem: Problem, fit: Fit) -> np.ndarray:
    """By what share of its distance each target moved. Zero for one that stood still."""
    seen, poses, covered = problem.seen, problem.poses(fit.terms), problem.covered(fit.terms)
    e, by_terms, by_target = problem.of_places(fit.terms, poses, fit.places)
    rows = np.concatenate([e[..., None], by_terms, by_target], axis=2)
    lines = problem.sight_lines(fit.terms, poses, fit.places)
    distances = lengths(lines)
    if problem.has_range:
        rows /= np.exp(fit.terms[-1]) * distances[..., None]
    in_world = problem.mounted(fit.terms, poses)[1] @ rows

    found, batches = np.zeros(len(fit.places)), {}
    for target, own in enumerate(seen.split(np.arange(len(seen)))):
        own = own[covered[own]]
        if len(own) >= BATCH:
            found[target] = _wander(rows[own, :, 0], lines[own] / distances[own])
            parts = np.array_split(in_world[own], min(len(own) // BATCH, BATCHES))
            batches[target] = np.array([np.median(part, axis=0) for part in parts])
            batches[target][..., -3:] *= np.median(distances[own])

    jacobians = {target: _less_place(one, one[..., 1:-3]) for target, one in batches.items()}
    information = sum((J.T @ J for J in jacobians.values()), np.zeros((TERMS, TERMS)))
    for target, medians in batches.items():
        if len(medians) >= FEWEST_BATCHES:
            others = information - jacobians[target].T @ jacobians[target]
            found[target] = max(found[target], _shift(medians, others))
    return found


def _wander(e: np.ndarray, rays: np.ndarray) -> float:
    """The size of a target's errors, if they are larger than a sensor's and are not noise."""
    smooth = median_filter(e, (BATCH, 1))
    along = (smooth * rays).sum(axis=1, keepdims=True)
    excess = np.hypot(along / ALONG, lengths(smooth - along * rays) / ACROSS)
    size, noise = np.quantile(lengths(smooth), 0.75), np.median(lengths(np.diff(e, axis=0)))
    return float(size) if np.quantile(excess, 0.75) > 1.0 and size > NOISE * noise else 0.0


def _shift(medians: np.ndarray, others: np.ndarray) -> float:
    """The size of the step or steady drift that explains most of a target's errors, if one does.

    The calibration may have absorbed a part of it. So that is fitted anew, as far as the `others`,
    which is the information from the other targets, allow.
    """
    count = len(medians)
    sizes, vectors = np.linalg.eigh(others)
    anchor = (vectors * np.sqrt(sizes.clip(0.0) + 1e-4)).T
    J = np.vstack([_less_place(medians, medians[..., 1:-3]), anchor])

    def remainder(columns: np.ndarray) -> np.ndarray:
        rows = np.pad(_less_place(medians, columns), ((0, TERMS), (0, 0)))
        return rows - J @ np.linalg.lstsq(J, rows, rcond=None)[0]

    e = remainder(medians[..., :1])[:, 0]
    courses = np.array([np.linspace(0.0, 1.0, count), *np.tri(count)[1:-2]])
    columns = np.concatenate(courses[:, :, None, None] * medians[..., -3:], axis=2)
    A = remainder(columns).reshape(len(e), len(courses), 3).transpose(1, 0, 2)
    shifts = np.linalg.pinv(A, 0.03) @ e
    left = ((e - (A @ shifts[..., None])[..., 0]) ** 2).sum(axis=1)
    best = int(left.argmin())  # 0 for the drift
    size, explained = float(np.linalg.norm(shifts[best])), 1.0 - left[best] / (e @ e + TINY)
    is_step = best > 0 and size > STEP and explained > STEP_EXPLAINS
    return size if is_step or (size > SHIFT and explained > SHIFT_EXPLAINS) else 0.0


def _less_place(medians: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """With a row for each axis of each batch, and less what the target's place explains."""
    A, rows = medians[..., -3:].reshape(-1, 3), columns.reshape(3 * len(medians), -1)
    return rows - A @ np.linalg.lstsq(A, rows, rcond=None)[0]
