"""A position with its range rate, as a radar gives it: ṙ = u·(v − v_sensor)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.sensors.base import Linearization, Sighting, Start
from mtkf_core.sensors.geometry import Corrections, SensorState, lengths, mounted
from mtkf_core.sensors.position import Position
from mtkf_core.sensors.scan import Scan


class Doppler(Position):
    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        fix, m = super().linearize(x, scan, sensor, corrections, noise), self.m
        rates = np.full(len(scan.z), np.nan) if scan.range_rates is None else scan.range_rates
        known = np.isfinite(rates) & sensor.has_velocity
        origin, axes = mounted(sensor, corrections)
        y = x[..., :m] - origin[:m]
        # A track in a plane borrows the height of the detections, as for the position.
        rise = scan.z.dot(axes[m:].T).sum(axis=0) / max(len(rates), 1) / scan.mean_gain
        distance = np.hypot(lengths(y), np.sqrt(rise.dot(rise)))
        u = y / distance
        own_velocity = sensor.velocity + sensor.turning.dot(corrections.offset)
        v = x[..., m : 2 * m] - own_velocity[:m]
        rate = (u * v).sum(axis=-1, keepdims=True)

        H = np.zeros((*x.shape[:2], m + 1, self.n))
        H[..., :m, :] = fix.H
        H[..., m, :m], H[..., m, m : 2 * m] = (v - rate * u) / distance, u
        parts = {name: _bordered(part) for name, part in fix.parts.items()}
        parts["range_rate"] = np.diag([0.0] * m + [1.0])
        # The range rate depends on where the sensor is, and on the speed of its lever arm.
        G = _bordered(fix.G, columns=0)
        G[..., m, 4:7] = -(H[..., m, :m].dot(sensor.axes[:m]) + u.dot(sensor.turning[:m]))
        G[..., m, 0] = H[..., m, :m].dot(own_velocity[:m])
        return Linearization(
            np.column_stack([fix.measured, np.where(known, rates, 0.0)]),
            np.concatenate([fix.predicted, rate], axis=-1),
            H,
            G,
            parts,
            fix.gauge,
            None if fix.stated is None else _bordered(fix.stated),
            None if fix.fixed is None else _bordered(fix.fixed),
            np.column_stack([np.ones((len(rates), m)), known]),
        )

    def reference(self, sensor: SensorState) -> np.ndarray | float:
        return np.append(sensor.origin[: self.m], 0.0)

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        return super().initiate(newest._replace(value=newest.value[:-1]), recent, scan, index, axes)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        """The range rate's error is guessed as that of a position, in one second."""
        guesses = super().first_noise(distance, step)
        variance = guesses["gain"] * distance**2 + guesses["additive"]
        return guesses | {"range_rate": variance / self.given.mean_gain**2}


def _bordered(matrices: np.ndarray, columns: int = 1) -> np.ndarray:
    """With a row of zeros below each, and a column of them to its right."""
    *stack, height, width = matrices.shape
    larger = np.zeros((*stack, height + 1, width + columns))
    larger[..., :height, :width] = matrices
    return larger
