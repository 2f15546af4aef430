"""Which detection goes with which track: how likely each pair is, and the best set of pairs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mtkf_core.algebra import TINY, Matrix, Vector

DEGREES = 6.0  # of freedom of Student's t, by which a pair is weighed
FAR = 100.0  # a NIS past which no pair is worth weighing


class Points(NamedTuple):
    """In the world: tracks as predicted, or detections with their noise."""

    positions: Matrix
    covariances: np.ndarray


class Pairs(NamedTuple):
    tracks: np.ndarray
    detections: np.ndarray


def near(tracks: Points, found: Points, rays: Matrix) -> np.ndarray:
    """For each track and detection, whether a cheap bound on their NIS is under FAR.

    A detection's noise is long along its ray, so the bound treats that direction apart.
    """
    rays = rays / np.sqrt((rays * rays).sum(axis=1, keepdims=True) + TINY)
    width = np.einsum("ijj->i", tracks.covariances)[:, None] + TINY
    whole = width + np.einsum("ijj->i", found.covariances)
    radial = np.einsum("ij,ijk,ik->i", rays, found.covariances, rays)
    along = (tracks.positions.dot(rays.T) - np.einsum("ij,ij->i", found.positions, rays)) ** 2
    across = cdist(tracks.positions, found.positions, "sqeuclidean") - along
    return along / whole + across / np.maximum(whole - radial, width) < FAR


def alike(own: list[str | None], given: list[str | None]) -> np.ndarray:
    """For each track and detection, whether their labels agree. No label agrees with any."""
    codes: dict[str | None, int] = {None: 0}
    first, second = (
        np.array([codes.setdefault(label, len(codes)) for label in labels], int)
        for labels in (own, given)
    )
    return (first[:, None] == second) | (first[:, None] * second == 0)


def log_density(tracks: Points, found: Points, pairs: Pairs) -> Vector:
    """Student's t of each pair's innovation e, whose scale is S."""
    S = tracks.covariances[pairs.tracks] + found.covariances[pairs.detections]
    e = found.positions[pairs.detections] - tracks.positions[pairs.tracks]
    nis = np.einsum("ij,ij->i", e, np.linalg.solve(S, e[:, :, None])[:, :, 0])
    half, m = 0.5 * DEGREES, 0.5 * e.shape[1]
    peak = math.lgamma(half + m) - math.lgamma(half) - m * math.log(math.pi * DEGREES)
    return peak - 0.5 * np.linalg.slogdet(S)[1] - (half + m) * np.log1p(nis / DEGREES)


def best(pairs: Pairs, gains: Vector) -> np.ndarray:
    """Which pairs have the greatest sum of gains, and share no track and no detection."""
    worth = (gains > 0.0).nonzero()[0]
    rows, columns = pairs.tracks[worth], pairs.detections[worth]
    if len(set(rows.tolist())) == len(set(columns.tolist())) == len(worth):
        return worth
    shape = rows.max() + 1, columns.max() + 1
    matrix, which = np.zeros(shape), np.full(shape, -1)
    matrix[rows, columns], which[rows, columns] = gains[worth], worth
    chosen = which[linear_sum_assignment(matrix, maximize=True)]
    return chosen[chosen >= 0]
