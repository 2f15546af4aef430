"""The track's present time between measurements, and whether it is still being fed."""

from __future__ import annotations

import logging
from collections.abc import Iterable

from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.runtime.activity import Activity

# Stamps further than this from the node's clock are taken to come from another clock.
MAX_LATENCY = 5 * NANOSECONDS
MAX_LEAD = NANOSECONDS // 2

logger = logging.getLogger("mtkf")


class TrackClock:
    """Relates the stamps of used measurements to the node's clock, all in nanoseconds."""

    def __init__(self) -> None:
        self._stamp = self._offset = 0
        self._received: int | None = None
        self._warned = False

    @property
    def has_begun(self) -> bool:
        return self._received is not None

    def note(self, stamp: int, now: int) -> None:
        """The track has been updated at `now`, and reaches to `stamp`."""
        self._stamp, self._received = stamp, now
        self._offset = 0 if -MAX_LEAD <= now - stamp <= MAX_LATENCY else now - stamp

    def present(self, now: int) -> int:
        """The stamp to predict to: `now`, unless the sensors keep another time."""
        return now if self._received is None else max(now - self._offset, self._stamp)

    def warn_of_offset(self) -> None:
        """Say once that the sensors keep another time, if they do."""
        if self._offset and not self._warned:
            self._warned = True
            logger.warning(
                f"stamps are {abs(self._offset) / NANOSECONDS:.1f} s "
                f"{'behind' if self._offset > 0 else 'ahead of'} the node's clock, so predictions "
                "follow the stamps: check use_sim_time and the sensor's clock"
            )

    def silence(self, now: int) -> float:
        """The seconds since the last update, on the node's clock alone."""
        return 0.0 if self._received is None else max(now - self._received, 0) / NANOSECONDS

    def status(self, now: int, timeout: float, sensors: Iterable[Activity]) -> str:
        """Whether it is "tracking", "coasting" or "lost". A clock that has gone back loses it."""
        if self._received is None or not -MAX_LEAD <= now - self._received <= timeout * NANOSECONDS:
            return "lost"
        seconds = now / NANOSECONDS
        fed = any(
            used.last is not None
            and seconds - used.last <= timeout
            and not used.is_overdue(seconds)
            for used in sensors
        )
        return "tracking" if fed else "coasting"
