"""Finds the noise levels that a filter needs and does not learn for itself.

That is the process noise for `student_t`, also the additive noise for `mtg`, and also the gain's
variance for `kalman`. `auto` needs a search only for a custom model's process noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtkf_core import Settings, Track
from mtkf_core.engine.setup import DEFAULT_ADDITIVE_VARIANCE
from mtkf_core.settings import ORDERS
from mtkf_ros.report.residuals import scatter, spread, unbroken
from mtkf_ros.tune.trial import Trial

PROCESS_NOISE = "motion.process_noise"
# The powers of ten, relative to the first guess, at which the process noise is tried first.
COARSE = (-9.0, -6.0, -4.0, -2.0, 0.0, 2.0, 5.0)
STEPS = (1.0, 0.5, 0.25)  # powers of ten
WORTH_A_STEP = 1e-3  # in log-likelihood per sample
MOST_TRIES = 60

Powers = tuple[float, ...]  # of ten, by which each group of first guesses is multiplied


class Guess(NamedTuple):
    """A sensor's noise as its fixes' scatter suggests it."""

    noise: float  # the variance along the line of sight, as a distance
    step: float  # seconds
    velocity: bool
    values: dict[str, float]  # gain_variance, and additive_covariance unless its messages have one


def guesses(track: Track) -> dict[str, Guess]:
    """For each sensor that has enough samples in this plain Kalman filter's track."""
    found = {}
    for name in dict.fromkeys(track.sensor[track.used]):
        own = track[track.used & (track.sensor == name)]
        residuals, spans = scatter(own.t, own.origin, own.measurement / own.gain[:, None])
        residuals = residuals.where(unbroken(spans) & np.isfinite(residuals.along))
        if len(residuals.along) < 3:
            continue
        distance, gain = max(np.median(residuals.distance), 1e-12), np.median(own.gain**2)
        along = max(spread(residuals.along), 1e-9 * distance) ** 2
        across = np.clip(
            np.nan_to_num(spread(residuals.across) ** 2, nan=along / 2), 1e-8 * along, None
        )
        values = {"gain_variance": gain * max(along - across, 0.1 * along) / distance**2}
        default = DEFAULT_ADDITIVE_VARIANCE * np.eye(own.measurement.shape[1])
        if np.allclose(own.additive_covariance, default, rtol=0.0, atol=1e-15):
            values["additive_covariance"] = gain * across
        step = float(np.median(spans[spans > 0.0])) / 2.0 if (spans > 0.0).any() else 1.0
        found[name] = Guess(along, step, bool(own.measures_velocity[0]), values)
    return found


def search(
    trial: Trial,
    settings: Settings,
    fixed: Collection[str],
    sensors: dict[str, Guess],
    compiled: bool,
) -> dict[str, Any]:
    """The best values for the keys that the filter takes as given, but the user has not `fixed`.

    Each kind of key has one factor on all the sensors' guesses, so many sensors cost no more.
    """
    groups = [
        {key: value for key, value in group.items() if key not in fixed}
        for group in _groups(settings, sensors)
    ]
    groups = [group for group in groups if group]

    def values(powers: Powers) -> dict[str, Any]:
        return {
            key: _scaled(value, power)
            for group, power in zip(groups, powers, strict=True)
            for key, value in group.items()
        }

    if not groups:
        return {}
    first = COARSE if PROCESS_NOISE in groups[0] else (0.0,)
    starts = [(power, *[0.0] * (len(groups) - 1)) for power in first]
    return _climb(trial, settings, values, starts, STEPS, compiled)


def refine(
    trial: Trial, settings: Settings, found: dict[str, Any], compiled: bool
) -> dict[str, Any]:
    """Try the process noise again on more samples: short stretches do not show one that is low."""
    if PROCESS_NOISE not in found:
        return found

    def values(powers: Powers) -> dict[str, Any]:
        return {**found, PROCESS_NOISE: _scaled(found[PROCESS_NOISE], powers[0])}

    return _climb(trial, settings, values, [(0.0,)], STEPS[1:2], compiled)


def _scaled(value: float, power: float) -> float:
    return float(f"{min(max(value * 10.0**power, 1e-29), 1e29):.3g}")


def _groups(settings: Settings, sensors: dict[str, Guess]) -> list[dict[str, float]]:
    """First guesses, grouped by the factor that they share."""
    if settings.filter == "auto" and settings.motion.model != "custom":
        return []
    kinds = {"mtg": ["additive_covariance"], "kalman": ["additive_covariance", "gain_variance"]}
    return [{PROCESS_NOISE: _process_noise(settings, sensors)}] + [
        {
            f"sensors.{name}.{kind}": g.values[kind]
            for name, g in sensors.items()
            if kind in g.values
        }
        for kind in kinds.get(settings.filter, [])
    ]


def _process_noise(settings: Settings, sensors: dict[str, Guess]) -> float:
    """The level at which the target strays in one step about as far as a fix does."""
    if not sensors:
        return 1.0
    if settings.motion.model == "custom":
        size = np.trace(settings.custom_matrices()[1]) or 1.0
        levels = [guess.noise / size for guess in sensors.values()]
    else:
        power = 2 * ORDERS[settings.motion.model] - 1
        levels = [g.noise / g.step ** (power - 2 * g.velocity) for g in sensors.values()]
    return math.exp(np.mean(np.log(levels)))


def _climb(
    trial: Trial,
    settings: Settings,
    values: Callable[[Powers], dict[str, Any]],
    starts: list[Powers],
    steps: Sequence[float],
    compiled: bool,
) -> dict[str, Any]:
    """A compass search from the best start. Gates make the score jump, so it has no gradient."""

    def score(powers: Powers) -> float:
        return trial.score(settings.updated(values(powers)), compiled).mean

    scores = {point: score(point) for point in starts}
    best = max(scores, key=scores.__getitem__)
    for step in steps:
        before = None
        while best != before:
            before = best
            for axis in range(len(best)):
                for move in (step, -step):
                    point = (*best[:axis], best[axis] + move, *best[axis + 1 :])
                    if point not in scores and len(scores) < MOST_TRIES:
                        scores[point] = score(point)
                    if scores.get(point, -math.inf) > scores[best] + WORTH_A_STEP:
                        best = point
                        break
    return values(best)
