"""What a table's headings say of its columns, beyond the positions that `guess` finds."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mtkf_ros.input.mapping.items import UNITS, Fields, split_unit, words

FRACTION = r"nanosec(ond)?s?|nsecs?|ns"

# Each pattern is matched against a heading's words, joined by spaces and less a unit.
_RANGE = r"range|distance|dist"
_PATTERNS = {
    "range": rf"(\w+ )*({_RANGE}) ?\d*( \w+)*",
    "rssi": r"(\w+ )?(rssi?|signal strength|rx power)",
    "bearing": r"bearing|azimuth|az|aoa",
    "elevation": r"elevation|el",
    "range_rate": r"range rate|doppler( velocity| speed)?|radial (velocity|speed)",
    "frame_number": r"frame( (id|no|nr|num|number|idx|index))?",
    "anchor": r"(anchor|beacon|receiver|gateway|station|responder)( ?(id|name|no|mac|address))?",
    "sensor": r"(sensor|source|camera|device|node)( (id|name))?|mac|address|topic|frame id",
    "id": r"id|name",
}
# Words that show a column to hold something other than a place or a distance.
_OTHER = re.compile(
    r"\b(ids?|seq|count|index|frame|score|conf|confidence|quality|status|flags?|class|label|true"
    r"|min|max|std|sigma|var|variance|cov|err|error|offset|rate|delta|vel|velocity|speed|acc|size"
    r"|width|area|lat|latitude|lon|longitude|temp|temperature|volts?|voltage|battery|pressure"
    r"|humidity|roll|pitch|yaw|heading|px|pixels?|[uv]\d?|rssi)\b"
)
_BOXES = (
    ("left", "top", "right", "bottom"),
    ("xmin", "ymin", "xmax", "ymax"),
    ("minx", "miny", "maxx", "maxy"),
)
_CORNERS = (("x1", "y1", "x2", "y2"), ("x0", "y0", "x1", "y1"))  # or else two points


def called(names: Sequence[str], key: str) -> list[str]:
    """The headings that are usual for this, with the shortest first."""
    found = [name for name in names if re.fullmatch(_PATTERNS[key], _phrase(name, key))]
    found = [name for name in found if key != "range" or not _OTHER.search(_phrase(name))]
    return sorted(found, key=lambda name: _phrase(name, key).count(" "))


def is_other(name: str) -> bool:
    """Whether a heading names something that is neither a coordinate nor a distance."""
    return bool(
        _OTHER.search(_phrase(name)) or called([name], "anchor") or called([name], "sensor")
    )


def axis(name: str) -> str:
    """The x, y or z with which a heading ends, as "marker_x" and "deltaX" do, or ""."""
    last = _phrase(name, "position").rpartition(" ")[2]
    return last if last in ("x", "y", "z") else ""


def named_fields(names: Sequence[str], kind: str, is_expected: bool = False) -> Fields:
    """The columns of a range, box, rssi or bearing, where their names leave no doubt."""
    if kind == "box":
        return _box(names, _BOXES + _CORNERS * is_expected)
    found = called(names, kind)
    sizes = [_phrase(name, kind).count(" ") for name in found]
    if not found or sizes.count(sizes[0]) > 1:
        return {}
    fields: Fields = {kind: (found[0],)}
    if kind == "bearing" and (elevation := called(names, "elevation")):
        fields["elevation"] = (elevation[0],)
    return fields


def _box(names: Sequence[str], spellings: Sequence[Sequence[str]]) -> Fields:
    joined = {_phrase(name, "box").replace(" ", ""): name for name in names}
    for edges in spellings:
        for prefix in ("", "box", "bbox", "bb"):
            if all(prefix + edge in joined for edge in edges):
                return {"box": tuple(joined[prefix + edge] for edge in edges)}
    return {}


def _phrase(name: str, key: str = "") -> str:
    """The words of a path's last part, less a unit that suits `key`."""
    parts = words(split_unit(name)[0].rpartition(".")[2])
    has_unit = len(parts) > 1 and key in UNITS and parts[-1] in UNITS[key][0]
    return " ".join(parts[:-1] if has_unit else parts)
