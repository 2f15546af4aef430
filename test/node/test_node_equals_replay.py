"""The node and `mtkf replay` give the same messages on the same input."""

import numpy as np
import pytest
from graph import ros_type
from rclpy.serialization import deserialize_message

from mtkf_ros.cli import main
from mtkf_ros.input.conversion import stamp_ns
from mtkf_ros.runtime import TOPICS

rosbag2 = pytest.importorskip("rosbags.rosbag2")

EVERYTHING = {
    "world_frame": "world",
    "publish_tf": True,
    "publish_orientation": True,
    "prediction_horizon": 1.0,
    "coast_time": 0.15,
    "transform_timeout": 60.0,
    "sensors.camera.reliability": "reliable",
}
SCENARIOS = {
    "dock": {"sensors.camera.topic": "/camera/tag"},
    "crowd": {
        "sensors.camera.topic": "/camera/people",
        "targets": "many",
        "dimensions": 2,
        "selected_target": "nearest",
        "track_timeout": 600.0,  # so that nothing ends by the clock on the wall
    },
}


def read(path):
    with rosbag2.Reader(path) as reader:
        return [
            (link.topic, link.msgtype, deserialize_message(bytes(data), ros_type(link.msgtype)))
            for link, _, data in reader.messages()
        ]


def leaves(value):
    """Each number and text in a message."""
    if hasattr(value, "get_fields_and_field_types"):
        value = [getattr(value, name) for name in value.get_fields_and_field_types()]
    if isinstance(value, str | bytes) or not np.iterable(value):
        return [value]
    return [leaf for part in value for leaf in leaves(part)]


def near(leaf):
    return pytest.approx(leaf, rel=1e-9, nan_ok=True) if isinstance(leaf, float) else leaf


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_topic_has_the_same_messages(graph, start, monkeypatch, scenario):
    monkeypatch.chdir(graph.folder)
    settings = {**EVERYTHING, **SCENARIOS[scenario]}
    config = graph.settings_file(settings)
    assert main(["simulate", f"--scenario={scenario}", "--steps=100", "--output=in"]) == 0
    assert main(["replay", "in", f"--config={config}", "--output=out"]) == 0
    replayed = {}
    for topic, _, message in read("out"):
        replayed.setdefault(topic, []).append(message)
    kinds = {topic.replace("~", "/mtkf"): kind for topic, kind in TOPICS.items()}
    assert replayed.keys() == kinds.keys()
    replayed["/mtkf/calibration"] = [m for m in replayed["/mtkf/calibration"] if stamp_ns(m.header)]

    node = start(settings, also=[(kind, topic) for topic, kind in kinds.items()])
    given = [item for item in read("in") if item[0] != "/truth"]
    publishers = {topic: graph.publisher(kind, topic) for topic, kind in {i[:2] for i in given}}
    node.get("filter")
    for topic, _, message in given:
        publishers[topic].publish(message)
        if topic != "/tf" and stamp_ns(message.header):  # a first stamp of 0 waits for the second
            graph.until(
                lambda m=message: node.noise and node.noise[-1].header.stamp == m.header.stamp
            )

    def live(topic):
        heard = node.heard[topic]
        if topic == "/tf":
            return [one for one in heard if one.transforms[0].child_frame_id.startswith("target")]
        if topic == "/mtkf/calibration":  # the node sends one more, as it is activated
            return [one for one in heard if stamp_ns(one.header)]
        return heard

    for topic, expected in replayed.items():
        graph.until(lambda topic=topic: len(live(topic)) >= len(replayed[topic]), topic)
        assert len(expected) > 1
        for ours, theirs in zip(live(topic), expected, strict=False):
            assert leaves(ours) == [near(leaf) for leaf in leaves(theirs)], topic
