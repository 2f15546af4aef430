"""A 2-D box around an upright target, whose height and shape each track learns.

The measurement is left, top, right and bottom as x/z and y/z in the optical frame. Where the
ground is known, a fifth value says that the target's feet are on it. The top and the bottom of a
long target, such as a car, are those of its near side, from which the centre is set back.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.sensors.base import Linearization, MeasurementModel, Sighting, Start, TrackState
from mtkf_core.sensors.geometry import (
    EYE,
    Corrections,
    SensorState,
    mounted,
    rigid_gauge,
    rigid_jacobian,
)
from mtkf_core.sensors.scan import Scan

HEIGHT_SPREAD = 0.08  # of the extent that is given for a target's label
ASPECT_SPREAD = 0.4  # of its logarithm
FIRST_NOISE, FIRST_SIZE_NOISE = 0.005, 0.03  # of an edge: in radians, and by the box's size
GROUND_NOISE = 0.05  # m
LEAST_DIP = 0.02  # radians below the horizon, from which the feet give a distance
NEAREST = 0.1  # m: what is less than this ahead of the camera cannot be in its image

_PICKS = EYE[[0, 1, 0, 1]]  # the coordinate that each edge has in the image
_SIDEWAYS, _UPWARDS = np.array([-0.5, 0.0, 0.5, 0.0]), np.array([0.0, 0.5, 0.0, -0.5])
_NEAR_SIDE = np.array([0.0, 1.0, 0.0, 1.0])


class Box(MeasurementModel):
    sees = True
    axis = "z"
    waits_for = "the box gives no range: its feet are out of view, and its size is not known"

    def set_up(self) -> None:
        self.blocks, self.drift = self._rigid_blocks(), self._drifts()
        self.track_states = (
            TrackState("height", 1.0, 9.0, math.inf),
            TrackState("log aspect ratio", 0.0, 1.0, 50.0),
            *[TrackState("z", 0.0, 100.0, 1e4)] * (self.m == 2),
            TrackState("setback", 0.0, 0.0, math.inf),
        )

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        n, ground = self.n, self.settings.ground_height
        place = [0, 1, 2 if self.m == 3 else n + 2]
        origin, axes = mounted(sensor, corrections)
        up, height, aspect = _up(axes), x[..., n, None], np.exp(x[..., n + 1, None].clip(-5, 5))
        # Each edge is the image of one point: the top, the bottom, or the centre moved sideways.
        y = (x[..., place] - origin)[..., None, :] + (height * _UPWARDS)[..., None] * up
        seen = y.dot(axes)
        depth = seen[..., 2] - x[..., -1:] * _NEAR_SIDE
        ahead = (depth > NEAREST).all(axis=-1, keepdims=True)
        depth = np.where(ahead, depth, np.inf)
        sideways = height * aspect * _SIDEWAYS / depth
        edges = (seen * _PICKS).sum(axis=-1) / depth + sideways
        by_place = (_PICKS - edges[..., None] * EYE[2]).dot(axes.T) / depth[..., None]

        d = 4 + (ground is not None)
        H, G = np.zeros((*x.shape[:2], d, x.shape[2])), np.zeros((*x.shape[:2], d, 7))
        H[..., :4, place] = by_place
        H[..., :4, n] = by_place.dot(up) * _UPWARDS + aspect * _SIDEWAYS / depth
        H[..., :4, n + 1], H[..., :4, -1] = sideways, edges * _NEAR_SIDE / depth
        moved = rigid_jacobian(y.reshape(-1, 3), sensor, corrections).reshape(*y.shape, 7)
        G[..., :4, :] = (by_place[..., None, :] @ moved)[..., 0, :]
        predicted = np.where(ahead, edges, 1.0 / NEAREST**2)
        measured, used = np.zeros((len(scan.z), d)), np.ones((len(scan.z), d))
        for row, box in enumerate(scan.z.tolist()):
            assert scan.camera is not None
            measured[row, :4], used[row, :4] = scan.camera.edges(box)
        fixed = np.zeros((len(scan.z), d, d))
        if ground is not None:
            H[..., 4, place[2]], H[..., 4, n] = 1.0, -0.5
            predicted = np.concatenate([predicted, x[..., place[2], None] - 0.5 * height], axis=-1)
            measured[:, 4], fixed[:, 4, 4] = ground, GROUND_NOISE**2

        sizes = np.zeros((len(x), d))
        sizes[:, :4] = np.tile(edges[:, -1, 2:] - edges[:, -1, :2], 2)
        parts = {"bearing": np.diag([1.0] * 4 + [0.0] * (d - 4))}
        parts["gain"] = (sizes * sizes)[:, :, None] * np.eye(d)
        gauge = rigid_gauge(sensor, corrections)[: self.m, : self.m]
        return Linearization(
            measured,
            predicted,
            H,
            G,
            parts,
            gauge,
            None,
            fixed,
            used,
            n if ground is None else None,
        )

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        assert scan.camera is not None
        (left, top, right, bottom), whole = scan.camera.edges(scan.z[index].tolist())
        across, height = (0.0, 0.0) if scan.extents is None else scan.extents[index]
        up, middle = _up(axes), 0.5 * (left + right)
        head, feet = axes.dot([middle, top, 1.0]), axes.dot([middle, bottom, 1.0])
        # The depths a and b of the head and the feet, for a height of 1: a head − b feet = up.
        a, b = np.linalg.lstsq(np.column_stack([head, -feet]), up, rcond=None)[0]
        ground, spread = self.settings.ground_height, HEIGHT_SPREAD
        if not height and ground is not None and whole[3] and feet[2] < -LEAST_DIP:
            height, spread = (ground - newest.origin[2]) / feet[2] / b, 1.0
        if not (min(a, b) > 0.0 and (height > 0.0 or across)):
            return None
        aspect = (right - left) * 0.5 * (a + b)
        if not height > 0.0:
            height, spread = across / aspect, ASPECT_SPREAD
        scale = height
        if not (whole[1] and whole[3]) and across:  # it is nearer than its height in the image says
            scale, aspect = min(height, across / aspect), min(aspect, across / height)
        setback, depth = 0.5 * max(across - height, 0.0), 0.5 * (a + b) * scale
        y = scale * 0.5 * (a * head + b * feet)
        y += setback / depth * (y - y.dot(up) * up)
        aspect *= 1.0 + setback / depth
        centre, distance = newest.origin + y, math.sqrt(y.dot(y))
        states = [(height, (spread * height) ** 2), (math.log(aspect), ASPECT_SPREAD**2)]
        states += [(centre[2], distance**2)] * (self.m == 2)
        states.append((setback, 0.0))
        return Start(centre[: self.m], distance**2 * np.eye(self.m), distance, states)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        return {
            "bearing": self.given.bearing_variance or FIRST_NOISE**2,
            "gain": self.given.gain_variance or FIRST_SIZE_NOISE**2,
        }


def _up(axes: np.ndarray) -> np.ndarray:
    """The world's z, from a box's bottom to its top. For a camera that looks down, its own −y."""
    return -math.copysign(1.0, axes[2, 1]) * EYE[2] if abs(axes[2, 1]) > 0.5 else -axes[:, 1]
