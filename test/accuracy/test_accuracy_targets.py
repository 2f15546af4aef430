"""`auto`'s targets, on the cases of the accuracy table and with fewer runs."""

import pytest

from benchmarks.accuracy import cases, scores
from benchmarks.accuracy.contestants import filterpy, ours

AUTO = ours("auto")


@pytest.fixture(scope="module")
def mrclam(shared_data):
    return cases.mrclam(shared_data / "mrclam7")


def test_on_mrclam_the_error_halves_and_the_ellipse_is_honest(mrclam):
    results = AUTO(mrclam)
    assert sum(len(case.raw) for case in mrclam) == 4206
    assert scores.share_of_raw(mrclam, results) < 0.5
    assert 0.90 < scores.coverage(mrclam, results) < 0.99
    smoothed = ours("auto", smoothed=True)(mrclam)
    assert scores.share_of_raw(mrclam, smoothed) < 0.9 * scores.share_of_raw(mrclam, results)


def test_wrong_fixes_on_mrclam_do_little_harm(mrclam):
    wrong = [cases.with_wrong_fixes(case, seed) for seed, case in enumerate(mrclam)]
    assert scores.worst_share_of_raw(wrong, AUTO(wrong)) < 0.7


def test_on_starloc_it_is_no_worse_than_raw(shared_data):
    tags = cases.starloc(shared_data / "starloc")
    assert len(tags) == 6 and scores.worst_share_of_raw(tags, AUTO(tags)) < 1.02


def test_on_the_papers_scenario_it_nears_the_oracle():
    runs = cases.paper(200)
    results = AUTO(runs)
    assert scores.share_of_reference(runs, results) < 1.10
    assert 3.0 < scores.mean_nees(runs, results) < 6.0


def test_outliers_and_deep_fades_cost_little():
    runs = cases.paper(200, dirty=True)
    assert scores.share_of_reference(runs, AUTO(runs)) < 1.3


def test_smoothing_takes_a_quarter_off_the_papers_error():
    runs = cases.paper(60)
    filtered, smoothed = (ours("auto", smoothed)(runs) for smoothed in (False, True))
    assert scores.share_of_reference(runs, smoothed) < 0.75 * scores.share_of_reference(
        runs, filtered
    )


@pytest.mark.parametrize("origin", [(0.0, 0.0), (5e5, 4e6)])
@pytest.mark.parametrize("model", cases.ADDITIVE)
def test_with_additive_noise_it_nears_the_ideal_kalman_filter(model, origin):
    runs = cases.additive(30, model, origin)
    assert scores.share_of_reference(runs, AUTO(runs), cases.SETTLING) < 1.15


@pytest.mark.parametrize("before, after", [(0.2, 2.0), (2.0, 0.2)])
def test_a_tenfold_step_in_the_gain_variance_is_followed(before, after):
    assert scores.share_within_two(AUTO(cases.gain_step(50, before, after)), after) == 1.0


def test_the_grid_search_finds_the_ideal_filter_where_there_is_one():
    runs = cases.additive(2, cases.ADDITIVE[1], (0.0, 0.0))
    assert scores.share_of_reference(runs, filterpy(runs), cases.SETTLING) < 1.02
