"""What a calibration predicts of each detection, by the sensor's own measurement model.

    z = gain · exp(mount_error) · (Rᵀ(x − o) − mount_offset),   R and o from tf at t − delay

A calibration is a vector of eight terms, with the gain as the logarithm of a factor on the one that
was given.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating.observations import Observations
from mtkf_core.calibrating.path import Poses, SensorPath
from mtkf_core.measurement import Pose
from mtkf_core.models import Model
from mtkf_core.sensors import MODELS, Corrections, MeasurementModel, Scan, SensorState
from mtkf_core.sensors.geometry import EYE, lengths, outer
from mtkf_core.settings import DEFAULT_SENSOR, SensorSettings, Settings

DELAY, ANGLE, PLACE, GAIN = slice(0, 1), slice(1, 4), slice(4, 7), slice(7, 8)
BLOCKS = {"delay": DELAY, "mount_error": ANGLE, "mount_offset": PLACE, "gain": GAIN}
TERMS = 8
KEPT = ("axis", "gain_direction", "range_offset")  # settings that the model applies as they are
MODE_SHARE = 0.3  # of a target's orientations: so many are taken to agree, however the rest flip
MODE_TRIES = 30

_STILL = Model(1, EYE, EYE, 0.0 * EYE, 0.0, 0.0)
_AT_ORIGIN = SensorState(np.zeros(3), EYE, np.zeros(3), 0.0 * EYE, True)


class Residuals(NamedTuple):
    """Measured less predicted, along the sensor's true axes, and the prediction's Jacobians."""

    e: np.ndarray  # (n, 3)
    by_terms: np.ndarray  # (n, 3, TERMS)
    by_target: np.ndarray  # (n, 3, 3): by its place or its orientation, along the world's axes


def measurement_model(seen: Observations, given: SensorSettings) -> MeasurementModel:
    """For a still target in three dimensions, whatever the settings say of the tracker's."""
    kept = {key: getattr(given, key) for key in KEPT}
    settings = Settings.from_dict({"sensors": {DEFAULT_SENSOR: kept}})
    model = MODELS[seen.kind](settings, DEFAULT_SENSOR, _STILL)
    return model.surveyed(seen.z, _scan(seen), None)


@dataclass(frozen=True)
class Problem:
    seen: Observations
    path: SensorPath
    model: MeasurementModel
    given: np.ndarray  # the terms by the settings
    distance: float  # of the targets, as a rule

    @property
    def has_range(self) -> bool:
        return self.seen.kind == "position"

    def in_units(self, delay: float, angle: float, place: float, gain: float) -> np.ndarray:
        """A size for each term, where `place` is a share of the targets' distance."""
        return np.repeat([delay, angle, place * self.distance, gain], [1, 3, 3, 1])

    def poses(self, terms: np.ndarray) -> Poses:
        return self.path.at(self.seen.times - terms[0])

    def covered(self, terms: np.ndarray) -> np.ndarray:
        return self.path.covers(self.seen.times - terms[0])

    def corrections(self, terms: np.ndarray) -> Corrections:
        values = {block.name: np.array(block.given) for block in self.model.blocks}
        return Corrections.of(values | {name: terms[part] for name, part in BLOCKS.items()})

    def mounted(self, terms: np.ndarray, poses: Poses) -> tuple[np.ndarray, np.ndarray]:
        """The sensor's true origins and axes."""
        turn = self.corrections(terms).unturn
        return poses.origin + poses.axes @ terms[PLACE], poses.axes @ turn

    def sight_lines(self, terms: np.ndarray, poses: Poses, places: np.ndarray) -> np.ndarray:
        """From the sensor to each detection's target, along the sensor's true axes."""
        origin, axes = self.mounted(terms, poses)
        return into(axes, places[self.seen.index] - origin)

    def of_places(self, terms: np.ndarray, poses: Poses, places: np.ndarray) -> Residuals:
        # A detection depends on the pose only through the target's place in the sensor's frame on
        # tf. So those places are the stack of states, and one call at the origin serves all poses.
        x, corrections = (
            into(poses.axes, places[self.seen.index] - poses.origin),
            self.corrections(terms),
        )
        found = self.model.linearize(x[:, None], _scan(self.seen), _AT_ORIGIN, corrections, {})
        H = found.H if found.H.ndim == 2 else found.H[:, 0]
        G = np.zeros((len(x), 3, TERMS))
        G[..., : found.G.shape[-1]] = found.G[:, 0, :, :TERMS]
        moved = into(poses.axes, poses.velocity) + np.cross(into(poses.axes, poses.turn_rate), x)
        G[..., DELAY] = H @ moved[..., None]
        # The model compares along tf's axes and without the gain. The noise, though, is in z.
        back = corrections.unturn.T * (corrections.gain if self.has_range else 1.0)
        e = (found.measured - found.predicted[:, 0]) @ back.T
        return Residuals(e, back @ G, back @ H @ poses.axes.transpose(0, 2, 1))

    def of_orientations(self, terms: np.ndarray, poses: Poses, turns: Rotation) -> Residuals:
        corrections, axes = self.corrections(terms), self.mounted(terms, poses)[1]
        error = (self.orientations_in_world(terms) * turns[self.seen.index].inv()).as_rotvec()
        G = np.zeros((len(error), 3, TERMS))
        G[..., 0] = into(axes, poses.turn_rate)
        G[..., ANGLE] = corrections.unturn.T @ corrections.unturn_jacobian
        return Residuals(into(axes, error), G, axes.transpose(0, 2, 1))

    def orientations_in_world(self, terms: np.ndarray) -> Rotation:
        """A missing one counts as the identity, and must be given no weight."""
        measured = np.where(self.is_oriented[:, None], self.seen.orientations, (0.0, 0.0, 0.0, 1.0))
        on_tf = self.path.rotations(self.seen.times - terms[0])
        return on_tf * Rotation.from_rotvec(-terms[ANGLE]) * Rotation.from_quat(measured)

    @property
    def is_oriented(self) -> np.ndarray:
        return np.isfinite(self.seen.orientations[:, 0])

    def first_places(self, terms: np.ndarray) -> np.ndarray:
        """Each target's median fix, or the point that is nearest to its rays."""
        seen, (origin, axes) = self.seen, self.mounted(terms, self.poses(terms))
        y = (axes @ seen.z[..., None])[..., 0]
        if self.has_range:
            fixes = origin + y / self.corrections(terms).gain
            return np.array([np.median(own, axis=0) for own in seen.split(fixes)])
        rays = y / lengths(y)
        # Rays that do not cross leave the range open, so each also pulls a little along itself.
        across = EYE - 0.9999 * outer(rays)
        points = origin + self.distance * rays
        return np.linalg.solve(seen.sums(across), seen.sums(across @ points[..., None]))[..., 0]

    def first_turns(self, terms: np.ndarray) -> Rotation:
        """Each target's commonest orientation. A mean would lie between a flipping tag's two."""
        found, quaternions = [], self.orientations_in_world(terms).as_quat()
        for own, has in zip(*map(self.seen.split, (quaternions, self.is_oriented)), strict=True):
            own = own[has] if has.any() else own[:1]
            tries = own[:: len(own) // MODE_TRIES + 1]
            nearness = np.quantile(np.abs(tries @ own.T), 1.0 - MODE_SHARE, axis=1)
            found.append(tries[nearness.argmax()])
        return Rotation.from_quat(found)


def into(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Rᵀv for each row."""
    return np.einsum("nij,ni->nj", axes, vectors)


def _scan(seen: Observations) -> Scan:
    return Scan(0.0, 0, seen.kind, seen.z, Pose.IDENTITY.values)
