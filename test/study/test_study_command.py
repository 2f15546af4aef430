"""`mtkf study` as a user runs it."""

import contextlib
import csv
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from mtkf_core import Tracker, metrics, simulation
from mtkf_core.baselines import Result
from mtkf_ros.cli import main
from mtkf_ros.study import filters, plan, scores, tables

ROOT = Path(__file__).resolve().parents[2]
RUNS, STEPS, SEED = 4, 20, 7
SMALL = ["--runs", str(RUNS), "--steps", str(STEPS), "--seed", str(SEED)]
FIGURES = ["forgetting.png", "iterations.png", "rmse.png", "srnfn.png"]
VANDAL = """
import numpy as np
from mtkf_core import Tracker, simulation

def tracked(problem, measurements):
    return Tracker(simulation.paper().settings).run(range(len(measurements)), measurements)

def zeros(problem, measurements):
    measurements[:] = problem.F[:] = 0.0
    return np.zeros((len(measurements), 4))

def diverges(problem, measurements):
    return np.full((len(measurements), 4), np.nan), np.zeros((len(measurements), 4, 4))
"""


def start(folder, *arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "mtkf_ros", "study", *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def examples():
    manual = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    return re.findall(r"```python\n(.*?)```", manual, re.DOTALL)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A small study over an earlier one, with the manual's example and some unruly filters."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "mine.py").write_text(examples()[0])
    (folder / "_a|$^$.py").write_text(VANDAL)
    output = folder / "mtkf_study"
    output.mkdir()
    (output / "tables.md").write_text("earlier")
    (output / "notes.txt").write_text("mine")
    own = [
        "mine.py:fixed_sigma",
        *(f"_a|$^$.py:{name}" for name in ("tracked", "zeros", "diverges")),
    ]
    process = start(folder, *SMALL, "--force", *(f"--compare={name}" for name in own))
    printed, progress = process.communicate()
    assert process.returncode == 0, progress
    return output, printed, progress


@pytest.fixture
def compared(study):
    rows = read(study[0] / "averages.csv")
    return {row["filter"]: row for row in rows if row["table"] == "comparison"}


def test_it_writes_tables_numbers_and_figures(study):
    output, printed, progress = study
    written = {"averages.csv", "over_time.csv", "tables.md", *FIGURES}
    assert {path.name for path in output.iterdir()} == written | {"notes.txt"}
    assert (output / "tables.md").read_text(encoding="utf-8") in printed
    assert "100%" in progress
    assert "Warning" not in progress
    for name in FIGURES:
        assert imread(output / name).std() > 0.05
    for name in [*plan.COMPARED, "Algorithm 1 as printed", "Algorithm 2 as printed"]:
        assert f"| {name} " in printed


def test_a_row_is_what_a_tracker_gives_on_those_seeds(compared):
    runs = [simulation.paper((SEED, run), STEPS) for run in range(RUNS)]
    tracks = [Tracker(run.settings).run(run.times, run.measurements) for run in runs]
    state, P, noise = (
        np.concatenate([getattr(track, name) for track in tracks])
        for name in ("state", "covariance", "noise_covariance")
    )
    truth = np.concatenate([run.truth for run in runs])
    sigma = np.tile(runs[0].gain_variances, RUNS)
    true_noise = np.einsum("k,ki,kj->kij", sigma, truth[:, :2], truth[:, :2])
    expected = {
        "position_armse": metrics.armse(state[:, :2], truth[:, :2]),
        "velocity_armse": metrics.armse(state[:, 2:], truth[:, 2:]),
        "nees": metrics.nees(state, P, truth).mean(),
        "asrnfn": metrics.srnfn(noise, true_noise + simulation.PAPER_ADDITIVE_COVARIANCE),
    }
    row = compared["mtg"]
    for name, value in expected.items():
        assert float(row[name]) == pytest.approx(value)
        assert float(row[f"{name}_low"]) < value < float(row[f"{name}_high"])


def test_the_figures_numbers_agree_with_the_tables(study, compared):
    armse = float(compared["student_t"]["position_armse"])
    curve = [row for row in read(study[0] / "over_time.csv") if row["filter"] == "student_t"]
    assert np.sqrt(np.mean([float(row["position_rmse"]) ** 2 for row in curve])) == pytest.approx(
        armse
    )
    swept = {
        (row["table"], float(row["swept_value"])): float(row["position_armse"])
        for row in read(study[0] / "averages.csv")
        if row["filter"] == "student_t" and row["swept_value"]
    }
    assert [value for table, value in swept if table == "max_iterations"] == list(range(1, 21))
    assert swept["max_iterations", 20] == armse != swept["max_iterations", 1]
    assert swept["forgetting_factor", 0.8] == armse != swept["forgetting_factor", 0.98]


def test_own_filters_are_scored_like_the_others(study, compared):
    assert float(compared["mine:fixed_sigma"]["position_to_oracle"]) == pytest.approx(1.0, abs=0.01)
    assert compared["_a|$^$:tracked"]["asrnfn"] == compared["mtg"]["asrnfn"]
    assert compared["_a|$^$:zeros"]["nees"] == ""
    diverged = compared["_a|$^$:diverges"]
    assert diverged["position_armse"] == diverged["nees"] == "inf"
    assert r"| \_a\|\$^\$:zeros " in study[1]


def test_the_manuals_bounds_hold_for_its_tracker():
    names = {}
    exec(examples()[1], names)
    limits, track = names["limits"], names["tracker"].run(np.arange(50.0), np.zeros((50, 2)))
    values = np.linalg.eigvalsh(track.covariance[5:])
    assert 0.0 < limits.lower < values.min() < values.max() < limits.upper < np.inf


def in_process(rows, seed, runs, steps):
    return scores.study(rows, seed, runs, steps, lambda run, jobs: [run(job) for job in jobs])


def test_runs_beyond_one_batch_are_new_runs():
    rows = [plan.Row(plan.OPTIONS, plan.RAW, filters.raw)]
    runs = [simulation.paper((3, run), 5) for run in range(scores.BATCH + 30)]
    expected = metrics.armse([r.measurements / 5.5 for r in runs], [r.truth[:, :2] for r in runs])
    (score,) = in_process(rows, 3, len(runs), 5)
    assert score.averages["position"].value == pytest.approx(expected)
    assert np.sqrt(np.mean(score.over_time["position"] ** 2)) == pytest.approx(expected)


def test_an_interval_has_the_width_that_theory_gives():
    generator = np.random.default_rng(0)

    def noisy(draws):  # each run's NEES is one draw of χ² with 4 degrees, whose variance is 8
        state = draws.truth + generator.standard_normal((len(draws.truth), 1, 4))
        return Result(state, np.tile(np.eye(4), (*state.shape[:2], 1, 1)))

    (score,) = in_process([plan.Row(plan.OPTIONS, "noisy", noisy)], 0, 400, 2)
    nees = score.averages["nees"]
    assert nees.low < 4.0 < nees.high
    assert (nees.high - nees.low) / 2.0 == pytest.approx(1.96 * np.sqrt(8.0 / 400), rel=0.15)


def test_one_run_has_no_interval():
    (score,) = in_process([plan.Row(plan.OPTIONS, plan.RAW, filters.raw)], 0, 1, 5)
    assert re.fullmatch(r"[\d.]+", tables.cell(score.averages["position"]))


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ((288.3, 270.0, 310.0), "288 +- 20"),
        ((1.077, 1.05, 1.11), "1.08 +- 0.03"),
        ((3.58e7, 3e7, 4.2e7), "3.6e7 +- 6e6"),
        ((2.3e-3, 2e-3, 2.6e-3), "2.3e-3 +- 3e-4"),
        ((4.4e11,), "4.4e11"),
        ((0.0, 0.0, 0.0), "0.00"),
    ],
)
def test_a_cell(interval, text):
    assert tables.cell(scores.Interval(*interval)) == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--runs", "0"], "--runs: needs a whole number from 1"),
        (["--seed", "-1"], "--seed: needs a whole number from 0"),
        (["--steps", "many"], "--steps: needs a whole number"),
        (["--output", "."], "rmse.png exists"),
        (["--output", "rmse.png"], "cannot be the output folder"),
        (["--compare", "own.py"], "needs FILE.py:FUNCTION"),
        (["--compare", "absent.py:run"], "there is no file"),
        (["--compare", "own.py:absent"], "has no function absent"),
        (["--compare", "own.py:short"] * 2, "names two filters"),
        (["--compare", "own.py:short"], "returned states shaped (20, 2), not (20, 4)"),
        (["--compare", "own.py:fails"], "own.py, line 2: ZeroDivisionError"),
        (["--compare", "own.py:nothing"], "must return states"),
        (["--compare", "broken.py:run"], "SyntaxError"),
    ],
)
def test_a_wrong_call_names_the_cause_and_changes_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    files = {
        "rmse.png": "precious",
        "broken.py": "def run(:",
        "own.py": "short = lambda p, z: z\nfails = lambda p, z: 1 / 0\nnothing = lambda p, z: None",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["study", *SMALL, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


# Stands for a long job: it tells the test the id of the worker that it is in, and waits.
WAITER = """
import multiprocessing, os, pathlib, time
import numpy as np

def wait(problem, measurements):
    if multiprocessing.parent_process():
        pathlib.Path(f"{os.getpid()}.worker").touch()
        time.sleep(600)
    return np.zeros((len(measurements), 4))
"""


@pytest.mark.parametrize(
    ("victim", "number", "status", "message"),
    [
        ("group", signal.SIGINT, 130, "mtkf: interrupted"),
        ("worker", signal.SIGKILL, 2, "a worker process ended"),
    ],
)
def test_it_stops_cleanly(victim, number, status, message, tmp_path):
    (tmp_path / "waiter.py").write_text(WAITER)
    process = start(tmp_path, *SMALL, "--compare", "waiter.py:wait", "--output", "new/folder")
    try:
        while not (workers := list(tmp_path.glob("*.worker"))):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        os.kill(-process.pid if victim == "group" else int(workers[0].stem), number)
        # This returns only when every process that inherited the pipes has ended.
        printed, errors = process.communicate(timeout=120)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, printed) == (status, "")
    assert message in errors
    assert "Traceback" not in errors
    assert "Warning" not in errors
    assert not (tmp_path / "new").exists()
