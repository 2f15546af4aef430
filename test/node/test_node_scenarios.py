"""The simulator, the demo and the launch file."""

import math
import os
import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from graph import seconds

from mtkf_core.simulation import simulate
from mtkf_ros.input.conversion import FADING, POINT, POSE
from mtkf_ros.output.messages import ESTIMATE

ROOT = Path(__file__).parents[2]
LAUNCH = "ros2", "launch", "mtkf_ros", "tracking.launch.py"

needs_ros2 = pytest.mark.skipif(shutil.which("ros2") is None, reason="ros2 is not on the PATH")
# Anywhere else, as under colcon test, the script would first download an environment.
needs_scripts = pytest.mark.skipif("MTKF_ENV" not in os.environ, reason="run scripts/test")


def test_the_simulator_publishes_its_seeds_run_and_then_repeats_it(graph):
    clock = graph.listen("rosgraph_msgs/msg/Clock", "/clock")
    truth, measured = graph.listen(POINT, "/truth"), graph.listen(FADING, "/mtkf/measurement")
    given = "seed:=3", "steps:=20", "speed:=20", "use_sim_time:=true"
    graph.run("simulator_node", "--ros-args", *(word for item in given for word in ("-p", item)))
    graph.until(lambda: len(measured) >= 40 and len(truth) >= 40)

    run = simulate("paper", 3, 20)
    np.testing.assert_array_equal([item.z for item in measured[:40]], [*run.measurements] * 2)
    np.testing.assert_array_equal([item.point.x for item in truth[:20]], run.truth[:, 0])
    gaps = np.diff([seconds(item) for item in measured[:21]])
    assert gaps == pytest.approx([1] * 19 + [11], abs=1e-6)
    graph.until(lambda: clock[-1].clock.sec >= measured[39].header.stamp.sec, "/clock to follow")


@pytest.mark.skipif(find_spec("vision_msgs") is not None, reason="vision_msgs is installed")
def test_the_simulator_names_the_package_that_boxes_need(graph):
    process = graph.run("simulator_node", "--ros-args", "-p", "scenario:=boxes")
    assert process.wait() == 2
    assert "ros-$ROS_DISTRO-vision-msgs" in process.log


@needs_scripts
@pytest.mark.parametrize(
    ("scenario", "bound"),
    [("paper", 200), ("cameras", 0.5), ("anchors", 1.0), ("crowd", 0.5), ("dock", 0.5)],
)
def test_the_demo_shows_the_node_tracking(graph, scenario, bound):
    demo = graph.run(ROOT / "scripts/demo", "--duration", 2, "--scenario", scenario)
    assert demo.wait() == 0, demo.log
    assert "gain variance" in demo.log
    count, error = re.search(r"(\d+) estimates, mean position error ([\d.]+) m", demo.log).groups()
    assert int(count) > 1 and 0 < float(error) < bound
    assert demo.group_is_gone()


@needs_scripts
def test_ctrl_c_ends_the_demo_and_its_nodes(graph):
    demo = graph.run(ROOT / "scripts/demo", "--duration", "inf")
    graph.until(lambda: "gain variance" in demo.log)
    demo.press_ctrl_c()
    assert demo.wait() == 0
    assert demo.group_is_gone()


def end(launch, nodes):
    launch.press_ctrl_c()
    assert launch.wait() == 0
    assert launch.log.count("process has finished cleanly") == nodes, launch.log


@needs_ros2
def test_launch_with_defaults(graph):
    launch = graph.run(*LAUNCH)
    echo = graph.run("ros2", "topic", "echo", "--no-daemon", "--once", "/mtkf/estimate", ESTIMATE)
    assert echo.wait() == 0
    assert "state:" in echo.log and "frame_id: world" in echo.log
    end(launch, nodes=2)
    assert "filter=mtg" in launch.log


@needs_ros2
def test_launch_with_the_simulators_arguments(graph):
    truth, estimates = graph.listen(POINT, "/a/truth"), graph.listen(ESTIMATE, "/a/mtkf/estimate")
    arguments = "scenario:=cameras filter:=student_t namespace:=a seed:=4 use_sim_time:=true"
    launch = graph.run(*LAUNCH, *arguments.split())
    estimate = graph.until(lambda: len(estimates) > 20 and estimates[20])
    (point,) = graph.until(lambda: [item.point for item in truth if item.header == estimate.header])
    assert math.dist(estimate.state[:2], (point.x, point.y)) < 1.5
    assert graph.node.count_publishers("/clock") == graph.node.count_subscribers("/clock") - 1 == 1
    end(launch, nodes=2)
    assert "filter=student_t" in launch.log and "cameras, seed 4" in launch.log


@needs_ros2
def test_launch_in_a_robots_namespace_with_its_own_tf(graph):
    poses = graph.listen(POSE, "/robot/detected_dock_pose")
    arguments = "scenario:=dock namespace:=robot namespaced_tf:=true pose_topic:=detected_dock_pose"
    launch = graph.run(*LAUNCH, *arguments.split())
    graph.until(lambda: len(poses) > 5, "poses")
    assert poses[-1].header.frame_id == "world"
    assert graph.node.count_subscribers("/robot/tf") == 1
    assert graph.node.count_subscribers("/tf") == graph.node.count_publishers("/tf") == 0
    end(launch, nodes=2)


@needs_ros2
def test_launch_tracks_a_tag_from_its_ranges(graph):
    truth, estimates = graph.listen(POINT, "/truth"), graph.listen(ESTIMATE, "/mtkf/estimate")
    launch = graph.run(*LAUNCH, "scenario:=anchors")
    estimate = graph.until(lambda: len(estimates) > 50 and estimates[50])
    (point,) = graph.until(lambda: [item.point for item in truth if item.header == estimate.header])
    assert math.dist(estimate.state[:2], (point.x, point.y)) < 0.5
    end(launch, nodes=2)


@needs_ros2
@pytest.mark.parametrize("key", ["/**", "mtkf"])
def test_launch_the_tracker_alone_with_a_file(graph, key):
    settings = "{filter: mtg, frequency: 5, use_sim_time: true}"
    (graph.folder / "my file.yaml").write_text(f"{key}:\n  ros__parameters: {settings}\n")
    launch = graph.run(*LAUNCH, "simulate:=false", "config:=my file.yaml", "filter:=kalman")
    graph.until(lambda: "waiting for /clock" in launch.log)
    end(launch, nodes=1)
    assert "filter=kalman" in launch.log and "frequency=5.0" in launch.log


@needs_ros2
@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("config:=none.yaml", "none.yaml is not a file"),
        ("scenario:=moon", "scenario must be one of paper, cameras"),
        ("filter:=best", "filter must be one of"),
    ],
)
def test_launch_ends_on_a_wrong_argument(graph, argument, cause):
    launch = graph.run(*LAUNCH, argument)
    launch.wait()
    assert cause in launch.log
