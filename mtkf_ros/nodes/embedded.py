"""The tracker as a node in someone else's program."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

from rclpy.lifecycle import LifecycleNode
from rclpy.logging import get_logger

from mtkf_core import Settings
from mtkf_ros.nodes import parameters
from mtkf_ros.nodes.process import pass_log_to
from mtkf_ros.nodes.tracker_node import TrackerNode


class MtkfNode(LifecycleNode):
    """A node for any executor. `options` are those of rclpy's Node.

    Its ROS parameters override `settings`. SettingsError if they cannot be used.
    `destroy_node` writes the `state_file`.
    """

    def __init__(
        self,
        settings: Settings | Mapping[str, Any] | None = None,
        node_name: str = "mtkf",
        **options: Any,
    ) -> None:
        super().__init__(
            node_name,
            allow_undeclared_parameters=True,
            automatically_declare_parameters_from_overrides=True,
            **options,
        )
        if not logging.getLogger("mtkf").hasHandlers():
            pass_log_to(get_logger("mtkf"))
        try:
            given = parameters.take_given(self)
            if isinstance(settings, Settings):
                settings = settings.updated(given)
            else:
                settings = Settings.from_dict({**(settings or {}), **given})
            self._tracking = TrackerNode(self, settings)
        except Exception:
            self._leave_graph()
            raise

    def destroy_node(self) -> None:
        self._tracking.close()
        self._leave_graph()

    def _leave_graph(self) -> None:
        """rclpy's state machine would keep the node in the graph until it is collected."""
        super().destroy_node()
        self._state_machine.destroy_when_not_in_use()
