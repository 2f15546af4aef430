"""First guesses, from a search over every delay and every mount angle.

Least squares finds only the nearest minimum, and with a delay of half a second or a camera that
tf has upside down, that is seldom the right one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating.fit import PRIOR, Fit, refine, start
from mtkf_core.calibrating.problem import ANGLE, GAIN, PLACE, TERMS, Problem
from mtkf_core.sensors.geometry import CROSS, EYE, lengths

DELAYS = np.linspace(-1.2, 1.2, 49)  # s, from the given one
RIGHT_ANGLES = Rotation.create_group("O")  # every rotation is within 63° of one of these 24
GAINS = (0.5, 2.0)  # the least and the most that the search allows
SAMPLES = 400  # detections that it uses
STEPS = 10  # of Gauss-Newton on the angle and the gain
PASSES = 3  # each weighs the detections by what the one before it found
GUESSES, BEARING_GUESSES = 3, 8  # that are refined
ROUNDS = 3  # of that
EVIDENCE = 60.0  # independent residuals that the data count as, when two minima are compared


def search(problem: Problem, free: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Local minima, the best first: each one's negative log posterior, and its terms."""
    problem = replace(problem, seen=problem.seen.thinned(SAMPLES))
    delays = problem.given[0] + DELAYS
    counts = np.array([problem.path.covers(problem.seen.times - one).sum() for one in delays])
    enough = 0.5 * counts.max()  # a delay must not win by leaving the detections without poses
    guess = _for_positions if problem.has_range else _for_bearings
    guesses = [problem.given, *guess(problem, delays[counts >= enough])]
    fits = [refine(problem, start(problem, terms), free, ROUNDS) for terms in guesses]
    fits = [fit for fit in fits if problem.covered(fit.terms).sum() >= enough] or fits
    return sorted(((_score(problem, fit), fit.terms) for fit in fits), key=lambda pair: pair[0])


def _score(problem: Problem, fit: Fit) -> float:
    return EVIDENCE * fit.weights[0].misfit + float(_penalty(problem, fit.terms))


def _penalty(problem: Problem, terms: np.ndarray) -> np.ndarray:
    return 0.5 * (((terms - problem.given) / problem.in_units(*PRIOR)) ** 2).sum(axis=-1)


def _for_bearings(problem: Problem, delays: np.ndarray) -> list[np.ndarray]:
    """The right angles at which the rays come nearest to crossing, each at its best delay."""
    found = []
    for angle in RIGHT_ANGLES.as_rotvec():
        tries = np.tile(problem.given, (len(delays[::4]), 1))
        tries[:, 0], tries[:, ANGLE] = delays[::4], angle
        misses = [
            np.median(
                lengths(problem.of_places(one, problem.poses(one), problem.first_places(one)).e)
            )
            for one in tries
        ]
        found.append((min(misses), tries[np.argmin(misses)]))
    return [terms for _, terms in sorted(found, key=lambda pair: pair[0])[:BEARING_GUESSES]]


def _for_positions(problem: Problem, delays: np.ndarray) -> list[np.ndarray]:
    """With A = exp(−mount_error), a still target has R A z + gain · (o + R b) constant.

    That is linear in A, the gain and gain · b. So for each delay, all detections reduce to one
    quadratic form, which is cheap to minimise from every right angle.
    """
    z = problem.seen.z
    smooth = median_filter(z, (7, 1), mode="nearest")
    scale = np.maximum(lengths(smooth)[:, 0], 0.3 * problem.distance)
    errors = lengths(z - smooth)[:, 0]
    for _ in range(PASSES):
        relative = errors / scale
        weights = 1.0 / (scale**2 * (1.0 + (relative / (3.0 * np.mean(relative) + 1e-9)) ** 4))
        forms, offsets = zip(*(_form(problem, delay, weights) for delay in delays), strict=True)
        angles, vectors, costs = _minimise(np.array(forms))
        terms = np.empty((*costs.shape, TERMS))
        terms[..., 0], terms[..., ANGLE] = delays[:, None], angles
        terms[..., PLACE] = vectors @ np.array(offsets) / vectors[..., 9:]
        terms[..., GAIN] = np.log(vectors[..., 9:])
        scores = 0.5 * EVIDENCE * np.log(costs) + _penalty(problem, terms)
        terms, scores = terms[np.arange(len(delays)), scores.argmin(axis=1)], scores.min(axis=1)
        best = terms[scores.argmin()]
        residuals = problem.of_places(best, problem.poses(best), problem.first_places(best))
        errors = lengths(residuals.e)[:, 0]
    minima = np.flatnonzero(scores == minimum_filter1d(scores, 5))
    return list(terms[minima[np.argsort(scores[minima])[:GUESSES]]])


def _form(problem: Problem, delay: float, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean square as a form in v = (A by rows, gain), and the matrix from v to gain · b."""
    seen, poses = problem.seen, problem.path.at(problem.seen.times - delay)
    weights = (weights * (problem.path.covers(seen.times - delay) + 1e-9))[:, None, None]
    by_turn = (poses.axes[..., None] * seen.z[:, None, None, :]).reshape(-1, 3, 9)
    rows = np.concatenate([by_turn, poses.origin[..., None], poses.axes], axis=2)
    rows -= (seen.sums(weights * rows) / seen.sums(weights))[seen.index]
    rows = (rows * np.sqrt(weights / weights.sum())).reshape(-1, 13)
    M = rows.T @ rows
    offsets = -np.linalg.solve(M[10:, 10:] + 1e-5 * EYE, M[10:, :10]).T
    return (M[:10, :10] + offsets @ M[10:, :10]) / problem.distance**2, offsets


def _minimise(forms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mount_error, v and the cost that each right angle leads to, for each form."""
    shape, forms = (len(forms), len(RIGHT_ANGLES)), forms[:, None]
    A, gain = np.tile(RIGHT_ANGLES.as_matrix(), (len(forms), 1, 1, 1)), np.ones((*shape, 1))
    D = np.zeros((*shape, 4, 10))  # the derivative of v by a small rotation of A, and by the gain
    D[..., 3, 9] = 1.0
    for count in range(STEPS + 1):
        v = np.concatenate([A.reshape(*shape, 9), gain], axis=-1)
        pull = forms @ v[..., None]
        cost = np.maximum((v * pull[..., 0]).sum(axis=-1), 1e-12)
        if count == STEPS:
            break
        D[..., :3, :9] = (CROSS.reshape(3, 3, 3) @ A[:, :, None]).reshape(*shape, 3, 9)
        # The damping keeps the steps short while the fit is poor. The gain waits for the angle.
        damping = cost[..., None, None] * np.diag([0.3, 0.3, 0.3, 1.0 if count > 2 else 1e6])
        step = -np.linalg.solve(D @ forms @ D.swapaxes(2, 3) + damping, D @ pull)[..., 0]
        A = Rotation.from_rotvec(step[..., :3].reshape(-1, 3)).as_matrix().reshape(A.shape) @ A
        gain = (gain + step[..., 3:]).clip(*GAINS)
    return -Rotation.from_matrix(A.reshape(-1, 3, 3)).as_rotvec().reshape(*shape, 3), v, cost
