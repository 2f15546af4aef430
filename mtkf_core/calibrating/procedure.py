"""The steps of a calibration: choose detections, search, fit, and judge the fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtkf_core.calibrating import stillness, uncertainty
from mtkf_core.calibrating.fit import Fit, refine, start
from mtkf_core.calibrating.observations import Observations
from mtkf_core.calibrating.path import SensorPath
from mtkf_core.calibrating.problem import GAIN, TERMS, Problem, measurement_model
from mtkf_core.calibrating.search import DELAYS, search
from mtkf_core.sensors.geometry import TINY, lengths
from mtkf_core.settings import SensorSettings

FEWEST, MOST = 30, 2000  # detections: a fit needs the one, and is thinned to the other
ROUNDS = 8  # of weighing and solving
STILL = 0.01  # radians, and of the targets' distance: a sensor that stays within this never moved
SLOW = 0.6  # of the sensor's usual activity: where it is slower, detections are thinned to match
LEAST_SHARE = 0.01  # of them are kept even so
MOST_GAIN = 3.0  # as a factor either way: a fit that needs more has explained something else
LEAST_STILL = 0.3  # the share of the detections that must be of targets that stood still
MOST_TURN = 0.15  # radians: orientations that scatter more are not those of a still, rigid target
TIE = 3.0  # nats within which another minimum fits as well
APART = 0.1  # s by which its delay must differ to be another


class CannotCalibrate(ValueError):
    """The message says why, and what to do about it."""


class Errors(NamedTuple):
    """Where each detection puts its target, less where all of that target's detections do."""

    vectors: np.ndarray  # along the world's axes. NaN where tf has no pose

    @property
    def typical(self) -> float:
        return float(np.nanmedian(lengths(self.vectors)))


@dataclass(frozen=True)
class Result:
    terms: np.ndarray  # as in `problem`
    covariance: np.ndarray
    unseen: list[uncertainty.Unseen]  # directions in which `terms` are as they were given
    has_gain: bool  # whether the gain was open to the fit
    doubtful_gain: float | None  # a factor that was fitted, but is too small to be believed
    seen: Observations  # the detections that were fitted
    inliers: np.ndarray
    oriented: int  # how many of their orientations were used
    places: np.ndarray  # of their targets, in the world
    moved: list[int]  # the targets that were left out because they moved
    other_delay: float | None  # one that fits as well, as happens if the motion repeats itself
    before: Errors
    after: Errors


def calibrate(
    seen: Observations,
    path: SensorPath,
    given: SensorSettings,
    fits_gain: bool = True,
    show: Callable[[float], None] = lambda share: None,
) -> Result:
    """`seen.z` has been divided by the given gain. `show` is told the share that is done."""
    problem = _problem(seen, path, given)
    has_gain = fits_gain and problem.has_range
    free = np.eye(TERMS)[:, : TERMS if has_gain else -1]
    problem, fit, minima, moved = _fit_still_targets(problem, free, show)
    show(0.6)
    fit = _with_orientations(problem, fit, free)
    show(0.8)
    P = uncertainty.covariance(problem, fit, free)
    unseen, P = uncertainty.unseen(problem, fit.terms, P)
    if unseen:
        free = uncertainty.without(free, [one.direction for one in unseen])
        fit = _confined(problem, fit, free)
    doubtful_gain = None
    if np.abs(free[GAIN]).sum() > 0.5 and uncertainty.is_gain_doubtful(problem, fit, P):
        with_gain, doubtful_gain = fit.terms, math.exp(fit.terms[-1])
        fit = _confined(problem, fit, uncertainty.without(free, [np.eye(TERMS)[-1]]))
        P = P + np.outer(with_gain - fit.terms, with_gain - fit.terms)  # it may have been real
    is_delay_seen = all(one.block != "delay" for one in unseen)
    as_given = refine(problem, start(problem, problem.given), free[:, :0], 2)
    return Result(
        terms=fit.terms,
        covariance=P,
        unseen=unseen,
        has_gain=has_gain,
        doubtful_gain=doubtful_gain,
        seen=problem.seen,
        inliers=fit.weights[0].inliers,
        oriented=0 if fit.turns is None else int(fit.weights[1].inliers.sum()),
        places=fit.places,
        moved=moved,
        other_delay=_other_delay(minima, fit.terms[0], P[0, 0]) if is_delay_seen else None,
        before=_errors(problem, as_given),
        after=_errors(problem, fit),
    )


def _problem(seen: Observations, path: SensorPath, given: SensorSettings) -> Problem:
    total, delays = len(seen), given.delay + DELAYS[::6]
    seen = seen.select(np.any([path.covers(seen.times - delay) for delay in delays], axis=0))
    if len(seen) < FEWEST:
        raise CannotCalibrate(
            f"{len(seen)} of its {total:,} detections have a pose near their time and a target "
            f"that is seen repeatedly, and {FEWEST} are needed"
        )
    poses = path.at(seen.times - given.delay)
    travel = np.quantile(lengths(poses.origin - np.median(poses.origin, axis=0)), 0.98)
    turn = np.quantile(lengths(poses.axes - np.median(poses.axes, axis=0)).max(axis=1), 0.98)
    # Bearings have no distance, but can be triangulated only from one like the sensor's travel.
    distance = np.median(lengths(seen.z)) if seen.kind == "position" else max(2.0 * travel, 1.0)
    if max(travel / distance, turn) < STILL:
        raise CannotCalibrate(
            "it never moved while it saw a target. Drive or wave it before a target that stands "
            "still, and turn it as you go"
        )
    seen = _mostly_moving(seen, path, given.delay, distance).thinned(MOST)
    none = (0.0,) * 3
    terms = np.array([given.delay, *(given.mount_error or none), *(given.mount_offset or none), 0])
    return Problem(seen, path, measurement_model(seen, given), terms, float(distance))


def _mostly_moving(
    seen: Observations, path: SensorPath, delay: float, distance: float
) -> Observations:
    """A long rest repeats one view, which fits any calibration and would set the noise's scale."""
    rates = path.activity(distance)
    activity = np.mean(
        [np.interp(seen.times - delay - one, path.times, rates) for one in DELAYS], 0
    )
    usual = (activity**2).sum() / (activity.sum() + TINY)  # while it moves
    shares = (activity / (SLOW * usual + TINY)).clip(LEAST_SHARE, 1.0)
    fewer = seen.select(np.diff(np.floor(np.cumsum(shares)), prepend=0.0) > 0.0)
    return fewer if len(fewer) >= FEWEST else seen


def _fit_still_targets(
    problem: Problem, free: np.ndarray, show: Callable[[float], None]
) -> tuple[Problem, Fit, list[tuple[float, np.ndarray]], list[int]]:
    """A target that moved spoils the fit of the others, so the worst are left out first."""
    fewest, moved = max(LEAST_STILL * len(problem.seen), FEWEST), list[int]()
    while True:
        minima = search(problem, free)
        show(0.4)
        fit = refine(problem, start(problem, minima[0][1]), free, ROUNDS)
        if fit.weights[0].inliers.sum() < FEWEST // 2:
            raise CannotCalibrate("too few of its detections have a pose and agree with each other")
        seen, movements = problem.seen, stillness.movements(problem, fit)
        is_plausible = abs(fit.terms[-1]) < math.log(MOST_GAIN)
        if is_plausible and not movements.any():
            return problem, fit, minima, moved
        worst = movements >= 0.7 * movements.max()
        moved += seen.targets[seen.starts[worst]].tolist()
        problem = replace(problem, seen=seen.select(~worst[seen.index]))
        if len(problem.seen) < fewest:
            raise CannotCalibrate(
                "the target moved during the recording: no delay, mount and gain make it stand "
                "still. Record again, or choose a part in which it stood still. If it did not "
                "move, then the world frame drifts or jumps, two targets share an id, lengths are "
                "in another unit, or the delay is over a second"
            )


def _with_orientations(problem: Problem, fit: Fit, free: np.ndarray) -> Fit:
    """Many detectors fill the orientation with a constant, or with a guess. Those are not used."""
    given = problem.seen.orientations[problem.is_oriented]
    if len(given) < FEWEST or np.median(lengths(given - np.median(given, axis=0))) < 1e-9:
        return fit
    both = refine(problem, start(problem, fit.terms, oriented=True), free, ROUNDS)
    assert both.turns is not None
    e = problem.of_orientations(both.terms, problem.poses(both.terms), both.turns).e
    used = both.weights[1].inliers
    is_rigid = used.sum() >= FEWEST // 2 and np.median(lengths(e[used])) < MOST_TURN
    return both if is_rigid and both.weights[0].misfit < fit.weights[0].misfit + 0.2 else fit


def _confined(problem: Problem, fit: Fit, free: np.ndarray) -> Fit:
    """The fit again, with fewer directions free."""
    terms = problem.given + free @ free.T @ (fit.terms - problem.given)
    return refine(problem, start(problem, terms, fit.turns is not None), free, ROUNDS)


def _other_delay(
    minima: list[tuple[float, np.ndarray]], delay: float, variance: float
) -> float | None:
    ties = [float(terms[0]) for score, terms in minima if score < minima[0][0] + TIE]
    return next((one for one in ties if (one - delay) ** 2 > max(16.0 * variance, APART**2)), None)


def _errors(problem: Problem, fit: Fit) -> Errors:
    poses = problem.poses(fit.terms)
    e = problem.of_places(fit.terms, poses, fit.places).e / np.exp(fit.terms[-1])
    if not problem.has_range:
        e *= lengths(problem.sight_lines(fit.terms, poses, fit.places))
    vectors = (problem.mounted(fit.terms, poses)[1] @ e[..., None])[..., 0]
    return Errors(np.where(problem.covered(fit.terms)[:, None], vectors, np.nan))
