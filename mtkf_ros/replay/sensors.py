"""Which of the user's settings apply to which topic of a recording."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from mtkf_core import Settings, SettingsError
from mtkf_core.settings import DEFAULT_SENSOR, flatten
from mtkf_core.settings import keys as known_keys
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.input.pipeline import DEFAULT_TOPIC
from mtkf_ros.replay.topics import (
    chosen_topics,
    find_topic,
    only_topic,
    require_topic,
    usable_topics,
)

ROUTE = "fields.sensor"
SENSOR_KEYS = {key.split(".", 2)[2] for key in known_keys() if key.startswith("sensors.")}

logger = logging.getLogger("mtkf")


class Given:
    """The keys that the user gave, sorted by the sensor that they are for."""

    def __init__(self, config: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
        config, changes = flatten(config), flatten(changes)
        self.general: dict[str, Any] = {}
        self.sensors: dict[str, dict[str, Any]] = {}
        self._for_all = {key: value for key, value in changes.items() if _is_for_all(key)}
        self._changes: dict[str, dict[str, Any]] = {}
        for key, value in config.items():
            self._file(key, value, self.sensors)
        for key, value in changes.items():
            if not _is_for_all(key):
                self._file(key, value, self._changes)
        for name, keys in self._changes.items():
            if "topic" in keys:  # decides what is read, so it cannot wait until `merged`
                self.sensors.setdefault(name, {})["topic"] = keys.pop("topic")

    def merged(self, topics: Mapping[str, str | None]) -> dict[str, Any]:
        """Flat settings for these sensors alone, each with its topic."""
        sensors = {name: {**self.sensors.get(name, {}), **self._for_all} for name in topics}
        for name, keys in self._changes.items():
            for sensor in self._meant_by(name, topics):
                sensors[sensor].update(keys)
        flat = dict(self.general)
        for name, keys in sensors.items():
            keys["topic"] = topics[name]
            flat.update({f"sensors.{name}.{key}": value for key, value in keys.items()})
        return flat

    def named(self) -> list[str]:
        """The sensors that are declared, or else those that --set speaks of."""
        return list(self.sensors or self._changes)

    def has(self, key: str) -> bool:
        """Whether any sensor is given this key."""
        sections = self._for_all, *self.sensors.values(), *self._changes.values()
        return any(keys.get(key) for keys in sections)

    def routed(self) -> list[str] | None:
        """The sensors that only `fields.sensor` feeds, or None if that is not set."""
        own = {
            name: {**self.sensors.get(name, {}), **self._changes.get(name, {})}
            for name in {**self.sensors, **self._changes}
        }
        routers = [name for name, keys in own.items() if keys.get(ROUTE)]
        if not routers and not self._for_all.get(ROUTE):
            return None
        routers = [name for name in routers if own[name].get("topic")] or routers[:1]
        return [name for name, keys in own.items() if not keys.get("topic") and name not in routers]

    def check_unused(self, used: Mapping[str, Any]) -> None:
        """A mistake in the settings of a sensor that is not replayed is still a mistake."""
        unused = {name: keys for name, keys in self.sensors.items() if name not in used}
        if unused:
            Settings.from_dict({**self.general, "sensors": unused})

    def _file(self, key: str, value: Any, sensors: dict[str, dict[str, Any]]) -> None:
        path = key.split(".", 2)
        if path[0] == "sensors" and len(path) == 3:
            sensors.setdefault(path[1], {})[path[2]] = value
        elif path[0] == "sensors" and len(path) == 2 and value is None:
            sensors.setdefault(path[1], {})
        else:
            self.general[key] = value

    def _meant_by(self, name: str, topics: Mapping[str, str | None]) -> list[str]:
        if name in topics:
            return [name]
        alike = [sensor for sensor, topic in topics.items() if topic and _alike(name, topic)]
        if alike or name in self.sensors:
            return alike
        if name == DEFAULT_SENSOR or (len(topics) == 1 and self.named() == [name]):
            return list(topics)
        raise SettingsError(f"sensors.{name}: no such sensor; there are {', '.join(topics)}")


def table_sensor(given: Given, chosen: Sequence[str]) -> dict[str, str | None]:
    """The one sensor that a table's rows belong to, or all if the rows name theirs."""
    topics = {name: given.sensors.get(name, {}).get("topic") for name in given.named()}
    if topics and given.routed() is not None:
        return topics
    picked = {
        name: topic
        for name, topic in topics.items()
        if not chosen or any(_alike(one, name) or _alike(one, str(topic)) for one in chosen)
    }
    if len(picked) > 1:
        raise FileError(
            f"a table holds one sensor, and the settings have {', '.join(picked)}: "
            "choose one with --topic NAME, or name the column of sensors with fields.sensor"
        )
    if chosen and not picked:
        raise FileError("a table has no topics: leave out --topic")
    return picked or {DEFAULT_SENSOR: None}


def bag_sensors(
    given: Given, chosen: Sequence[str], bag: BagReader, truth: str | None
) -> dict[str, str | None]:
    """The sensors to replay and their topics: those of the settings, then those of --topic."""
    topics, routed = bag.topics, dict.fromkeys(given.routed() or ())
    found: dict[str, str] = {}
    absent: dict[str, str | None] = {}
    for name, keys in given.sensors.items():
        if name in routed:
            continue
        wanted = str(keys["topic"]) if keys.get("topic") else None
        guesses = [wanted] if wanted else [f"{DEFAULT_TOPIC}/{name}", name]
        topic = next(filter(None, (find_topic(guess, topics) for guess in guesses)), None)
        if topic is None and wanted is None and not chosen and len(given.sensors) > 1:
            topic = find_topic(DEFAULT_TOPIC, topics)
        if topic is None or topic in found.values() and wanted is None:
            absent[name] = wanted
        else:
            found[name] = require_topic(topic, bag, empty=True)

    added = list(dict.fromkeys(topic for name in chosen for topic in chosen_topics(name, bag)))
    if not added and not any(topics[topic].count for topic in found.values()):
        if found or len(absent) > 1 or any(absent.values()):
            wanted = ", ".join([*found.values(), *(t or n for n, t in absent.items())])
            raise FileError(f"the bag has no messages on {wanted}. {usable_topics(bag)}")
        added = [only_topic(bag, truth, given.general.get("targets", "one") != "one")]
    added = [topic for topic in added if topic not in found.values()]

    if len(absent) == 1 and len(added) == 1 and not found:
        ((name, wanted),) = absent.items()
        if wanted:
            logger.warning(f"the bag has no {wanted}, so sensor {name!r} reads {added[0]}")
        return {name: added[0], **routed}
    for topic in added:
        name = topic.replace(".", "_")
        found[name] = topic
        if absent.get(DEFAULT_SENSOR, "") is None:  # settings for whichever topic is read
            given.sensors[name] = dict(given.sensors[DEFAULT_SENSOR])
    for name, wanted in absent.items():
        if wanted or name != DEFAULT_SENSOR or not added:
            reason = f"the bag has no {wanted}" if wanted else "it has no topic"
            logger.warning(f"sensor {name!r} is left out: {reason}")
    return {**found, **routed}


def _is_for_all(key: str) -> bool:
    """Whether this is a sensor's key alone. A misspelt one under fields is refused as such."""
    return key in SENSOR_KEYS or key.partition(".")[0] == "fields"


def _alike(name: str, topic: str) -> bool:
    """Whether a name spells a topic, give or take slashes: /a/b, a/b or a_b."""
    return name.strip("/").replace("/", "_") == topic.strip("/").replace("/", "_")
