"""Scores a row on its runs, and puts confidence intervals on the averages."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mtkf_core import metrics
from mtkf_core.baselines import Result
from mtkf_ros.study.draws import Draws, draw
from mtkf_ros.study.plan import COMPARISON, ORACLE, Row

# Each measure is this power of a mean over runs and steps. NaN: not estimated; inf: broke down.
MEASURES = {
    "position": 0.5,
    "velocity": 0.5,
    "srnfn": 0.25,
    "nees": 1.0,
    "gain_variance": 1.0,
    "iterations": 1.0,
}
BATCH = 100  # runs to a job: fixed, so that the figures do not depend on the number of cores
TIMED_RUNS = 5
RESAMPLES = 2000
TAILS = (0.025, 0.975)

_POWERS = np.array(list(MEASURES.values()))


class Job(NamedTuple):
    row: Row
    seed: int
    runs: range
    steps: int


class Sums(NamedTuple):
    """What a job returns. The last axis of the first two goes through MEASURES."""

    by_run: np.ndarray  # means over the steps
    by_step: np.ndarray  # sums over the runs
    microseconds: list[float]  # a step, in each timed run


class Interval(NamedTuple):
    value: float
    low: float = np.nan
    high: float = np.nan


class Score(NamedTuple):
    row: Row
    averages: dict[str, Interval]  # MEASURES, then "to_oracle" and "microseconds"
    over_time: dict[str, np.ndarray]  # MEASURES


def study(
    rows: Sequence[Row],
    seed: int,
    runs: int,
    steps: int,
    run_all: Callable[[Callable[[Job], Sums], list[Job]], list[Sums]],
) -> list[Score]:
    """Score each row on the same draws. `run_all` maps a function over jobs, keeping the order."""
    batches = [range(start, min(start + BATCH, runs)) for start in range(0, runs, BATCH)]
    sums = run_all(run_job, [Job(row, seed, batch, steps) for batch in batches for row in rows])
    parts = [sums[index :: len(rows)] for index in range(len(rows))]
    by_run = [np.concatenate([part.by_run for part in row]) for row in parts]
    oracles = {row.scenario: by_run[i] for i, row in enumerate(rows) if row.name == ORACLE}

    scores = []
    for row, own, means in zip(rows, parts, by_run, strict=True):
        averages = _averages(means, oracles.get(row.scenario), seed)
        averages["microseconds"] = _mean_time(own[0].microseconds)
        over_time = (sum(part.by_step for part in own) / runs) ** _POWERS
        scores.append(Score(row, averages, dict(zip(MEASURES, over_time.T, strict=True))))
    return scores


def run_job(job: Job) -> Sums:
    draws = draw(job.row.scenario, job.seed, job.runs, job.steps)
    terms = _terms(job.row.run(draws), draws)
    timed = job.row.table == COMPARISON and job.runs[0] == 0
    microseconds = [_time(job, run) for run in range(TIMED_RUNS)] if timed else []
    with np.errstate(over="ignore"):
        return Sums(terms.mean(axis=1), terms.sum(axis=0), microseconds)


def _terms(result: Result, draws: Draws) -> np.ndarray:
    """What each measure averages, shaped (runs, steps, measures)."""
    state, truth = result.state, draws.truth
    with np.errstate(all="ignore"):
        errors = {"position": metrics.errors(state[..., :2], truth[..., :2]) ** 2}
        if state.shape == truth.shape:
            errors["velocity"] = metrics.errors(state[..., 2:], truth[..., 2:]) ** 2
        if result.noise_covariance is not None:
            errors["srnfn"] = (
                metrics.srnfn(result.noise_covariance, draws.noise_covariance, ()) ** 4
            )
        if result.covariance is not None:
            errors["nees"] = _nees(state, result.covariance, truth)
    terms = np.full((*truth.shape[:2], len(MEASURES)), np.nan)
    for index, name in enumerate(MEASURES):
        if name in errors:
            terms[..., index] = np.where(np.isnan(errors[name]), np.inf, errors[name])
        elif getattr(result, name, None) is not None:
            terms[..., index] = getattr(result, name)
    return terms


def _nees(state: np.ndarray, covariance: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Infinite throughout if any covariance is not positive definite: the mean has no meaning."""
    try:
        np.linalg.cholesky(covariance)
        return metrics.nees(state, covariance, truth)
    except np.linalg.LinAlgError:
        return np.full(truth.shape[:2], np.inf)


def _time(job: Job, run: int) -> float:
    """One run alone, as a user would have it: a batch would flatter the vectorised baselines."""
    draws = draw(job.row.scenario, job.seed, range(run, run + 1), job.steps)
    start = time.process_time()
    job.row.run(draws)
    return 1e6 * (time.process_time() - start) / job.steps


def _mean_time(samples: list[float]) -> Interval:
    if not samples:
        return Interval(np.nan)
    mean, count = float(np.mean(samples)), len(samples)
    half = stdtrit(count - 1, TAILS[1]) * np.std(samples, ddof=1) / np.sqrt(count)
    return Interval(mean, max(mean - half, 0.0), mean + half)


def _averages(by_run: np.ndarray, oracle: np.ndarray | None, seed: int) -> dict[str, Interval]:
    """Percentile bootstrap over whole runs. The oracle is resampled with them, run for run."""
    runs = len(by_run)
    columns = np.column_stack([by_run, np.full(runs, np.nan) if oracle is None else oracle[:, 0]])
    generator = np.random.default_rng((seed, 0, 2))
    with np.errstate(all="ignore"):
        means = [columns.mean(axis=0)[None]]
        for _ in range(RESAMPLES // BATCH):  # in parts, to bound the memory
            means.append(columns[generator.integers(runs, size=(BATCH, runs))].mean(axis=1))
        values = np.concatenate(means) ** [*_POWERS, MEASURES["position"]]
        values[:, -1] = values[:, 0] / values[:, -1]
        bounds = np.quantile(values[1:], TAILS, axis=0)
    bounds[:, ~np.isfinite(values[0]) | (runs == 1)] = np.nan
    intervals = np.vstack([values[0], bounds]).T.tolist()
    names = (*MEASURES, "to_oracle")
    return {name: Interval(*interval) for name, interval in zip(names, intervals, strict=True)}
