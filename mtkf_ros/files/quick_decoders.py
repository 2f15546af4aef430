"""Little-endian CDR decoders for the small types that make up most of a recording.

Each gives the message that rosbags would, in under half the time. On bytes of any other shape it
raises, and rosbags gets its turn.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from struct import Struct
from typing import Any

Decoder = Callable[[bytes], Any]

_LITTLE_ENDIAN = b"\x00\x01"
_START = 4  # of the fields, from which their alignment is counted
_PADDING = 3  # the most bytes that may follow them
_HEADER = Struct("<iII").unpack_from  # the stamp, and the frame id's length with its closing zero
_LENGTH = Struct("<I").unpack_from
_VECTOR = Struct("<3d").unpack_from
_QUATERNION = Struct("<4d").unpack_from


def quick_decoder(type_name: str, classes: Mapping[str, Any]) -> Decoder | None:
    """The decoder that builds this type from these classes, if there is one."""
    make = _MAKERS.get(type_name)
    try:
        return make(lambda name: classes[name.replace("/", "/msg/")]) if make else None
    except KeyError:
        return None


def _stamped(name: str, inner: str) -> Callable[[Callable[[str], Any]], Decoder]:
    """For a header, then a Point or a Vector3, or a Pose that begins with one."""

    def make(kind: Callable[[str], Any]) -> Decoder:
        message, vector = kind(f"geometry_msgs/{name}Stamped"), kind(f"geometry_msgs/{inner}")
        header, time = kind("std_msgs/Header"), kind("builtin_interfaces/Time")
        pose = quaternion = None
        if name == "Pose":
            pose, quaternion = kind("geometry_msgs/Pose"), kind("geometry_msgs/Quaternion")
        size = 56 if pose else 24

        def decode(data: bytes) -> Any:
            sec, nanosec, length = _HEADER(data, _START)
            at = _START + (length + 19 & -8)
            spare = len(data) - at - size
            if data[:2] != _LITTLE_ENDIAN or spare > _PADDING or not length or data[15 + length]:
                raise ValueError("another layout")
            body = vector(*_VECTOR(data, at))
            if pose and quaternion:
                body = pose(body, quaternion(*_QUATERNION(data, at + 24)))
            return message(header(time(sec, nanosec), data[16 : 15 + length].decode()), body)

        return decode

    return make


def _transforms(kind: Callable[[str], Any]) -> Decoder:
    message, stamped = kind("tf2_msgs/TFMessage"), kind("geometry_msgs/TransformStamped")
    header, time = kind("std_msgs/Header"), kind("builtin_interfaces/Time")
    transform, vector = kind("geometry_msgs/Transform"), kind("geometry_msgs/Vector3")
    quaternion = kind("geometry_msgs/Quaternion")

    def decode(data: bytes) -> Any:
        if data[:2] != _LITTLE_ENDIAN:
            raise ValueError("another layout")
        items, at = [], _START + 4
        for _ in range(_LENGTH(data, _START)[0]):
            sec, nanosec, length = _HEADER(data, at)
            parent = data[at + 12 : at + 12 + length]
            at += length + 15 & -4
            (length,) = _LENGTH(data, at)
            child = data[at + 4 : at + 4 + length]
            at = _START + (at + length + 7 & -8)
            if parent[-1] or child[-1]:
                raise ValueError("a name lacks its closing zero")
            motion = transform(vector(*_VECTOR(data, at)), quaternion(*_QUATERNION(data, at + 24)))
            head = header(time(sec, nanosec), parent[:-1].decode())
            items.append(stamped(head, child[:-1].decode(), motion))
            at += 56
        if len(data) - at > _PADDING:
            raise ValueError("another layout")
        return message(items)

    return decode


_MAKERS = {
    "geometry_msgs/msg/PointStamped": _stamped("Point", "Point"),
    "geometry_msgs/msg/Vector3Stamped": _stamped("Vector3", "Vector3"),
    "geometry_msgs/msg/PoseStamped": _stamped("Pose", "Point"),
    "tf2_msgs/msg/TFMessage": _transforms,
}
