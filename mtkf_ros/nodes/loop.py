"""Runs the callbacks of a node that has a process to itself.

rclpy's executor builds two wait sets for every message, which costs several times as much as the
tracking does. This loop keeps one, and takes messages itself. It leaves services and timers, whose
handling differs between releases, to the executor.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.node import Node

LONGEST_WAIT = 0.1  # seconds, after which a signal is noticed

Call = tuple[Callable[..., None], tuple[Any, ...]]

logger = logging.getLogger("mtkf")


def spin(node: Node, is_over: Callable[[], bool]) -> None:
    """A subscription's callback must not create or destroy entities. All the others may."""
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    try:
        _WaitSet(node, executor).spin(is_over)
        while not is_over():
            executor.spin_once(timeout_sec=LONGEST_WAIT)
    finally:
        executor.shutdown()


class _WaitSet:
    """All that rests on parts of rclpy that are not documented."""

    def __init__(self, node: Node, executor: SingleThreadedExecutor) -> None:
        self._node: Any = node
        self._executor = executor
        self._sizes: tuple[int, ...] = ()
        self._is_stale = True

    def spin(self, is_over: Callable[[], bool]) -> None:
        """Returns early if this rclpy is not as expected."""
        while not is_over():
            try:
                calls = self._wait()
            except (AttributeError, TypeError) as error:
                logger.info(f"using rclpy's executor, which is slower, because of: {error}")
                return
            for callback, arguments in calls:
                callback(*arguments)

    def _gather(self) -> None:
        node = self._node
        self._subscriptions = {
            item.handle.pointer: (item, 2 if _takes_info(item) else 1)
            for item in node.subscriptions
        }
        self._topics = [item.handle for item in node.subscriptions]
        self._timers = [item.handle for item in node.timers]
        self._services = [item.handle for item in node.services]
        sizes = len(self._topics), 0, len(self._timers), 0, len(self._services), 0
        if sizes != self._sizes:
            self._sizes, self._wait_set = sizes, rcl.WaitSet(*sizes, node.context.handle)

    def _wait(self) -> list[Call]:
        """Take one message from each topic that has one, so that no topic can starve another."""
        if self._is_stale:
            self._gather()
        wait_set = self._wait_set
        wait_set.clear_entities()
        for handle in self._topics:
            wait_set.add_subscription(handle)
        for handle in self._timers:
            wait_set.add_timer(handle)
        for handle in self._services:
            wait_set.add_service(handle)
        wait_set.wait(round(LONGEST_WAIT * 1e9))

        ready = wait_set.get_ready_entities
        self._is_stale = bool(ready("timer") or ready("service"))
        calls: list[Call] = []
        for pointer in ready("subscription"):
            subscription, count = self._subscriptions[pointer]
            if taken := subscription.handle.take_message(subscription.msg_type, False):
                calls.append((subscription.callback, taken[:count]))
        if self._is_stale:
            calls.append((self._executor.spin_once, (0,)))
        return calls


def _takes_info(subscription: Any) -> bool:
    kinds = getattr(subscription, "CallbackType", None)  # Humble has one kind
    return kinds is not None and subscription._callback_type is kinds.WithMessageInfo
