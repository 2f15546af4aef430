"""Each baseline against FilterPy in its limit, and against its equations away from it."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.linalg import inv

from mtkf_core import metrics, simulation
from mtkf_core.baselines import Problem, algebra, kalman, particle, printed, variational
from mtkf_core.baselines.printed import Fault

STEPS = 30
HUGE = 1e13
NO_GAIN_NOISE = np.zeros(STEPS)


def told_the_noise(problem):
    return dataclasses.replace(problem, nominal_covariance=problem.R)


def three_sensors():
    """A model whose sizes share nothing with the paper's, so that no shortcut for those hides."""
    generator = np.random.default_rng(3)
    root = generator.normal(size=(3, 3))
    return Problem(
        F=np.eye(5) + 0.1 * generator.normal(size=(5, 5)),
        Q=0.3 * np.eye(5),
        H=generator.normal(size=(3, 5)),
        R=root @ root.T + np.eye(3),
        mean_gain=-2.0,
        initial_state=generator.normal(size=5),
        initial_covariance=2.0 * np.eye(5),
        nominal_covariance=np.eye(3),
    )


def additive_runs(problem, runs=2):
    generator = np.random.default_rng(1)

    def noise(covariance):
        return generator.multivariate_normal(np.zeros(len(covariance)), covariance, runs)

    x, measurements = problem.initial_state + noise(problem.initial_covariance), []
    for _ in range(STEPS):
        measurements.append(problem.mean_gain * x @ problem.H.T + noise(problem.R))
        x = x @ problem.F.T + noise(problem.Q)
    return np.stack(measurements, axis=1)


def filterpy_run(problem, measurements):
    reference = KalmanFilter(*problem.H.shape[::-1])
    reference.x, reference.P = problem.initial_state.copy(), problem.initial_covariance.copy()
    reference.F, reference.Q = problem.F, problem.Q
    reference.H, reference.R = problem.mean_gain * problem.H, problem.R
    return reference.batch_filter(measurements, update_first=True)[:2]


LIMITS = {
    "nominal": kalman.nominal,
    "okf": partial(kalman.okf, gain_variances=NO_GAIN_NOISE),
    "oracle": partial(kalman.oracle, gain_variances=NO_GAIN_NOISE),
    "vbakf": partial(variational.vbakf, tau=HUGE, strength=HUGE, forgetting_factor=1.0),
    "rstkf1": partial(variational.rstkf1, nu=HUGE, tau=HUGE),
    "rstkf2": partial(variational.rstkf2, nu=HUGE),
    "algorithm1": partial(printed.algorithm1, faults=Fault.NONE, gain_variance=0.0),
    "algorithm2": partial(
        printed.algorithm2, faults=Fault.NONE, nu=HUGE, strength=HUGE, forgetting_factor=1.0
    ),
}


@pytest.mark.parametrize("model", [Problem.paper, three_sensors])
@pytest.mark.parametrize("name", LIMITS)
def test_reduces_to_the_kalman_filter(name, model):
    problem = told_the_noise(model())
    measurements = additive_runs(problem)
    result = LIMITS[name](problem, measurements)
    for run, z in enumerate(measurements):
        states, covariances = filterpy_run(problem, z)
        np.testing.assert_allclose(result.state[run], states, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(result.covariance[run], covariances, rtol=1e-8, atol=1e-8)


def test_algorithm_2_as_printed_does_not_reduce_to_the_kalman_filter():
    problem = told_the_noise(Problem.paper())
    result = LIMITS["algorithm2"](problem, additive_runs(problem), faults=printed.AS_PRINTED)
    assert np.linalg.eigvalsh(result.covariance[0, 0]).min() < 0.0


def test_the_particle_filter_approaches_the_kalman_filter():
    problem = Problem.paper()
    measurements = additive_runs(problem, runs=1)
    result = particle.vbpf(problem, measurements, particles=20_000, gain_variance=0.0)
    states, covariances = filterpy_run(problem, measurements[0])
    assert metrics.nees(result.state[0], covariances, states).mean() < 0.02
    ratio = np.einsum("kii->ki", result.covariance[0]) / np.einsum("kii->ki", covariances)
    assert ratio.mean(axis=0) == pytest.approx(1.0, abs=0.05)


def errors_by_run(count, steps, *choices):
    """Each run's position error for the oracle, then for VBPF with each choice of options."""
    problem, runs = Problem.paper(), [simulation.paper((0, run), steps) for run in range(count)]
    z, truth = np.stack([r.measurements for r in runs]), np.stack([r.truth[:, :2] for r in runs])
    results = [kalman.oracle(problem, z, runs[0].gain_variances)]
    results += [particle.vbpf(problem, z, **options) for options in choices]
    return np.array([metrics.armse(result.state[..., :2], truth, axis=1) for result in results])


def test_with_more_particles_the_particle_filter_nears_the_oracle():
    oracle, many, usual = np.median(errors_by_run(15, 150, {"particles": 2000}, {}), axis=1)
    assert many < 1.25 * oracle < usual


def test_regularised_resampling_loses_fewer_runs():
    _, regularised, plain = np.mean(errors_by_run(60, 500, {}, {"bandwidth": 0.0}), axis=1)
    assert regularised < 0.7 * plain


def textbook_update(x, P, z, C, noise):
    K = P @ C.T @ inv(C @ P @ C.T + noise)
    return x + K @ (z - C @ x), P - K @ C @ P


def moments(x, P, x_prior, z, C):
    """D and B: the expected squares of the state's step and of the residual."""
    return P + np.outer(x - x_prior, x - x_prior), np.outer(z - C @ x, z - C @ x) + C @ P @ C.T


def naive_vbakf(problem, C, x_prior, P_prior, z):
    rho, x, P = 1.0 - np.exp(-4.0), x_prior, P_prior
    for _ in range(10):
        D, B = moments(x, P, x_prior, z, C)
        noise = (3.0 * rho * problem.nominal_covariance + B) / (3.0 * rho + 1.0)
        x, P = textbook_update(x_prior, (3.0 * P_prior + D) / 4.0, z, C, noise)
    return x, P


def naive_rstkf1(problem, C, x_prior, P_prior, z):
    x, P, Sigma, R = x_prior, P_prior, P_prior, problem.nominal_covariance
    for _ in range(10):
        D, B = moments(x, P, x_prior, z, C)
        xi = (5.0 + len(x)) / (5.0 + np.trace(D @ inv(Sigma)))
        weight = (5.0 + len(z)) / (5.0 + np.trace(B @ inv(R)))
        Sigma = (5.0 * P_prior + xi * D) / 6.0
        x, P = textbook_update(x_prior, Sigma / xi, z, C, R / weight)
    return x, P


def naive_rstkf2(problem, C, x_prior, P_prior, z):
    noise, e = problem.nominal_covariance * 5.0 / 3.0, z - C @ x_prior
    x, P = textbook_update(x_prior, P_prior, z, C, noise)
    return x, P * (3.0 + e @ inv(C @ P_prior @ C.T + noise) @ e) / (3.0 + len(z))


@pytest.mark.parametrize(
    ("baseline", "naive"),
    [
        (variational.vbakf, naive_vbakf),
        (variational.rstkf1, naive_rstkf1),
        (variational.rstkf2, naive_rstkf2),
    ],
)
def test_an_update_follows_its_equations(baseline, naive):
    problem = three_sensors()
    z = additive_runs(problem)[:, :1]
    result = baseline(problem, z)
    C = problem.mean_gain * problem.H
    x, P = naive(problem, C, problem.initial_state, problem.initial_covariance, z[1, 0])
    np.testing.assert_allclose(result.state[1, 0], x, atol=1e-10)
    np.testing.assert_allclose(result.covariance[1, 0], P, atol=1e-10)


def test_algorithm_1_as_printed_follows_the_print():
    problem, z = Problem.paper(), simulation.paper(4, 1).measurements
    H, C, x_prior = problem.H, problem.mean_gain * problem.H, problem.initial_state
    alpha = 0.8 + 0.5
    sigma, S = 0.8 * 0.8 / alpha, np.outer(x_prior, x_prior)
    for _ in range(3):
        noise = sigma * H @ S @ H.T + problem.R
        x, P = textbook_update(x_prior, problem.initial_covariance, z[0], C, noise)
        S, r = np.outer(x, x), z[0] - C @ x
        trace = r @ np.linalg.pinv(H @ S @ H.T, 1e-10) @ r + np.trace(C @ P @ C.T)
        sigma = (0.8 + trace / 2.0) / alpha
    result = printed.algorithm1(problem, z[None], tolerance=0.0, max_iterations=3)
    np.testing.assert_allclose(result.state[0, 0], x)
    assert result.gain_variance[0, 0] == pytest.approx(sigma)


@pytest.mark.parametrize("algorithm", [printed.algorithm1, printed.algorithm2])
def test_a_run_does_not_depend_on_the_others_in_its_batch(algorithm):
    z = np.stack([simulation.paper(seed, STEPS).measurements for seed in range(3)])
    z[2, 5] = np.nan
    options = {"faults": Fault.STOPS_ON_STATE, "tolerance": 1e-3}
    together, alone = (algorithm(Problem.paper(), runs, **options) for runs in (z, z[:1]))
    np.testing.assert_allclose(together.state[0], alone.state[0], rtol=1e-9)
    np.testing.assert_array_equal(together.iterations[0], alone.iterations[0])


@pytest.mark.parametrize("size", [2, 3])
def test_a_singular_matrix_spoils_only_its_own_inverse(size):
    regular = np.eye(size) + np.triu(np.ones((size, size)))
    with np.errstate(all="ignore"):
        inverses = algebra.inverse(np.stack([regular, np.zeros((size, size))]))
    np.testing.assert_allclose(inverses[0], inv(regular))
    assert not np.isfinite(inverses[1]).any()
