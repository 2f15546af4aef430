"""Message classes and decoders without ROS 2, from rosbags and this package's own definitions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mtkf_ros.files import FileError
from mtkf_ros.files.quick_decoders import Decoder, quick_decoder
from mtkf_ros.input.mapping.paths import Schema
from mtkf_ros.wording import pip_install

Finder = Callable[[str], Any]  # gives a store for a type that the bag does not define, or None

ROSBAGS = "rosbags>=0.11.9"  # as in setup.py
_SECTION = "=" * 80 + "\n"
# vision_msgs' 2-D detections as they have been since Humble, whose bags hold no definitions.
_VISION = {
    "Detection2DArray": "std_msgs/Header header; Detection2D[] detections",
    "Detection2D": "std_msgs/Header header; ObjectHypothesisWithPose[] results; "
    "BoundingBox2D bbox; string id",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; "
    "geometry_msgs/PoseWithCovariance pose",
    "ObjectHypothesis": "string class_id; float64 score",
    "BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "Pose2D": "Point2D position; float64 theta",
    "Point2D": "float64 x; float64 y",
}


def require_rosbags() -> None:
    """Raise FileError, naming what to install, unless bags can be read and written."""
    if find_spec("rosbags") is None:
        raise FileError(
            "bags are read and written with the Python package rosbags, which is not installed: "
            + pip_install(ROSBAGS)
        )


def _own_definitions() -> list[Path]:
    """An installed package holds them in definitions/, a checkout in msg/."""
    package = Path(__file__).parents[1]
    for folder in (package / "definitions", package.resolve().parent / "msg"):
        if files := sorted(folder.glob("*.msg")):
            return files
    raise FileError(f"the message definitions are missing from {package}: install it again")


@cache
def type_store(distribution: str = "ros2_jazzy") -> Any:
    """The standard types of a ROS 2 distribution, 2-D detections, and ours."""
    require_rosbags()
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores(distribution))
    types = {}
    for file in _own_definitions():
        types.update(get_types_from_msg(file.read_text("utf-8"), f"mtkf_ros/msg/{file.stem}"))
    for name, fields in _VISION.items():
        types.update(get_types_from_msg(fields.replace("; ", "\n"), f"vision_msgs/msg/{name}"))
    store.register(types)
    return store


def message_class(type_name: str) -> Any:
    """The rosbags class of a type such as "mtkf_ros/msg/StateEstimate"."""
    return type_store().types[type_name]


@cache
def _embedded_store(type_name: str, definition: str) -> Any:
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    if definition.startswith(f"{_SECTION}IDL: "):
        types = {}
        for section in definition.split(_SECTION)[1:]:
            types.update(get_types_from_idl(section.partition("\n")[2]))
    else:
        types = get_types_from_msg(definition, type_name)
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    store.get_msgdef(type_name)
    return store


def _own_store(type_name: str, definition: str) -> Any:
    """The store of a bag's own definition, or None if that is absent or faulty."""
    # The parsers raise whatever a faulty definition leads them into.
    with suppress(Exception):
        return _embedded_store(type_name, definition) if definition else None


def schema_of(type_name: str, definition: str, find: Finder) -> Schema:
    """A type's layout, or None if nothing defines it."""
    store = _own_store(type_name, definition) or find(type_name) or type_store()

    @cache
    def of_type(name: str) -> Schema:
        return {field: of_field(*kind) for field, kind in store.fielddefs[name][1]}

    def of_field(node: Any, detail: Any) -> Schema:
        if node.name == "BASE":
            return str if detail[0] in ("string", "wstring") else float
        return of_type(detail) if node.name == "NAME" else [of_field(*detail[0])]

    return of_type(type_name) if type_name in store.fielddefs else None


def decoders(
    type_name: str, definition: str, encoding: str, find: Finder = lambda name: None
) -> Iterator[Decoder]:
    """The ways in which such a message may be laid out, the likeliest first.

    A bag's own definition may be absent or faulty, and `Range` gained a field after Humble.
    """
    if encoding not in ("cdr", "ros1"):
        return
    embedded = _own_store(type_name, definition) or find(type_name)
    if encoding == "cdr" and (quick := quick_decoder(type_name, (embedded or type_store()).types)):
        yield quick
    if embedded:
        yield partial(getattr(embedded, f"deserialize_{encoding}"), typename=type_name)
    if encoding == "cdr":
        for store in map(type_store, ("ros2_jazzy", "ros2_humble")):
            if type_name in store.types:
                yield partial(store.deserialize_cdr, typename=type_name)
