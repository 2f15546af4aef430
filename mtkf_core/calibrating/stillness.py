"""Whether each target stood still, judged by what the best calibration leaves unexplained."""

from __future__ import annotations

import numpy as np

from mtkf_core.calibrating.fit import Fit
from mtkf_core.calibrating.problem import TERMS, Problem
from mtkf_core.sensors.geometry import lengths

BATCHES, BATCH = 24, 5  # a target's detections form up to so many batches, of at least so many
# Lengths are shares of the target's distance.
WANDER = 0.08  # no sensor's slow error is this large for a quarter of the time
NOISE = 3.0  # standard errors of a batch's median, which it must also exceed
STEP, DRIFT = 0.02, 0.05  # the least that count. Odometry alone drifts by a little
EXPLAINED = 0.8  # the share of a target's slow error that it must explain
FEWEST_BATCHES = 8  # in which to look for one


def movements(problem: Problem, fit: Fit) -> np.ndarray:
    """By what share of its distance each target moved. Zero for one that stood still."""
    seen, poses = problem.seen, problem.poses(fit.terms)
    e, by_terms, by_target = problem.of_places(fit.terms, poses, fit.places)
    rows = np.concatenate([e[..., None], by_terms, by_target], axis=2)
    distances = lengths(problem.sight_lines(fit.terms, poses, fit.places))
    if problem.has_range:
        rows /= np.exp(fit.terms[-1]) * distances[..., None]
    rows = problem.mounted(fit.terms, poses)[1] @ rows  # along the world's axes

    found, batches = np.zeros(len(fit.places)), {}
    for target, own in enumerate(seen.split(np.arange(len(seen)))):
        own = own[problem.covered(fit.terms)[own]]
        if len(own) < BATCH:
            continue
        parts = np.array_split(rows[own], min(len(own) // BATCH, BATCHES))
        medians = batches[target] = np.array([np.median(part, axis=0) for part in parts])
        medians[..., -3:] *= np.median(distances[own])
        noise = np.median(lengths(np.diff(rows[own, :, 0], axis=0))) / np.sqrt(len(parts[0]))
        wander = np.quantile(lengths(medians[..., 0]), 0.75)
        found[target] = wander if wander > max(WANDER, NOISE * noise) else 0.0

    jacobians = {target: _less_place(one, one[..., 1:-3]) for target, one in batches.items()}
    information = sum((J.T @ J for J in jacobians.values()), np.zeros((TERMS, TERMS)))
    for target, medians in batches.items():
        if len(medians) >= FEWEST_BATCHES:
            others = information - jacobians[target].T @ jacobians[target]
            found[target] = max(found[target], _shift(medians, others))
    return found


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
    size = float(np.linalg.norm(shifts[left.argmin()]))
    least = DRIFT if left.argmin() == 0 else STEP
    return size if size > least and left.min() < (1.0 - EXPLAINED) * (e @ e) else 0.0


def _less_place(medians: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """With a row for each axis of each batch, and less what the target's place explains."""
    A, rows = medians[..., -3:].reshape(-1, 3), columns.reshape(3 * len(medians), -1)
    return rows - A @ np.linalg.lstsq(A, rows, rcond=None)[0]
