"""The Tracker on the paper's scenario and on the rest of the paper's model."""

from functools import partial

import numpy as np
import pytest

from mtkf_core import Tracker, compiled, metrics
from mtkf_core.baselines import printed
from mtkf_core.baselines.printed import Fault
from mtkf_ros.study import filters
from mtkf_ros.study.draws import PAPER, PER_AXIS, SWINGING, draw


def position_error(result, draws):
    return metrics.armse(result.state[..., :2], draws.truth[..., :2])


@pytest.mark.skipif(not compiled.available(), reason="these steps take minutes without Numba")
def test_two_hundred_runs_of_the_papers_scenario():
    squares, sigma_ratios = [], []
    for start in range(0, 200, 100):
        draws = draw(PAPER, 0, range(start, start + 100), 500)
        results = [run(draws) for run in (filters.oracle, filters.mtg, filters.student_t)]
        squares.append([position_error(result, draws) ** 2 for result in results])
        sigma_ratios.append(results[1].gain_variance.mean() / draws.gain_variances.mean())
    oracle, mtg, student_t = np.sqrt(np.mean(squares, axis=0))
    assert mtg <= 1.15 * oracle
    assert student_t <= 1.40 * oracle
    assert np.mean(sigma_ratios) == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(
    ("ours", "algorithm"),
    [(filters.mtg, printed.algorithm1), (filters.student_t, printed.algorithm2)],
)
def test_the_printed_algorithms_with_every_correction_are_the_trackers(ours, algorithm):
    draws, fixed_passes = draw(PAPER, 0, range(3), 100), {"tolerance": 0.0, "max_iterations": 6}
    tracked = ours(draws, **fixed_passes)
    corrected = algorithm(draws.problem, draws.measurements, Fault.NONE, **fixed_passes)
    np.testing.assert_allclose(tracked.state, corrected.state, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(tracked.noise_covariance, corrected.noise_covariance, rtol=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "fault"),
    [
        (printed.algorithm1, printed.AS_PRINTED),
        (printed.algorithm1, Fault.SCALE_UPDATE),
        (printed.algorithm1, Fault.POSTERIOR_MOMENT),
        (printed.algorithm2, printed.AS_PRINTED),
        (printed.algorithm2, Fault.SHORT_GAIN),
    ],
)
def test_a_correction_that_is_needed(algorithm, fault):
    draws = draw(PAPER, 0, range(20), 200)
    run = partial(algorithm, draws.problem, draws.measurements)
    assert position_error(run(fault), draws) > 1.5 * position_error(run(Fault.NONE), draws)


def test_the_printed_state_size_costs_accuracy_when_much_is_forgotten():
    draws = draw(PAPER, 0, range(20), 500)
    run = partial(printed.algorithm2, draws.problem, draws.measurements, forgetting_factor=0.6)
    faulty, corrected = (position_error(run(f), draws) for f in (Fault.STATE_SIZE, Fault.NONE))
    assert faulty > 1.1 * corrected


@pytest.mark.parametrize("fault", [Fault.FORGETS_TWICE, Fault.STOPS_ON_STATE])
def test_a_fault_that_leaves_the_fixed_point_alone(fault):
    draws = draw(PAPER, 0, range(5), 100)
    run = partial(printed.algorithm1, draws.problem, draws.measurements)
    faulty, corrected = run(fault), run(Fault.NONE)
    assert not np.array_equal(faulty.iterations, corrected.iterations)
    np.testing.assert_allclose(faulty.state, corrected.state, atol=0.1)


def test_a_gain_per_axis_wins_where_the_axes_fade_apart_and_loses_where_they_do_not():
    def errors(scenario):
        draws = draw(scenario, 0, range(20), 200)
        runs = (filters.oracle, *(partial(filters.mtg, gain_per_axis=on) for on in (True, False)))
        return [position_error(run(draws), draws) for run in runs]

    oracle, per_axis, one_gain = errors(PER_AXIS)
    assert per_axis < 1.2 * oracle
    assert per_axis < 0.5 * one_gain
    _, per_axis, one_gain = errors(PAPER)
    assert one_gain < per_axis


def test_a_mean_gain_given_with_each_measurement_is_used():
    steady, swinging = (draw(scenario, 0, range(20), 200) for scenario in (PAPER, SWINGING))
    told = filters.mtg(swinging, told_mean_gains=True)
    assert position_error(told, swinging) < 0.5 * position_error(filters.mtg(swinging), swinging)
    assert position_error(told, swinging) < 1.5 * position_error(filters.mtg(steady), steady)
    assert told.gain_variance.mean() == pytest.approx(2.0, rel=0.1)


def learned_degrees_of_freedom(true, prior):
    generator, steps = np.random.default_rng(0), 3000
    spread = np.sqrt(true / generator.chisquare(true, (steps, 1)))
    settings = {
        "filter": "student_t",
        "motion": {"model": "static", "process_noise": 1e-6},
        "forgetting_factor": 0.995,
        "outlier_gate": 0.0,
        "sensors.default.initial_noise_covariance": 1.0,
        "sensors.default.learn_degrees_of_freedom": True,
        "sensors.default.degrees_of_freedom_prior": prior,
    }
    tracker = Tracker(settings)
    tracker.run(np.arange(steps, dtype=float), spread * generator.standard_normal((steps, 2)))
    return tracker.learned_settings()["sensors.default.degrees_of_freedom"]


@pytest.mark.parametrize("prior", [[0.1, 0.1], [5.0, 1.0]])
def test_the_learned_degrees_of_freedom_follow_the_tails_and_read_low(prior):
    """The Gamma posterior rests on Stirling's formula, which is off for few degrees."""
    for true in (1.0, 2.0, 5.0):
        assert 0.6 * true < learned_degrees_of_freedom(true, prior) < true
    assert learned_degrees_of_freedom(1e6, prior) > 7.0
