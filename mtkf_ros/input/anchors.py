"""What ranges lack, for as long as they start no track."""

from __future__ import annotations

import math

from mtkf_core import Settings, Status
from mtkf_core.engine.auto.ranging import FRESH
from mtkf_ros.wording import listed, many

_SPREAD = {1: "", 2: " at different places", 3: " that are not in a line"}


def anchors(settings: Settings) -> list[str]:
    """The sensors that measure a range."""
    return [name for name, sensor in settings.sensors.items() if sensor.measures == "range"]


class Wait:
    """The anchors whose ranges have waited since a measurement was last used."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._heard: dict[str, list[float]] = {}  # the times of each one's last two ranges
        self._used = -math.inf

    def note(self, sensor: str, status: Status, t: float) -> None:
        if status is Status.WAITING:
            self._heard[sensor] = [self._heard.get(sensor, [t])[-1], t]
        elif status.used:
            self._used = t
            self._heard.clear()

    def missing(self) -> str:
        """Why there is no track, or "" if no range waits for one."""
        if not self._heard:
            return ""
        newest, size = max(t for _, t in self._heard.values()), self._settings.sizes()[-1]
        if self._settings.targets != "one" and 0.0 <= newest - self._used < FRESH:
            return ""  # one tag waits, and another is tracked
        heard = [
            name
            for name, (before, t) in self._heard.items()
            if newest - t <= max(FRESH, 2.0 * (t - before))
        ]
        silent = [name for name in anchors(self._settings) if name not in heard]
        text = f"a position needs ranges from {many(size, 'anchor')}{_SPREAD[size]}, "
        text += f"and they come from {listed(heard)}"
        if silent:
            text += f". Nothing usable comes from {listed(silent)}"
        return text + ". Check each anchor's origin or frame" * (len(heard) >= size)
