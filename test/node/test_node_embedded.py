"""The node in other people's programs, under rclpy's own executors."""

import re
import sys
from pathlib import Path

import pytest
from graph import fix, messages, ns
from rclpy.parameter import Parameter

from mtkf_core import Settings, SettingsError, Tracker
from mtkf_ros.input.conversion import FADING, POINT
from mtkf_ros.output.messages import ESTIMATE

PLAIN = {"filter": "kalman", "sensors": {"default": {"reliability": "reliable"}}}

UNTIL_CTRL_C = """
import sys, rclpy
try:
    exec(sys.argv.pop())
except KeyboardInterrupt:
    pass
except Exception:  # a signal ends a spin with one of several errors
    if rclpy.ok():
        raise
"""
SHARED = f"""
import contextlib, threading, time, rclpy
from rclpy.executors import MultiThreadedExecutor
from mtkf_ros.nodes.embedded import MtkfNode

rclpy.init()
nodes = [MtkfNode({PLAIN}, name) for name in ("left", "right")]
executor = MultiThreadedExecutor(4)
for node in *nodes, rclpy.create_node("own"):
    executor.add_node(node)

def meddle():
    with contextlib.suppress(Exception):  # as the program ends
        while True:
            nodes[0].set_parameters([rclpy.Parameter("track_timeout", value=50.0)])
            time.sleep(0.01)

threading.Thread(target=meddle, daemon=True).start()
executor.spin()
"""
BOTH_NODES = """
import sys, rclpy
from mtkf_ros.nodes import simulator_node, tracker_node

tracker = tracker_node.create(sys.argv)
simulator = simulator_node.SimulatorNode(rclpy.create_node("simulator"), "paper", 0, 0, 0.0, True)
rclpy.get_global_executor().add_node(simulator.node)
rclpy.spin(tracker.node)
"""
# The executor has already bound the name that it uses, so only the node's own loop is affected.
CHANGED_RCLPY = """
import sys, types
from mtkf_ros.nodes import loop, process

loop.rcl = types.SimpleNamespace()
sys.exit(process.run("mtkf_ros.nodes.tracker_node"))
"""


def run_program(graph, code):
    return graph.run(sys.executable, "-c", UNTIL_CTRL_C, code)


def test_the_manuals_program_finds_its_sensors_type_and_tracks(graph):
    manual = "".join(page.read_text() for page in Path(__file__).parents[2].glob("docs/*.md"))
    (code,) = (code for code in re.findall(r"```python\n(.*?)```", manual, re.S) if "spin" in code)
    estimates = graph.listen(ESTIMATE, "/ball/mtkf/estimate")
    process = run_program(graph, code)
    camera, times = graph.publisher(POINT, "/camera/target"), iter(range(1, 10**6))
    graph.until(
        lambda: estimates,
        each=lambda: camera.publish(messages.point(ns(next(times) / 50), "world", [1, 2, 3])),
    )
    assert list(estimates[0].state[:3]) == pytest.approx([1, 2, 3], rel=0.01)
    assert "reading /camera/target" in process.log


def test_two_trackers_share_threads_and_lose_nothing(graph):
    heard = {name: graph.listen(ESTIMATE, f"/{name}/estimate") for name in ("left", "right")}
    reports = graph.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    run_program(graph, SHARED)
    graph.until(lambda: {report.status[0].hardware_id for report in reports} == set(heard))
    inputs = [graph.publisher(FADING, f"/{name}/measurement") for name in heard]
    times, fixes = range(1, 41), [[t, t % 3] for t in range(1, 41)]
    for t, z in zip(times, fixes, strict=True):
        for publisher in inputs:
            publisher.publish(fix(t, *z))
    graph.until(lambda: all(len(estimates) == len(times) for estimates in heard.values()))
    expected = Tracker(PLAIN, compiled=False).run(times, fixes).state[-1]
    for estimates in heard.values():
        assert list(estimates[-1].state) == pytest.approx(expected, abs=1e-9)


def test_what_the_executables_create_also_runs_under_spin(graph):
    estimates = graph.listen(ESTIMATE, "/mtkf/estimate")
    run_program(graph, BOTH_NODES)
    graph.until(lambda: len(estimates) > 3, "estimates")
    assert estimates[-1].status == estimates[-1].TRACKING


def test_the_executor_takes_over_where_rclpy_differs(graph):
    estimates = graph.listen(ESTIMATE, "/mtkf/estimate")
    process = graph.run(sys.executable, "-c", CHANGED_RCLPY)
    graph.run("simulator_node")
    graph.until(lambda: estimates, "an estimate")
    assert "using rclpy's executor" in process.log
    process.press_ctrl_c()
    assert process.wait() == 0


@pytest.mark.parametrize("make", [dict, Settings.from_dict])
def test_parameters_override_settings_and_a_bad_one_leaves_no_node(graph, make, monkeypatch):
    from mtkf_ros.nodes.embedded import MtkfNode

    def create(name, value):
        overrides = [Parameter(name, value=value)]
        settings = make({"filter": "kalman", "sensors": {"eye": {"depth": 7, "topic": "/a"}}})
        return MtkfNode(settings, context=graph.node.context, parameter_overrides=overrides)

    monkeypatch.setenv("MTKF_NUMBA", "0")
    node = create("sensors.eye.depth", 9)
    names = "filter", "sensors.eye.depth", "sensors.eye.topic"
    assert [found.value for found in node.get_parameters(names)] == ["kalman", 9, "/a"]
    node.destroy_node()
    with pytest.raises(SettingsError, match="frequency") as refusal:
        create("frequenzy", 1.0)
    graph.until(lambda: graph.node.get_node_names() == ["probe"], f"no node after {refusal}")
