"""A position in the sensor's frame, as a camera, a tag detector or a lidar gives it.

    z = g W (y + r y/|y|),   y = Rᵀ(x − o) − mount_offset,   W = exp(mount_error)

Each detection is converted to a position in the world, so that H is constant.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mtkf_core.sensors.base import Block, Linearization, MeasurementModel
from mtkf_core.sensors.geometry import (
    EYE,
    MOST_LOG_GAIN,
    Corrections,
    SensorState,
    lengths,
    mounted,
    outer,
    rigid_gauge,
    rigid_jacobian,
)
from mtkf_core.sensors.linear import Custom
from mtkf_core.sensors.scan import Scan

# Prior standard deviations, in units of gain_uncertainty.
RANGE_OFFSET = 0.25  # of the usual distance
DEPTH = 14.0  # the first direction term, which is −1 for a sensor that reports depth as range
DIRECTION = (1.0, 1.0, 2.0, 2.0)
ALIKE = 0.75  # sensors of one rig mostly share their gain, and report depth as range together
# The 1 − cos at which a learned depth term leaves the gain as it was. The evidence for that term
# shows how the gain varies over the view, and is no reason to change its mean.
USUAL_OFF_AXIS = 0.04
USUAL_GAIN = 2.0  # a wrong gain is common, since the size of a tag or an object sets it
HALF_WINDOW = 0.4  # the 1 − cos at which the direction terms have faded to half: 53°
FIRST_JITTER = 0.002  # s
SCATTER = 0.25  # of a target's extent: the standard deviation of the point of it that is seen
ROUNDING = 12.0**-0.5  # the standard deviation of a value that is rounded, in steps
_QUADRATIC = np.zeros((9, 5))  # gives b² − c² and b c from u uᵀ
_QUADRATIC[[4, 8, 5], [3, 3, 4]] = 1.0, -1.0, 1.0


class Position(Custom):
    sees = scatters = True
    planar_axis: np.ndarray | None = None  # in two dimensions, the sensor's axis that is upright

    def set_up(self) -> None:
        super().set_up()
        given, u = self.given, self._uncertainty()
        self.axis = given.axis or self.axis
        direction = given.gain_direction or (0.0,) * 5
        spread = u * given.gain_direction_uncertainty if self.m > 1 else 0.0
        delay, mount, place = self._rigid_blocks()
        if self.planar_axis is not None and not any(mount.given[:2]):
            mount = mount._replace(given=(mount.given[2] * self.planar_axis).tolist())
        self.blocks = (
            delay,
            mount,
            place,
            Block("gain", [0.0], [u], alike=ALIKE, usual=USUAL_GAIN),
            Block("depth", direction[:1], [DEPTH * spread], alike=ALIKE, balance=USUAL_OFF_AXIS),
            Block("direction", direction[1:], [share * spread for share in DIRECTION]),
            Block("range_offset", [given.range_offset], [RANGE_OFFSET * u], True),
        )
        self.drift = self._drifts()
        # The sensor's axes in the order of the direction terms, the one it looks along first.
        axis = self.axis or "x"
        self._order = np.roll(EYE, -"xyz".index(axis[-1]), axis=1)
        self._order[:, 0] *= -1.0 if axis[0] == "-" else 1.0

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        (tracks, modes), m, count = x.shape[:2], self.m, len(scan.z)
        origin, axes = mounted(sensor, corrections)
        gain = scan.mean_gain * corrections.gain
        # The rows of y lead from the sensor to each detection, and then to each track.
        y = np.empty((count + tracks, 3))
        y[:count] = scan.z.dot(axes.T / gain)
        y[count:, :m] = x[:, modes // 2, :m] - origin[:m]
        if m < 3:  # a track has no height, so it borrows that of the detections
            y[count:, m:] = y[:count, m:].sum(axis=0) / max(count, 1)
        distances = lengths(y)
        u = y / distances
        terms, values = self._direction_terms(u.dot(axes.dot(self._order))), corrections.values
        fixes, seen, offset = y[:count], y[count:], 0.0
        if not self.on_map:
            log_gains = terms[:count].dot(corrections.direction).clip(-MOST_LOG_GAIN, MOST_LOG_GAIN)
            offset = values["range_offset"][0]
            fixes = fixes * np.exp(-log_gains)[:, None] - offset * u[:count]

        gauge = rigid_gauge(sensor, corrections, 14)
        gauge[:, :, 7] = EYE
        G = rigid_jacobian(seen, sensor, corrections, gauge)
        G[:, :, 8:13] = (seen + offset * u[count:])[:, :, None] * terms[count:, None, :]
        G[:, :, 8] -= USUAL_OFF_AXIS * (seen + offset * u[count:])
        G[:, :, 13] = u[count:]
        G[:, :, 7] += offset * u[count:]
        # The depth term's prior is wide, so its own slope in y counts too: that of y (1 − a).
        gauge = gauge[None].repeat(tracks, axis=0)
        ahead = axes.dot(self._order[:, 0]) - (1.0 - terms[count:, :1]) * u[count:]
        gauge[..., 8] = (terms[count:, :1, None] - USUAL_OFF_AXIS) * EYE - ahead[:, :, None] * u[
            count:, None, :
        ]
        gauge, away = gauge[:, :m, :m], x[..., :m] - x[:, modes // 2, None, :m]
        G_modes = (away @ gauge.reshape(tracks, m, m * 14)).reshape(tracks, modes, m, 14)
        G_modes += G[:, None, :m]

        radial = outer(seen[:, :m])
        parts = {"gain": radial / gain**2}
        if m > 1:
            parts["bearing"] = distances[count:, None] ** 2 * EYE[:m, :m] - radial
        if self.n > m:  # a stamp that is off puts the fix along the relative velocity
            parts["jitter"] = outer(x[:, modes // 2, m : 2 * m] - G[:, :m, 0])
        stated = None
        if scan.covariances is None:
            parts["additive"] = self._additive_part(axes) / gain**2
        else:
            stated = axes[:m] @ scan.covariances @ axes[:m].T / gain**2
        measured, fixed = origin[:m] + fixes[:, :m], self._scatter(scan)
        if scan.steps:
            rounding = axes[:m] * scan.steps * (ROUNDING / gain)
            fixed = rounding.dot(rounding.T) + (np.zeros((1, m, m)) if fixed is None else fixed)
        return Linearization(measured, x[..., :m], self.H, G_modes, parts, gauge, stated, fixed)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        given = self.given.gain_variance is not None and self.given.additive_covariance
        return super().first_noise(distance, step) | {"jitter": 0.0 if given else FIRST_JITTER**2}

    def reference(self, sensor: SensorState) -> np.ndarray | float:
        return sensor.origin[: self.m]

    def surveyed(self, z: np.ndarray, scan: Scan, step: float | None) -> MeasurementModel:
        upright = _planar_axis(scan.pose) if self.m == 2 else None
        return super().surveyed(z, scan, step)._changed(axis=self._axis_of(z), planar_axis=upright)

    def _direction_terms(self, u: np.ndarray) -> np.ndarray:
        """The derivative of log g by its five direction terms, for directions (a, b, c)."""
        terms = outer(u).reshape(-1, 9).dot(_QUADRATIC)
        terms[:, :3] = u
        terms[:, 0] = off_axis = 1.0 - u[:, 0]
        return terms / (1.0 + (off_axis / HALF_WINDOW) ** 6)[:, None]

    def _additive_part(self, axes: np.ndarray) -> np.ndarray:
        """A covariance in the settings lies along the sensor's axes: in a plane, the level two."""
        if self.given.additive_covariance is None or self.m == 1:
            return self.shape
        if self.planar_axis is not None:
            axes = axes[:2, self.planar_axis == 0.0]
        elif self.m == 2:  # the survey has not yet shown which axis is upright
            axes = axes[:2, :2]
        return axes @ self.shape @ axes.T

    def _scatter(self, scan: Scan) -> np.ndarray | None:
        """A sensor sees some point of a target that has a size, and seldom its centre."""
        if scan.extents is None:
            return None
        sizes = scan.extents[:, [0, 0, 1][: self.m]]
        return (SCATTER * sizes[:, :, None]) ** 2 * EYE[: self.m, : self.m]


def _planar_axis(pose: tuple[float, ...]) -> np.ndarray:
    """The cross product of the sensor's two most nearly level axes: z, or −y for a camera."""
    upright = int(np.abs(pose[9:]).argmax())
    return EYE[upright] * (-1.0 if upright == 1 else 1.0)
