"""Small bags in every format, written by rosbags and by the mcap library."""

import hashlib
from functools import cache

import numpy as np
from blank_messages import new_message
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.message_types import type_store

POINT = "geometry_msgs/msg/PointStamped"
START = 1_700_000_000_000_000_001
STEP = 10_000_000


def point(n):
    message = new_message(POINT)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(START + n * STEP, 10**9)
    message.header.frame_id = "camera"
    message.point.x, message.point.y = float(n), float(np.sin(n))
    return message


@cache
def cdr(n):
    return bytes(type_store().serialize_cdr(point(n), POINT))


def write_ros2(path, numbers, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/fix", POINT, typestore=type_store())
        for n in numbers:
            writer.write(connection, START + n * STEP, cdr(n))
    return path


def write_ros1(path, numbers, compression=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 2000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        connection = writer.add_connection("fix", POINT, typestore=store)
        for n in numbers:
            message = point(n)
            message.header.seq = n
            writer.write(connection, START + n * STEP, store.serialize_ros1(message, POINT))
    return path


def write_mcap(path, records, compression="NONE", schemas=None, **options):
    """`records` are (topic, type, log time, bytes). Types not in `schemas` get no definition."""
    options = {"chunk_size": 2000, "compression": CompressionType[compression], **options}
    with path.open("wb") as stream:
        writer = McapWriter(stream, **options)
        writer.start()
        channels = {}
        for topic, name, time, data in records:
            if (topic, name) not in channels:
                encoding, definition = (schemas or {}).get(name, ("", ""))
                schema = writer.register_schema(name, encoding, definition.encode())
                kind = "json" if encoding == "jsonschema" else "cdr"
                channels[topic, name] = writer.register_channel(topic, kind, schema)
            writer.add_message(channels[topic, name], time, data, time)
        writer.finish()
    return path


def fixes(numbers):
    return [("/fix", POINT, START + n * STEP, cdr(n)) for n in numbers]


def fingerprint(folder):
    files = filter(lambda file: file.is_file(), folder.rglob("*"))
    return {file.relative_to(folder): hashlib.sha256(file.read_bytes()).digest() for file in files}


def read(path):
    """The numbers of the fixes, each checked against what was written, and the bag's problems."""
    before = fingerprint(path.parent)
    numbers = []
    with BagReader(path) as bag:
        for topic, time, message in bag.messages(["/fix"]):
            n = int(message.point.x)
            assert (topic, time, message.point.y) == ("/fix", START + n * STEP, np.sin(n))
            assert message.header.stamp.nanosec == time % 10**9
            numbers.append(n)
        assert bag.partial == bool(bag.problems)
        assert fingerprint(path.parent) == before
        return numbers, "; ".join(bag.problems)
