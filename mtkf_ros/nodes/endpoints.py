"""Publishers and subscriptions as the nodes use them, on each ROS 2 release."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rclpy.node import Node
from rclpy.qos_overriding_options import QoSOverridingOptions

from mtkf_core import SettingsError

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[no-redef]

DEPTH = 100


def message_class(type_name: str) -> Any:
    """The class for "package/msg/Name"."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


# Both functions do without rclpy's default event handlers, because its executor looks at every
# one of those each time that it wakes. The diagnostics report a QoS mismatch instead.


def publisher(node: Node, type_name: str, topic: str, depth: int = DEPTH) -> Any:
    """A reliable publisher that the standard qos_overrides parameters can change."""
    with _checked_overrides(topic):
        return node.create_publisher(
            message_class(type_name),
            topic,
            depth,
            event_callbacks=events.PublisherEventCallbacks(use_default_callbacks=False),
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )


def subscription(
    node: Node,
    type_name: str,
    topic: str,
    callback: Any,
    qos: Any,
    overridable: bool = False,
    group: Any = None,
) -> Any:
    """A subscription. With `overridable`, the qos_overrides parameters can change it."""
    options = QoSOverridingOptions.with_default_policies() if overridable else None
    with _checked_overrides(topic) if overridable else nullcontext():
        return node.create_subscription(
            message_class(type_name),
            topic,
            callback,
            qos,
            callback_group=group,
            event_callbacks=events.SubscriptionEventCallbacks(use_default_callbacks=False),
            qos_overriding_options=options,
        )


@contextmanager
def _checked_overrides(topic: str) -> Iterator[None]:
    """rclpy uses these parameters unchecked, and fails in as many ways as they can be wrong."""
    try:
        yield
    except (AssertionError, AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise SettingsError(
            f"{topic} cannot be opened: check its qos_overrides ({error})"
        ) from None
