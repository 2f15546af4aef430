"""Which of the user's settings apply to which topic of a recording."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields
from fnmatch import fnmatchcase
from typing import Any

from mtkf_core import Settings, SettingsError
from mtkf_core.settings import DEFAULT_SENSOR, SensorSettings
from mtkf_ros.conversion import INPUT_TYPES
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import Topic
from mtkf_ros.pipeline import DEFAULT_TOPIC

NODE = "/mtkf"
SENSOR_KEYS = {item.name for item in fields(SensorSettings)}

logger = logging.getLogger("mtkf")


class Given:
    """The keys that the user gave, sorted by the sensor that they are for."""

    def __init__(self, config: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
        self.general: dict[str, Any] = {}
        self.sensors: dict[str, dict[str, Any]] = {}
        self._for_all = {key: value for key, value in changes.items() if key in SENSOR_KEYS}
        self._changes: dict[str, dict[str, Any]] = {}
        for key, value in config.items():
            self._file(key, value, self.sensors)
        for key, value in changes.items():
            if key not in SENSOR_KEYS:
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

    def check_unused(self, used: Mapping[str, Any]) -> None:
        """A mistake in the settings of a sensor that is not replayed is still a mistake."""
        unused = {name: keys for name, keys in self.sensors.items() if name not in used}
        if unused:
            Settings.from_dict({**self.general, "sensors": unused})

    def _file(self, key: str, value: Any, sensors: dict[str, dict[str, Any]]) -> None:
        path = key.split(".", 2)
        if path[0] == "sensors" and len(path) == 3:
            sensors.setdefault(path[1], {})[path[2]] = value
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
    """The one sensor that a table's rows belong to. --topic picks it from several."""
    topics = {name: given.sensors.get(name, {}).get("topic") for name in given.named()}
    picked = {
        name: topic
        for name, topic in topics.items()
        if not chosen or any(_alike(one, name) or _alike(one, str(topic)) for one in chosen)
    }
    if len(picked) > 1:
        raise FileError(
            f"a table holds one sensor, and the settings have {', '.join(picked)}: "
            "choose one with --topic NAME"
        )
    if chosen and not picked:
        raise FileError("a table has no topics: leave out --topic")
    return picked or {DEFAULT_SENSOR: None}


def bag_sensors(
    given: Given, chosen: Sequence[str], topics: Mapping[str, Topic], truth: str | None
) -> dict[str, str]:
    """The sensors to replay and their topics: those of the settings, then those of --topic."""
    found: dict[str, str] = {}
    absent: dict[str, str | None] = {}
    for name, keys in given.sensors.items():
        wanted = str(keys["topic"]) if keys.get("topic") else None
        guesses = [wanted] if wanted else [f"{DEFAULT_TOPIC}/{name}", name]
        topic = next(filter(None, (find_topic(guess, topics) for guess in guesses)), None)
        if topic is None and wanted is None and not chosen and len(given.sensors) > 1:
            topic = find_topic(DEFAULT_TOPIC, topics)
        if topic is None or topic in found.values() and wanted is None:
            absent[name] = wanted
        else:
            found[name] = require_topic(topic, topics, empty=True)

    added = list(dict.fromkeys(topic for name in chosen for topic in _chosen(name, topics)))
    if not added and not any(topics[topic].count for topic in found.values()):
        if found or len(absent) > 1 or any(absent.values()):
            wanted = ", ".join([*found.values(), *(t or n for n, t in absent.items())])
            raise FileError(f"the bag has no messages on {wanted}. {usable_topics(topics)}")
        added = [_only_topic(topics, truth)]
    added = [topic for topic in added if topic not in found.values()]

    if len(absent) == 1 and len(added) == 1 and not found:
        ((name, wanted),) = absent.items()
        if wanted:
            logger.warning(f"the bag has no {wanted}, so sensor {name!r} reads {added[0]}")
        return {name: added[0]}
    for topic in added:
        name = topic.replace(".", "_")
        found[name] = topic
        if absent.get(DEFAULT_SENSOR, "") is None:  # settings for whichever topic is read
            given.sensors[name] = dict(given.sensors[DEFAULT_SENSOR])
    for name, wanted in absent.items():
        if wanted or name != DEFAULT_SENSOR or not added:
            reason = f"the bag has no {wanted}" if wanted else "it has no topic"
            logger.warning(f"sensor {name!r} is left out: {reason}")
    return found


def find_topic(name: str, topics: Mapping[str, Topic]) -> str | None:
    """The bag's name for a topic. A relative one may lie in a namespace, if only in one."""
    full = "/" + (NODE + name[1:] if name.startswith("~") else name).strip("/")
    if full in topics:
        return full
    inside = [] if name.startswith("/") else [topic for topic in topics if topic.endswith(full)]
    return inside[0] if len(inside) == 1 else None


def require_topic(name: str, topics: Mapping[str, Topic], empty: bool = False) -> str:
    """The bag's name for a topic that must be usable, and unless `empty` have messages."""
    topic = find_topic(name, topics)
    if topic is None:
        problem = f"the bag has no topic {name}"
    elif topics[topic].type not in INPUT_TYPES:
        problem = f"{topic} is a {topics[topic].type}, which is not an input type"
    elif not topics[topic].count and not empty:
        problem = f"{topic} has no messages"
    else:
        return topic
    raise FileError(f"{problem}. {usable_topics(topics)}")


def usable_topics(topics: Mapping[str, Topic]) -> str:
    """A list of what can be replayed, for an error message."""
    usable = _usable(topics)
    if usable:
        return "Usable topics:" + _listed(usable)
    filled = [topic for topic in topics.values() if topic.count]
    if not filled:
        return "The bag is empty, and so has no usable topic."
    types = ", ".join(name.rpartition("/")[2] for name in INPUT_TYPES)
    return f"The bag has no usable topic, that is, none of {types}. It holds:" + _listed(filled)


def _chosen(name: str, topics: Mapping[str, Topic]) -> list[str]:
    """The topics that a --topic stands for, which may be a pattern as in a shell."""
    pattern = "/" + name.lstrip("/")
    matching = [topic.name for topic in _usable(topics) if fnmatchcase(topic.name, pattern)]
    return matching or [require_topic(name, topics)]


def _only_topic(topics: Mapping[str, Topic], truth: str | None) -> str:
    usable = [topic.name for topic in _usable(topics) if topic.name != truth]
    default = find_topic(DEFAULT_TOPIC, topics)
    if default is not None and default in usable:
        return default
    if len(usable) == 1:
        return usable[0]
    problem = "choose the topics to track with --topic" if _usable(topics) else "nothing to track"
    raise FileError(f"{problem}. {usable_topics(topics)}")


def _usable(topics: Mapping[str, Topic]) -> list[Topic]:
    return [topic for topic in topics.values() if topic.type in INPUT_TYPES and topic.count]


def _listed(topics: list[Topic]) -> str:
    width = max(len(topic.name) for topic in topics)
    return "".join(
        f"\n  {topic.name:{width}}  {topic.type}, {topic.count:,} messages"
        for topic in sorted(topics, key=lambda topic: topic.name)
    )


def _alike(name: str, topic: str) -> bool:
    """Whether a name spells a topic, give or take slashes: /a/b, a/b or a_b."""
    return name.strip("/").replace("/", "_") == topic.strip("/").replace("/", "_")
