"""Publishers, subscriptions and timers as the nodes use them, on each ROS 2 release."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos_overriding_options import QoSOverridingOptions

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
# one of those for every message. The diagnostics report a QoS mismatch instead.


def publisher(node: Node, type_name: str, topic: str, depth: int = DEPTH) -> Any:
    """A reliable publisher that the standard qos_overrides parameters can change."""
    return node.create_publisher(
        message_class(type_name),
        topic,
        depth,
        event_callbacks=events.PublisherEventCallbacks(use_default_callbacks=False),
        qos_overriding_options=QoSOverridingOptions.with_default_policies(),
    )


def subscription(
    node: Node, type_name: str, topic: str, callback: Any, qos: Any, overridable: bool = False
) -> Any:
    """A subscription. With `overridable`, the qos_overrides parameters can change it."""
    options = QoSOverridingOptions.with_default_policies() if overridable else None
    return node.create_subscription(
        message_class(type_name),
        topic,
        callback,
        qos,
        event_callbacks=events.SubscriptionEventCallbacks(use_default_callbacks=False),
        qos_overriding_options=options,
    )


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Any:
    """A timer that runs whatever becomes of simulated time."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
