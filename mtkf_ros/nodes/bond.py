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
FAREWELLS = 5  # beats that say that the bond has ended, since a listener may keep only one

logger = logging.getLogger("mtkf")


class Bond:
    """The node's half of a bond. ImportError if its message is not installed."""

    def __init__(self, node: Node) -> None:
        self._node, self._instance = node, ""
        self._is_alive, self._farewells = False, 0
        self._publisher = endpoints.publisher(node, STATUS, "bond", overridable=False)
        endpoints.steady_timer(node, PERIOD, self._beat)

    def start(self) -> None:
        """To the manager, each activation is a new bond."""
        self._instance, self._is_alive = str(uuid.uuid4()), True

    def stop(self) -> None:
        if self._is_alive:
            self._is_alive, self._farewells = False, FAREWELLS
            self._beat()

    def _beat(self) -> None:
        if not (self._is_alive or self._farewells):
            return
        self._farewells = max(self._farewells - 1, 0)
        status = self._publisher.msg_type(
            id=self._node.get_name(),
            instance_id=self._instance,
            active=self._is_alive,
            heartbeat_timeout=TIMEOUT,
            heartbeat_period=PERIOD,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        endpoints.send(self._publisher, status)


def bond_if_installed(node: Node) -> Bond | None:
    try:
        return Bond(node)
    except ImportError:
        logger.warning(
            "there is no bond, since the package `bond` is not installed: install it, or set the "
            "lifecycle manager's bond_timeout to 0"
        )
        return None
