"""2-D boxes with CameraInfo through a live node."""

import math
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from graph import messages, ns, ros_type
from rclpy.qos import DurabilityPolicy

from mtkf_core.measurement import Camera
from mtkf_ros.input.conversion import CAMERA_INFO
from mtkf_ros.output.camera_messages import CameraMessages
from mtkf_ros.output.messages import TARGETS

BOXES = "detector_msgs/msg/Detection2DArray"
CONFIG = Path(__file__).parents[2] / "config/boxes.yaml"

pytestmark = pytest.mark.skipif(
    find_spec("detector_msgs") is None, reason="needs test/detector_msgs built: run scripts/test"
)


def test_the_simulators_people_are_tracked_from_their_boxes(graph, start):
    truth = graph.listen(TARGETS, "/truth")
    node = start(None, "--params-file", CONFIG, also=[(TARGETS, "/mtkf/targets")])
    given = "scenario:=boxes", f"box_type:={BOXES}"
    graph.run("simulator_node", "--ros-args", *(word for one in given for word in ("-p", one)))
    tracks = node.await_count(node.heard["/mtkf/targets"], 45)
    (people,) = graph.until(lambda: [one.targets for one in truth if one.header == tracks.header])
    assert [one.label for one in tracks.targets] == ["person"] * 3
    for person in people:
        assert min(math.dist(person.state[:3], one.state[:3]) for one in tracks.targets) < 0.5


def test_boxes_are_refused_by_name_until_a_camera_info_is_sent_once(graph, start):
    sensor = {"topic": "/boxes", "reliability": "reliable"}
    node = start({"target_extent": [0.5, 1.7], "sensors": {"eye": sensor}})
    camera, make = Camera(500.0, 500.0, 320.0, 240.0, 640, 480), CameraMessages(ros_type, BOXES)
    box = np.array([[*camera.project((0.75, -0.85, 5.0)), *camera.project((1.25, 0.85, 5.0))]])
    publisher = graph.publisher(BOXES, "/boxes")

    def send(box):
        head = messages.header(ns(100.0 + 0.1 * len(node.noise)), "eye_optical")
        return node.send(make.boxes(head, box, "person"), on=publisher)[0]

    assert send(box) == "no_camera_info"
    node.await_status("sensor eye", "no CameraInfo has the frame 'eye_optical'")
    latched = {"matched": False, "durability": DurabilityPolicy.TRANSIENT_LOCAL}
    info = make.info(messages.header(ns(100.0), "eye_optical"), camera)
    graph.publisher(CAMERA_INFO, "/eye/camera_info", **latched).publish(info)
    graph.until(lambda: send(box) == "fused", "a box to be fused")
    assert [send(box[:, [2, 1, 0, 3]]), send(box + 1000.0)] == ["bad_box", "outside_image"]
    estimate = graph.until(lambda: node.estimates and node.estimates[-1])
    assert list(estimate.state[:3]) == pytest.approx([1.0, 0.0, 5.0], abs=0.2)
