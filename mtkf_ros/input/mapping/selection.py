"""Which sensor each detection belongs to, and whether `id`, `label` and `min_score` admit it."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Collection, Iterable

from mtkf_core import Settings, Status
from mtkf_core.settings import SensorSettings
from mtkf_ros.input.mapping.items import Item, from_polar, kind_of

MAX_NAMES = 1000  # that a tally tells apart, so that ever new ids cannot fill the memory
LISTED = 30  # in a sentence
MOST_NOTES = 4  # sensors that get one each; more, as a tag's anchors, share one

_SELECTS_BY = {"id": "id", "label": "label", "min_score": "score"}
_short = reprlib.Repr()
_short.maxstring = 80


class Tally(Counter[str | None]):
    """How often each id, label or name was seen."""

    def add(self, name: str | None) -> None:
        if len(self) < MAX_NAMES or name in self:
            self[name] += 1

    def __str__(self) -> str:
        listed = [
            f"{'none' if name is None else quoted(name)} ({count:,})"
            for name, count in self.most_common(LISTED)
        ]
        return ", ".join(listed + ["and more"] * (len(self) > LISTED))


def quoted(name: str) -> str:
    """A name from the input, short and without what would steer a terminal."""
    return _short.repr(name)


def selects(sensor: SensorSettings) -> list[str]:
    """The keys by which this sensor leaves detections out."""
    return [key for key in _SELECTS_BY if getattr(sensor, key) is not None]


def check_selectable(sensor: SensorSettings, fields: Collection[str]) -> None:
    """ValueError if a sensor selects by something that its input does not have."""
    for key in selects(sensor):
        if (field := _SELECTS_BY[key]) not in fields:
            raise ValueError(f"{key} is set, but it has no {field}: name one with fields.{field}")


def reading_sensors(settings: Settings) -> list[str]:
    """The sensors that read an input. The others get their share by a reader's `fields.sensor`."""
    routes: dict[object, str] = {}
    for name, sensor in settings.sensors.items():
        if sensor.fields.sensor:
            routes.setdefault((sensor.topic, sensor.fields), name)
    topics = [settings.sensors[name].topic for name in routes.values()]
    if any(topics):  # `--set fields.sensor=...` is for every sensor, also those without a topic
        routes = {key: name for key, name in routes.items() if settings.sensors[name].topic}
    return [
        name
        for name, sensor in settings.sensors.items()
        if not routes or name in routes.values() or (sensor.topic and not sensor.fields.sensor)
    ]


class Selection:
    """Sorts items by sensor, and counts those that it leaves out."""

    def __init__(self, settings: Settings) -> None:
        self._sensors = settings.sensors
        self._kinds = {name: kind_of(own.fields.given()) for name, own in self._sensors.items()}
        self.left_out: dict[str, Counter[str]] = {name: Counter() for name in self._sensors}
        self._seen = {name: {"id": Tally(), "label": Tally()} for name in self._sensors}
        self._unknown = Tally()

    def reconfigure(self, settings: Settings) -> None:
        """Select by other values of `id`, `label` and `min_score` from now on."""
        self._sensors = settings.sensors

    def groups(
        self, reader: str, items: Iterable[Item], kind: str | None = None
    ) -> dict[tuple[str, int, str], list[Item]]:
        """The items that are kept, by their sensor, stamp and frame id.

        Angles become points or directions. `kind` is that of the fields, if not the settings'.
        """
        groups: dict[tuple[str, int, str], list[Item]] = {}
        source, kind = self._sensors[reader], kind or self._kinds[reader]
        for item in items:
            name = reader
            if item.sensor or (source.fields.sensor and item.fault is None):
                name = (item.sensor or "").lstrip("/")
                if name not in self._sensors:
                    self._unknown.add(name)
                    cause = f"the settings have no sensor {quoted(name)}"
                    name, item = reader, item._replace(fault=Status.UNKNOWN_SENSOR, reason=cause)
            own = self._sensors[name]
            if self._admits(name, own if own is source or selects(own) else source, item):
                frame = own.frame or item.frame
                if kind in ("range", "bearing") and item.fault is None:
                    polar = item.z if kind == "range" else (1.0, *item.z)
                    item = item._replace(z=from_polar(polar, frame))
                groups.setdefault((name, item.stamp, frame), []).append(item)
        return groups

    def explain(self, *sensors: str) -> str:
        """What was left out of these sensors' detections, if anything."""
        parts = []
        for key, count in sum((self.left_out[name] for name in sensors), Counter[str]()).items():
            seen = Tally()
            for name in sensors:
                seen.update(self._seen[name].get(key, {}))
            parts.append(f"{count:,} left out by {key}" + (f": {seen}" if seen else ""))
        return "; ".join(parts)

    def notes(self) -> list[str]:
        """A sentence for each sensor that left something out, and one for unknown sensors."""
        names = [name for name in self._sensors if self.left_out[name]]
        notes = [f"{name}: {self.explain(name)}" for name in names]
        if len(names) > MOST_NOTES:
            notes = [f"{len(names)} sensors: {self.explain(*names)}"]
        if self._unknown:
            notes.append(f"fields.sensor gave names that the settings lack: {self._unknown}")
        return notes

    def _admits(self, sensor: str, wanted: SensorSettings, item: Item) -> bool:
        if item.fault is not None and item.id is None and item.label is None:
            return True  # it may have been the target
        key = wanted.refuses(item.id, item.label, item.score)
        if key is not None:
            self.left_out[sensor][key] += 1
            if key != "min_score":
                self._seen[sensor][key].add(getattr(item, key))
        return key is None
