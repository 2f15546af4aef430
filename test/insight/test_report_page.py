"""`mtkf replay --report`, from the command line to the page."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from insight_support import Page, receding, write_bag, write_table

from mtkf_ros.report import thinning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def report(command, tmp_path):
    def run(source, *args, **options):
        command("replay", source, "--report", "report.html", "--force", *args, **options)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return run


def figure(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.]+\d|\d)"), text)[1])


def test_the_page_has_every_part_and_its_findings_are_true(report, tmp_path):
    times, truth, fixes = receding(600, gain_noise=0.04, additive=0.01)
    raw = np.linalg.norm(fixes - truth, axis=1)
    fixes[100], fixes[[200, 201]] = (400.0, -300.0), np.inf
    raw[100] = np.linalg.norm(fixes[100] - truth[100])
    table = write_table(tmp_path / "fixes.csv", times, truth, fixes)
    page = report(table, "--truth", table, filter="mtg", motion__process_noise=1e-4)

    assert figure("default: range error #% of distance", page.findings) == pytest.approx(4, abs=0.3)
    assert "The noise is multiplicative" in page.findings
    assert figure("raw fixes' #", page.findings) == pytest.approx(
        np.delete(raw, [200, 201]).mean(), rel=0.01
    )
    assert "597 of 600 measurements were used, in 1 track." in page.findings
    assert "about as far as expected" in page.findings
    assert any(row.startswith("default outlier 1 0.17%") for row in page.texts("tr"))
    assert page.titles == [
        *("Whole track", "Close-up, 50.0 to 59.9 s", "Distance from the truth"),
        *("Position x", "Position y", "Velocity x", "Velocity y"),
        *("Error along the line of sight", "Error across the line of sight"),
        *("Learned standard deviation of the gain", "Noise that the filter assumed"),
        *("Normalised innovation squared", "When measurements were not used"),
    ]
    for part in ("raw fix", "truth", "estimate", "95% ellipse", "off the scale"):
        assert part in page.legend("Whole track")
    assert "off the scale" not in page.legend("When measurements")
    assert not re.search(r"https?:|url\(|@import|<script|href", page.source)


def test_what_auto_learned_of_moving_cameras_is_shown_also_when_smoothed(report, command):
    command("simulate", "--scenario=cameras", "--steps=300", "--output=bag")
    filtered = report("bag", "--config=cameras", "--truth=/truth")
    assert filtered.titles.count("Gain") == 3 and "Learned process noise" in filtered.titles
    page = report("bag", "--config=cameras", "--truth=/truth", "--smooth")
    assert "smoothed" in page.texts("header")[0]
    assert "Learned process noise" in page.titles
    row = next(row for row in page.texts("tr") if row.startswith("camera1"))
    assert figure("# ±", row) == pytest.approx(1.06, abs=0.03)
    assert "bearing noise" in page.texts("th")
    assert "mount error" not in page.texts("th")  # these cameras are mounted as tf says
    assert "Calibration of camera1: corrected: " in page.findings


def test_a_turned_mount_is_shown(report, command):
    command("simulate", "--scenario=dock", "--output=bag")
    assert "mount error" in report("bag", "--config=dock").texts("th")


def test_an_overconfident_filter_on_additive_noise_is_called_that(report, tmp_path):
    table = write_table(tmp_path / "fixes.csv", *receding(800, size=1, additive=0.1))
    page = report(table, filter="kalman")
    assert figure("range scatter # at any distance", page.findings) == pytest.approx(0.1, abs=0.011)
    assert "The noise is additive" in page.findings
    assert "stray further from the prediction" in page.findings
    assert "truth" not in page.findings and "Whole track" not in page.titles


def test_three_dimensions_with_a_truth_on_the_ground(report, tmp_path):
    times, truth, fixes = receding(60, size=3, gain_noise=0.02, additive=0.01)
    table = write_table(tmp_path / "fixes.csv", times, truth, fixes)
    ground = write_table(tmp_path / "ground.csv", times, truth[:, :2], truth[:, :2])
    page = report(table, "--truth", ground, filter="student_t", motion__model="static")
    assert "truth" in page.legend("Whole track, x and y")
    assert "truth" not in page.legend("Whole track, y and z") + page.legend("Position z")
    assert "Scatter along the line of sight" in page.titles


def test_a_custom_model_shows_what_it_measures_and_its_states(report, tmp_path):
    table = write_table(tmp_path / "fixes.csv", *receding(60, size=1, additive=0.01))
    model = {"model": "custom", "F": [1, 0.1, 0, 1], "Q": 1e-3, "H": [2, 0]}
    page = report(table, filter="mtg", **{f"motion__{key}": value for key, value in model.items()})
    assert page.titles[:3] == ["Measured value z0, from H x", "State x0", "State x1"]
    assert "raw fix" in page.legend("Measured") and "raw fix" not in page.legend("State x0")


def test_names_stay_text_and_a_velocity_sensor_is_judged_by_speed(report, tmp_path):
    times, truth, fixes = receding(200, additive=0.01)
    speeds = np.gradient(truth, times, axis=0) + np.random.default_rng(1).normal(0, 0.02, (200, 2))
    name, frame = '_$\\x{$<img "x">&amp;', "</title><b>\u202e地图"
    bag = write_bag(tmp_path / "<i>&.mcap", times, {"/fix": fixes}, {"/wheels": speeds}, frame)
    page = report(
        bag, "--topic=/wheels", f"--set=sensors.{name}.topic=/fix", filter="mtg", dimensions=2
    )
    assert page.texts("h1") == ["<i>&.mcap"] and page.texts("h3") == [name, "/wheels"]
    assert "frame </title><b>\\u202e地图" in page.texts("header")[0]
    assert f"{name}: range scatter" in page.findings
    assert all(item["@src"].startswith("data:") for item in page.elements if "@src" in item)
    assert figure("/wheels: speed scatter #", page.findings) == pytest.approx(0.02, abs=0.004)
    assert "raw fix" in page.legend("Velocity x")


def test_a_recording_with_nothing_usable_gets_a_page_that_says_why(report, tmp_path):
    times, _, fixes = receding(30)
    page = report(write_bag(tmp_path / "bag", times, {"/fix": fixes}), world_frame="odom", status=2)
    assert "0 of 30 measurements were used" in page.findings
    assert "/fix, 30 as no_transform" in page.findings and "odom" in page.findings
    assert page.titles == ["When measurements were not used"]


def test_one_row_is_enough(report, tmp_path):
    page = report(write_table(tmp_path / "one.csv", *receding(1, size=1)), filter="mtg")
    assert page.findings == "1 of 1 measurement was used, in 1 track."
    assert page.titles == ["Position x", "Velocity x"]


def test_a_spike_shows_after_thinning_and_a_wild_stamp_squashes_nothing(report, tmp_path):
    times, truth, fixes = receding(2 * thinning.SLACK, size=1, additive=0.01)
    fixes[12_001] += 8.0
    times[300] = 1e9
    table = write_table(tmp_path / "long.csv", times, truth, fixes)
    page = report(table, filter="kalman", motion__model="static", motion__process_noise=1e-5)
    assert "1600 s" in page.texts("header")[0] and "random sample" in page.texts("footer")[0]
    pixels = page.pixels("Position x")
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 100)  # the fixes' orange
    assert columns[np.argmin(rows)] / pixels.shape[1] == pytest.approx(0.76, abs=0.02)


def test_matplotlib_is_loaded_only_for_a_report():
    program = "import sys, mtkf_ros.tune, mtkf_ros.commands.replay as _; print(*sys.modules)"
    root = Path(__file__).parents[2]
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True).split()
    assert "mtkf_ros.report.residuals" in loaded and "matplotlib" not in loaded
