"""Runs a node's callbacks on one thread.

rclpy's executor builds two wait sets for every message, which costs several times as much as the
tracking does. This loop keeps one, and takes messages itself. It leaves services and timers, whose
handling differs between releases, to the executor.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.node import Node


class WithInfo(CallbackGroup):
    """For subscriptions whose callbacks also take what DDS says of a message, as a dictionary.

    The executor passes over them, since Humble's cannot give that.
    """

    def can_execute(self, entity: Any) -> bool:
        return False


class Loop:
    """A subscription's callback must not create or destroy entities. All the others may."""

    def __init__(self, node: Node) -> None:
        self._node: Any = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._sizes: tuple[int, ...] = ()

    def run(self, period: float, tick: Callable[[], None], is_over: Callable[[], bool]) -> None:
        """Also call `tick` every `period` seconds, whatever becomes of simulated time."""
        due = 0.0
        try:
            while not is_over():
                now = time.monotonic()
                if now < due:
                    self._spin(due - now)
                    continue
                tick()
                self._gather()
                due = time.monotonic() + period
        finally:
            self._wait_set: Any = None
            self._executor.shutdown()

    def _gather(self) -> None:
        node = self._node
        self._subscriptions = {item.handle.pointer: item for item in node.subscriptions}
        self._topics = [item.handle for item in node.subscriptions]
        self._timers = [item.handle for item in node.timers]
        self._services = [item.handle for item in node.services]
        sizes = len(self._topics), 0, len(self._timers), 0, len(self._services), 0
        if sizes != self._sizes:
            self._sizes, self._wait_set = sizes, rcl.WaitSet(*sizes, node.context.handle)

    def _spin(self, timeout: float) -> None:
        """Take one message from each topic that has one, so that no topic can starve another."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        for handle in self._topics:
            wait_set.add_subscription(handle)
        for handle in self._timers:
            wait_set.add_timer(handle)
        for handle in self._services:
            wait_set.add_service(handle)
        wait_set.wait(round(timeout * 1e9))

        for pointer in wait_set.get_ready_entities("subscription"):
            subscription = self._subscriptions[pointer]
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                continue
            if type(subscription.callback_group) is WithInfo:
                subscription.callback(*taken)
            else:
                subscription.callback(taken[0])
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            self._executor.spin_once(timeout_sec=0)
            self._gather()
