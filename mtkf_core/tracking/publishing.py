"""From the bank to what users get: each track's state at the applied calibration, as rows."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.algebra import conditioned
from mtkf_core.engine import outputs
from mtkf_core.engine.inputs import VELOCITY
from mtkf_core.estimation import imm
from mtkf_core.estimation.bank import Bank
from mtkf_core.sensors import Corrections, Scan
from mtkf_core.settings import MEASURES
from mtkf_core.tracking import limits
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.look import Fit, Look
from mtkf_core.tracking.scene import Scene

RESOLUTION = 1e-12  # of its trace: what a covariance is given along every axis


class States(NamedTuple):
    """The first axis is the track."""

    x: np.ndarray
    P: np.ndarray
    at_rest: np.ndarray
    shift: np.ndarray  # what the step to the applied calibration and to the stamp adds to x


def states(scene: Scene, bank: Bank) -> States:
    """P covers the slow error and the calibration's error: the latter as J D Jᵀ."""
    modes, calibration = scene.modes, scene.calibration
    x, white, J = (values[:, 0] for values in imm.moments(bank, bank.mu[:, None, :]))
    # The filter runs as late as its sensors do. It is brought forward to the stamp here.
    late = bank.shares.dot(scene.delays)
    rates = modes.true.dot(modes.drift)
    E = modes.true + late[:, None, None] * rates
    J = E @ J
    change = x.dot(rates.T)
    J[:, :, scene.delay_columns] += change[:, :, None] * bank.shares[:, None, :]
    shift = late[:, None] * change + J.dot(calibration.applied - calibration.estimate)
    x = x.dot(modes.true.T) + shift
    P = E @ white @ E.swapaxes(1, 2) + J @ calibration.error @ J.swapaxes(1, 2)
    m, n = modes.model.H.shape
    if modes.model.order and len(late) and (longest := float(np.abs(late).max())):
        P += mean_q(scene, bank)[:, None, None] * modes.transition(longest)[1][:n, :n]
    if scene.mirror is not None:
        P[:, :m, :m] += limits.ambiguity(scene, x[:, :m])
    return States(x, _positive_definite(P), bank.mu.dot(modes.rests), shift)


def mean_q(scene: Scene, bank: Bank) -> np.ndarray:
    return (bank.mu * scene.modes.process_noises(bank, scene.stretch)).sum(axis=1)


def _likely_q(scene: Scene, bank: Bank) -> np.ndarray:
    """The geometric mean over the modes that have a q, which a rare manoeuvre does not raise."""
    q = scene.modes.process_noises(bank, scene.stretch)
    weights = bank.mu * (q > 0.0)
    logs = (weights * np.log(q + (q <= 0.0))).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
    return np.exp(logs) * q.any(axis=1)


def _positive_definite(P: np.ndarray) -> np.ndarray:
    P = P + P.swapaxes(1, 2)
    P *= 0.5
    try:
        np.linalg.cholesky(P * _margin(P.shape[1]))
    except np.linalg.LinAlgError:
        return np.array([conditioned(each) for each in P])
    return P


@cache
def _margin(n: int) -> np.ndarray:
    return 1.0 - RESOLUTION * np.eye(n)


class Rows:
    """Writes the output rows that `Estimate` and `Track` read."""

    def __init__(self, n: int, m: int) -> None:
        self.parts, self.n, self.m = outputs.parts(n, m), n, m
        self._at = {name: where for name, (where, _) in self.parts.items()}
        self.length = max(where.stop for where in self._at.values())

    def of_sensor(self, scene: Scene, scan: Scan, channel: Channel | None) -> np.ndarray:
        """A row for each detection, with all that is known of the sensor."""
        if channel is None:
            row = self._calibration(scene, scan.sensor, None)
        else:
            if channel.report is None:
                channel.report = self._calibration(scene, scan.sensor, channel)
            row, noise = channel.report.copy(), channel.noise.values
            row[outputs.GAIN_VARIANCE] = noise.get("gain", 0.0)
            row[outputs.BEARING_VARIANCE] = noise.get("bearing", 0.0)
        given = list(scene.settings.sensors.values())[scan.sensor].mean_gain
        row[outputs.MEAN_GAIN] = row[outputs.GAIN] = row[outputs.GAIN] * (scan.mean_gain or given)
        row[outputs.T] = scan.t
        row[outputs.MEASURES] = MEASURES.index(scan.kind) if scan.kind in MEASURES else 0
        return row[None].repeat(len(scan.z), axis=0)

    def write_states(
        self, rows: np.ndarray, which: Any, scene: Scene, bank: Bank, found: States, tracks: Any
    ) -> None:
        at, n, q = self._at, self.n, scene.modes.given_q
        rows[which, at["state"]] = found.x[tracks]
        rows[which, at["covariance"]] = found.P[tracks].reshape(-1, n * n)
        rows[which, outputs.AT_REST] = found.at_rest[tracks]
        likely = _likely_q(scene, bank)[tracks]
        rows[which, outputs.PROCESS_NOISE] = likely if q is None else q
        if scene.model.order and len(rows):  # a fix too is given at the applied calibration
            first = self.m * int(rows[0, outputs.MEASURES] == VELOCITY)
            rows[which, at["fix"]] += found.shift[tracks, first : first + self.m]

    def write_fits(self, rows: np.ndarray, look: Look, fit: Fit, first: bool) -> None:
        """How detections fit, along the world's axes. A track's `first` has no innovation."""
        at, m, which, scan = self._at, self.m, fit.detections, look.scan
        innovation, mu = fit.innovation, fit.innovation.mu[:, None, :]
        e, R = (mu @ innovation.e)[:, 0], fit.R
        additive = [k for k, name in enumerate(look.names) if name in ("additive", "stated")]
        R_additive = fit.parts[:, additive[0]] if additive else 0.0 * R
        origin, gain = look.channel.model.reference(look.sensor), rows[0, outputs.GAIN]
        if look.model.H.ndim == 2 or not look.channel.model.locates:  # it measures those axes
            fix = look.model.measured[which]
            origin = origin if np.ndim(origin) else look.sensor.origin[:m] * (m <= 3)
            origin = origin * look.channel.model.locates if m <= 3 else 0.0
            z = scan.z[which].dot(look.sensor.axes[:m].T) if m <= 3 else scan.z[which]
        else:  # the least move of the position that explains the innovation
            lift = np.linalg.pinv(look.by_position(fit.tracks), rcond=1e-6)
            e, origin = (lift @ e[:, :, None])[:, :, 0], look.sensor.origin[:m]
            R, R_additive = (lift @ each @ lift.swapaxes(1, 2) for each in (R, R_additive))
            fix = (mu @ look.before[fit.tracks][..., :m])[:, 0] + e
            z = gain * (fix - origin)
        rows[which, at["origin"]], rows[which, at["measurement"]] = origin, z
        rows[which, at["fix"]] = fix
        rows[which, at["noise_covariance"]] = R.reshape(-1, m * m) * gain**2
        rows[which, at["additive_covariance"]] = R_additive.reshape(-1, m * m) * gain**2
        rows[which, outputs.CONVERGED] = 1.0
        if first:
            rows[which, outputs.OUTLIER_WEIGHT] = 1.0
            return
        rows[which, at["innovation"]], rows[which, outputs.ITERATIONS] = gain * e, 1.0
        rows[which, outputs.OUTLIER_WEIGHT] = np.minimum(innovation.weights.sum(axis=1), 1.0)
        rows[which, outputs.NIS] = (innovation.mu * innovation.nis).sum(axis=1)
        rows[which, outputs.LOG_LIKELIHOOD] = innovation.log_likelihood - m * math.log(abs(gain))

    def _calibration(self, scene: Scene, sensor: int, channel: Channel | None) -> np.ndarray:
        """GAIN holds the factor on the mean gain that a scan comes with."""
        row, at = np.full(self.length, math.nan), self._at
        row[outputs.ITERATIONS : outputs.STATE] = 0.0
        values, deviations = calibration_of(scene, sensor, channel)
        row[outputs.SENSOR], row[outputs.TRACK_ID] = sensor, 0.0
        row[outputs.GAIN] = Corrections.of(values).gain
        given = list(scene.settings.sensors.values())[sensor]
        row[outputs.GAIN_VARIANCE] = given.gain_variance or 0.0
        row[outputs.GAIN_UNCERTAINTY] = deviations["gain"][0]
        row[outputs.DELAY], row[outputs.RANGE_OFFSET] = (
            values["delay"][0],
            values["range_offset"][0],
        )
        row[at["gain_direction"]] = *values["depth"], *values["direction"]
        row[at["mount_error"]], row[at["mount_offset"]] = (
            values["mount_error"],
            values["mount_offset"],
        )
        upright = getattr(channel and channel.model, "planar_axis", None)
        if upright is not None:  # in a plane, the last angle is the one about the vertical
            row[at["mount_error"]] = 0.0, 0.0, upright.dot(values["mount_error"])
        row[outputs.CALIBRATION] = bool(applied_blocks(scene, channel))
        return row


def calibration_of(
    scene: Scene, sensor: int, channel: Channel | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """A sensor's applied blocks by name, and their standard deviations."""
    given = list(scene.settings.sensors.values())[sensor]
    direction, none = given.gain_direction or (0.0,) * 5, (0.0,) * 3
    settings = {
        "delay": [given.delay],
        "mount_error": given.mount_error or none,
        "mount_offset": given.mount_offset or none,
        "gain": [0.0],
        "depth": direction[:1],
        "direction": direction[1:],
        "range_offset": [given.range_offset],
    }
    values = {name: np.array(value) for name, value in settings.items()}
    deviations = {name: np.zeros_like(value) for name, value in values.items()}
    if channel is None:
        deviations["gain"] += given.gain_uncertainty
        return values, deviations
    calibration = scene.calibration
    spread, columns = np.sqrt(np.abs(calibration.covariance.diagonal())), calibration.columns
    values |= calibration.values(channel.number, calibration.applied)
    return values, deviations | {name: spread[i] for name, i in columns[channel.number].items()}


def applied_blocks(scene: Scene, channel: Channel | None) -> tuple[str, ...]:
    """The blocks in which a sensor's calibration differs from that of its settings."""
    columns = {} if channel is None else scene.calibration.columns[channel.number]
    return tuple(name for name, i in columns.items() if scene.calibration.applied[i].any())
