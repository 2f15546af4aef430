"""One value that depends on the distance d from an anchor: a range, or a signal's strength."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.sensors import anchors
from mtkf_core.sensors.base import (
    Block,
    Linearization,
    MeasurementModel,
    Sighting,
    Start,
    TrackState,
)
from mtkf_core.sensors.geometry import TINY, Corrections, SensorState
from mtkf_core.sensors.scan import Scan

ALIKE, SAME = (
    0.9,
    0.995,
)  # anchors are of one make: they share most of an offset, and more of a gain
RANGE_OFFSET = 3.0  # m in units of gain_uncertainty: a radio's delays are seldom calibrated
DRIFT = 0.6  # in units of gain_uncertainty: the slow error that the anchors have in common
FIRST_NOISE = 0.05  # of the range, until a second one shows more
SLOW, SLOW_SECONDS = 0.25, 0.7  # m likewise: each anchor's own slow error, and how long it lasts

POWER, EXPONENT = 200.0, 10.0  # prior deviations in units of gain_uncertainty: 10 dB and 0.5
FADING, SHADOWING, SHADOW_SECONDS = 6.0, 3.0, 10.0  # dB of white and of slow noise
REACH = 2.0  # times the receivers' spread: their width, which sets the scale of the motion
ROOM = 5.0  # likewise, of the distance: the error that comes of walls and antennas, and stays
MOST_SURPRISE = 20.0  # dB, of those that steepen or flatten the slope
NEAR_FIELD = 1.0  # m, within which a signal grows no stronger


class _Anchor(MeasurementModel):
    pools = anchor = True

    @property
    def rank(self) -> int:
        return 1

    def _distances(self, x: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """d as (T, M, 1), and its Jacobian by the state."""
        y = x[..., : self.m] - origin[: self.m]
        rise = anchors.rise(self.settings, self.m, origin)
        distance = np.sqrt((y * y).sum(axis=-1, keepdims=True) + (rise * rise + TINY))
        H = np.zeros((*x.shape[:2], 1, x.shape[2]))
        H[..., 0, : self.m] = y / distance
        return distance, H


class Range(_Anchor):
    """z = g (d + range_offset) + a slow error + noise."""

    waits_for = "the ranges do not fix a position yet"

    def set_up(self) -> None:
        u = self.given.gain_uncertainty
        self.blocks = (
            Block("gain", [0.0], [u], alike=SAME),
            Block("range_offset", [self.given.range_offset], [RANGE_OFFSET * u], alike=ALIKE),
        )
        self.drift = (DRIFT * u if self.given.gain_drift is None else self.given.gain_drift,) * 2
        self.track_states = (
            TrackState(f"slow error of {self.name}", 0.0, (SLOW * u) ** 2, SLOW_SECONDS),
        )

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        gain, offset = scan.mean_gain * corrections.gain, corrections.values["range_offset"][0]
        distance, H = self._distances(x, sensor.origin)
        parts = {"gain": distance[:, -1:] ** 2 / gain**2}
        stated = None
        if scan.covariances is None:
            parts["additive"] = np.full((1, 1), gain**-2.0)
        else:
            stated = scan.covariances / gain**2
        H[..., -1] = 1.0
        G = np.stack([distance + offset, np.ones_like(distance)], axis=-1)
        predicted = distance + x[..., -1:]
        return Linearization(scan.z / gain - offset, predicted, H, G, parts, stated=stated)

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        heard = anchors.heard(self.settings, self.m, newest, recent)
        return None if heard is None else anchors.trilaterate(self.settings, self.m, heard)

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        step = FIRST_NOISE * distance if step is None else step
        variance = 0.5 * (step * self.given.mean_gain) ** 2
        guesses = {"gain": 0.1 * variance / (distance**2 + TINY), "additive": variance}
        return self._with_given(guesses, 1)

    def distance(self, z: np.ndarray) -> float:
        return float(z[0] / abs(self.given.mean_gain))


class SignalStrength(_Anchor):
    """z = reference_power − 10 path_loss_exponent log₁₀ d + shadowing + noise, in dBm."""

    waits_for = "too few receivers have heard the target yet"

    def set_up(self) -> None:
        given, u = self.given, self.given.gain_uncertainty
        self.blocks = (
            Block("reference_power", [given.reference_power], [POWER * u], alike=0.98),
            Block("path_loss_exponent", [given.path_loss_exponent], [EXPONENT * u], alike=0.98),
        )
        shadowing = TrackState(f"shadowing of {self.name}", 0.0, SHADOWING**2, SHADOW_SECONDS)
        self.track_states, self.drift = (shadowing,), (ROOM * u,) * 2

    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        power, exponent = (corrections.values[block.name][0] for block in self.blocks)
        distance, H = self._distances(x, sensor.origin)
        square = distance * distance + NEAR_FIELD**2
        loss = 5.0 * np.log10(square)
        H *= (-10.0 / math.log(10.0) * exponent * distance / square)[..., None]
        G = np.stack([np.ones_like(loss), -loss], axis=-1)
        predicted = power - exponent * loss + x[..., -1:]
        # The slope is taken midway to the distance that the signal suggests. The tangent would let
        # a near receiver's weak signal pin the track to whichever side of it the track is on.
        surprise = (scan.z.mean() - predicted).clip(-MOST_SURPRISE, MOST_SURPRISE)
        H *= 10.0 ** (surprise / 40.0)[..., None]
        H[..., -1] = 1.0
        # A receiver that repeats its value has not become exact, so the fading is never unlearned.
        parts, fading = {"additive": np.ones((1, 1))}, np.full((len(scan.z), 1, 1), FADING**2)
        return Linearization(scan.z, predicted, H, G, parts, fixed=fading)

    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        """Anywhere among the receivers, and likeliest near those that hear it best."""
        heard = anchors.heard(self.settings, self.m, newest, recent)
        if heard is None:
            return None
        places = np.array([sighting.origin[: self.m] for sighting in heard])
        strengths = np.array([sighting.value[0] for sighting in heard])
        weights = 10.0 ** ((strengths - strengths.max()) / 20.0)
        spread = np.atleast_2d(np.cov(places.T)) + NEAR_FIELD**2 * np.eye(self.m)
        return Start(weights.dot(places) / weights.sum(), spread, REACH * math.sqrt(spread.trace()))

    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        return self._with_given({"additive": 0.0}, 1)
