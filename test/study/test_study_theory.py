"""Section IV of the paper, checked on the Tracker. Where a statement fails, a test shows how."""

import math

import numpy as np
import pytest
from numpy.linalg import inv

from mtkf_core import Settings, Tracker, bounds, simulation
from mtkf_core.baselines import Problem, kalman

PROBLEM = Problem.paper()
C = PROBLEM.mean_gain * PROBLEM.H
FILTERS = ["mtg", "student_t"]


def paper_track(run, **changes):
    settings = Settings.from_dict(run.settings).updated(changes)
    return Tracker(settings).run(run.times, run.measurements)


def known_target(name, rho, errors, **sensor):
    """Filter a target known to rest at (1, 0), so that a residual is the error that was added."""
    settings = {
        "filter": name,
        "motion": {"model": "static", "process_noise": 0.0},
        "initial_state": [1.0, 0.0],
        "initial_covariance": 1e-14,
        "forgetting_factor": rho,
        "outlier_gate": 0.0,
        "sensors": {"default": {"additive_covariance": 1e-10, **sensor}},
    }
    return Tracker(settings).run(np.arange(len(errors), dtype=float), errors + [1.0, 0.0])


def errors_ending_in_none(steps):
    """With no error in the last sample, an estimate shrinks by just the weight of that sample."""
    return np.vstack([0.1 * np.random.default_rng(0).standard_normal((steps, 2)), [0.0, 0.0]])


@pytest.mark.parametrize("rho", [0.6, 0.8, 0.95])
def test_a10_the_limit_of_alpha(rho):
    sigma = known_target("mtg", rho, errors_ending_in_none(400) * [1.0, 0.0]).gain_variance
    alpha = 0.5 / (1.0 - sigma[-1] / sigma[-2])  # (22) to (24): σ shrinks by 1 − 1/(2α)
    assert alpha == pytest.approx(0.5 / (1.0 - rho), rel=1e-5)


@pytest.mark.parametrize("rho", [0.6, 0.8, 0.95])
def test_a11_and_c3_the_limits_of_u_and_of_the_weight_of_the_past(rho):
    track = known_target("student_t", rho, errors_ending_in_none(400), degrees_of_freedom=math.inf)
    shrink = np.trace(track.noise_covariance[-1]) / np.trace(track.noise_covariance[-2])
    varsigma, m = shrink / (1.0 - shrink), 2  # (c1)
    assert varsigma == pytest.approx(rho / (1.0 - rho), rel=1e-5)
    u = varsigma + m + 2  # (9), (32)
    assert u == pytest.approx((m + 2 - rho * (m + 1)) / (1.0 - rho), rel=1e-5)


@pytest.mark.parametrize("rho", [0.8, 0.98])
def test_the_noise_estimate_does_not_converge_while_it_forgets(rho):
    """The paper says that σ̂ converges. It keeps the scatter of a weighted mean of χ² samples."""
    gains = 0.1 * np.random.default_rng(1).standard_normal((8000, 1))
    sigma = known_target("mtg", rho, gains * [1.0, 0.0]).gain_variance[500:] / 0.01
    assert sigma.mean() == pytest.approx(1.0, abs=0.05)
    assert sigma.std() == pytest.approx(math.sqrt(2.0 * (1.0 - rho) / (1.0 + rho)), rel=0.2)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("seed", range(3))
def test_theorems_1_and_3_hold_along_a_run_and_are_loose(name, seed):
    run = simulation.paper(seed)
    track = paper_track(run, filter=name)
    limits = bounds.covariance_bounds(
        PROBLEM.F, PROBLEM.Q, PROBLEM.H, track.noise_covariance, 2, PROBLEM.mean_gain
    )
    P, y = track.covariance[1:], track.state[1:, :2]
    values = np.linalg.eigvalsh(P)
    assert 100.0 * limits.lower < values.min()
    assert 1000.0 * values.max() < limits.upper < np.inf

    # S includes P, or HSHᵀ has no inverse. The text lacks Lemma 1, so its α is taken as 0, the
    # strictest choice.
    r = run.measurements[1:] - PROBLEM.mean_gain * y
    signal = y[:, :, None] * y[:, None, :] + P[:, :2, :2]
    trace = np.einsum("ki,kij,kj->k", r, inv(signal), r) + np.trace(C @ P @ C.T, axis1=1, axis2=2)
    scale = np.trace(C @ C.T)
    assert scale * limits.lower <= trace.min() <= trace.max() <= 4 * scale * limits.upper


def test_theorem_3_gives_no_uniform_bound_in_the_papers_own_scenario():
    """The target recedes, so its noise grows without limit, (g5) fails and P grows too."""
    sigma = np.full(4000, 2.0)
    okf = kalman.okf(PROBLEM, np.zeros((1, len(sigma), 2)), sigma)
    early, late = (
        bounds.covariance_bounds(PROBLEM.F, PROBLEM.Q, PROBLEM.H, noise, 2, PROBLEM.mean_gain)
        for noise in (okf.noise_covariance[0, :400], okf.noise_covariance[0])
    )
    assert late.observability[0] < 0.01 * early.observability[0]
    assert np.trace(okf.covariance[0, -1]) > 30.0 * np.trace(okf.covariance[0, 399])


@pytest.mark.parametrize("name", FILTERS)
def test_theorem_2_gives_the_distance_from_the_update_with_the_true_noise(name):
    run = simulation.paper(0, 100)
    track = paper_track(run, filter=name)
    for k in range(1, 100):
        x = PROBLEM.F @ track.state[k - 1]
        P = PROBLEM.F @ track.covariance[k - 1] @ PROBLEM.F.T + PROBLEM.Q
        e, y = run.measurements[k] - C @ x, run.truth[k, :2]
        true_noise = run.gain_variances[k] * np.outer(y, y) + PROBLEM.R
        optimal = x + P @ C.T @ inv(C @ P @ C.T + true_noise) @ e
        U_inverse = inv(C @ P @ C.T + track.noise_covariance[k])
        deviation = true_noise - track.noise_covariance[k]
        b1 = P @ C.T @ U_inverse @ inv(U_inverse + inv(deviation)) @ U_inverse @ e
        np.testing.assert_allclose(track.state[k] - optimal, b1, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("relaxation", [0.3, 0.7, 1.3, 1.9])
def test_theorem_4_every_relaxation_reaches_the_same_fixed_point(name, relaxation):
    run, exact = simulation.paper(0, 40), {"tolerance": 1e-9, "max_iterations": 1000}
    plain = paper_track(run, filter=name, **exact)
    relaxed = paper_track(run, filter=name, relaxation=relaxation, **exact)
    assert relaxed.converged.all()
    assert not np.array_equal(relaxed.iterations, plain.iterations)
    np.testing.assert_allclose(relaxed.state, plain.state, rtol=1e-5, atol=1e-4)


def test_theorem_4_that_point_nears_the_true_sigma_if_nothing_is_forgotten():
    runs = [simulation.paper(seed, gain_variances=np.full(2000, 2.0)) for seed in range(8)]
    errors = np.array([paper_track(run, forgetting_factor=1.0).gain_variance for run in runs]) - 2.0
    early, late = np.sqrt(np.mean(errors[:, [20, -1]] ** 2, axis=0))
    assert late < 0.1 < 0.25 * early


@pytest.mark.parametrize(("nu", "share"), [(math.inf, 1.0), (3.0, 0.68)])
def test_theorem_4_student_t_finds_a_scale_that_is_below_the_covariance(nu, share):
    errors = 0.1 * np.random.default_rng(2).standard_normal((4000, 2))
    track = known_target(
        "student_t", 1.0, errors, degrees_of_freedom=nu, initial_noise_covariance=0.01
    )
    scale = track.noise_covariance[-1] * track.outlier_weight[-1]
    np.testing.assert_allclose(scale / 0.01, share * np.eye(2), atol=0.05)
