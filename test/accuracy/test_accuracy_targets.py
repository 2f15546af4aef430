"""One short run of each kind in the accuracy tables. The benchmarks hold the long ones.

A short run is noisier than a table's mean, so each limit leaves room.
"""

import re
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pytest

from benchmarks import ablation
from benchmarks.accuracy import cases, one_sensor, ranges, scores, tables
from benchmarks.accuracy.contestants import filterpy, ours
from benchmarks.field import recordings, references
from mtkf_core import metrics

AUTO = ours("auto")


@pytest.fixture(scope="module")
def mrclam(shared_data):
    """Robot 1, as the four others see it."""
    return cases.mrclam(shared_data / "mrclam7")[:1]


def first(case, count):
    rows = case.measurements[:count]
    return replace(case, measurements=rows, truth=case.truth[:count], raw=case.raw[:count])


def test_on_mrclam_the_error_falls_and_the_ellipse_is_honest(mrclam):
    results = AUTO(mrclam)
    assert scores.share_of_raw(mrclam, results) < 0.7
    assert scores.coverage(mrclam, results) > 0.85


def test_wrong_fixes_on_mrclam_do_little_harm(mrclam):
    wrong = [cases.with_wrong_fixes(mrclam[0], 0)]
    assert scores.share_of_raw(wrong, AUTO(wrong)) < 0.8


def test_on_the_papers_scenario_it_nears_the_oracle_and_smoothing_passes_it():
    runs = cases.paper(3)
    results = AUTO(runs)
    assert scores.share_of_reference(runs, results) < 1.3
    assert 2.0 < scores.mean_nees(runs, results) < 8.0
    # The first run ends in a spell of high gains, which misleads the oracle too.
    assert scores.share_of_reference(runs[1:], ours("auto", smoothed=True)(runs[1:])) < 0.85


def test_outliers_and_deep_fades_cost_little():
    runs = cases.paper(3, dirty=True)
    assert scores.share_of_reference(runs, AUTO(runs)) < 1.9


@pytest.mark.parametrize(
    "model, origin", [(cases.ADDITIVE[1], (0.0, 0.0)), (cases.ADDITIVE[2], (5e5, 4e6))]
)
def test_with_additive_noise_it_nears_the_ideal_kalman_filter(model, origin):
    runs = cases.additive(2, model, origin)
    assert scores.share_of_reference(runs, AUTO(runs), cases.SETTLING) < 1.3


@pytest.mark.parametrize("before, after", [(0.2, 2.0), (2.0, 0.2)])
def test_a_tenfold_step_in_the_gain_variance_is_followed(before, after):
    assert scores.share_within_two(AUTO(cases.gain_step(3, before, after)), after) > 0.5


@pytest.mark.parametrize("name, most", [("follow", 0.75), ("dock", 0.5), ("watch", 0.85)])
def test_one_sensor_gains_and_a_wrong_gain_is_allowed_for(shared_data, name, most):
    rigs = one_sensor.load_rigs(shared_data.parent / "tools")
    run, long = ([first(one_sensor.rig(rigs, name, 1, gain)[0], 450)] for gain in (1.0, 1.04))
    assert scores.share_of_raw(run, AUTO(run)) < most
    results = AUTO(long)
    assert scores.share_of_raw(long, results) < 1.1 and scores.coverage(long, results) > 0.85


@pytest.mark.parametrize(
    "name, most, coverage", [("kitti_lidar", 1.15, 0.85), ("kitti_mono", 1.1, 0.55)]
)
def test_one_real_sensor_is_not_made_worse(shared_data, name, most, coverage):
    some = one_sensor.recorded(shared_data / "one_sensor" / f"{name}.csv")[::8]
    results = AUTO(some)
    assert scores.share_of_raw(some, results) < most
    assert scores.coverage(some, results) > coverage


def test_a_real_cameras_bad_mount_is_learned_from_its_tags(shared_data):
    (frames,) = recordings.starloc_runs(shared_data, "starloc_bad_mount").values()
    error, raw, inside = recordings.by_id(frames)[0].mean(axis=0)
    assert error < 0.65 * raw and inside > 0.55  # the region misses until the mount is found


def test_the_faulty_streams(shared_data):
    rows = {row[0].strip("`"): row[1:] for row in tables.on_streams(shared_data.parent)}
    for name in ("no_depth_3s", "no_depth_at_start", "wall_bursts", "young_track_after_gap"):
        assert rows[name][0] < 0.5, name
    assert rows["tag_jumps"][0] < 0.1 and rows["one_fix_every_10s"][3] == "1"
    velocity = float(re.search(r"velocity (\S+)", rows["depth_steps"][4])[1])
    assert rows["depth_steps"][1] < 0.85 and -0.06 < velocity <= -0.04
    assert rows["two_targets_no_ids"][0] < 0.5 and "two_targets" in rows["two_targets_no_ids"][4]
    assert max(map(float, re.findall(r"([\d.]+) m", rows["range_spike_decays"][4]))) < 0.1


@pytest.mark.parametrize("name, most", [("plaza1", 2.0), ("starloc_8_anchors", 0.2)])
def test_recorded_ranges(shared_data, name, most):
    run = ranges.recorded(shared_data / "ranges" / name)
    run = run.only(np.arange(len(run.t)) < 1000)
    track, m = run.tracked(), run.truth.shape[1]
    known = np.isfinite(track.state[:, 0])
    assert known.mean() > 0.95 and run.errors(track.state, 2)[known].mean() < most
    x, P = track.state[known, :m], track.covariance[known, :m, :m]
    assert metrics.coverage(x, P, run.truth[known]) > 0.8


def test_simulated_anchors_near_an_ekf_that_knows_the_noise_though_one_is_blocked():
    run = ranges.simulated(1, 5, 2, seconds=25.0)
    best = run.errors(ranges.best_ekf(run, (0.1,))).mean()
    errors = run.errors(ranges.blocked(run, run.t > 22.0).tracked().state)
    assert np.nanmean(errors[run.t < 22.0]) < 1.4 * best
    assert errors[run.t > 22.0].mean() < 2.5 * best


def test_an_anchor_whose_place_is_entered_wrongly_is_named():
    run = ranges.misplaced(ranges.simulated(1, 6, 2, seconds=20.0), "a2", 1)
    tracker = run.tracker()
    tracker.run(run.t, run.z, run.names)
    assert [name for name in run.anchors if "anchor" in tracker.findings(name).warnings] == ["a2"]


def test_the_grid_search_finds_the_ideal_filter_where_there_is_one():
    runs = cases.additive(2, cases.ADDITIVE[1], (0.0, 0.0))
    assert scores.share_of_reference(runs, filterpy(runs), cases.SETTLING) < 1.02


def test_idf1_halves_when_a_track_changes_its_id_halfway():
    truth = [{"a": np.zeros(2)}] * 10
    assert references.idf1([(truth, truth)], 1.0) == 100.0
    assert references.idf1([(truth[:5] + [{"b": np.zeros(2)}] * 5, truth)], 1.0) == 50.0
    assert references.idf1([([{"a": np.ones(2)}] * 10, truth)], 1.0) == 0.0


@pytest.mark.parametrize("rule", ablation.RULES)
def test_each_rule_of_the_ablation_changes_constants_that_the_core_has(rule):
    names = [f"mtkf_core.{name}" for name in ablation.RULES[rule]]
    usual = list(map(resolve_name, names))
    with ablation.switched_off(rule):
        assert all(resolve_name(name) != value for name, value in zip(names, usual, strict=True))
    assert list(map(resolve_name, names)) == usual
