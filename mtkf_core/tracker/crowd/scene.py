"""What a sensor's frames show before any track does: how far things step, and the clutter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mtkf_core.algebra import TINY, Matrix, Vector, log_det

MEMORY = 100  # frames
OPENING = 2  # frames in which no detection can fit a track yet, so that none counts as clutter
FIRST_STRAYS = 0.5  # a frame, as if from one frame
LEAST_STRAYS = 0.02  # a frame: a new target can always appear
LEAST_SPREAD = 0.1  # of the distance: however still the scene is, the view is wider than this
LEAST_WIDTH = 50.0  # and than this many deviations of the noise, though one target is all it shows
LOW = 0.25  # the quantile of the steps that stands for the targets', since clutter's are longer


class Scene(NamedTuple):
    frames: int
    strays: float  # detections a frame that fit no track
    frames_seen: int  # those with a detection, which went into the next two
    centre: Vector  # of the detections, along the sensor's axes
    spread: Vector  # their variances
    fixes: Matrix  # in the world, of the last frame that had any
    time: float  # of that frame


def empty(m: int) -> Scene:
    return Scene(1, FIRST_STRAYS, 0, np.zeros(m), np.zeros(m), np.empty((0, m)), -math.inf)


def with_detections(scene: Scene, t: float, z: Matrix, fixes: Matrix) -> Scene:
    count = min(scene.frames_seen + 1, MEMORY)
    centre = scene.centre + (z.sum(axis=0) / len(z) - scene.centre) / count
    away = z - centre
    spread = scene.spread + ((away * away).sum(axis=0) / len(z) - scene.spread) / count
    return Scene(scene.frames, scene.strays, count, centre, spread, fixes, t)


def with_strays(scene: Scene, strays: int) -> Scene:
    if scene.frames_seen <= OPENING:
        return scene
    frames = min(scene.frames + 1, MEMORY)
    return Scene(frames, scene.strays + (strays - scene.strays) / frames, *scene[2:])


def log_clutter(scene: Scene, noise: Matrix, on_map: bool) -> float:
    """The log density of detections that belong to no track, if they fill the view evenly.

    `noise` is the covariance of a detection.
    """
    least = 0.0 if on_map else LEAST_SPREAD**2 * float(scene.centre.dot(scene.centre))
    volume = sum(0.5 * math.log(12.0 * (v + least) + TINY) for v in scene.spread.tolist())
    resolved = 0.5 * log_det(LEAST_WIDTH**2 * noise)
    return math.log(max(scene.strays, LEAST_STRAYS)) - max(volume, resolved)


def usual_step(scene: Scene, fixes: Matrix) -> tuple[int, Vector] | None:
    """A detection that has moved as little as a target's do, and where it was a frame ago."""
    if not len(scene.fixes):
        return None
    squares = cdist(fixes, scene.fixes, "sqeuclidean")
    nearest, steps = squares.argmin(axis=1), squares.min(axis=1)
    mutual = squares.argmin(axis=0)[nearest] == np.arange(len(fixes))
    moved = (mutual & (steps > TINY)).nonzero()[0]
    if not len(moved):
        return None
    chosen = moved[steps[moved].argsort(kind="stable")[int(LOW * len(moved))]]
    return chosen, scene.fixes[nearest[chosen]]
