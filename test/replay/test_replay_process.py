"""The command as a process: signals, pipes, a full disk and missing packages."""

import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest
from replay_support import (
    ROOT,
    Result,
    assert_same,
    finish,
    in_order,
    point,
    start,
    walk,
    write_bag,
    write_table,
)
from rosbags.highlevel import AnyReader

from mtkf_ros.cli import COMMANDS
from mtkf_ros.nodes.process import THREAD_VARIABLES
from mtkf_ros.replay import progress, run
from mtkf_ros.runtime import tracks_for


@pytest.fixture(scope="module")
def long_table(tmp_path_factory):
    times, _, fixes = walk(50_000, step=0.001)
    return write_table(tmp_path_factory.mktemp("long") / "long.csv", times, fixes)


@pytest.fixture
def table(tmp_path):
    times, _, fixes = walk(50)
    return write_table(tmp_path / "in.csv", times, fixes)


def test_python_dash_m_prints_the_version():
    done = subprocess.run(
        [sys.executable, "-m", "mtkf_ros", "--version"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout == f"mtkf {ElementTree.parse(ROOT / 'package.xml').findtext('version')}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(mtkf, command):
    assert f"usage: mtkf {command}" in mtkf(command, "--help").out


@pytest.mark.parametrize("args", [[], ["play"], ["replay"], ["replay", "a.csv", "--start=nan"]])
def test_a_wrong_call_shows_the_usage(mtkf, args):
    assert "usage: mtkf" in mtkf(*args, status=2).err


@pytest.mark.parametrize(
    ("signals", "name"),
    [([signal.SIGINT], "out.csv"), ([signal.SIGINT] * 2, "out.csv"), ([signal.SIGTERM], "out")],
)
def test_a_signal_leaves_a_readable_output_that_is_marked_partial(
    long_table, tmp_path, signals, name
):
    process = start("replay", long_table, "--set=filter=kalman", "--output", name, cwd=tmp_path)
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        if any(file.stat().st_size > 10_000 for file in tmp_path.rglob("*") if file.is_file()):
            break
        time.sleep(0.01)
    for number in signals:
        process.send_signal(number)
    result = finish(process)
    (kept,) = tmp_path.iterdir()
    assert (result.status, kept.name) == (128 + signals[0], name.replace("out", "out.partial"))
    if kept.is_dir():
        with AnyReader([kept]) as reader:
            count = sum(link.topic == "/mtkf/estimate" for link, _, _ in reader.messages())
    else:
        count = len([float(cell) for cell in Result(0, "", "", kept)["cov_vy_vy"]])
    assert f"the first {count:,} rows are in {kept.name}" in result.err


def test_a_signal_during_start_up_ends_it_quietly(table):
    prelude = (
        "import os, signal\n"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'numpy.linalg' "
        "and os.kill(os.getpid(), signal.SIGINT))"
    )
    result = finish(start("replay", table, prelude=prelude))
    assert (result.status, result.err) == (130, "mtkf: interrupted\n")


def test_a_closed_pipe_costs_neither_a_traceback_nor_the_output(table, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    process = start("replay", table, "--output=out.csv", cwd=tmp_path, stdout=writing)
    os.close(writing)
    result = finish(process)
    assert result.status == 128 + signal.SIGPIPE and "Exception" not in result.err
    assert len(Result(0, "", "", tmp_path / "out.csv").rows) == 50


@pytest.mark.parametrize("name", ["out.csv", "out"])
def test_a_disk_that_fills_leaves_no_output(table, tmp_path, name):
    prelude = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4000, 4000))"
    prelude += "; sys.dont_write_bytecode = True"
    result = finish(start("replay", table, "--output", name, prelude=prelude, cwd=tmp_path))
    assert result.status == 2 and f"{name} could not be written" in result.err
    assert list(tmp_path.iterdir()) == [table]


@pytest.mark.parametrize(("given", "seen"), [({}, "1"), ({"OMP_NUM_THREADS": "3"}, "None")])
def test_blas_gets_one_thread_unless_the_user_says_otherwise(given, seen):
    prelude = (
        "import os\n"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'numpy' "
        "and print(os.environ.get('OPENBLAS_NUM_THREADS')))"
    )
    env = {**dict.fromkeys(THREAD_VARIABLES), **given}
    assert finish(start("replay", "--help", prelude=prelude, env=env)).out.splitlines()[0] == seen


def test_with_apt_packages_alone_tables_work_and_bags_name_what_to_install(table, tmp_path):
    absent = ["rosbags", "numba", "orjson", "tqdm", "matplotlib"]
    prelude = f"sys.modules.update(dict.fromkeys({absent}))"
    assert finish(start("replay", table, "--output=-", prelude=prelude)).out.count("\n") == 51
    bag = write_bag(tmp_path / "bag", in_order([point(1, (1,))]))
    result = finish(start("replay", bag, prelude=prelude))
    assert result.status == 2 and "pip install 'rosbags" in result.err


def test_progress_shows_on_a_terminal(long_table):
    import pty
    import termios

    ours, theirs = pty.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(theirs, (24, 100))
    process = start("replay", long_table, "--set=filter=kalman", stderr=theirs)
    os.close(theirs)
    shown = b""
    try:
        while b"measurements" not in shown:
            shown += os.read(ours, 1000)
    finally:
        process.kill()
        process.communicate()
        os.close(ours)
    assert b"long.csv:" in shown and b"%|" in shown


def test_the_table_can_be_piped_to_a_reader_that_stops_early(long_table):
    process = start("replay", long_table, "--set=filter=kalman", "--output", "-")
    assert process.stdout.readline().startswith("t,sensor,status,x,y")
    process.stdout.close()
    assert process.wait(120) == 128 + signal.SIGPIPE
    with process.stderr:
        assert "Error" not in process.stderr.read()


def test_a_table_can_come_from_standard_input(replay, table, tmp_path):
    process = start("replay", "-", "--output=piped.csv", cwd=tmp_path, stdin=subprocess.PIPE)
    assert "50 used" in process.communicate(table.read_text(), 120)[0]
    assert_same(Result(0, "", "", tmp_path / "piped.csv").numbers(), replay(table).numbers())


@pytest.mark.parametrize(("limit", "compiled"), [(7000, True), (9000, False)])
def test_only_a_long_recording_waits_for_a_first_compilation(
    mtkf, tmp_path, monkeypatch, limit, compiled
):
    asked = []

    def tracks(settings, compiled):
        asked.append(compiled)
        return tracks_for(settings, compiled=False)

    monkeypatch.setattr(run, "tracks_for", tracks)
    monkeypatch.setattr(run, "WORTH_COMPILING", limit)
    monkeypatch.setattr(run, "available", lambda: True)
    monkeypatch.setattr(run, "is_cached", lambda name: False)
    times, _, fixes = walk(8000)
    mtkf(
        "replay", write_table(tmp_path / "a.csv", times, fixes), "--duration=1", "--set=filter=mtg"
    )
    assert asked == [compiled]


def test_progress_comes_in_lines_elsewhere(mtkf, table, monkeypatch):
    monkeypatch.setattr(progress, "LINE_PERIOD", 0.0)
    monkeypatch.setattr(run, "BATCH", 20)
    source = write_bag("bag", in_order([point(1 + k, (1,)) for k in range(50)]))
    assert "bag: 40%, 20 measurements\n" in mtkf("replay", source).err
    assert "in.csv: 100%, 50 measurements\n" in mtkf("replay", table).err
