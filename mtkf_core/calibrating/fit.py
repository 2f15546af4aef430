"""Iteratively reweighted least squares for the eight terms.

The targets' places and orientations are solved for inside each evaluation (variable projection), so
SciPy's solver sees eight unknowns however many targets there are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating.observations import Observations
from mtkf_core.calibrating.problem import ANGLE, TERMS, Problem, Residuals
from mtkf_core.calibrating.weights import Weights, weigh

# Standard deviations, as for `Problem.in_units`. They are wide enough to matter only for terms that
# the data leave open, which they keep near the values that were given.
PRIOR = (0.7, 1.0, 0.5, 0.5)
# A factor on the noise of orientations. They come from the same corners as the positions, so their
# errors are not independent of those.
ORIENTATION_DOUBT = 2.0
EVALUATIONS = 8  # with one set of weights
SETTLED = 0.01  # standard deviations, squared: a round that moves the terms less is the last


class Fit(NamedTuple):
    terms: np.ndarray
    places: np.ndarray  # of the targets, in the world
    turns: Rotation | None  # their orientations, if those are used
    weights: tuple[Weights, ...]  # of the positions or bearings, and then of the orientations


class Linear(NamedTuple):
    """The whitened residuals and their Jacobian, with the targets eliminated."""

    e: np.ndarray  # (n, 3), or (n, 6) with orientations
    J: np.ndarray  # the same, by TERMS
    fit: Fit  # with the targets where they fit best


def start(problem: Problem, terms: np.ndarray, oriented: bool = False) -> Fit:
    turns = problem.first_turns(terms) if oriented else None
    return _reweighted(problem, Fit(terms, problem.first_places(terms), turns, ()))


def refine(problem: Problem, fit: Fit, free: np.ndarray, rounds: int) -> Fit:
    """The terms may differ from the given ones along the orthonormal columns of `free` alone."""
    for _ in range(rounds):
        found = _solve(problem, fit, free)
        step = found.J @ (found.fit.terms - fit.terms)
        terms = found.fit.terms.copy()
        if np.linalg.norm(terms[ANGLE]) > np.pi:
            terms[ANGLE] = Rotation.from_rotvec(terms[ANGLE]).as_rotvec()
        fit = _reweighted(problem, found.fit._replace(terms=terms))
        if (step**2).sum() < SETTLED:
            break
    return fit


def linearize(problem: Problem, fit: Fit) -> Linear:
    """Gauss-Newton moves the targets from where `fit` has them. For positions one step is exact."""
    seen, (terms, places, turns, weights) = problem.seen, fit
    poses = problem.poses(terms)
    for _ in range(2 if problem.has_range else 4):
        residuals = problem.of_places(terms, poses, places)
        step, rows = _eliminate(seen, residuals, weights[0], problem.distance)
        places = places + step
    if turns is not None:
        step, more = _eliminate(seen, problem.of_orientations(terms, poses, turns), weights[1], 1.0)
        turns, rows = Rotation.from_rotvec(step) * turns, np.concatenate([rows, more], axis=1)
    return Linear(rows[..., 0], rows[..., 1:], Fit(terms, places, turns, weights))


def _solve(problem: Problem, fit: Fit, free: np.ndarray) -> Linear:
    spread = problem.in_units(*PRIOR)
    basis = spread[:, None] * free  # so that the unknowns are in units of their prior
    newest: dict[bytes, Linear] = {}

    def at(u: np.ndarray) -> Linear:
        if u.tobytes() not in newest:
            newest.clear()
            newest[u.tobytes()] = linearize(problem, fit._replace(terms=problem.given + basis @ u))
        return newest[u.tobytes()]

    u = free.T @ ((fit.terms - problem.given) / spread)
    if not len(u):
        return at(u)
    # The solver's first trust region is as large as its first guess, unless that is zero.
    solution = least_squares(
        lambda step: np.append(at(u + step).e, u + step),
        np.zeros(len(u)),
        lambda step: np.vstack([-at(u + step).J.reshape(-1, TERMS) @ basis, np.eye(len(u))]),
        ftol=1e-5,
        xtol=1e-4,
        max_nfev=EVALUATIONS,
    )
    return at(u + solution.x)


def _eliminate(
    seen: Observations, residuals: Residuals, weights: Weights, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each target's step, and the whitened [e J] that remain after it (the Schur complement).

    A direction that the data leave open is damped, so that its step is of the order of `reach`.
    """
    rows = weights.whitener @ np.concatenate([residuals.e[..., None], residuals.by_terms], axis=2)
    A = weights.whitener @ residuals.by_target
    At = A.transpose(0, 2, 1)
    normal = seen.sums(At @ A)
    sizes, vectors = np.linalg.eigh(normal)
    inverse = vectors / np.maximum(sizes, reach**-2)[:, None] @ vectors.transpose(0, 2, 1)
    steps = inverse @ seen.sums(At @ rows)
    return steps[..., 0], rows - A @ steps[seen.index]


def _reweighted(problem: Problem, fit: Fit) -> Fit:
    seen, (terms, places, turns, _) = problem.seen, fit
    poses, usable = problem.poses(terms), problem.covered(terms)
    lines = problem.sight_lines(terms, poses, places)
    e = problem.of_places(terms, poses, places).e
    weights = [weigh(seen, e, lines, usable, problem.has_range)]
    if turns is not None:
        e = problem.of_orientations(terms, poses, turns).e
        own = weigh(seen, e, lines, usable & problem.is_oriented, True)
        weights.append(own._replace(whitener=own.whitener / ORIENTATION_DOUBT))
    return fit._replace(weights=tuple(weights))
