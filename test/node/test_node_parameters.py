"""Settings as parameters: at the start, from files, and while running."""

import re
from pathlib import Path

import pytest
from graph import fix
from lifecycle_msgs.msg import Transition

from mtkf_core import Settings
from mtkf_core.settings import keys
from mtkf_core.simulation import simulate
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.input.conversion import TRANSFORMS

CONFIG = Path(__file__).parents[2] / "config"
AS_TYPED = """\
mtkf:
  ros__parameters:
    filter: mtg
    tolerance: 1e-7
    track_timeout: 50
    history_length: 3
    initial_state: [1, 0.5, 0, 0]
    world_frame:
    sensors:
      y:
        axis: y
        additive_covariance: [[2, 0.5], [0.5, 2]]
planner:
  ros__parameters:
    plugins: [a, b]
"""


def test_numbers_are_accepted_as_people_type_them(graph, start):
    path = graph.folder / "typed.yaml"
    path.write_text(AS_TYPED, encoding="utf-16")
    later = "-p", "history_length:=2", "-p", "initial_covariance:=[1, 1, 1, 1]"
    node = start(None, "--params-file", path, *later)
    expected = {
        "tolerance": 1e-7,
        "track_timeout": 50.0,
        "history_length": 2.0,
        "sensors.y.axis": "y",
        "world_frame": None,
    }
    assert {name: node.get(name) for name in expected} == expected
    assert list(node.get("initial_state")) == [1, 0.5, 0, 0]
    assert list(node.get("initial_covariance")) == [1, 1, 1, 1]
    assert list(node.get("sensors.y.additive_covariance")) == [2, 0.5, 0.5, 2]
    assert "not used" not in node.process.log


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"forgeting_factor": 0.9}, "forgeting_factor is not a setting (did you mean 'forgetting_"),
        ({"forgetting_factor": 1.5}, "forgetting_factor must be above 0 and at most 1"),
        (
            {"dimensions": 2, "sensors.eye.additive_covariance": [1, 2, 2, 1]},
            "sensors.eye.additive_covariance must be positive definite",
        ),
        ({"sensors.eye.topic": "/a b"}, "sensors.eye.topic: '/a b' is not a valid topic name"),
        ({"sensors.eye.topic": "~/odometry"}, "'~/odometry' is one of the node's own"),
        ({"sensors.eye.type": "Image"}, "sensors.eye.type: 'Image' is not an input type"),
    ],
)
def test_a_bad_setting_is_refused_by_name(graph, settings, cause):
    process = graph.run(
        "tracker_node", "--ros-args", "--params-file", graph.settings_file(settings)
    )
    assert process.wait() == 2
    assert cause in process.log


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("tracker_node --ros-args --params-file none.yaml", "none.yaml does not exist"),
        ("tracker_node --ros-args -p filter", "filter"),
        ("tracker_node --ros-args -p qos_overrides./tf.subscription.history:=x", "qos_overrides"),
        ("tracker_node filter:=mtg", "--ros-args"),
        ("simulator_node --ros-args -p scenario:=moon", "scenario must be one of paper, cameras"),
        ("simulator_node --ros-args -p sead:=1", "sead is not a parameter"),
    ],
)
def test_a_wrong_call_is_refused(graph, command, cause):
    process = graph.run(*command.split())
    assert process.wait() == 2, process.log
    assert cause in process.log


def test_a_file_for_another_node_is_reported(graph, start):
    path = graph.folder / "other.yaml"
    path.write_text("tracker:\n  ros__parameters:\n    filter: kalman\n")
    node = start(None, "--params-file", path)
    assert "other.yaml has settings for /tracker but none for /mtkf" in node.process.log
    assert "settings in force: filter=auto" in node.process.log
    assert "other.yaml" in node.status("track")["message"]


def test_a_change_is_applied_or_refused_with_the_reason(graph, start):
    settings = {"filter": "mtg", "sensors.default.reliability": "reliable", "track_timeout": 600}
    settings["qos_overrides./tf.publisher.depth"] = 50
    node = start(settings, also=[(TRANSFORMS, "/tf")])
    refusals = [
        ("forgetting_factor", 1.5, "at most 1"),
        ("frequency", "fast", "must be a number"),
        ("frequency", None, "cannot be deleted"),
        ("filter", "kalman", "read-only"),
        ("frequncy", 5.0, "did you mean 'frequency'"),
        ("sensors.new.topic", "/new", "cannot change while the tracker runs"),
        ("qos_overrides./tf.publisher.depth", 5, "only as the node starts"),
    ]
    for name, value, cause in refusals:
        result = node.set(name, value)
        assert not result.successful and cause in result.reason
    assert (node.get("forgetting_factor"), node.get("filter")) == (0.98, "mtg")

    assert node.send(fix(1, 1, 1), fix(4, 1, 1)) == ["started", "fused"]
    assert node.set("motion.process_noise", 7).successful
    node.send(fix(5, 1, 1))
    assert node.await_count(node.estimates, 3).process_noise == 7
    assert not node.heard["/tf"]

    for name, value in ("publish_tf", True), ("target_frame", "ball"), ("frequency", 50):
        assert node.set(name, value).successful
    assert node.await_count(node.heard["/tf"], 5).transforms[0].child_frame_id == "ball"
    assert node.set("frequency", 0).successful and node.set("track_timeout", 2).successful
    assert node.send(fix(8, 1, 1)) == ["started"]


def test_every_setting_is_a_described_parameter(graph, start):
    start({"sensors.eye.topic": "/eye"})
    known = keys(["eye"])
    service = "rcl_interfaces/srv/DescribeParameters", "/mtkf/describe_parameters"
    descriptors = graph.call(*service, names=list(known)).descriptors
    described = {item.name: (item.description, not item.read_only) for item in descriptors}
    assert described == {name: (key.help, key.live) for name, key in known.items()}


def test_the_papers_file_holds_the_scenarios_settings():
    expected = Settings.from_dict(simulate("paper", steps=1).settings)
    assert Settings.from_dict(read_settings(CONFIG / "paper.yaml")) == expected


@pytest.mark.parametrize("recipe", ["docking", "following"])
def test_a_recipe_loads_with_every_line_uncommented(graph, recipe):
    path = graph.folder / "all.yaml"
    text = (CONFIG / f"{recipe}.yaml").read_text()
    path.write_text(re.sub(r"(?m)^( +)# (?= *[a-z_]+:)", r"\1", text))
    (graph.folder / ".ros").mkdir()
    graph.run("tracker_node", "--ros-args", "--params-file", path, HOME=graph.folder)
    change = "lifecycle_msgs/srv/ChangeState", "/mtkf/change_state"
    for label in "configure", "activate", "shutdown":
        assert graph.call(*change, transition=Transition(label=label)).success
    assert len(list(graph.folder.glob(".ros/*_camera.yaml"))) == 1


def test_the_first_camera_file_loads_with_every_line_uncommented(graph, start):
    text = (CONFIG / "first_camera.yaml").read_text()
    path = graph.folder / "all.yaml"
    path.write_text(re.sub(r"(?m)^( +)# (?= *[a-z_]+:)", r"\1", text))
    node = start(None, "--params-file", path)
    assert (node.get("frequency"), node.get("motion.process_noise")) == (30, 0.1)
    assert node.status("sensor camera")["topic"] == "/camera/target"
