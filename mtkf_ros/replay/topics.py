"""A bag's topics: finding one by name, and which of them can be tracked."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader, Topic
from mtkf_ros.input.conversion import CAMERA_INFO, INPUT_TYPES, TRANSFORMS
from mtkf_ros.input.mapping.presets import is_known, preset_for
from mtkf_ros.input.pipeline import DEFAULT_TOPIC, Pipeline

NODE = "/mtkf"

logger = logging.getLogger("mtkf")


def find_topic(name: str, topics: Mapping[str, Topic]) -> str | None:
    """The bag's name for a topic. A relative one may lie in a namespace, if only in one."""
    full = "/" + (NODE + name[1:] if name.startswith("~") else name).strip("/")
    if full in topics:
        return full
    inside = [] if name.startswith("/") else [topic for topic in topics if topic.endswith(full)]
    return inside[0] if len(inside) == 1 else None


def require_topic(name: str, bag: BagReader, empty: bool = False) -> str:
    """The bag's name for a topic that must exist, and unless `empty` have messages."""
    topic = find_topic(name, bag.topics)
    if topic is None:
        problem = f"the bag has no topic {name}"
    elif is_static(bag.topics[topic]):
        problem = f"{topic} holds fixed transforms, and no detections"
    elif not bag.topics[topic].count and not empty:
        problem = f"{topic} has no messages"
    else:
        return topic
    raise FileError(f"{problem}. {usable_topics(bag)}")


def is_static(topic: Topic) -> bool:
    return topic.type == TRANSFORMS and topic.name.endswith("/tf_static")


def camera_topics(bag: BagReader, pipeline: Pipeline) -> list[str]:
    """The CameraInfo topics to read for a new pipeline, which is given each one's first message.

    A node would have heard that before the detections, however late the recorder got to it.
    """
    known = {name: one for name, one in bag.topics.items() if one.type == CAMERA_INFO and one.count}
    wanted = pipeline.cameras.wanted(known, lambda name: find_topic(name, known) or name)
    topics = [topic for topic in wanted if topic in known]
    for topic in topics:
        if (first := first_message(bag, topic)) is not None:
            pipeline.cameras.add(topic, first)
    return topics


def first_message(bag: BagReader, topic: str) -> Any:
    """The first of a topic's messages that can be decoded, or None."""
    return next((message for _, _, message in bag.messages([topic]) if message is not None), None)


def usable_topics(bag: BagReader) -> str:
    """A list of what can be replayed, for an error message."""
    more = "\n`mtkf inspect` shows what else could be tracked, and how"
    if usable := _plain(bag) + _detections(bag):
        return "Usable topics:" + _listed(usable) + more
    filled = [topic for topic in bag.topics.values() if topic.count]
    if not filled:
        return "The bag is empty, and so has no usable topic."
    return "The bag has no usable topic of a known type. It holds:" + _listed(filled) + more


def chosen_topics(name: str, bag: BagReader) -> list[str]:
    """The topics that a --topic stands for, which may be a pattern as in a shell."""
    pattern = "/" + name.lstrip("/")
    plain, arrays = (
        [topic for topic in kind if fnmatchcase(topic.name, pattern)]
        for kind in (_plain(bag), _detections(bag))
    )
    if plain and arrays:
        _warn(f"{name} stands for {', '.join(topic.name for topic in plain)}", arrays)
    return [topic.name for topic in plain or arrays] or [require_topic(name, bag)]


def only_topic(bag: BagReader, truth: str | None, many: bool = False) -> str:
    """The topic to replay if none is named. For one target, a plain type goes before arrays."""
    plain, arrays = (
        [topic for topic in kind if topic.name not in (truth, f"{NODE}/pose")]
        for kind in (_plain(bag), _detections(bag))
    )
    plain = [] if many and arrays else plain
    default = [topic for topic in plain if topic.name == find_topic(DEFAULT_TOPIC, bag.topics)]
    candidates = default or plain or arrays
    if len(candidates) != 1:
        problem = "choose the topics to track with --topic" if candidates else "nothing to track"
        raise FileError(f"{problem}. {usable_topics(bag)}")
    if plain and arrays:
        _warn(f"tracking {candidates[0].name}", arrays)
    return candidates[0].name


def _warn(choice: str, others: list[Topic]) -> None:
    names = ", ".join(topic.name for topic in others)
    logger.warning(f"{choice}, but there are detections on {names}: choose with --topic")


def _plain(bag: BagReader) -> list[Topic]:
    return [topic for topic in bag.topics.values() if topic.type in INPUT_TYPES and topic.count]


def _detections(bag: BagReader) -> list[Topic]:
    """The topics that a preset reads, or may once it is defined. Most of tf is no detection."""
    found = []
    for topic in bag.topics.values():
        if topic.count and topic.type != TRANSFORMS and is_known(topic.type):
            schema = bag.schema(topic.name)
            if schema is None or preset_for(topic.type, schema)[1]:
                found.append(topic)
    return found


def _listed(topics: list[Topic]) -> str:
    width = max(len(topic.name) for topic in topics)
    return "".join(
        f"\n  {topic.name:{width}}  {topic.type}, {topic.count:,} messages"
        for topic in sorted(topics, key=lambda topic: topic.name)
    )
