"""The track's present time between measurements, and whether it is still being fed."""

from __future__ import annotations

import logging
from collections.abc import Iterable

from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.nodes.activity import Activity
from mtkf_ros.output.messages import COASTING, LOST, TRACKING

# Stamps further than this from the node's clock are taken to come from another clock.
MAX_LATENCY = 5 * NANOSECONDS
MAX_LEAD = NANOSECONDS // 2

logger = logging.getLogger("mtkf")


class TrackClock:
    """Relates the stamps of used measurements to the node's clock, all in nanoseconds."""

    def __init__(self) -> None:
        self._stamp = 0
        self._received: int | None = None
        self._warned = False

    @property
    def has_begun(self) -> bool:
        return self._received is not None

    def note(self, stamp: int, now: int) -> None:
        """The track has been updated at `now`, and reaches to `stamp`."""
        self._stamp, self._received = stamp, now

    def present(self, now: int) -> int:
        """The stamp to predict to: `now`, unless the sensors keep another time."""
        if self._received is None:
            return now
        offset = self._received - self._stamp
        if -MAX_LEAD <= offset <= MAX_LATENCY:
            return max(now, self._stamp)
        if not self._warned:
            self._warned = True
            logger.warning(
                f"stamps are {abs(offset) / NANOSECONDS:.1f} s "
                f"{'behind' if offset > 0 else 'ahead of'} the node's clock, so predictions follow "
                "the stamps: check use_sim_time and the sensor's clock"
            )
        return max(now - offset, self._stamp)

    def status(self, now: int, timeout: float, sensors: Iterable[Activity]) -> int:
        """TRACKING, COASTING or LOST. A clock that has gone back loses the track."""
        if self._received is None or not -MAX_LEAD <= now - self._received <= timeout * NANOSECONDS:
            return LOST
        seconds = now / NANOSECONDS
        fed = any(
            used.last is not None
            and seconds - used.last <= timeout
            and not used.is_overdue(seconds)
            for used in sensors
        )
        return TRACKING if fed else COASTING
