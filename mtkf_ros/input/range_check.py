"""Whether ranges can fit their anchors at all, as they cannot if they are in another unit."""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from mtkf_core import Frame, Settings
from mtkf_ros.input.anchors import anchors
from mtkf_ros.input.mapping.items import split_unit
from mtkf_ros.wording import number

FRAMES, ROUNDS = 3000, 15  # how many frames are looked at, and how many rounds are judged
ROUND_TIME = 2.0  # seconds, within which the ranges of a round are taken to meet in one point
# A misfit is the ranges' RMS residual at the best point, over the anchors' RMS spread.
FITS, CANNOT_FIT, ABSURD = 0.1, 0.3, 3.0
SHORT = 0.1  # of the anchors' span. Ranges that are too short never have an absurd misfit
# What a range would be multiplied by, were it in this unit and the anchors in metres.
UNITS = {"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "inches": 0.0254, "ft": 0.3048}
ANCHOR_UNITS = {"mm": 1e3, "cm": 1e2}  # the same, were the anchors in it and the ranges in metres

Round = tuple[np.ndarray, np.ndarray]  # some anchors' places, and one range from each


class Mismatch(NamedTuple):
    text: str
    fits_other_unit: bool  # if so, there is no doubt about the cause


class RangeCheck:
    """Gathers rounds of ranges. A round lasts until one of its anchors measures the tag again."""

    def __init__(self, settings: Settings) -> None:
        self._sensors, self._size = settings.sensors, settings.sizes()[-1]
        self._frames_left = FRAMES if len(anchors(settings)) > 1 else 0
        # Each tag's unfinished round: the time, the place and the range of each anchor.
        self._heard: dict[str | None, dict[str, tuple[float, np.ndarray, float]]]
        self._heard = defaultdict(dict)
        self.rounds: list[Round] = []

    @property
    def wants_more(self) -> bool:
        return self._frames_left > 0

    def add(self, frame: Frame) -> None:
        if not self.wants_more:
            return
        self._frames_left -= 1
        for fix, tag, *_ in frame.detections:
            own = self._sensors[name := str(fix.sensor)]
            if own.measures != "range" or fix.fault or len(fix.z) != 1:
                continue
            place = own.origin or (None if fix.pose is None else fix.pose.position)
            if place is None or not 0.0 < fix.z[0] < 1e30:
                continue
            if name in self._heard[tag]:
                finished = self._heard.pop(tag).values()
                times, places, ranges = map(np.array, zip(*finished, strict=True))
                if np.ptp(times) <= ROUND_TIME and np.ptp(places, axis=0).any():
                    self.rounds.append((places, ranges))
            distance = (fix.z[0] - own.range_offset) / (fix.mean_gain or own.mean_gain)
            self._heard[tag][name] = fix.t, np.array([*place, 0.0, 0.0][: self._size]), distance

    def finish(self, default_field: str = "range") -> Mismatch | None:
        """Judge the rounds so far, and take no more. The advice names the field of the ranges."""
        rounds = self.rounds[:: max(len(self.rounds) // ROUNDS, 1)]
        self._frames_left, self.rounds = 0, []
        if len(rounds) < 3 or (misfit := _misfit(rounds, 1.0)) < CANNOT_FIT:
            return None
        typical = float(np.median(np.concatenate([ranges for _, ranges in rounds])))
        span = max(float(np.linalg.norm(np.ptp(places, axis=0))) for places, _ in rounds)
        text = (
            f"the ranges cannot fit the anchors: no point is at ranges of about {number(typical)} "
            f"from anchors that span {number(span)}"
        )
        given = (own.fields.range for own in self._sensors.values())
        cures = _cures(split_unit(next(filter(None, given), default_field))[0])
        least, factor = min((_misfit(rounds, factor), factor) for factor in cures)
        if least < FITS and least < misfit / 5.0:
            return Mismatch(f"{text}. {cures[factor]}", True)
        if misfit > ABSURD or typical < SHORT * span:
            return Mismatch(f"{text}. Check their unit, and each anchor's place", False)
        return None


def _cures(field: str) -> dict[float, str]:
    """What to do if the ranges fit once they are multiplied by a factor."""
    cures = {
        factor: f"They would fit in {unit}: give the unit after the name in fields.range, as "
        f"in 'fields.range={field} [{unit}]'"
        for unit, factor in UNITS.items()
    }
    for unit, factor in ANCHOR_UNITS.items():
        cures[factor] = f"They would fit if the anchors' places are in {unit}: give those in metres"
    return cures


def _misfit(rounds: list[Round], factor: float) -> float:
    return float(np.median([_residual(places, factor * ranges) for places, ranges in rounds]))


def _residual(places: np.ndarray, ranges: np.ndarray) -> float:
    """At the best point, which is sought from the likeliest of a few around the anchors."""
    places = places - places.mean(axis=0)
    spread = np.sqrt(np.mean(np.sum(places**2, axis=1)))

    def residuals(point: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(point - places, axis=1) - ranges) / spread

    sides = np.array(list(product((-1.0, 0.1, 1.0), repeat=places.shape[1])))
    around = ranges.mean() * sides / np.linalg.norm(sides, axis=1, keepdims=True)
    start = min([*around, *(0.1 * around)], key=lambda point: np.abs(residuals(point)).sum())
    return float(np.sqrt(np.mean(least_squares(residuals, start, max_nfev=30).fun ** 2)))
