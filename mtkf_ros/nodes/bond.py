"""The heartbeat by which Nav2's lifecycle manager knows that an active node is alive.

It is sent with the `bond` package's message, which comes with Nav2 and with bondpy. bondpy itself
beats from a thread, which would go on while the node hangs, and cannot leave a node cleanly.
"""

from __future__ import annotations

import logging
import uuid

from rclpy.node import Node

from mtkf_ros.nodes import endpoints

STATUS = "bond/msg/Status"
PERIOD, TIMEOUT = 0.1, 4.0  # seconds

logger = logging.getLogger("mtkf")


class Bond:
    """The node's half of a bond. Each activation needs a new one."""

    def __init__(self, node: Node) -> None:
        self._node, self._instance = node, str(uuid.uuid4())
        self._publisher = node.create_publisher(endpoints.message_class(STATUS), "bond", 10)
        self._timer = endpoints.steady_timer(node, PERIOD, lambda: self._send(active=True))

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._send(active=False)
        self._node.destroy_publisher(self._publisher)

    def _send(self, active: bool) -> None:
        status = self._publisher.msg_type(
            id=self._node.get_name(),
            instance_id=self._instance,
            active=active,
            heartbeat_timeout=TIMEOUT,
            heartbeat_period=PERIOD,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        endpoints.send(self._publisher, status)


def form_bond(node: Node) -> Bond | None:
    """A bond, if its message is installed."""
    try:
        return Bond(node)
    except ImportError:
        logger.warning(
            "there is no bond, since the package `bond` is not installed: install it, or set the "
            "lifecycle manager's bond_timeout to 0"
        )
        return None
