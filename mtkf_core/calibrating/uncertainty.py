"""How sure the terms are, and which of them the motion did not reveal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from mtkf_core.calibrating.fit import PRIOR, Fit, linearize
from mtkf_core.calibrating.problem import BLOCKS, TERMS, Problem
from mtkf_core.sensors.geometry import lengths

STRETCHES = 10  # of the recording, which the jackknife leaves out in turn
# Standard deviations, in seconds, radians, metres and as a share, above which a term is not
# revealed: tf and the settings are then likely to be as good as the fit. Where terms can stand in
# for each other, the first of them here is left alone.
LIMITS = {"gain": 0.03, "mount_offset": 0.04, "delay": 0.05, "mount_error": 0.035}
CERTAIN = 4.0  # standard deviations: a larger correction is made however unsure its size is
SIGNIFICANT = 3.0  # standard deviations


class Unseen(NamedTuple):
    block: str  # a key of BLOCKS
    direction: np.ndarray  # a unit vector among all the terms


def covariance(problem: Problem, fit: Fit, free: np.ndarray) -> np.ndarray:
    """In each direction the larger of the least-squares covariance and a block jackknife's.

    The jackknife shows errors that are slow, or that change with the viewpoint.
    """
    e, J, _ = linearize(problem, fit)
    basis = problem.in_units(*PRIOR)[:, None] * free
    J, stretches = J @ basis, problem.seen.stretches(STRETCHES)
    parts = [
        (J[own].reshape(-1, J.shape[2]), e[own].ravel()) for own in stretches == np.c_[:STRETCHES]
    ]
    informations = np.array([rows.T @ rows for rows, _ in parts])
    gradients = np.array([rows.T @ errors for rows, errors in parts])
    information = informations.sum(axis=0) + np.eye(J.shape[2])
    shifts = np.linalg.solve(information - informations, gradients[..., None])[..., 0]
    # In coordinates in which the least-squares covariance is the identity.
    root = np.linalg.cholesky(information)
    shifts = (shifts - shifts.mean(axis=0)) @ root
    sizes, vectors = np.linalg.eigh(shifts.T @ shifts * (STRETCHES - 1) / STRETCHES)
    factor = basis @ np.linalg.solve(root.T, vectors * np.sqrt(np.maximum(sizes, 1.0)))
    return factor @ factor.T


def unseen(problem: Problem, terms: np.ndarray, P: np.ndarray) -> tuple[list[Unseen], np.ndarray]:
    """The directions to leave as they were given, and the covariance that follows.

    It takes what is left alone to be known as well as its limit.
    """
    found = []
    change, exact = terms - problem.given, P  # if those that are left alone are exactly right
    for name, limit in LIMITS.items():
        block = BLOCKS[name]
        sizes, vectors = np.linalg.eigh(P[block, block])
        for vector in vectors.T[sizes > limit**2][::-1]:
            v = np.zeros(TERMS)
            v[block] = vector
            variance = v @ exact @ v
            if (v @ change) ** 2 < CERTAIN**2 * variance:
                found.append(Unseen(name, v))
                gain = exact @ v / variance
                change, exact = change - gain * (v @ change), exact - np.outer(gain, v @ exact)
                own = v @ P @ v
                P = P - np.outer(P @ v, P @ v) / own * max(1.0 - limit**2 / own, 0.0)
    return found, P


def is_gain_doubtful(problem: Problem, fit: Fit, P: np.ndarray) -> bool:
    """Whether the fitted gain may as well come from the sensor's slow errors.

    Those that depend on the viewpoint can pass for a gain of their own size, however long the
    recording is. A false gain does harm, since it moves the mount along the line of sight.
    """
    e = problem.of_places(fit.terms, problem.poses(fit.terms), fit.places).e
    shares = (e / lengths(problem.seen.z))[fit.weights[0].inliers]
    slow = max((shares[1:] * shares[:-1]).sum(axis=1).mean(), 0.0)  # white noise drops out of this
    return abs(fit.terms[-1]) < min(SIGNIFICANT * np.sqrt(P[-1, -1] + slow), LIMITS["gain"])


def without(free: np.ndarray, held: list[np.ndarray]) -> np.ndarray:
    """An orthonormal basis of the directions that stay free."""
    return free @ null_space(np.array(held) @ free)
