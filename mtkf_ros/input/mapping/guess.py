"""What the names of an unknown type's fields, or of a table's columns, suggest for `fields`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mtkf_ros.input.mapping.items import Fields, split_unit

_UNIT = r"(?:[_ ](?:[cmk]?m|deg|rad))?"
_POLAR = {
    "range": rf"(range|distance|dist|r|rho){_UNIT}",
    "bearing": rf"(bearing|azimuth|angle|az|theta){_UNIT}",
    "elevation": rf"(elevation|el){_UNIT}",
}
_THINGS = "marker|tag|aruco|fiducial|target|track|tracking|object|obj|person|ped|agent|landmark"
ID = rf"(({_THINGS})[_ ]?)?ids?|{_THINGS}|child_frame_id"
_ABOUT = {
    "id": ID,
    "label": r"label|class([_ ]?(name|id))?|category",
    "score": r"score|confidence|conf",
}
_ANCHOR = r"(anchor|beacon)([_ ]?id)?"
_COMPASS = ("east(ing)?", "north(ing)?", "up|height|altitude|alt")
_NO_POSITION = re.compile(
    r"orientation|rotation|quat|angular|linear|vel|acc|gyr|size|scale|dimension|force|torque|mag"
    r"|cov|std|sigma|err|corner|offset|true_|^(q|v|a|w|r|d|ma|inde)[_. ]?$",
    re.I,
)


def guesses(names: Sequence[str]) -> list[Fields]:
    """Each way to find a position among these paths or headings, the likeliest first."""
    found = _points(names)
    compass = [next(iter(_named(names, f"({word}){_UNIT}")), "") for word in _COMPASS]
    if compass[0] and compass[1]:
        found.append({"position": tuple(filter(None, compass))})
    for distance in _named(names, _POLAR["range"]):
        near = [name for name in names if _parent(name) == _parent(distance)]
        polar: Fields = {"range": (distance,)}
        if bearing := _named(near, _POLAR["bearing"]):
            polar["bearing"] = (bearing[0],)
            if elevation := _named(near, _POLAR["elevation"]):
                polar["elevation"] = (elevation[0],)
        elif anchor := _named(near, _ANCHOR):
            polar["sensor"] = (anchor[0],)
        found.append(polar)
    return [fields | about(names, next(iter(fields.values()))[0]) for fields in found]


def about(names: Sequence[str], position: str) -> Fields:
    """The id, label, score and orientation that belong with the value of this name."""
    fields: Fields = {}
    for key, pattern in _ABOUT.items():
        if found := beside(names, position, pattern):
            fields[key] = (found[0],)
    for stem in ("q", "q_", "quat_", "orientation.", "rotation.", "orientation_"):
        for last in beside(names, position, re.escape(f"{stem}w")):
            parts = [n for axis in "xyzw" for n in names if n.lower() == last[:-1].lower() + axis]
            if len(parts) == 4:
                fields.setdefault("orientation", (last[:-2],) if "." in stem else tuple(parts))
    return fields


def beside(names: Sequence[str], position: str, pattern: str) -> list[str]:
    """The names that end so, in the position's part of a message or one above, nearest first."""
    ending = re.compile(rf"(.*\.)??(?:{pattern})(\[0?\])?", re.I)
    found = []
    for name in names:
        match = ending.fullmatch(split_unit(name)[0])
        if (
            match
            and position.startswith(match[1] or "")
            and name.count("[]") <= position.count("[]")
        ):
            found.append((-len(match[1] or ""), name))
    return [name for _, name in sorted(found, key=lambda pair: pair[0])]


def _points(names: Sequence[str]) -> list[Fields]:
    by_name = {split_unit(name)[0].lower(): name for name in names}
    found: list[Fields] = []
    for name in names:
        bare = split_unit(name)[0]
        if numbers := re.fullmatch(r"(.*position)\[0?\]", bare, re.I):
            found.append({"position": (numbers[1],)})
        match = re.fullmatch(rf"(.*)x({_UNIT})|x([_ ]\w+)", bare, re.I)
        if not match or _NO_POSITION.search(".".join((match[1] or "").split(".")[-2:])):
            continue
        stem, end = match[1] or "", match[2] or match[3] or ""
        axes = [by_name.get(f"{stem}{axis}{end}".lower(), "") for axis in "xyz"]
        if axes[1] or stem.endswith("."):
            whole = stem.endswith(".") and not end and axes[1]
            found.append({"position": (stem[:-1],) if whole else tuple(filter(None, axes))})
    return found


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _named(names: Sequence[str], pattern: str) -> list[str]:
    """The names whose last part is of this pattern."""
    return [n for n in names if re.fullmatch(pattern, split_unit(n)[0].rpartition(".")[2], re.I)]
