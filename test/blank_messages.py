"""rosbags' classes need every field, so the tests of bags start from blank messages."""

from functools import cache, partial

import numpy as np

from mtkf_ros.files.message_types import message_class, type_store

_NUMPY_NAMES = {"byte": "uint8", "char": "uint8"}


def new_message(type_name):
    """A message to fill by attribute, as rclpy makes it: zeros, and no rotation."""
    return _factory(type_name)()


@cache
def _factory(type_name):
    kind = message_class(type_name)
    if type_name == "geometry_msgs/msg/Quaternion":
        return partial(kind, 0.0, 0.0, 0.0, 1.0)
    fields = [_field_factory(*field) for _, field in type_store().fielddefs[type_name][1]]
    return lambda: kind(*[make() for make in fields])


def _field_factory(node, detail):
    if node.name == "NAME":
        return _factory(detail)
    if node.name == "BASE":
        return {"string": str, "bool": bool, "float32": float, "float64": float}.get(detail[0], int)
    (item_node, item), length = detail
    length = length if node.name == "ARRAY" else 0
    if item_node.name == "BASE" and item[0] != "string":
        return partial(np.zeros, length, _NUMPY_NAMES.get(item[0], item[0]))
    make = _field_factory(item_node, item)
    return lambda: [make() for _ in range(length)]
