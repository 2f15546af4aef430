"""Fixes of exactly zero, and what the summary says of each sensor in words."""

import numpy as np
import pytest
from replay_support import assert_same, fading, filled, in_order, point, tf, walk, write_table

GEOMETRY = "geometry_msgs/msg/"
ZERO, AWAY = (0.0, 0.0, 0.0), (0.01, 0.0, 0.0)
REAL = {
    "odometry": lambda t, z: filled("nav_msgs/msg/Odometry", t, pose__pose__position=z),
    "covariance": lambda t, z: filled(
        GEOMETRY + "PoseWithCovarianceStamped", t, pose__pose__position=z
    ),
    "vector": lambda t, z: filled(GEOMETRY + "Vector3Stamped", t, vector=z),
    "fading": fading,
    "tf": lambda t, z: tf(t, "map", "tag", z),
}
BLANK = {
    "point": point,
    "pose": lambda t, z: filled(GEOMETRY + "PoseStamped", t, pose__position=z),
}


def from_zero(make):
    return in_order([make(1 + k / 10, z) for k, z in enumerate([ZERO, ZERO, AWAY])])


@pytest.mark.parametrize("given", [{}, {"measures": "position"}])
@pytest.mark.parametrize("kind", REAL)
def test_a_source_for_which_zero_is_real_starts_there(replay, kind, given):
    result = replay(from_zero(REAL[kind]), "--topic", "/target", **given)
    assert result["status"] == ["started", "fused", "fused"]
    assert_same(result.numbers("x", "y", "z")[0], ZERO)


@pytest.mark.parametrize("kind", BLANK)
def test_a_detectors_zero_is_no_depth_unless_it_measures_coordinates(replay, kind):
    records = from_zero(BLANK[kind])
    assert replay(records)["status"] == ["no_depth", "no_depth", "started"]
    assert replay(records, measures="coordinates")["status"] == ["started", "fused", "fused"]


def test_a_distance_in_one_dimension_may_return_to_zero(replay, tmp_path):
    values = np.linspace(3.0, 0.0, 31)
    items = [filled("sensor_msgs/msg/Range", 1 + k / 10, range=z) for k, z in enumerate(values)]
    table = write_table(tmp_path / "a.csv", np.arange(31) / 10, values)
    assert replay(in_order(items)).counts == {"started": 1, "fused": 30}
    assert replay(table, fields__range="x").counts == {"started": 1, "fused": 30}
    values[15] = 0.0
    table = write_table(tmp_path / "b.csv", np.arange(31) / 10, values)
    assert replay(table)["status"][15] == "no_depth"
    assert replay(table, fields__range="x")["status"][15] != "no_depth"


def test_a_zero_fix_does_not_choose_the_world_frame(replay, tmp_path):
    result = replay(in_order([point(1, ZERO, "nowhere"), point(1.1, (1, 2, 3)), point(1.2, AWAY)]))
    assert result["status"][:2] == ["no_depth", "started"] and "in frame map" in result.out
    table = tmp_path / "frames.csv"
    table.write_text("t,x,y,z,f\n1,0,0,0,nowhere\n1.1,1,2,3,map\n")
    result = replay(table, fields__frame="f")
    assert result["status"] == ["no_depth", "started"] and "in frame map" in result.out


def test_zero_fixes_stay_out_of_the_errors(replay, tmp_path):
    times, truth, fixes = walk(100)
    raw = np.linalg.norm(fixes - truth, axis=1)
    fixes[40:60] = 0.0
    table = write_table(tmp_path / "fixes.csv", times, fixes)
    result = replay(table, "--truth", write_table(tmp_path / "truth.csv", times, truth))
    assert result.counts["no_depth"] == 20 and "at 80 measurements" in result.out
    assert result.figures("raw")[0] == pytest.approx(np.delete(raw, range(40, 60)).mean(), 1e-3)


@pytest.mark.parametrize("options", [(), ("--smooth",)])
def test_the_summary_has_the_calibration_and_the_warnings_in_words(replay, tmp_path, options):
    times, _, fixes = walk(200)
    alone = replay(write_table(tmp_path / "one.csv", times, fixes), *options).out
    assert "Calibration:\n  default: taken as given" in alone and "Warning" not in alone
    fixes[41::2] += (2.0, 2.0)
    table = write_table(tmp_path / "two.csv", times, fixes)
    assert "Warning: default: there seem to be two targets" in replay(table, *options).out
    assert "Calibration" not in replay(table, *options, filter="mtg").out
