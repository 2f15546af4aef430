"""What a baseline is told, what it returns, and the time loop that they share.

Inside a step every array has the runs along its first axis: a vector is (runs, n, 1), a matrix
(runs, n, n) and a scalar (runs, 1, 1). The equations then read as they do on paper.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtkf_core import simulation


@dataclass(frozen=True)
class Problem:
    """The system (1), (2) without σ. The first measurement is taken at the initial state."""

    F: np.ndarray
    Q: np.ndarray
    H: np.ndarray
    R: np.ndarray  # of the additive noise alone
    mean_gain: float
    initial_state: np.ndarray
    initial_covariance: np.ndarray
    nominal_covariance: np.ndarray  # the guess of the total noise, for filters that know no σ

    @classmethod
    def paper(cls) -> Problem:
        """The system of Section V."""
        return cls(
            F=np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(2)),
            Q=np.kron(simulation.PAPER_AXIS_PROCESS_COVARIANCE, np.eye(2)),
            H=np.eye(2, 4),
            R=np.array(simulation.PAPER_ADDITIVE_COVARIANCE),
            mean_gain=simulation.PAPER_MEAN_GAIN,
            initial_state=np.array(simulation.PAPER_INITIAL_STATE),
            initial_covariance=simulation.PAPER_INITIAL_VARIANCE * np.eye(4),
            nominal_covariance=simulation.PAPER_NOMINAL_VARIANCE * np.eye(2),
        )


class Result(NamedTuple):
    """A filter's output for each step. A filter leaves out what it does not estimate."""

    state: np.ndarray
    covariance: np.ndarray | None = None
    noise_covariance: np.ndarray | None = None  # of z − m̄Hx, as the step's update took it
    gain_variance: np.ndarray | None = None
    iterations: np.ndarray | None = None


# From the step's index, the predicted state and covariance, and the measurement.
Update = Callable[[int, np.ndarray, np.ndarray, np.ndarray], Result]


def run_steps(problem: Problem, measurements: np.ndarray, update: Update) -> Result:
    """Alternate `update` with the prediction (12), (13). A run that diverges fills with NaN."""
    runs = len(measurements)
    x = np.tile(problem.initial_state[:, None], (runs, 1, 1))
    P = np.tile(problem.initial_covariance, (runs, 1, 1))
    steps = []
    with np.errstate(all="ignore"):
        for k in range(measurements.shape[1]):
            step = update(k, x, P, measurements[:, k, :, None])
            assert step.covariance is not None
            steps.append(step)
            x = problem.F @ step.state
            P = problem.F @ step.covariance @ problem.F.T + problem.Q
    return stack_steps(steps)


def stack_steps(steps: list[Result]) -> Result:
    """Join steps into arrays shaped (runs, steps, ...), without the padding axes."""
    x, P, noise, sigma, passes = (
        None if field[0] is None else np.stack(field, axis=1) for field in zip(*steps, strict=True)
    )
    assert x is not None and P is not None
    return Result(
        state=x[..., 0],
        covariance=P,
        noise_covariance=None
        if noise is None
        else np.broadcast_to(noise, P.shape[:2] + noise.shape[2:]),
        gain_variance=None if sigma is None else sigma[..., 0, 0],
        iterations=None if passes is None else passes[..., 0, 0],
    )
