"""Ids that are the numbers of classes and not of targets, as depthai-ros sends them."""

from __future__ import annotations

import logging
from collections import Counter

from mtkf_core.settings import SensorSettings
from mtkf_ros.input.mapping.items import Item
from mtkf_ros.input.mapping.selection import Tally, quoted

REPEATS = 3  # messages in which an id repeats, until it counts as a class in all later ones too

logger = logging.getLogger("mtkf")


class ClassIds:
    """Takes away an id that several detections of one message share, since it names no target."""

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._repeats = Tally()
        self._said: set[str] = set()

    def corrected(self, items: list[Item], wanted: SensorSettings) -> list[Item]:
        if wanted.label:
            items = [self._labelled(item, wanted.label) for item in items]
        if wanted.id is not None:  # it selects, whatever it stands for
            return items
        counts = Counter(item.id for item in items if item.id is not None)
        classes = {name for name, n in counts.items() if n > 1 or self._repeats[name] >= REPEATS}
        if not classes:
            return items
        for name in classes:
            self._repeats.add(name)
        self._say(
            "id",
            f"several detections of one message have the id {quoted(min(classes))}, so it is "
            "taken for a class and ignored. To track each of them, set `targets: many`",
        )
        return [item._replace(id=None) if item.id in classes else item for item in items]

    def _labelled(self, item: Item, labels: tuple[str, ...]) -> Item:
        """A class that is asked for by its number is found in the id, if the label is a name."""
        number, name = item.id or "", item.label or ""
        if number not in labels or name in labels or not number.isdecimal() or name.isdecimal():
            return item
        self._say(
            "label",
            f"classes have names here, so the label {quoted(number)} is matched against the id, "
            f"where depthai-ros 3 has the class's number. That class is named {quoted(name)}",
        )
        return item._replace(label=number)

    def _say(self, topic: str, text: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            logger.warning(f"{self._sensor}: {text}")
