"""The ways to read an unknown type of message, judged by its names and then by its values."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mtkf_ros.input.mapping import paths
from mtkf_ros.input.mapping.converters import box_reader
from mtkf_ros.input.mapping.guess import about, beside, guesses
from mtkf_ros.input.mapping.items import MAX_ANGLE, Fields, Item, is_optical, kind_of, split_unit
from mtkf_ros.input.mapping.paths import Schema

FEWEST = 3  # readings of one thing that show that its value never changes
DBM = -140.0, 10.0  # what a receiver can report

_DISTANCES = r"ranges|distances|dists"
_RSSI = r"rssi|rss|rx_power|signal_strength|dbm"
_BEARING = r"(bearing|azimuth)(_deg|_rad)?"
_ELEVATION = r"elevation(_deg|_rad)?"
_RATE = r"range_?rate|doppler(_velocity|_speed)?|radial_(velocity|speed)"
# What names the station that gave a range or a signal strength, the likeliest first.
_STATIONS = (
    r"(anchor|receiver|gateway|responder|station)_?(ids?|names?)?",
    r"beacon_?(ids?)?|ids?",
)


def candidates(schema: Schema) -> list[Fields]:
    """Each set of fields that the type's names suggest, the likeliest first."""
    names = paths.leaves(schema)
    boxes = _boxes(schema, names)
    found = []
    for fields in guesses(names):
        value = fields[kind_of(fields) or ""][0]
        if "position" in fields or "bearing" in fields:
            if not value.startswith(tuple(f"{box}." for box in boxes)):  # its centre is a pixel
                found.append(fields | _first("range_rate", _near(names, value, _RATE)))
        else:
            found.append(_from_stations(names, "range", value) or fields)
    found += [{"box": (box,), **about(names, f"{box}.")} for box in boxes]
    for name in _ending(names, _BEARING):
        elevation = _first("elevation", _near(names, name, _ELEVATION))
        found.append({"bearing": (name,), **elevation, **about(names, name)})
    found += [_from_stations(names, "range", name) for name in _ending(names, _DISTANCES)]
    for name in _ending(names, _RSSI):
        found.append(_from_stations(names, "rssi", name) or {"rssi": (name,)})
    return [fields for fields in found if fields]


def objection(fields: Fields, messages: Sequence[Sequence[Item]]) -> str:
    """Why the items that these fields gave cannot be what they were taken for, or ""."""
    kind = kind_of(fields) or ""
    name = split_unit(fields[kind][0])[0]
    read = [item for items in messages for item in items]
    items = [item for item in read if item.fault is None and math.isfinite(sum(item.z))]
    if read and not any(any(item.z) for item in items):
        return f"{name} is never filled in"

    def mostly(wrong: Iterator[bool]) -> bool:
        return 2 * sum(wrong) > len(items)

    if kind == "position" and fixed_places(items):
        return f"{name} never changes, so it is a fixed place and no measurement"
    if kind == "position" and mostly(is_optical(i.frame) and not any(i.z[2:]) for i in items):
        return f"{name} has no depth, so it seems to be in pixels"
    if kind == "range" and mostly(item.z[0] < 0.0 for item in items):
        return f"{name} is mostly negative, which no distance is"
    if kind == "rssi" and mostly(not DBM[0] < item.z[0] < DBM[1] for item in items):
        return f"{name} is not in dBm"
    if kind == "box" and mostly(not (i.z[0] < i.z[2] and i.z[1] < i.z[3]) for i in items):
        return f"{name} is mostly inverted or empty"
    return ""


def refined(fields: Fields, messages: Sequence[Sequence[Item]]) -> Fields:
    """With degrees where the angles are too large for radians, and without an id that repeats."""
    fields = dict(fields)
    values = (item.z["range" in fields :] for items in messages for item in items)
    if "bearing" in fields and any(MAX_ANGLE < abs(a) < math.inf for z in values for a in z):
        for key in fields.keys() & {"bearing", "elevation"}:
            fields[key] = (f"{fields[key][0]} (deg)",)
    named = ([(i.id, i.sensor) for i in items if i.id is not None] for items in messages)
    repeats = [len(set(ids)) < len(ids) for ids in named if len(ids) > 1]
    if 2 * sum(repeats) > len(repeats):
        del fields["id"]
    return fields


def fixed_places(items: Sequence[Item]) -> dict[str | None, tuple[float, ...]]:
    """Each id's position, if none of them ever changes."""
    seen = defaultdict(list)
    for item in items:
        seen[item.id].append(tuple(item.z))
    is_fixed = all(len(set(places)) == 1 for places in seen.values())
    is_sure = len(items) >= FEWEST * len(seen)
    return {name: places[0] for name, places in seen.items()} if is_fixed and is_sure else {}


def _boxes(schema: Schema, names: Sequence[str]) -> list[str]:
    """The paths of the parts that are laid out as a box."""
    parts = (name[: dot.start()] for name in names for dot in re.finditer(r"\.", name))
    return [one for one in dict.fromkeys(parts) if box_reader(paths.find(schema, paths.parse(one)))]


def _from_stations(names: Sequence[str], kind: str, value: str) -> Fields:
    """The fields of a value that an anchor or a receiver gives, if something names that."""
    for pattern in _STATIONS:
        if stations := _near(names, value, pattern):
            ids = [name for name in about(names, value).get("id", ()) if name != stations[0]]
            return {kind: (value,), "sensor": (stations[0],), **_first("id", ids)}
    return {}


def _near(names: Sequence[str], value: str, pattern: str) -> list[str]:
    return beside(names, value, rf"(?:{pattern})(\[\])?")


def _ending(names: Sequence[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(rf"(.*\.)?({pattern})(\[\])?", name, re.I)]


def _first(key: str, names: Sequence[str]) -> Fields:
    return {key: (names[0],)} if names else {}
