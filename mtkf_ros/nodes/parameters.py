"""The tracker's settings as a node's parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from mtkf_core import Settings, SettingsError
from mtkf_core.settings import keys

# Parameters that belong to rclpy, by the first part of their names.
ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")

_KINDS = {
    "text": "text",
    "texts": "text or a list of texts",
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "floats": "a number or a list of numbers",
}


def take_given(node: Node) -> dict[str, Any]:
    """The values that the node was started with, undeclared so that they can be described."""
    given = _values(node.get_parameters_by_prefix("").values())
    for name in given:
        node.undeclare_parameter(name)
    return given


def declare(node: Node, name: str, value: Any, text: str, kind: str, live: bool) -> None:
    """Declare a parameter with the value in force. Its type is open, so that 50 is 50.0."""
    descriptor = ParameterDescriptor(
        description=text,
        additional_constraints=_KINDS[kind],
        read_only=not live,
        dynamic_typing=True,
    )
    node.declare_parameter(name, value, descriptor, ignore_override=True)


def declare_settings(node: Node, settings: Settings) -> None:
    """Declare every key. One whose default depends on the data is left without a value."""
    values = settings.to_dict()
    for name, key in keys(settings.sensors, settings.target_extents).items():
        declare(node, name, values.get(name), key.help, key.kind, key.live)


class Changes:
    """Passes changes of parameters to `apply`, which refuses them by raising SettingsError."""

    def __init__(self, node: Node, apply: Callable[[dict[str, Any]], None]) -> None:
        self._node, self._apply = node, apply
        node.add_on_set_parameters_callback(self._check)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For the time in which new topics declare their qos_overrides."""
        self._node.remove_on_set_parameters_callback(self._check)
        try:
            yield
        finally:
            self._node.add_on_set_parameters_callback(self._check)

    def _check(self, parameters: list[Any]) -> SetParametersResult:
        changes = _values(parameters)
        try:
            for name, value in changes.items():
                if value is None:  # rclpy would remove the parameter for good
                    raise SettingsError(f"{name} cannot be deleted: give it a value")
            for parameter in parameters:
                if parameter.name not in changes and parameter.name != "use_sim_time":
                    raise SettingsError(f"{parameter.name} is read only as the node starts")
            if changes:
                self._apply(changes)
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _values(parameters: Any) -> dict[str, Any]:
    return {
        parameter.name: parameter.value
        for parameter in parameters
        if parameter.name.partition(".")[0] not in ROS_PARAMETERS
    }
