"""The tracker node's lifecycle and parameters."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.lifecycle import LifecycleNode, ManagedEntity, TransitionCallbackReturn

from mtkf_core import Settings, SettingsError
from mtkf_ros.files import FileError
from mtkf_ros.nodes import parameters
from mtkf_ros.nodes.bond import bond_if_installed
from mtkf_ros.nodes.parameter_files import ParameterFiles
from mtkf_ros.nodes.process import start_node
from mtkf_ros.nodes.tracking import Tracking
from mtkf_ros.runtime.runtime import changed_live

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE

logger = logging.getLogger("mtkf")


def create(arguments: list[str]) -> TrackerNode:
    """The node for a command line. SettingsError or FileError if it cannot be used."""
    files = ParameterFiles(arguments)
    with files.clean_arguments() as clean:
        # A misspelt parameter then reaches the settings, which name the nearest key.
        node = start_node("mtkf", clean, LifecycleNode, allow_undeclared_parameters=True)
    notices = files.report_unused(node.get_fully_qualified_name())
    return TrackerNode(node, Settings.from_dict(parameters.take_given(node)), notices)


class TrackerNode(ManagedEntity):
    """Makes a lifecycle node track. Any executor can then spin it.

    Unless `use_lifecycle_manager` is set, it configures and activates itself.
    """

    def __init__(
        self, node: LifecycleNode, settings: Settings, notices: Sequence[str] = ()
    ) -> None:
        self.node, self._settings, self._notices = node, settings, notices
        # A callback group would not hold back a thread that sets a parameter.
        self._lock = threading.RLock()
        self._tracking: Tracking | None = None
        self._bond = bond_if_installed(node) if settings.use_lifecycle_manager else None
        in_force = ", ".join(f"{key}={value}" for key, value in settings.to_dict().items())
        logger.info(f"settings in force: {in_force}")
        parameters.declare_settings(node, settings)
        self._changes = parameters.Changes(node, self._reconfigure)
        _survive_illegal_transitions(node)
        node.add_managed_entity(self)
        if settings.use_lifecycle_manager:
            logger.info("use_lifecycle_manager is true: waiting to be configured and activated")
        else:
            self._configure()  # here its errors are raised, which a transition would swallow
            node.trigger_configure()
            node.trigger_activate()

    def on_configure(self, state: object) -> Any:
        try:
            self._configure()
        except (SettingsError, FileError) as error:
            logger.error(f"cannot be configured: {error}")
            return FAILURE
        return SUCCESS

    def on_activate(self, state: object) -> Any:
        with self._lock:
            assert self._tracking is not None
            self._tracking.activate()
            if self._bond is not None:
                self._bond.start()
        return SUCCESS

    def on_deactivate(self, state: object) -> Any:
        with self._lock:
            if self._bond is not None:
                self._bond.stop()
            if self._tracking is not None:
                self._tracking.deactivate()
        return SUCCESS

    def on_cleanup(self, state: object) -> Any:
        self.close()
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        """Save what was learned, and end what the node has started."""
        with self._lock:
            self.on_deactivate(None)
            if self._tracking is not None:
                self._tracking.close()
                self._tracking = None

    def _configure(self) -> None:
        with self._lock, self._changes.paused():
            if self._tracking is None:
                self._tracking = Tracking(self.node, self._settings, self._lock, self._notices)

    def _reconfigure(self, changes: dict[str, Any]) -> None:
        with self._lock:
            settings = changed_live(self._settings, changes)
            if self._tracking is not None:
                self._tracking.reconfigure(changes)
            self._settings = settings
        logger.info("now " + ", ".join(f"{key}={value}" for key, value in changes.items()))


def _survive_illegal_transitions(node: LifecycleNode) -> None:
    """Before Kilted, rclpy lets the error of an illegal transition end the executor."""

    def guarded(change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        def callback(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except rcl.RCLError as error:
                logger.error(f"the transition is not possible in this state: {error}")
                response.success = False
                return response

        return callback

    for service in node.services:
        if service.srv_name.endswith("/change_state"):
            service.callback = guarded(service.callback)
