"""What the tracks expect of one scan, and how pairs of a track and a detection fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mtkf_core.estimation import update
from mtkf_core.estimation.bank import Bank
from mtkf_core.estimation.update import Innovation
from mtkf_core.sensors import Scan, SensorState
from mtkf_core.sensors.geometry import lengths
from mtkf_core.tracking import trust
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.scene import Scene

ALL = slice(None)  # in place of a list of indices: each in turn, which NumPy does not copy
FADE, FADED = 0.2, 0.9  # a fix within this share of the distance is an outlier with this prior
CALM = 0.2  # of a track's q: the process noise by which the modes at rest are blunted
RESOLUTION = 1e-13  # no S has a direction narrower than this share of its trace


class Fit(NamedTuple):
    """Pairs of a track and a detection. Every array has the pair as its first axis."""

    tracks: Any  # indices, or ALL
    detections: Any
    innovation: Innovation
    HP: np.ndarray
    B: np.ndarray
    parts: np.ndarray  # of the noise, each times its variance
    R: np.ndarray

    def take(self, pairs: Any) -> Fit:
        if pairs is ALL:
            return self
        count = len(self.R)
        tracks, detections = (np.arange(count) if i is ALL else i for i in self[:2])
        arrays = (values[pairs] for values in self[3:])
        return Fit(tracks[pairs], detections[pairs], self.innovation.take(pairs), *arrays)


class Look:
    """The measurement model linearised at each mode of each track of `bank`."""

    def __init__(
        self, scene: Scene, channel: Channel, scan: Scan, bank: Bank, exact: bool = False
    ) -> None:
        """`exact` takes the calibration as known, as a track's first detection must."""
        assert channel.last is not None
        self.channel, self.scan, self.bank = channel, scan, bank
        self.sensor: SensorState = channel.last
        selects, modes = channel.selects, scene.modes
        self.vectors = modes.slow.stop  # how many states are vectors in the world
        # A track's state is as late as its sensors are on average, so only differences show here.
        lags = None
        if len(scene.channels) > 1 and modes.model.order > 1:
            lags = bank.shares.copy()
            lags[:, channel.number] -= 1.0
            rates = selects.dot(modes.drift)
            selects = selects + lags.dot(scene.delays)[:, None, None, None] * rates
        if modes.model.order > 1 and (backlog := channel.rhythm.backlog(scan.t)):
            selects = selects - backlog * channel.selects.dot(modes.drift)
        self.before = x = (selects @ bank.x[..., None])[..., 0]
        self.model = model = channel.model.linearize(
            x, scan, self.sensor, channel.corrections, channel.noise.values
        )
        self.H = H = model.H @ selects
        self.HP, self.B = H @ bank.P, H @ bank.J
        self.B[..., channel.columns] += model.G
        if lags is not None:
            speed = model.H @ bank.x.dot(rates.T)[..., None]
            self.B[..., scene.delay_columns] += speed * lags[:, None, None, :]
        self.S = self.HP @ H.swapaxes(-1, -2)  # without the noise
        if channel.model.scatters and modes.learns_q and modes.model.order == 2:
            # An axis with almost no noise must not make a case for rest that outweighs the others.
            calm = CALM * min(channel.rhythm.period, 1.0) ** 3 * bank.q
            np.einsum("tmii->tmi", self.S)[:, :2] += calm[:, None, None]
        # To a lone sensor, only a target at rest reveals a state such as its size.
        self.revealing = modes.rests if len(scene.channels) == 1 else 1.0
        self.trust: np.ndarray | None = None
        if not exact and (moving := trust.while_moving(scene, channel, bank)) is not None:
            # What the calibration may yet explain widens S, unless it would never be learned.
            self.trust, D = trust.by_mode(scene, bank, moving), scene.calibration.covariance
            share = np.where(modes.moves, moving[:, None], 1.0)[:, :, None, None]
            BD = self.B.reshape(-1, len(D)).dot(D).reshape(self.B.shape)
            self.S += share * (BD @ self.B.swapaxes(2, 3))

        self.names = [*model.parts, *["stated"] * (model.stated is not None)]
        d = model.measured.shape[1]
        self.parts = np.zeros((len(bank), len(self.names), d, d))
        # An anchor that only repeats its value may be stuck, and brings no news.
        stale = 1.0 + channel.model.anchor * channel.repeats.scans**3
        for k, (name, part) in enumerate(model.parts.items()):
            factor = channel.rhythm.irregularity(scan.t) if name == "jitter" else stale
            np.multiply(part, factor * channel.noise.values[name], out=self.parts[:, k])

    def noise(self, tracks: Any, detections: Any) -> tuple[np.ndarray, np.ndarray]:
        """The parts of each pair's R, and R."""
        model, parts = self.model, self.parts[tracks]
        if model.stated is not None:
            parts = parts.copy()
            parts[:, -1] = self.channel.noise.values["stated"] * model.stated[detections]
        if (doubts := self.channel.doubt.factors) is not None:
            parts = parts * doubts[detections, None, None, None]
        R = parts.sum(axis=1)
        return parts, R if model.fixed is None else R + model.fixed[detections]

    def fit(self, tracks: Any, detections: Any, outlier_rate: float | None = None) -> Fit:
        model, (parts, R) = self.model, self.noise(tracks, detections)
        e = model.measured[detections, None] - model.predicted[tracks]
        HP, B, S = self.HP[tracks], self.B[tracks], self.S[tracks] + R[:, None]
        diagonal = np.einsum("...ii->...i", S)
        if model.used is not None:  # a value that is missing is given no part in anything
            used = model.used[detections, None]
            both = used[..., None] * used[..., None, :]
            e, HP, B, parts = e * used, HP * used[..., None], B * used[..., None], parts * both
            unused = (1.0 - used) * np.einsum("pii->pi", R)[:, None]
            S *= both
            diagonal += unused
        diagonal *= 1.0 + RESOLUTION
        rate: Any = self.channel.noise.outlier_rate if outlier_rate is None else outlier_rate
        if rate and self._may_hide_fades():
            rate = np.where(self.faded(tracks, detections), FADED, rate)[:, None]
        innovation = update.innovate(e, S, self.bank.mu[tracks], rate)
        return Fit(tracks, detections, innovation, HP, B, parts, R)

    def faded(self, tracks: Any, detections: Any) -> np.ndarray:
        """Which pairs' detections are so much nearer than predicted that their gain was near 0."""
        reference = self.channel.model.reference(self.sensor)
        seen, expected = self.model.measured[detections], self.model.predicted[tracks, -1]
        return (lengths(seen - reference) < FADE * lengths(expected - reference))[:, 0]

    def _may_hide_fades(self) -> bool:
        """Whether the gain varies so much that a deep fade could pass for noise."""
        return self.channel.noise.values.get("gain", 0.0) > (FADE * self.scan.mean_gain) ** 2

    def correct(self, fit: Fit) -> None:
        """Update the bank, by pairs that share no track."""
        i, bank, tracks = self.model.considered, self.bank, fit.tracks
        if i is None:
            return self._correct(fit)
        i = int(self.channel.selects[i].argmax())
        before = (
            bank.x[tracks, :, i].copy(),
            bank.P[tracks, :, i, i].copy(),
            bank.J[tracks, :, i].copy(),
        )
        self._correct(fit)
        share = np.ones_like(before[0])
        if self.trust is not None and self.channel.model.locates:
            share -= self.trust[tracks] * self.revealing
        update.restore(bank, tracks, i, *before, share)

    def _correct(self, fit: Fit) -> None:
        change, gauge = (
            update.correct(self.bank, fit.tracks, fit.HP, fit.B, fit.innovation),
            self.model.gauge,
        )
        if gauge is not None:
            # The gain turns with the calibration too. So a sensor that stays in one place keeps
            # B at zero, and its noise cannot pass for evidence.
            gauge, (k, p) = gauge[fit.tracks] if gauge.ndim == 4 else gauge, gauge.shape[-2:]
            vectors = change[..., : self.vectors].reshape(len(change), -1, k)
            moved = (vectors @ gauge.reshape(-1, k, k * p)).reshape(*change.shape[:2], -1, p)
            self.bank.J[fit.tracks, :, : self.vectors, self.channel.columns] -= moved

    def by_position(self, tracks: Any) -> np.ndarray:
        """Each track's Jacobian by its position."""
        H, m = self.model.H, self.channel.model.m
        return H[:, :m] if H.ndim == 2 else H[tracks, -1, :, :m]
