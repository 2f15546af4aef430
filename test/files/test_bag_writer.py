"""Written bags, as other readers see them."""

import numpy as np
import pytest
import yaml
from bag_samples import POINT, START, fingerprint, point
from blank_messages import new_message
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.bag_writer import BagWriter

ESTIMATE, ODOMETRY = "mtkf_ros/msg/StateEstimate", "nav_msgs/msg/Odometry"


def write(path):
    with BagWriter(path) as writer:
        writer.add_topic("/estimate", ESTIMATE)
        writer.add_topic("/odometry", ODOMETRY)
        writer.add_topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True)
        for n in range(3):
            estimate, odometry = new_message(ESTIMATE), new_message(ODOMETRY)
            estimate.state, estimate.track_id = np.array([n, 0.1]), 7
            odometry.header, odometry.pose.pose.position = point(n).header, point(n).point
            writer.write("/estimate", START + n, estimate)
            writer.write("/odometry", START + n, odometry)
    return path


@pytest.mark.parametrize("name", ["bag", "out.mcap", "out.db3"])
def test_the_same_bytes_each_time_and_readable_from_the_embedded_definitions(tmp_path, name):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        path = write(tmp_path / folder / name)
    assert fingerprint(tmp_path / "a") == fingerprint(tmp_path / "b")
    assert path.is_dir() == (name == "bag")
    with AnyReader([path]) as reader:
        found = [reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()]
    assert [message.state.tolist() for message in found[::2]] == [[0, 0.1], [1, 0.1], [2, 0.1]]
    assert found[1].pose.pose.orientation.w == 1.0


def test_the_mcap_library_reads_it(tmp_path):
    with (write(tmp_path / "bag") / "bag.mcap").open("rb") as stream:
        found = list(make_reader(stream, validate_crcs=True).iter_messages(["/estimate"]))
    assert [message.log_time - START for _, _, message in found] == [0, 1, 2]
    schema = found[0][0]
    assert (schema.name, schema.encoding) == (ESTIMATE, "ros2msg")
    assert b"float64[] state" in schema.data
    assert b"MSG: std_msgs/Header" in schema.data


def test_evo_reads_it(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    evo = pytest.importorskip("evo.tools.file_interface")
    from rosbags.rosbag2 import Reader

    with Reader(write(tmp_path / "bag")) as reader:
        trajectory = evo.read_bag_trajectory(reader, "/odometry")
    assert trajectory.positions_xyz[:, 0].tolist() == [0, 1, 2]


def test_ros2_deserialises_it(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    from mtkf_ros.msg import StateEstimate

    with write(tmp_path / "out.mcap").open("rb") as stream:
        *_, (_, _, last) = make_reader(stream).iter_messages(["/estimate"])
    estimate = serialization.deserialize_message(last.data, StateEstimate)
    assert (list(estimate.state), estimate.track_id) == ([2, 0.1], 7)


def test_a_latched_topic_is_offered_as_transient_local(tmp_path):
    metadata = yaml.safe_load((write(tmp_path / "bag") / "metadata.yaml").read_text())
    topic = metadata["rosbag2_bagfile_information"]["topics_with_message_count"][2]
    (profile,) = yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"])
    assert profile["durability"] == 1


def test_a_bag_without_messages_is_whole(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        writer.add_topic("/fix", POINT)
    with BagReader(tmp_path / "bag") as bag:
        assert (bag.topics["/fix"].count, bag.problems) == (0, [])


@pytest.mark.parametrize(("log_time", "seconds"), [(-1, 0), (0, 2**31)])
def test_a_time_that_no_bag_can_hold(tmp_path, log_time, seconds):
    message = point(0)
    message.header.stamp.sec = seconds
    with pytest.raises(FileError, match="does not fit a bag"), BagWriter(tmp_path / "a") as writer:
        writer.add_topic("/fix", POINT)
        writer.write("/fix", log_time, message)
    assert not list(tmp_path.iterdir())
