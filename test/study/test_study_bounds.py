"""The Gramians, and Theorem 3's bounds for models other than the paper's."""

import numpy as np
import pytest

from mtkf_core import Tracker, bounds, simulation
from mtkf_core.baselines import Problem, kalman

F = np.array([[1.0, 1.0], [0.0, 1.0]])
Q = np.diag([0.0, 1.0])
H = np.array([[1.0, 0.0]])


def test_gramians_of_a_double_integrator():
    # W = Q + FQFᵀ, and M sums (1, −age)ᵀ(1, −age) · 3²/2 over the ages 0, 1 and 2.
    np.testing.assert_allclose(bounds.controllability_gramian(F, Q, 3), [[1, 1], [1, 2]])
    M = bounds.observability_gramian(F, H, 2.0, 3, mean_gain=3.0)
    np.testing.assert_allclose(M, 4.5 * np.array([[3, -3], [-3, 5]]))


def test_changing_noise_gives_a_gramian_for_each_window():
    M = bounds.observability_gramian(F, H, np.reshape([1.0, 2.0, 4.0], (3, 1, 1)), 2)
    np.testing.assert_allclose(M, [[[1.5, -1], [-1, 1]], [[0.75, -0.5], [-0.5, 0.5]]])


def test_a_hidden_state_has_no_upper_bound_and_an_undriven_one_no_lower():
    assert bounds.covariance_bounds(F, Q, [[0.0, 1.0]], 1.0).upper == np.inf
    undriven = bounds.covariance_bounds(F, np.diag([1.0, 0.0]), H, 1.0)
    assert undriven.lower == 0.0
    assert np.isfinite(undriven.upper)


@pytest.mark.parametrize(("seen", "observable"), [([1.0, 0.0], True), ([0.0, 1.0], False)])
def test_a_tracker_warns_of_a_model_that_has_no_upper_bound(seen, observable, caplog):
    motion = {"model": "custom", "F": F.ravel().tolist(), "Q": Q.ravel().tolist(), "H": seen}
    model = Tracker({"filter": "mtg", "motion": motion}, compiled=False).model
    limits = bounds.covariance_bounds(*model.transition(1.0), model.H, noise=1.0)
    assert np.isfinite(limits.upper) == observable
    assert ("unobservable" in caplog.text) != observable


@pytest.mark.parametrize("seed", range(40))
def test_theorem_3_holds_for_random_models(seed):
    generator = np.random.default_rng(seed)
    n, m = generator.integers(1, 5), generator.integers(1, 4)
    root = generator.normal(size=(n, n)) * 10.0 ** generator.uniform(-2, 1)
    noise = np.diag(10.0 ** generator.uniform(-1, 2, m))
    problem = Problem(
        F=np.eye(n) + 0.3 * generator.normal(size=(n, n)),
        Q=root @ root.T,
        H=generator.normal(size=(m, n)),
        R=noise,
        mean_gain=generator.uniform(0.5, 3.0),
        initial_state=np.zeros(n),
        initial_covariance=10.0 ** generator.uniform(-6, 6) * np.eye(n),
        nominal_covariance=noise,
    )
    limits = bounds.covariance_bounds(
        problem.F, problem.Q, problem.H, noise, mean_gain=problem.mean_gain
    )
    values = np.linalg.eigvalsh(kalman.nominal(problem, np.zeros((1, 40, m))).covariance[0, n:])
    assert 0.0 < limits.lower <= values.min() <= values.max() <= limits.upper < np.inf


def test_theorem_3_for_a_random_walk_by_hand():
    limits = bounds.covariance_bounds(1.0, 0.5, 1.0, 4.0)  # W = 0.5 and M = 2/4
    assert limits == (0.4, 2.5, (0.5, 0.5), (0.5, 0.5))


def test_the_equivalent_noise_is_the_covariance_of_the_simulated_noise():
    problem, runs = Problem.paper(), [simulation.paper((1, run), 20) for run in range(3000)]
    noise = [run.measurements[-1] - problem.mean_gain * run.truth[-1, :2] for run in runs]
    expected = bounds.equivalent_noise(
        problem.F,
        problem.Q,
        problem.H,
        problem.R,
        runs[0].gain_variances,
        problem.initial_state,
        problem.initial_covariance,
    )
    np.testing.assert_allclose(np.cov(noise, rowvar=False), expected[-1], rtol=0.12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": np.ones((2, 3))}, "F must be a square"),
        ({"F": np.zeros((2, 2))}, "F is singular"),
        ({"F": np.full((2, 2), np.nan)}, "F must be finite"),
        ({"Q": np.eye(3)}, "Q must be 2 by 2"),
        ({"Q": -np.eye(2)}, "Q must be symmetric with no negative"),
        ({"H": [[1.0, 0.0, 0.0]]}, "2 columns"),
        ({"noise": 0.0}, "noise must be positive definite"),
        ({"noise": np.ones((2, 1, 1))}, "fewer than the window"),
        ({"window": 0}, "window must be at least 1"),
    ],
)
def test_an_unusable_model_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        bounds.covariance_bounds(**{"F": F, "Q": Q, "H": H, "noise": 1.0, **change})
