"""The life of a node's process: threads, signals, logging and exit status.

Importing this module loads nothing heavy, so that signals and threads are settled first.
"""

from __future__ import annotations

import gc
import importlib
import logging
import os
import signal
import sys
from typing import Any

from mtkf_ros.wording import outdated_library

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
EXIT_TIMEOUT = 10  # seconds


class StopSignals:
    """Notes SIGINT and SIGTERM, so that the program can stop between two callbacks."""

    SIGNALS = (signal.SIGINT, signal.SIGTERM)

    def __init__(self) -> None:
        self.received = False

    def __enter__(self) -> StopSignals:
        for number in self.SIGNALS:
            signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        # Python drops its handlers as it exits, and a second Ctrl-C would then kill it.
        for number in self.SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, *_: object) -> None:
        self.received = True


class RosLogHandler(logging.Handler):
    """Passes the library's log records on to a logger of ROS 2's, and so to /rosout."""

    def __init__(self, ros_logger: Any) -> None:
        super().__init__()
        self._logger = ros_logger

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to the line that logs, so each needs a line of its own.
        if record.levelno >= logging.ERROR:
            self._logger.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def pass_log_to(ros_logger: Any) -> None:
    logger = logging.getLogger("mtkf")
    logger.addHandler(RosLogHandler(ros_logger))
    logger.setLevel(logging.INFO)
    logger.propagate = False


def use_one_thread() -> None:
    """BLAS threads only slow matrices this small. A count that the user has set stands."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def run(module_name: str) -> int:
    """Run what a module's `create(arguments)` makes, until a signal arrives.

    That has a `node` and a `close()`.
    """
    with StopSignals() as stop:
        use_one_thread()
        import rclpy

        from mtkf_core import SettingsError
        from mtkf_ros.files import FileError
        from mtkf_ros.nodes.loop import spin

        try:
            program = importlib.import_module(module_name).create(sys.argv)
        except (SettingsError, FileError, AttributeError) as error:
            cause = outdated_library(error) if isinstance(error, AttributeError) else error
            if cause is None:
                raise
            print(f"{os.path.basename(sys.argv[0])}: error: {cause}", file=sys.stderr)
            rclpy.try_shutdown()
            return 2
        gc.freeze()  # or each full collection pauses the node to walk through every library
        try:
            spin(program.node, lambda: stop.received)
        finally:
            program.close()
            leave_ros(program.node)
    return 0


def leave_ros(node: Any) -> None:
    """The last act of a process. Should DDS hang as it shuts down, SIGALRM ends the process."""
    import rclpy

    signal.alarm(EXIT_TIMEOUT)
    node.destroy_node()
    rclpy.try_shutdown()


def start_node(name: str, arguments: list[str], kind: Any = None, **options: Any) -> Any:
    """A node that has every parameter given to it, and that takes over the library's log."""
    import rclpy
    from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
    from rclpy.signals import SignalHandlerOptions

    from mtkf_core import SettingsError

    if arguments[1:2] not in ([], ["--ros-args"]):  # ROS 2 would pass over it, or remap a topic
        raise SettingsError(
            f"{arguments[1]!r} is not understood: give settings as "
            "--ros-args --params-file FILE -p KEY:=VALUE"
        )
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except (rcl.RCLError, rcl.RCLInvalidROSArgsError, rcl.UnknownROSArgsError) as error:
        raise SettingsError(f"ROS 2 cannot start: {error}") from None
    make = kind or rclpy.create_node
    node = make(name, automatically_declare_parameters_from_overrides=True, **options)
    pass_log_to(node.get_logger())
    return node
