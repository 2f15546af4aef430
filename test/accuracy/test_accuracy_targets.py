"""`auto`'s targets, on the cases of the accuracy table and with fewer runs."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import cases, one_sensor, ranges, scores, tables
from benchmarks.accuracy.contestants import filterpy, ours
from mtkf_core import metrics

AUTO = ours("auto")


@pytest.fixture(scope="module")
def mrclam(shared_data):
    return cases.mrclam(shared_data / "mrclam7")


def test_on_mrclam_the_error_halves_and_the_ellipse_is_honest(mrclam):
    results = AUTO(mrclam)
    assert sum(len(case.raw) for case in mrclam) == 4206
    assert scores.share_of_raw(mrclam, results) < 0.4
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


@pytest.mark.parametrize("name", ["follow", "dock", "gimbal", "land", "watch", "roam"])
def test_one_sensor_nears_the_reference_and_a_wrong_gain_is_allowed_for(shared_data, name):
    rigs = one_sensor.load_rigs(shared_data.parent / "tools")
    runs, long = one_sensor.rig(rigs, name, 4), one_sensor.rig(rigs, name, 2, gain=1.04)
    results, long_results = AUTO(runs), AUTO(long)
    assert scores.mean_share_of_reference(runs, results) < 1.25
    assert scores.worst_share_of_raw(runs, results) < 1.1
    assert scores.share_of_raw(long, long_results) < 1.05
    assert scores.coverage(long, long_results) > 0.9


@pytest.mark.parametrize(
    "name, mean, worst, coverage",
    [("kitti_lidar", 1.05, 2.0, 0.9), ("kitti_mono", 1.0, 1.5, 0.75), ("starloc", 0.95, 1.5, 0.9)],
)
def test_one_real_sensor_is_not_made_worse(shared_data, name, mean, worst, coverage):
    some = one_sensor.recorded(shared_data / "one_sensor" / f"{name}.csv")
    results = AUTO(some)
    assert scores.share_of_raw(some, results) <= mean
    assert scores.worst_share_of_raw(some, results) <= worst
    assert scores.coverage(some, results) >= coverage


def test_a_bad_mount_is_covered_once_the_settings_allow_for_it(shared_data):
    some = one_sensor.recorded(shared_data / "one_sensor" / "starloc_bad_mount.csv")
    some = [replace(case, settings={"sensors.s.bearing_drift": 0.1}) for case in some]
    assert scores.coverage(some, AUTO(some)) > 0.8


def test_one_camera_gains_in_spite_of_a_localisers_errors(mrclam):
    some = one_sensor.one_camera(mrclam, localised=True)
    assert scores.share_of_raw(some, AUTO(some)) < 0.9


def test_the_faulty_streams(shared_data):
    rows = {row[0].strip("`"): row[1:] for row in tables.on_streams(shared_data.parent)}
    for name in ("no_depth_3s", "no_depth_at_start", "wall_bursts", "young_track_after_gap"):
        assert rows[name][0] < 0.5, name
    assert rows["tag_jumps"][0] < 0.1 and rows["one_fix_every_10s"][3] == "1"
    assert rows["depth_steps"][1] < 0.8 and "-0.05" in rows["depth_steps"][4]
    assert rows["two_targets_no_ids"][0] < 0.5 and "two_targets" in rows["two_targets_no_ids"][4]
    assert max(map(float, re.findall(r"([\d.]+) m", rows["range_spike_decays"][4]))) < 0.1


@pytest.mark.parametrize(
    "name, most, level",
    [("plaza1", 1.0, 1.0), ("starloc_8_anchors", 0.27, 0.27), ("starloc_4_anchors", 0.5, 0.08)],
)
def test_recorded_ranges(shared_data, name, most, level):
    run = ranges.recorded(shared_data / "ranges" / name)
    track, m = run.tracked(), run.truth.shape[1]
    known = np.isfinite(track.state[:, 0])
    assert known.mean() > 0.98
    assert run.errors(track.state)[known].mean() < most
    assert run.errors(track.state, 2)[known].mean() < level
    x, P = track.state[known, :m], track.covariance[known, :m, :m]
    assert 0.85 < metrics.coverage(x, P, run.truth[known]) < 0.995
    if name == "plaza1":
        assert track.mean_gain[-40:] == pytest.approx(1.07, abs=0.02)


def test_simulated_anchors():
    exact, tall, blocked, silent, unnamed = tables.simulated_ranges(1).values()
    assert max(exact, tall) < 1.2 and max(blocked, silent) < 2.0 and not unnamed
