"""Rows of one time are natural for many targets. For one target they are a sign of trouble."""

from __future__ import annotations

import re
from itertools import groupby

from mtkf_ros.files.cells import NANOSECONDS, tidy
from mtkf_ros.files.settings_reader import as_options
from mtkf_ros.files.table_columns import Slot
from mtkf_ros.files.table_names import FRACTION
from mtkf_ros.files.table_sample import ROWS_PER_ID, Sample

SHARED = 1.5  # rows to a time, above which sharing one is the rule and draws a look


def shared_times(sample: Sample, slot: Slot) -> str:
    """A warning with the likely cure, or ""."""
    keys = [column.place for key in ("stamp", "id", "sensor") for column in slot.get(key, [])]
    rows = [row for row in sample.rows if len(row) > max(keys) and tidy(row[keys[0]])]
    groups = [list(same) for _, same in groupby(rows, lambda row: row[keys[0]])]
    distinct = len({tuple(row[k] for k in keys) for row in rows})
    if len(rows) > SHARED * distinct and len(groups) > 1:
        return _possible_ids(sample, slot, groups) or _whole_seconds(sample, slot)
    return ""


def several_places(sample: Sample, slot: Slot) -> str:
    """The same for a table such as the truth, which may repeat a position and takes no `fields`."""
    times, axes = ([one.place for one in slot.get(key, [])] for key in ("stamp", "position"))
    rows = [row for row in sample.rows if len(row) > max(times + axes)]
    moments, places = (
        {tuple(row[k] for k in keys) for row in rows} for keys in (times, times + axes)
    )
    if "id" in slot or len(places) <= SHARED * len(moments):
        return ""
    return "it has several positions at one time. If a column tells targets apart, name it id"


def _possible_ids(sample: Sample, slot: Slot, groups: list[list[list[str]]]) -> str:
    """Of a column that differs among the rows of each time, and has few values in all."""
    count = sum(map(len, groups))
    taken = {column.place for columns in slot.values() for column in columns}
    for place in sorted(set(sample.places) - taken) if "id" not in slot else ():
        cells = [{tidy(row[place]) for row in group if place < len(row)} for group in groups]
        if sum(map(len, cells)) == count >= ROWS_PER_ID * len(set().union(*cells)):
            name = sample.name(place)
            return (
                f"rows that share a time are all taken for one target. If {name!r} tells "
                f"targets apart, add {as_options({'fields.id': name})}"
            )
    return ""


def _whole_seconds(sample: Sample, slot: Slot) -> str:
    time = slot["stamp"][0]
    if time.scale != NANOSECONDS or re.search(r"[.,]\d*[1-9]", " ".join(sample.cells(time.place))):
        return ""
    fractions = [n for n in sample.names if re.fullmatch(rf"(.*[_.])?({FRACTION})", n, re.I)]
    finer = as_options({"fields.stamp": (sample.name(time.place), *fractions[:1])})
    return (
        "its times are whole seconds that repeat, so the rows of each second are taken as "
        "simultaneous, and motion within it is lost"
    ) + f". If they have a fraction, add {finer}" * bool(fractions)
