"""Publishers and subscriptions as the nodes use them, on each ROS 2 release."""

from __future__ import annotations

import importlib
import logging
import math
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.node import Node
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from mtkf_core import SettingsError
from mtkf_ros.input.mapping.paths import Schema
from mtkf_ros.input.mapping.presets import full_type_name

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[no-redef]

DEPTH = 100
QUIET_TIME = 10.0  # seconds between log lines about one fault

_unsent: Counter[str] = Counter()
_said: dict[str, float] = {}

logger = logging.getLogger("mtkf")


def message_class(type_name: str) -> Any:
    """The class for "package/msg/Name"."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


@cache
def schema_of(type_name: str) -> Schema:
    """An installed type's layout. ValueError, with the cure, if it is not installed."""
    try:
        fields = message_class(type_name).get_fields_and_field_types()
    except (ImportError, AttributeError):
        raise ValueError(
            f"{type_name} is not installed, or its package {type_name.partition('/')[0]} is not "
            "sourced: source the workspace that has it before starting this node"
        ) from None
    return {name: _field_schema(kind) for name, kind in fields.items()}


def _field_schema(kind: str) -> Schema:
    """For rosidl's words, such as double, string<8>, float[3] or sequence<std_msgs/Header, 5>."""
    if array := re.fullmatch(r"sequence<(.+?)(?:, *\d+)?>|(.+)\[\d*\]", kind):
        return [_field_schema(array[1] or array[2])]
    if "/" in kind:
        return schema_of(full_type_name(kind))
    return str if "string" in kind else float


# Publishers and subscriptions do without rclpy's default event handlers, because its executor
# looks at every one of those each time that it wakes. The diagnostics report a QoS mismatch.


def publisher(
    node: Node, type_name: str, topic: str, qos: Any = DEPTH, overridable: bool = True
) -> Any:
    """A reliable publisher. With `overridable`, the qos_overrides parameters can change it."""
    options = QoSOverridingOptions.with_default_policies() if overridable else None
    with _checked_overrides(topic):
        return node.create_publisher(
            message_class(type_name),
            topic,
            qos,
            event_callbacks=events.PublisherEventCallbacks(use_default_callbacks=False),
            qos_overriding_options=options,
        )


def send(publisher: Any, message: Any) -> None:
    """Publish, or log why not. DDS can time out when a reliable subscriber falls far behind."""
    try:
        publisher.publish(message)
    except rcl.RCLError as error:
        topic, now = publisher.topic_name, time.monotonic()
        _unsent[topic] += 1
        if now - _said.get(topic, -math.inf) > QUIET_TIME:
            _said[topic] = now
            logger.warning(
                f"{topic}: a message could not be sent ({_unsent[topic]} so far), as when a "
                f"reliable subscriber is far behind: {error}"
            )


def subscription(
    node: Node,
    type_name: str,
    topic: str,
    callback: Any,
    qos: Any,
    overridable: bool = False,
) -> Any:
    """A subscription. With `overridable`, the qos_overrides parameters can change it."""
    options = QoSOverridingOptions.with_default_policies() if overridable else None
    with _checked_overrides(topic) if overridable else nullcontext():
        return node.create_subscription(
            message_class(type_name),
            topic,
            callback,
            qos,
            event_callbacks=events.SubscriptionEventCallbacks(use_default_callbacks=False),
            qos_overriding_options=options,
        )


def with_info(callback: Callable[[Any, dict[str, Any]], None]) -> Callable[..., None]:
    """For a callback that also takes what DDS says of a message. Humble says nothing."""
    if hasattr(Subscription, "CallbackType"):
        return callback
    return lambda message: callback(message, {})


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that goes on whatever becomes of simulated time."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


@contextmanager
def _checked_overrides(topic: str) -> Iterator[None]:
    """rclpy uses these parameters unchecked, and fails in as many ways as they can be wrong."""
    try:
        yield
    except (AssertionError, AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise SettingsError(
            f"{topic} cannot be opened: check its qos_overrides ({error})"
        ) from None
