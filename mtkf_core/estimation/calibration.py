"""The calibration of all sensors, as the second stage of a two-stage (Friedland) filter.

The tracks are filtered at `estimate`, where every term is free, and carry their derivative J by
it. Their innovations add information on the terms. What is published is moved along J to
`applied`, which keeps only the blocks that the evidence needs.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from mtkf_core.estimation.update import Innovation
from mtkf_core.sensors import Block

ODDS = 3.0  # nats of evidence that a block needs to be applied. It then stays down to none
MOST = 150.0  # errors are correlated, so any number of a sensor's detections count as this many
MEMORY = 120.0  # seconds of observation, over which evidence fades
DRIFT_TIME = 2e4  # s in which a term that is being observed may drift by its prior's spread
REVIEW, NEWS = 1.0, 0.5  # the estimate is renewed after this many seconds, or nats for each sensor
IDLE = 5.0  # and after this many without evidence, since some priors follow the distance
GUESSED = ("reference_power", "path_loss_exponent")  # always applied: their settings only guess
FAINT = 0.03  # nats a detection: fainter information is mostly the motion model's own misfit
UNSEEN = 0.2  # the probability, in the published covariance, of a fault that has not shown yet
RETRACTED = 1.2  # s before a target is seen to move off, in which it may have been moving already
PROBATION = 3.0  # s before a lone sensor is corrected: for so long, a mover can look still
ABSURD = 1e12  # times the prior's information: a second of data cannot hold that much
# Where blocks explain the same, the one that moves the target most is dropped first.
ORDER = ("direction", "depth", "gain", "range_offset", "mount_error", "mount_offset", "delay")


class CalibrationFilter:
    """Every vector here holds differences from the values that the settings give."""

    def __init__(self) -> None:
        self.blocks: list[tuple[Block, ...]] = []  # of each channel
        self.columns: list[dict[str, slice]] = []
        self.estimate = self.applied = self._evidence = self._new_evidence = np.zeros(0)
        self.covariance = self.error = np.zeros((0, 0))  # of `estimate`, and about `applied`
        self._information = self._new_information = np.zeros((0, 0))
        self.names: frozenset[str] = frozenset()  # of the blocks that are applied
        self._reviewed, self._count, self._new_count, self._weight = -math.inf, 0.0, 0.0, 1.0
        self._began = math.inf  # when the first evidence came

    def copy(self) -> CalibrationFilter:
        return copy.copy(self)  # no array is ever changed in place

    def declare(self, blocks: Sequence[tuple[Block, ...]]) -> None:
        """Take each channel's blocks. Those that are known already keep their evidence."""
        self.blocks, self.columns, size = list(blocks), [], 0
        places: dict[str, list[tuple[slice, float]]] = {}
        for own in blocks:
            self.columns.append({})
            for block in own:
                where = self.columns[-1][block.name] = slice(size, size + len(block.given))
                places.setdefault(block.name, []).append((where, block.alike))
                size = where.stop
        usual = [block.usual for own in blocks for block in own for _ in block.given]
        correlation, self._unseen = np.eye(size), UNSEEN * np.outer(usual, usual)
        for members in places.values():
            for a, alike in members:
                for b, other in members:
                    if a != b and alike and alike == other:
                        correlation[a, b] = alike * np.eye(a.stop - a.start)
        self._precision, self._groups = np.linalg.inv(correlation), []
        for name in sorted(places, key=lambda name: ORDER.index(name) if name in ORDER else -1):
            group = np.r_[tuple(where for where, _ in places[name])]
            self._groups.append((name, group, np.linalg.slogdet(correlation[group][:, group])[1]))
        self._recent: list[tuple[float, np.ndarray, np.ndarray, float]] = []  # to retract to
        more = (0, size - len(self.estimate))
        for name in ("estimate", "_evidence", "_new_evidence", "_information", "_new_information"):
            setattr(self, name, np.pad(getattr(self, name), more))

    def values(self, channel: int, differences: np.ndarray) -> dict[str, np.ndarray]:
        """One channel's blocks by name, at `estimate` or at `applied`."""
        own = {name: differences[where] for name, where in self.columns[channel].items()}
        found = {block.name: block.given + own[block.name] for block in self.blocks[channel]}
        for block in self.blocks[channel]:
            if block.balance:
                found["gain"] = found["gain"] - block.balance * own[block.name]
        return found

    def gather(self, B: np.ndarray, innovation: Innovation, weights: np.ndarray) -> None:
        """Add the information Bᵀ S⁻¹ B and the evidence Bᵀ S⁻¹ e of each pair and mode."""
        self._new_count += float(weights.sum())
        SB = ((weights[..., None, None] * innovation.S_inverse) @ B).reshape(-1, B.shape[3])
        self._new_information = self._new_information + B.reshape(SB.shape).T.dot(SB)
        self._new_evidence = self._new_evidence + innovation.e.ravel().dot(SB)

    def retract(self, t: float) -> None:
        """Forget what was gathered in the last RETRACTED seconds. A review is then due."""
        older = [item for item in self._recent if item[0] <= t - RETRACTED] or self._recent[:1]
        if t - self._began < PROBATION:
            older, self._began = [(t, 0.0 * self._information, 0.0 * self._evidence, 0.0)], math.inf
        _, self._information, self._evidence, self._count = older[-1]
        self._new_information, self._new_evidence = 0.0 * self._information, 0.0 * self._evidence
        self._new_count, self._reviewed, self._recent = 0.0, -math.inf, older[-1:]

    def is_due(self, t: float) -> bool:
        if not self._new_count:
            return t - self._reviewed >= IDLE
        news = self._weight * float(np.vdot(self.covariance, self._new_information))
        return t - self._reviewed >= REVIEW or news > NEWS * len(self.blocks)

    def review(self, t: float, distances: Sequence[float]) -> np.ndarray:
        """Work in what was gathered, and choose what to apply. Returns the change of `estimate`."""
        spread = np.array(
            [
                value * (distance if block.by_distance else 1.0)
                for blocks, distance in zip(self.blocks, distances, strict=True)
                for block in blocks
                for value in block.spread
            ]
        )
        # The algebra is done in units of each term's prior spread.
        scale = np.outer(spread, spread)
        self._absorb(min(t - self._reviewed, REVIEW), spread, scale)
        self._reviewed, before = t, self.estimate
        recent = [item for item in self._recent if item[0] > t - RETRACTED - 2.0 * REVIEW]
        self._recent = [*recent, (t, self._information, self._evidence, self._count)]
        self._weight = weight = 1.0 / (1.0 + self._count / (MOST * len(self.blocks)))
        # Directions with faint information are given no credit.
        information = scale * self._information
        faint = (FAINT * self._count / len(self.blocks) + 1e-12) * np.eye(len(spread))
        credit = weight * np.linalg.solve(information + faint, information).T
        covariance = np.linalg.inv(self._precision + credit.dot(information))
        mean = covariance.dot(credit.dot(spread * self._evidence))
        self._began = min(self._began, t if self._count else math.inf)
        is_ripe = t - self._began >= PROBATION or len(self.blocks) > 1
        applied, remaining = self._select(mean, covariance, is_ripe)
        left = mean - applied
        self.estimate, self.applied = spread * mean, spread * applied
        self.covariance = scale * covariance
        self.error = scale * (
            remaining + self._unseen * (covariance - remaining) + np.outer(left, left)
        )
        return self.estimate - before

    def _absorb(self, dt: float, spread: np.ndarray, scale: np.ndarray) -> None:
        """Let the terms drift while they are observed, which bounds the evidence and fades it."""
        new, evidence, count = self._new_information, self._new_evidence, self._new_count
        self._new_count = 0.0
        self._new_information, self._new_evidence = np.zeros_like(new), np.zeros_like(evidence)
        if not (0.0 < np.abs(new * scale).max() < ABSURD and np.isfinite(evidence).all()):
            return
        observed = np.minimum(new.diagonal() * spread**2, dt)
        drift, fade = observed * spread**2 / DRIFT_TIME, math.exp(-observed.max() / MEMORY)
        self._count = fade * self._count + count * observed.max() / (dt + 1e-9)
        old = fade * np.column_stack([self._information, self._evidence])
        old = np.linalg.solve(np.eye(len(new)) + self._information * drift, old)
        self._information = 0.5 * (old[:, :-1] + old[:, :-1].T) + new
        self._evidence = old[:, -1] + evidence + new.dot(self.estimate)

    def _select(
        self, mean: np.ndarray, covariance: np.ndarray, is_ripe: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Drop each block that the others can do without, by its Savage-Dickey Bayes factor."""
        names, kept = set(), np.ones(len(mean))
        for name, group, prior_log_det in self._groups:
            rows, value = covariance[group], mean[group]
            own = rows[:, group]
            precision = np.linalg.inv(own)
            fit = value.dot(precision).dot(value)
            evidence = 0.5 * (fit + np.linalg.slogdet(own)[1] - prior_log_det)
            if is_ripe and evidence > (1e-6 if name in self.names else ODDS) or name in GUESSED:
                names.add(name)
            else:
                gain = precision.dot(rows)
                mean, covariance = mean - value.dot(gain), covariance - rows.T.dot(gain)
                kept[group] = 0.0
        self.names = frozenset(names)
        return kept * mean, covariance
