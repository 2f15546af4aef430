"""The quick decoders against rosbags' own."""

import numpy as np
import pytest
from bag_samples import POINT, write_mcap
from blank_messages import new_message

from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.message_types import message_class, type_store
from mtkf_ros.files.quick_decoders import quick_decoder
from mtkf_ros.output.messages import Messages

TF = "tf2_msgs/msg/TFMessage"
TYPES = [POINT, "geometry_msgs/msg/Vector3Stamped", "geometry_msgs/msg/PoseStamped", TF]


def sample(kind, length):
    """A message in which every number differs, with names that take `length` to align."""
    messages, generator = Messages(message_class), np.random.default_rng(length)
    turn = np.linalg.qr(generator.normal(size=(3, 3)))[0]
    items = [
        messages.transform(7 - 10**9 * k, "p" * length, "é" * k + "c", generator.random(3), turn)
        for k in range(5)
    ]
    if kind == TF:
        return messages.transforms(items[: length % 6])
    message, motion = new_message(kind), items[2].transform
    message.header = items[2].header
    vector = getattr(message, "point", None) or getattr(message, "vector", None)
    if vector is None:
        vector, message.pose.orientation = message.pose.position, motion.rotation
    vector.x, vector.y, vector.z = generator.random(3).tolist()
    return message


@pytest.mark.parametrize("kind", TYPES)
def test_every_alignment_gives_the_message_back(kind):
    decode = quick_decoder(kind, type_store().types)
    for length in range(18):
        message = sample(kind, length)
        data = bytes(type_store().serialize_cdr(message, kind))
        assert decode(data) == decode(data + bytes(3)) == message


@pytest.mark.parametrize("kind", TYPES)
def test_damaged_bytes_give_what_rosbags_gives_or_nothing(kind):
    store, decoded = type_store(), 0
    decode, data = quick_decoder(kind, store.types), store.serialize_cdr(sample(kind, 2), kind)
    data = bytes(data)
    copies = [data[:size] for size in range(len(data))] + [data + bytes(4)]
    for at in range(len(data)):
        copies += [data[:at] + bytes([byte]) + data[at + 1 :] for byte in (0, 1, 9, 255)]
    for copy in copies:
        try:
            message = decode(copy)
        except Exception:
            continue
        decoded += 1
        assert repr(message) == repr(store.deserialize_cdr(copy, kind))
    assert len(data) < decoded < len(copies) - len(data)


def test_a_big_endian_message_is_left_to_rosbags(tmp_path):
    message = sample(POINT, 3)
    orders = [bytes(type_store().serialize_cdr(message, POINT, little_endian=k)) for k in (1, 0, 1)]
    path = write_mcap(tmp_path / "a.mcap", [("/a", POINT, 1, data) for data in orders])
    with BagReader(path) as bag:
        assert [item for _, _, item in bag.messages(["/a"])] == [message] * 3
