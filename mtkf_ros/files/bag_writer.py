"""ROS 2 bags that carry their message definitions. The same messages give the same bytes."""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterable
from typing import Any

from mtkf_ros.files import FileError
from mtkf_ros.files.message_types import ROSBAGS, type_store
from mtkf_ros.files.output import Output, PathLike
from mtkf_ros.wording import pip_install

# Version 9 changed how QoS is spelt, and distributions before Jazzy cannot read it.
_VERSION = 8
_BARE_FILES = (".mcap", ".db3")


class BagWriter(Output):
    """A folder of MCAP and metadata.yaml, or the bare file if `path` ends in .mcap or .db3."""

    def __init__(
        self, path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        self._store = type_store()
        from rosbags.rosbag2 import StoragePlugin, Writer

        if not hasattr(Writer, "abort"):
            raise FileError(f"this rosbags is too old to write bags: {pip_install(ROSBAGS)}")
        super().__init__(path, overwrite, inputs)
        if self._stage is None:
            raise FileError(f"{path} is a pipe or a device, to which a bag cannot be written")
        self._bare = self.path.suffix in _BARE_FILES
        plugin = StoragePlugin.SQLITE3 if self.path.suffix == ".db3" else StoragePlugin.MCAP
        # The storage file is named after its folder.
        self.staged = self._stage / "bag" / ("data" if self._bare else self.path.name)
        self._connections: dict[str, Any] = {}
        self._writer = Writer(self.staged, version=_VERSION, storage_plugin=plugin)  # type: ignore[arg-type]
        with self.guard():
            self._writer.open()

    def add_topic(self, topic: str, type_name: str, latched: bool = False) -> None:
        """Declare a topic. A player keeps a `latched` one's messages for late subscribers."""
        with self.guard():
            self._connections[topic] = self._writer.add_connection(
                topic,
                type_name,
                typestore=self._store,
                offered_qos_profiles=[_latched_qos()] if latched else [],
            )

    def write(self, topic: str, log_time: int, message: Any) -> None:
        """Add a message. Players sort by `log_time`, in nanoseconds."""
        connection = self._connections[topic]
        try:
            if not 0 <= log_time < 2**63:
                raise OverflowError
            data = self._store.serialize_cdr(message, connection.msgtype)
            self._writer.write(connection, int(log_time), data)
        except (OverflowError, struct.error) as error:
            raise FileError(
                f"{self.path}: the message on {topic} at {log_time / 1e9:.9g} s does not fit a "
                f"bag, whose times run from 0 to {2**31 - 1} s. A table can hold it"
            ) from error
        except (OSError, sqlite3.Error):
            # Entered only now, since this runs for every message.
            with self.guard():
                raise

    def _finish(self) -> None:
        if not any(self._writer.counts.values()):
            self._writer.min_timestamp = 0
        self._writer.close()
        if self._bare:
            self.staged /= f"data{self.path.suffix}"

    def _release(self) -> None:
        self._writer.abort()


def _latched_qos() -> Any:
    from rosbags import interfaces as ros

    unset = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=100,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL,
        deadline=unset,
        lifespan=unset,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )
