"""Between ROS's nanosecond stamps and the tracker's seconds."""

from __future__ import annotations

import logging

from mtkf_ros.input.conversion import NANOSECONDS

EARLY = 60 * NANOSECONDS  # until then, a clock may well have started at zero

logger = logging.getLogger("mtkf")


class Stamps:
    """Counts seconds from the first stamp, which keeps nanoseconds exact, and fills in zeros.

    A zero stamp is either missing or the start of a simulation, and the first message alone
    cannot tell which. So it is taken at its word. If the next stamp shows that it was missing,
    the origin moves to when it was received, and the tracker sees no jump.
    """

    def __init__(self) -> None:
        self.origin: int | None = None
        self.doubted: int | None = None  # when a first stamp of zero was received
        self._newest: int | None = None
        self._previous: dict[str, int] = {}
        self._unstamped: set[str] = set()

    def choose(self, sensor: str, stamp: int, now: int) -> int:
        """The time of a message that has this stamp in its header and was received `now`."""
        missing = False
        if stamp:
            self._previous[sensor] = stamp
        elif missing := self._is_missing(sensor, now):
            stamp = now
        elif self._newest is None and now:
            self.doubted = now
        if stamp and self.doubted is not None:
            if self.origin == 0 and (missing or _belongs_with(stamp, self.doubted)):
                self.origin = self.doubted
            self.doubted = None
        self._newest = stamp
        return stamp

    def advance(self, sensor: str, stamp: int) -> float:
        """`choose` and `seconds` at once, for a stamp other than zero while none is doubted."""
        self._previous[sensor] = self._newest = stamp
        return (stamp - (self.origin or 0)) / NANOSECONDS

    def lacking(self, sensor: str, now: int) -> int:
        """The time of a message whose type has no stamp."""
        if sensor not in self._unstamped:
            self._unstamped.add(sensor)
            logger.warning(f"{sensor}: its type has no header, so the time of receipt is used")
        return self.choose(sensor, now, now)

    def stand_in(self, sensor: str, now: int) -> tuple[int, float]:
        """A stamp and time for an empty message without one, which says nothing of the clock."""
        stamp = self._previous.get(sensor) or now
        return stamp, 0.0 if self.origin is None else self.seconds(stamp)

    def seconds(self, stamp: int) -> float:
        """The tracker's time for a stamp. The first stamp asked for becomes the origin."""
        if self.origin is None:
            self.origin = stamp
        return (stamp - self.origin) / NANOSECONDS

    def stamp(self, t: float) -> int:
        """The stamp for one of the tracker's times."""
        return (self.origin or 0) + round(t * NANOSECONDS)

    def _is_missing(self, sensor: str, now: int) -> bool:
        previous, self._previous[sensor] = self._previous.get(sensor), 0
        if previous is None:
            # A sensor's first message: believe whichever time is nearer to the other sensors'.
            missing = self._newest is not None and _belongs_with(self._newest, now)
        else:
            missing = previous == 0
        if missing and now and sensor not in self._unstamped:
            self._unstamped.add(sensor)
            logger.warning(f"{sensor}: stamps are 0, so the time of receipt is used instead")
        return missing


def _belongs_with(stamp: int, receipt: int) -> bool:
    """Whether a stamp is from the clock that gave `receipt`, and not from one just started."""
    return stamp > EARLY and abs(stamp - receipt) < stamp
