"""The geometry of anchors: where their ranges put a target, and when it has a mirror image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtkf_core.sensors.base import Sighting, Start
from mtkf_core.sensors.geometry import TINY
from mtkf_core.settings import Settings

FRESH = 3.0  # seconds for which a detection helps to start a track
PATIENCE = 0.5  # seconds that a start waits for silent anchors; FRESH if the others are flat
FLAT = 0.05  # anchors are flat if their thickness is below this share of their extent
APART = 1e-6  # of their coordinates: anchors with less of an extent are in one place
CEILING = 2.0  # m: anchors above head height look down on their tags, and lower ones look up
STEPS = 12  # of Gauss-Newton
SHARED = 0.9  # the share of the ranges' common error that is put down to their offsets
FIRST_ERROR = 0.05  # of each range, at the least, in the first position's covariance


class Layout(NamedTuple):
    centre: np.ndarray
    side: np.ndarray  # the normal of the plane or line that fits them best, towards the target
    extent: float  # their root mean square distance from the centre
    flat: bool  # whether they lie in it, so that a target has a mirror image
    spans: bool  # whether they leave no more open than that


def layout(settings: Settings, places: np.ndarray) -> Layout:
    centre, m = places.mean(axis=0), places.shape[1]
    variances, axes = np.linalg.eigh((places - centre).T.dot(places - centre) / len(places))
    extent = math.sqrt(max(variances.sum(), 0.0))
    apart = extent > APART * np.abs(centre).max() + TINY
    thin = int((variances < (FLAT * extent) ** 2).sum()) if apart else m
    if settings.target_side:
        towards = np.array(settings.target_side[:m]) - centre
    elif m == 3 and settings.target_height is not None:
        towards = np.array([0.0, 0.0, settings.target_height - centre[2]])
    else:
        towards = 10.0 ** np.arange(m) * (-1.0 if m == 3 and centre[2] > CEILING else 1.0)
    side = axes[:, 0] if axes[:, 0].dot(towards) >= 0.0 else -axes[:, 0]
    return Layout(centre, side, extent, thin > 0, thin <= 1)


def rise(settings: Settings, m: int, origin: np.ndarray) -> float:
    """From an anchor to the target's given height, where the state has no height of its own."""
    height = settings.target_height
    return height - origin[2] if m < 3 and height is not None else 0.0


def heard(
    settings: Settings, m: int, newest: Sighting, recent: Sequence[Sighting]
) -> list[Sighting] | None:
    """Each anchor's last sighting, once they are enough to start a track from."""
    fresh = [item for item in (*recent, newest) if newest.t - item.t <= FRESH]
    alike = [item for item in fresh if item.kind == newest.kind]
    last = list({item.sensor: item for item in alike}.values())
    lately = [item for item in alike if newest.t - item.t <= settings.jump_time]
    if any(3 * sum(item.fits for item in items) > len(items) for items in (last, lately)):
        return None  # enough anchors agree with a track that exists
    expected = sum(sensor.measures == newest.kind for sensor in settings.sensors.values())
    found = layout(settings, np.array([item.origin[:m] for item in last]))
    patience = 0.8 * FRESH if found.flat else PATIENCE
    ready = len(last) == expected or newest.t - alike[0].t >= patience
    return last if ready and found.spans else None


def trilaterate(settings: Settings, m: int, sightings: Sequence[Sighting]) -> Start:
    """Least squares from the target's side of the anchors, and from the other if that may be."""
    places = np.array([item.origin[:m] for item in sightings])
    rises = np.array([rise(settings, m, item.origin) for item in sightings])
    ranges = np.array([item.value[0] for item in sightings])
    found = layout(settings, places)
    # The differences of squared ranges are linear in the position, and give a first one.
    away = places - found.centre
    squares = (away * away).sum(axis=1) + rises**2 - ranges**2
    linear = np.linalg.lstsq(2.0 * away, squares - squares.mean(), rcond=FLAT)[0]
    level = found.centre + linear - found.side * found.side.dot(linear)
    step = 0.5 * (found.extent or ranges[0]) * found.side
    starts = [level + step] if found.flat else [level + step, level - step]
    fits = [_fitted(places, rises, ranges, start) for start in starts]
    position, covariance, _ = min(fits, key=lambda fit: fit[2])
    return Start(position, covariance, math.sqrt((ranges * ranges).mean()))


def _fitted(
    places: np.ndarray, rises: np.ndarray, ranges: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Damped Gauss-Newton: where it ends, the covariance there, and the squared residual."""
    count, m = places.shape
    weights = np.eye(count) - SHARED / count
    for _ in range(STEPS):
        y = position - places
        distances = np.sqrt((y * y).sum(axis=1) + rises**2 + TINY)
        H, misses = y / distances[:, None], ranges - distances
        inverse = np.linalg.inv(H.T @ weights @ H + (FLAT * count) ** 2 * np.eye(m))
        position = position + inverse @ H.T @ weights @ misses
    cost = float(misses @ weights @ misses)
    return position, (cost + FIRST_ERROR**2 * distances.dot(distances)) / count * inverse, cost
