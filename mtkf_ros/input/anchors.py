"""What ranges or signal strengths lack, for as long as they start no track."""

from __future__ import annotations

import math

from mtkf_core import Settings, Status
from mtkf_core.settings.sections import ANCHOR_KINDS
from mtkf_ros.wording import listed, many

FRESH = 3.0  # seconds for which a sensor counts as being heard
_SPREAD = {1: "", 2: " at different places", 3: " that are not in a line"}


def anchors(settings: Settings) -> list[str]:
    """The sensors that measure a range."""
    return [name for name, sensor in settings.sensors.items() if sensor.measures == "range"]


class WaitingAnchors:
    """The anchors or receivers whose measurements have waited since a measurement was last used."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        hears = any(own.fields.rssi or own.measures == "rssi" for own in settings.sensors.values())
        self._values, self._station = ("signals", "receiver") if hears else ("ranges", "anchor")
        self._stations = [
            name
            for name, own in settings.sensors.items()
            if own.measures in ANCHOR_KINDS or (hears and own.origin and not own.measures)
        ]
        self._heard: dict[str, list[float]] = {}  # the times of each one's last two ranges
        self._used = -math.inf

    def note(self, sensor: str, status: Status, t: float) -> None:
        if status is Status.WAITING and sensor in self._stations:
            self._heard[sensor] = [self._heard.get(sensor, [t])[-1], t]
        elif status.used:
            self._used = t
            self._heard.clear()

    def missing(self) -> str:
        """Why there is no track, or "" if nothing waits for one."""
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
        silent = [name for name in self._stations if name not in heard]
        text = f"a position needs {self._values} from {many(size, self._station)}{_SPREAD[size]}, "
        text += f"and they come from {listed(heard)}"
        if silent:
            text += f". Nothing usable comes from {listed(silent)}"
        return text + f". Check each {self._station}'s origin or frame" * (len(heard) >= size)
