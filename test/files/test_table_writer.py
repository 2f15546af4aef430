"""The output table and TUM trajectories, from real tracks."""

import csv

import numpy as np
import pytest

from mtkf_core import Measurement, Status, Tracker
from mtkf_ros.files import table_writer
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.files.table_writer import TableWriter, TumWriter, write_table

START = 1_700_000_000_000_000_001


def tracker(*sensors, **settings):
    settings = {"filter": "mtg", "sensors": {name: {} for name in sensors}, **settings}
    return Tracker(settings, compiled=False)


def stamps_of(times):
    return [START + round(t * 1e9) for t in times]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


@pytest.fixture(params=["orjson", "repr"])
def either_formatter(request, monkeypatch):
    monkeypatch.setattr(table_writer, "_BLOCK", 7)
    if request.param == "repr":
        monkeypatch.setattr(table_writer, "orjson", None)


def test_every_cell_reads_back_exactly(tmp_path, either_formatter):
    times = np.arange(30) / 10
    track = tracker().run(times, 5 + np.random.default_rng(1).normal(0, 0.1, (30, 2)))
    stamps = np.array(stamps_of(times))
    with TableWriter(tmp_path / "out.csv") as writer:
        for part in (slice(0, 20), slice(20, 20), slice(20, 30)):
            writer.write(stamps[part], track[part])
    header, *rows = rows_of(tmp_path / "out.csv")
    assert ",".join(header) == (
        "t,sensor,status,x,y,vx,vy,cov_x_x,cov_x_y,cov_x_vx,cov_x_vy,cov_y_y,cov_y_vx,cov_y_vy,"
        "cov_vx_vx,cov_vx_vy,cov_vy_vy,gain,gain_variance"
    )
    assert rows[0][:3] == ["1700000000.000000001", "default", "started"]
    for row, estimate in zip(rows, track, strict=True):
        upper = [estimate.covariance[i, j] for i in range(4) for j in range(i, 4)]
        expected = [*estimate.state, *upper, estimate.gain, estimate.gain_variance]
        np.testing.assert_array_equal([float(cell or "nan") for cell in row[3:]], expected)


def test_rows_from_before_the_dimensions_are_known_get_every_column(tmp_path):
    source = tracker("a\nb")
    faulty = source.process([Measurement(0.0, (), "a\nb", fault=Status.UNREADABLE)])
    with TableWriter(tmp_path / "out.csv") as writer:
        writer.write([None], faulty)
        writer.write([-1], source.process([Measurement(0.0, (2.0,), "a\nb")]))
    header, first, second = rows_of(tmp_path / "out.csv")
    assert len(header) == len(first) == len(second) == 10
    assert first[:8] == ["", "a\nb", "unreadable", *[""] * 5]
    assert second[:3] == ["-0.000000001", "a\nb", "started"]
    assert float(second[3]) == pytest.approx(2.0)


def test_a_table_without_rows_has_its_header(tmp_path):
    with TableWriter(tmp_path / "out.csv"):
        pass
    assert rows_of(tmp_path / "out.csv") == [["t", "sensor", "status", "gain", "gain_variance"]]


def test_names_stay_text(tmp_path):
    harmless = ["/camera", 'a,"b"', "x;y", "null", "nan", "a],[b", "caméra", " padded "]
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1"]
    names = harmless + formulas
    track = tracker(*names).process([Measurement(0.0, (1.0,), name) for name in names])
    with TableWriter(tmp_path / "out.csv") as writer:
        writer.write([0] * len(names), track)
    cells = [row[1] for row in rows_of(tmp_path / "out.csv")[1:]]
    assert cells == harmless + [f"'{name}" for name in formulas]


def test_any_float_and_stamp_survive_writing_and_reading(tmp_path, either_formatter):
    random = np.random.default_rng(2)
    values = np.frombuffer(random.bytes(8 * 500), float)
    values = np.append(values[np.isfinite(values)], [np.inf, -np.inf, 5e-324, -0.0, 1.125])
    stamps = random.integers(-(2**62), 2**62, len(values))
    columns = {"x": values, "note": ["a, b"] * len(values), "y": values[::-1]}
    write_table(tmp_path / "out.csv", stamps, columns)
    with TableReader(tmp_path / "out.csv") as table:
        _, times, numbers, problems = zip(*table, strict=True)
    assert list(times) == stamps.tolist()
    assert np.array(numbers).tobytes() == np.column_stack((values, values[::-1])).tobytes()
    assert not any(problems)


@pytest.fixture
def trajectory(tmp_path, monkeypatch):
    """A track with a faulty start and a repeated, a late and a wild stamp, as a TUM file."""
    monkeypatch.setattr(table_writer, "_HELD_POSES", 1)
    times = [0.0, 0.1, 0.2, 0.2, 0.15, 1e8, 0.3]
    values = np.full((7, 2), 5.0) + np.arange(7)[:, None] / 100
    values[0] = np.nan
    track = tracker(dimensions=2).run(times, values)
    with TumWriter(tmp_path / "out.tum") as writer:
        for part in (slice(0, 3), slice(3, 7)):
            writer.write(stamps_of(times)[part], track[part])
    return tmp_path / "out.tum", [[*track.state[n, :2], 0.0] for n in (1, 4, 3, 6, 5)]


def test_tum_has_one_pose_for_each_stamp_in_order(trajectory):
    path, positions = trajectory
    with TableReader(path) as table:
        _, stamps, found, _ = zip(*table, strict=True)
    assert list(stamps) == stamps_of([0.1, 0.15, 0.2, 0.3, 1e8])
    assert np.array(found).tolist() == positions


def test_evo_reads_the_tum_file(trajectory, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    evo = pytest.importorskip("evo.tools.file_interface")
    path, positions = trajectory
    read = evo.read_tum_trajectory_file(path)
    assert read.check()[0]
    assert read.positions_xyz.tolist() == positions
