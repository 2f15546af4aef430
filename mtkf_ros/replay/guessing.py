"""The `fields` for a bag's topic of an unknown type, tried on its first messages."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from mtkf_core import Settings
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.input.mapping.candidates import candidates, fixed_places, objection, refined
from mtkf_ros.input.mapping.items import Fields, Item
from mtkf_ros.input.mapping.reader import Reader
from mtkf_ros.replay.progress import quiet
from mtkf_ros.replay.topics import usable_topics

SAMPLE = 300  # messages with something in them
MOST_READ = 5000  # messages that are looked through for those
MOST_CANDIDATES = 20


class Guess(NamedTuple):
    fields: Fields  # empty if nothing fits
    objections: list[str]  # to the fields that the names suggest, and the values do not bear out
    places: dict[str, tuple[float, ...]]  # each anchor's, if the messages hold them


class _Trial(NamedTuple):
    fields: Fields
    reader: Reader
    messages: list[list[Item]]


def reader_with(bag: BagReader, topic: str, fields: Fields) -> Reader:
    """A topic's reader. ValueError if it cannot be read by these fields, over its type's preset."""
    given = {key: names if len(names) > 1 else names[0] for key, names in fields.items()}
    (settings,) = Settings.from_dict({"sensors.any.fields": given}).sensors.values()
    return Reader(topic, bag.topics[topic].type, settings, bag.schema(topic))


def guess_fields(bag: BagReader, topic: str) -> Guess:
    """The first of the fields that the type's names suggest whose values fit."""
    trials = []
    for fields in candidates(bag.schema(topic))[:MOST_CANDIDATES]:
        with suppress(ValueError):  # a name misled, as that of a field of text may
            trials.append(_Trial(fields, reader_with(bag, topic, fields), []))
    _sample(bag, topic, trials)
    objections: list[str] = []
    places: dict[str, tuple[float, ...]] = {}
    for trial in trials:
        cause = objection(trial.fields, trial.messages)
        if found := next(filter(None, (_places(trial, other) for other in trials)), None):
            places, cause = found, f"{trial.fields['position'][0]} is the place of each anchor"
        if not cause:
            return Guess(refined(trial.fields, trial.messages), objections, places)
        objections.append(cause)
    return Guess({}, objections, {})


def advice(bag: BagReader, topic: str) -> str:
    """What to do about a topic whose type has no preset."""
    fields, objections, _ = guess_fields(bag, topic)
    if not fields:
        why = f"Nothing in it fits: {'; '.join(objections)}. " if objections else ""
        return why + usable_topics(bag)
    options = as_options({f"fields.{key}": names for key, names in fields.items()})
    more = " Each anchor needs its place too, as `mtkf inspect` shows." * ("sensor" in fields)
    return f"{more} If this is what it holds, add\n  {options}".lstrip()


def _sample(bag: BagReader, topic: str, trials: list[_Trial]) -> None:
    with quiet():
        for _, _, message in islice(bag.messages([topic]), MOST_READ) if trials else ():
            for trial in trials if message is not None else ():
                if items := trial.reader.read(message):
                    trial.messages.append(items)
            if any(len(trial.messages) >= SAMPLE for trial in trials):
                return


def _places(positions: _Trial, ranges: _Trial) -> dict[str, tuple[float, ...]]:
    """Where a position comes with each range, and is fixed for each anchor, it is the anchor's."""
    if "position" not in positions.fields or "sensor" not in ranges.fields:
        return {}
    points = [item for items in positions.messages for item in items]
    names = [item.sensor for items in ranges.messages for item in items]
    if len(points) != len(names):
        return {}
    pairs = zip(points, names, strict=True)
    places = fixed_places([point._replace(id=name) for point, name in pairs if any(point.z)])
    is_spread = len(set(places.values())) > 1
    return {name: place for name, place in places.items() if name and is_spread}
