"""The places of anchors or receivers, from a table with a name and x, y and perhaps z."""

from __future__ import annotations

import math
from pathlib import Path

from mtkf_ros.files import FileError
from mtkf_ros.files.table_columns import Headings
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_names import called
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.files.table_text import TableText
from mtkf_ros.input.mapping.items import NONE, Fields

Places = dict[str, list[float]]

_SUMMARIES = ("total", "totals", "sum", "average", "mean")  # a spreadsheet's last row


def read_anchors(paths: list[Path]) -> Places:
    """Each anchor's place in metres. A row may be repeated, as in a log that holds the places."""
    places: Places = {}
    for path in paths:
        try:
            with TableText(path) as text:
                _add(places, text)
        except Unconfirmed:
            raise FileError(f"--anchors: name the columns of {path} anchor, x, y and z") from None
        except FileError as error:
            raise FileError(f"--anchors: {error}") from None
    return places


def _add(places: Places, text: TableText) -> None:
    headings = Headings(text.layout.header)
    names = [name for key in ("anchor", "sensor", "id") for name in called(headings.general(), key)]
    if not names and headings.names[0].casefold() in ("x", "y", "z"):
        raise FileError(f"{text.path} needs a column named anchor")
    fields: Fields = {"stamp": NONE, "sensor": (*names, "1")[:1]}
    if not headings.has_names:
        fields["position"] = ("2", "3", "4")[: len(headings.names) - 1]
    options = {"rate": 1.0, "prefer": "anchor_", "is_reference": True, "keep_unit": False}
    for line, items in TableReader(text, fields=fields, **options).lines(f"{text.path}, "):
        for item in items:
            where, name = f"{text.path}, line {line}", item.sensor
            if str(name).casefold() in _SUMMARIES:
                continue
            if item.fault:
                raise FileError(item.reason)
            if not name or "." in name or not math.isfinite(sum(item.z)):
                raise FileError(
                    f"{where}: an anchor needs a name without a dot, and a finite place"
                )
            if places.setdefault(name, list(item.z)) != list(item.z):
                raise FileError(
                    f"{where}: {name!r} is at {list(item.z)}, and before at {places[name]}"
                )
