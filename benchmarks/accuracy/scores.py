"""The figures of the accuracy table, each from a list of cases and one filter's results."""

from __future__ import annotations

import numpy as np

from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.contestants import Result
from mtkf_core import metrics


def share_of_raw(cases: list[Case], results: list[Result]) -> float:
    """The mean error over every fix, against the raw fixes'."""
    x, truth, raw = _positions(cases, results)
    return float(metrics.errors(x, truth).mean() / metrics.errors(raw, truth).mean())


def worst_share_of_raw(cases: list[Case], results: list[Result]) -> float:
    return max(share_of_raw([case], [result]) for case, result in zip(cases, results, strict=True))


def coverage(cases: list[Case], results: list[Result]) -> float:
    (x, truth, _), m = _positions(cases, results), cases[0].raw.shape[1]
    P = np.concatenate([result.covariance[:, :m, :m] for result in results])
    return metrics.coverage(x, P, truth)


def share_of_reference(cases: list[Case], results: list[Result], skip: int = 0) -> float:
    """The position's ARMSE from sample `skip` on, against the reference filter's."""
    truth = np.array([case.truth[skip:, :2] for case in cases])
    ours = metrics.armse(np.array([result.state[skip:, :2] for result in results]), truth)
    return float(
        ours / metrics.armse(np.array([case.reference for case in cases])[:, skip:], truth)
    )


def mean_share_of_reference(cases: list[Case], results: list[Result]) -> float:
    x, truth, _ = _positions(cases, results)
    reference = np.concatenate([case.reference for case in cases])
    return float(metrics.errors(x, truth).mean() / metrics.errors(reference, truth).mean())


def mean_nees(cases: list[Case], results: list[Result]) -> float:
    pairs = zip(cases, results, strict=True)
    return float(np.mean([metrics.nees(r.state, r.covariance, case.truth) for case, r in pairs]))


def share_within_two(results: list[Result], sigma: float) -> float:
    """Of the runs that end with σ̂ within a factor of two."""
    ratios = np.array([result.gain_variance[-1] for result in results]) / sigma
    return float(np.mean((ratios > 0.5) & (ratios < 2.0)))


def _positions(cases: list[Case], results: list[Result]) -> tuple[np.ndarray, ...]:
    raw = np.concatenate([case.raw for case in cases])
    x = np.concatenate([result.state[:, : raw.shape[1]] for result in results])
    return x, np.concatenate([case.truth[:, : raw.shape[1]] for case in cases]), raw
