"""Signals, threads, missing packages and compilation."""

import os
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest
from graph import fix

from mtkf_core import Tracker, compiled
from mtkf_ros.nodes.process import THREAD_VARIABLES
from mtkf_ros.output.messages import ESTIMATE

CONFIG = Path(__file__).parents[2] / "config"
RELEASED_BAG = Path(__file__).parents[1] / "promises" / "0.1.0" / "paper_bag"
PLAIN = {"filter": "kalman", "sensors": {"default": {"reliability": "reliable"}}}
SIGNALS = {
    "SIGINT": [signal.SIGINT],
    "SIGINT again and again": [signal.SIGINT] * 100,
    "SIGTERM": [signal.SIGTERM],
}


def at_start(folder, code):
    """The environment in which a Python process runs `code` before anything else."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": f"{folder}:{os.environ['PYTHONPATH']}"}


def stop(graph, process, signals):
    for number in signals:
        process.child.send_signal(number)
        graph.idle(0.005)
        if process.child.poll() is not None:
            break
    return process.wait()


@pytest.mark.parametrize("signals", SIGNALS.values(), ids=SIGNALS)
def test_signals_end_both_nodes_cleanly_loaded_or_idle(graph, signals):
    estimates = graph.listen(ESTIMATE, "/mtkf/estimate")
    # Later signals meet Python's own shutdown, which a fork does not go through.
    run = partial(graph.run, fresh=len(signals) > 1)
    tracker = run("tracker_node", "--ros-args", "--params-file", CONFIG / "paper.yaml")
    simulator = run("simulator_node", "--ros-args", "-p", "speed:=2000")
    idle = run("tracker_node", "--ros-args", "-r", "__node:=idle")
    graph.until(lambda: len(estimates) > 20 and "reading" in idle.log)
    assert [stop(graph, process, signals) for process in (tracker, simulator, idle)] == [0, 0, 0]


def test_a_signal_during_the_start_ends_it_cleanly(graph):
    interrupt_at_numpy = (
        "import signal, sys\n"
        "def hook(event, details):\n"
        "    if event == 'import' and details[0] == 'numpy':\n"
        "        print('interrupting', flush=True)\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(hook)\n"
    )
    process = graph.run("tracker_node", **at_start(graph.folder, interrupt_at_numpy))
    assert process.wait() == 0
    assert "interrupting" in process.log


@pytest.mark.parametrize(
    ("given", "seen"), [({}, "1 1"), ({"OMP_NUM_THREADS": "2"}, "None 2")], ids=["default", "given"]
)
def test_blas_gets_one_thread_unless_the_user_says_otherwise(graph, given, seen):
    report_at_numpy = (
        "import os, sys\n"
        "def hook(event, details):\n"
        "    if event == 'import' and details[0] == 'numpy':\n"
        "        names = 'OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS'\n"
        "        print(*map(os.environ.get, names), flush=True)\n"
        "        os._exit(0)\n"
        "sys.addaudithook(hook)\n"
    )
    environment = {**dict.fromkeys(THREAD_VARIABLES), **given}
    for program in "tracker_node", "simulator_node":
        process = graph.run(program, **environment, **at_start(graph.folder, report_at_numpy))
        assert (process.wait(), process.log.strip()) == (0, seen)


def test_apt_packages_suffice_for_the_nodes_and_replay_names_what_it_lacks(graph, start):
    absent = "rosbags", "numba", "llvmlite", "orjson", "tqdm", "matplotlib", "ruamel"
    stock = at_start(graph.folder, f"import sys; sys.modules.update(dict.fromkeys({absent}))")
    stock["MTKF_NUMBA"] = None
    node = start(None, "--params-file", CONFIG / "cameras.yaml", **stock)
    graph.run("simulator_node", "--ros-args", "-p", "scenario:=cameras", "-p", "speed:=5", **stock)
    node.await_count(node.estimates, 10)
    assert node.status("track")["compiled"] == "false"

    replay = graph.run("mtkf", "replay", RELEASED_BAG, **stock)
    assert replay.wait() == 2
    assert "install" in replay.log and "rosbags" in replay.log


def test_messages_are_built_only_for_topics_with_a_subscriber(graph, start):
    say_what_is_built = (
        "import sys\n"
        "def note(frame, event, _):\n"
        "    code = frame.f_code\n"
        "    if event == 'call' and code.co_filename.endswith('messages.py'):\n"
        "        print('built', code.co_name, flush=True)\n"
        "import gc\n"
        "gc.freeze = lambda: sys.setprofile(note)\n"  # once the node has started, which is quicker
    )
    node = start(PLAIN, **at_start(graph.folder, say_what_is_built))
    node.send(fix(1, 1, 1), fix(2, 1, 1))
    assert node.process.log.count("built estimate") == 2
    assert "built odometry" not in node.process.log and "built transform" not in node.process.log


def test_a_cold_cache_is_filled_on_the_side(graph, start):
    if not compiled.is_cached("kalman"):
        pytest.skip("needs Numba, and its cache filled by `python -m mtkf_core.compiled`")
    # Compiling takes a minute, so the node's child is held until the test has copied the result in.
    cache, go = graph.folder / "cache", graph.folder / "go"
    hold_the_compiler = (
        "import os, sys, time\n"
        f"while 'mtkf_core.compiled' in sys.orig_argv and not os.path.exists({str(go)!r}):\n"
        "    time.sleep(0.05)\n"
    )
    cold = {"MTKF_NUMBA": None, "NUMBA_CACHE_DIR": cache}
    cold.update(at_start(graph.folder, hold_the_compiler))
    stopped_early = start(PLAIN, "-r", "__node:=early", name="/early", **cold).process
    stopped_early.child.terminate()
    assert stopped_early.wait() == 0
    assert stopped_early.group_is_gone()

    node = start(PLAIN, **cold)
    assert node.send(fix(1, 1, 1)) == ["started"]
    assert node.status("track")["compiled"] == "false"
    assert not list(cache.rglob("*.nbc"))

    (folder,) = cache.iterdir()
    for file in Path(compiled.__file__).parent.glob("__pycache__/*.nb[ci]"):
        shutil.copy(file, folder)
    go.touch()
    node.await_status("track", compiled="true")
    assert node.send(fix(2, 1.5, 1)) == ["fused"]
    expected = Tracker(PLAIN, compiled=False).run([1, 2], [[1, 1], [1.5, 1]]).state[-1]
    assert list(node.await_count(node.estimates, 2).state) == pytest.approx(expected, abs=1e-9)
    assert "happens once" not in node.process.log  # what the node would say if it compiled itself
