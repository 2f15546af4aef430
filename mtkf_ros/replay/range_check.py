"""Whether a recording's ranges can fit its anchors at all, as they cannot in another unit."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from mtkf_ros.files import FileError
from mtkf_ros.input.mapping.items import split_unit
from mtkf_ros.replay.progress import quiet
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.wording import number

FRAMES, ROUNDS = 3000, 15  # how much of the recording is read, and how many rounds are judged
ROUND_TIME = 2.0  # seconds, within which the ranges of a round are taken to meet in one point
# A misfit is the ranges' RMS residual at the best point, over the anchors' RMS spread.
FITS, CANNOT_FIT, ABSURD = 0.1, 0.3, 3.0
# What a range would be multiplied by, were it in this unit and the anchors in metres.
UNITS = {"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "in": 0.0254, "ft": 0.3048}
ANCHOR_UNITS = {"mm": 1e3, "cm": 1e2}  # the same, were the anchors in it and the ranges in metres

Round = tuple[np.ndarray, np.ndarray]  # some anchors' places, and one range from each

logger = logging.getLogger("mtkf")


def check_ranges(recording: Recording) -> None:
    """FileError if the ranges fit the anchors only in another unit. A warning if in none."""
    if sum(own.measures == "range" for own in recording.settings.sensors.values()) < 2:
        return
    with quiet():  # the replay will say all that reading has to say
        rounds = list(_rounds(recording))
    rounds = rounds[:: max(len(rounds) // ROUNDS, 1)]
    if len(rounds) < 3 or (misfit := _misfit(rounds, 1.0)) < CANNOT_FIT:
        return
    typical = float(np.median(np.concatenate([ranges for _, ranges in rounds])))
    width = max(float(np.linalg.norm(np.ptp(places, axis=0))) for places, _ in rounds)
    text = (
        f"the ranges cannot fit the anchors: no point is at ranges of about {number(typical)} from "
        f"anchors that span {number(width)}"
    )
    cures = {
        **{
            factor: f"They would fit in {unit}: give the unit after the name in fields.range, as "
            f"in --set 'fields.range={_range_field(recording)} [{unit}]'"
            for unit, factor in UNITS.items()
        },
        **{
            factor: f"They would fit if the anchors' places are in {unit}: give those in metres"
            for unit, factor in ANCHOR_UNITS.items()
        },
    }
    least, factor = min((_misfit(rounds, factor), factor) for factor in cures)
    if least < FITS and least < misfit / 5.0:
        raise FileError(f"{recording.path}: {text}. {cures[factor]}")
    if misfit > ABSURD:
        logger.warning(f"{text}. Check their unit, and each anchor's place")


def _range_field(recording: Recording) -> str:
    names = (own.fields.range for own in recording.settings.sensors.values())
    return split_unit(next(filter(None, names), recording.range_field))[0]


def _rounds(recording: Recording) -> Iterator[Round]:
    """One target's ranges, from each anchor's turn to its next."""
    sensors, size = recording.settings.sensors, recording.settings.sizes()[-1]
    heard: dict[str | None, dict[str, tuple[float, np.ndarray, float]]] = defaultdict(dict)
    for _, frame in islice(recording.frames(), FRAMES):
        for fix, target, *_ in frame.detections:
            own = sensors[name := str(fix.sensor)]
            if own.measures != "range" or fix.fault or len(fix.z) != 1:
                continue
            place = own.origin or (None if fix.pose is None else fix.pose.position)
            if place is None or not 0.0 < fix.z[0] < 1e30:
                continue
            if name in heard[target]:
                times, places, ranges = map(np.array, zip(*heard.pop(target).values(), strict=True))
                if np.ptp(times) <= ROUND_TIME and np.ptp(places, axis=0).any():
                    yield places, ranges
            distance = (fix.z[0] - own.range_offset) / own.mean_gain
            heard[target][name] = fix.t, np.array([*place, 0.0, 0.0][:size]), distance


def _misfit(rounds: list[Round], factor: float) -> float:
    return float(np.median([_residual(places, factor * ranges) for places, ranges in rounds]))


def _residual(places: np.ndarray, ranges: np.ndarray) -> float:
    """At the best point, which is sought from the likeliest of a few around the anchors."""
    from scipy.optimize import least_squares

    places = places - places.mean(axis=0)
    spread = np.sqrt(np.mean(np.sum(places**2, axis=1)))

    def residuals(point: np.ndarray) -> np.ndarray:
        return (np.linalg.norm(point - places, axis=1) - ranges) / spread

    sides = np.array(list(product((-1.0, 0.1, 1.0), repeat=places.shape[1])))
    around = ranges.mean() * sides / np.linalg.norm(sides, axis=1, keepdims=True)
    start = min([*around, *(0.1 * around)], key=lambda point: np.abs(residuals(point)).sum())
    return float(np.sqrt(np.mean(least_squares(residuals, start, max_nfev=30).fun ** 2)))
