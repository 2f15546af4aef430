"""A particle filter in the manner of VBPF (Yu, Li and Xu, 2019).

It is built from the paper's short description, not from that article: a bootstrap filter for
the state, and one inverse Gamma distribution for σ that all particles share. Resampling is
regularised: the bearing is so exact that plain resampling leaves few ancestors, and loses the
target in many more runs.
"""

from __future__ import annotations

import numpy as np

from mtkf_core.baselines.algebra import inverse, outer, transposed
from mtkf_core.baselines.problem import Problem, Result, stack_steps
from mtkf_core.simulation import PAPER_FORGETTING_FACTOR, Seed


def vbpf(
    problem: Problem,
    measurements: np.ndarray,
    seed: Seed = 0,
    particles: int = 200,
    max_iterations: int = 3,
    forgetting_factor: float = PAPER_FORGETTING_FACTOR,
    gain_variance: float = 1.0,
    bandwidth: float = 0.5,
) -> Result:
    """Filter with the exact likelihood N(z; m̄y, σyyᵀ + R), y = Hx. The particles are columns.

    After resampling, the share `bandwidth`² of the particles' covariance is drawn afresh.
    """
    generator = np.random.default_rng(seed)
    shape = (len(measurements), len(problem.F), particles)
    spread = np.linalg.cholesky(problem.initial_covariance)
    X = problem.initial_state[:, None] + spread @ generator.standard_normal(shape)
    alpha, sigma = 1.0, np.full((len(measurements), 1, 1), gain_variance)
    steps = []
    for z in measurements.swapaxes(0, 1)[..., None]:
        y = problem.H @ X
        products = _products(y, z - problem.mean_gain * y, problem.R)
        beta_prior = forgetting_factor * alpha * sigma
        alpha = forgetting_factor * alpha + 0.5
        for _ in range(max_iterations):
            weights, d = _weigh(*products, sigma)
            sigma = (beta_prior + 0.5 * np.sum(weights * d, axis=-1, keepdims=True)) / alpha

        x = X @ transposed(weights)
        X -= x
        P = (weights * X) @ X.swapaxes(-1, -2)
        A = outer(problem.H @ x) + problem.H @ P @ problem.H.T
        steps.append(Result(x, P, sigma * A + problem.R, sigma))
        kick = np.linalg.cholesky(bandwidth**2 * problem.F @ P @ problem.F.T + problem.Q)
        X = (np.sqrt(1.0 - bandwidth**2) * problem.F) @ _resampled(X, weights, generator)
        X += kick @ generator.standard_normal(shape)
        X += problem.F @ x
    return stack_steps(steps)


def _products(
    y: np.ndarray, e: np.ndarray, R: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """yᵀR⁻¹y, yᵀR⁻¹e and eᵀR⁻¹e: all that the likelihood needs of a particle."""
    Ry, Re = inverse(R) @ y, inverse(R) @ e
    yy, ye, ee = (np.sum(product, axis=1, keepdims=True) for product in (y * Ry, y * Re, e * Re))
    return yy, ye, ee


def _weigh(
    yy: np.ndarray, ye: np.ndarray, ee: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's weight, and its E[(m − m̄)² | z]."""
    variance = sigma / (1.0 + sigma * yy)  # of the gain, given the particle and z
    mean = variance * ye
    log_weights = 0.5 * (mean * ye - ee - np.log1p(sigma * yy))
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True), mean**2 + variance


def _resampled(X: np.ndarray, weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Systematic resampling of each run's particles."""
    runs, n, particles = X.shape
    teeth_passed = np.floor(
        particles * np.cumsum(weights, axis=-1) + generator.random((runs, 1, 1))
    )
    teeth_passed[..., -1] = particles  # whatever rounding did to the sum
    copies = np.diff(np.minimum(teeth_passed, particles), axis=-1, prepend=0.0).astype(int)
    parents = np.repeat(np.arange(runs * particles), copies.ravel())
    return X.swapaxes(0, 1).reshape(n, -1).take(parents, axis=1).reshape(n, runs, -1).swapaxes(0, 1)
