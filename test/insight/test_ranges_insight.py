"""The report and `mtkf tune` on ranges, and on fixes that lack their depth."""

import numpy as np
import pytest
from insight_support import Page, receding, write_table
from range_rigs import NOISE, PLACES, misplaced, ranges, write_folder

from examples import replay_ranges
from mtkf_core import Measurement, Settings
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.tune.sampling import dithered
from mtkf_ros.tune.trial import Trial

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def report(folder, *options):
    page = folder / "report.html"
    assert replay_ranges.main([str(folder), "--report", str(page), *options]) == 0
    return Page(page.read_text("utf-8"))


def test_the_report_shows_each_anchor_and_no_raw_fix(tmp_path):
    times, names, values, truth = ranges(1200, gain=1.07)
    page = report(write_folder(tmp_path / "run", times, names, values, truth))
    assert "anchor" in page.legend("Whole track") and "raw fix" not in page.source
    assert page.titles.count("Range less the true distance") == len(PLACES)
    assert page.titles.count("What the calibration adds to each range") == len(PLACES)
    assert any(row.startswith("a3 corrected: reads") for row in page.texts("tr"))

    cells = page.texts("td")
    at = len(cells) - cells[::-1].index("-8, 0, 0")
    bias, _, corrected_bias, corrected_spread = map(float, cells[at : at + 4])
    distances = np.linalg.norm(truth - PLACES["a3"], axis=1)[3::6]
    assert bias == pytest.approx(np.median(values[3::6] - distances), abs=0.006)
    assert abs(corrected_bias) < 0.3 * bias and corrected_spread > 0.8 * NOISE


def test_without_a_truth_the_report_still_shows_a_wrong_origin(tmp_path):
    folder = write_folder(tmp_path / "run", *ranges(), misplaced())
    table = folder / "ranges.csv"
    table.write_text(table.read_text().replace("true_", "other_"))
    page = report(folder)
    assert "Warning: a2: its ranges miss the track" in page.findings
    assert page.titles.count("Range less the predicted distance") == len(PLACES)
    cells = page.texts("td")
    assert float(cells[cells.index("-4, 7.196, 0") + 1]) < -1.0


def test_tune_writes_each_anchors_calibration(command, tmp_path):
    folder = write_folder(tmp_path / "run", *ranges(300, gain=1.07))
    assert replay_ranges.main([str(folder), "--save", "given.yaml", "--duration=1"]) == 0
    options = folder / "ranges.csv", "--config", "given.yaml", "--output", "tuned.yaml"
    out = command("tune", *options, motion__model="constant_velocity").out
    assert "Left out mtg, student_t and kalman" in out
    tuned = Settings.from_dict(read_settings(tmp_path / "tuned.yaml"))
    for name, sensor in tuned.sensors.items():
        assert list(sensor.origin) == PLACES[name]
        assert sensor.mean_gain * (7.0 + sensor.range_offset) == pytest.approx(7.49, abs=0.1)


@pytest.mark.parametrize(("measures", "scored"), [("position", False), ("coordinates", True)])
def test_tune_scores_a_zero_only_where_it_is_real(measures, scored):
    times, _, fixes = receding(100, size=3, additive=0.01)
    fixes[40:70] = 0.0
    settings = Settings.from_dict({"sensors.a.measures": measures})
    items = [Measurement(t, z, "a") for t, z in zip(times, fixes, strict=True)]
    trial = Trial(settings, dithered(items, settings))
    assert (50 in trial.scored) == any(trial.measurements[50].z) == scored


def test_the_report_plots_no_zero_fix(command, tmp_path):
    times, truth, fixes = receding(200, size=3, additive=0.01)
    fixes[90:110] = 0.0
    table = write_table(tmp_path / "fixes.csv", times, truth, fixes)
    command("replay", table, "--truth", table, "--report", "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "20 as no_depth" in page.findings
    assert "Calibration of default: taken as given." in page.findings
    legend = page.legend("Position x")
    assert "raw fix" in legend and "rejected" not in legend and "off the scale" not in legend


def test_residuals_allow_for_the_anchors_height_above_a_plane(tmp_path):
    times, names, values, truth = ranges(300)
    folder = write_folder(tmp_path / "run", times, names, np.hypot(values, 3.0), truth)
    lines = [f"{name},{x},{y},4" for name, (x, y) in PLACES.items()]
    (folder / "anchors.csv").write_text("\n".join(["anchor,x,y,z", *lines]))
    cells = report(folder, "--set=dimensions=2", "--set=target_height=1").texts("td")
    assert abs(float(cells[cells.index("8, 0, 4") + 1])) < 0.5 * NOISE
