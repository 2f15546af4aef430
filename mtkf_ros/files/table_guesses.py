"""Likely `fields` for a table whose headings do not settle them, judged by its values."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mtkf_ros.files.table_names import axis, called, is_other
from mtkf_ros.files.table_sample import DBM, Sample
from mtkf_ros.input.mapping.items import MAX_ANGLE, Fields


class FixedPlaces(NamedTuple):
    """Coordinates that never change, as an anchor's do not."""

    fields: Fields  # of what is measured from there, and of the anchor's name
    is_sure: bool  # whether a heading speaks of anchors, ranges or signal strength


def likely_stamp(sample: Sample, taken: Collection[int] = ()) -> tuple[str, ...]:
    """A header's first cells, as `ros2 topic echo --csv` has them, or else what rises."""
    first = [k for k in sample.places[:3] if k not in taken]
    are_whole = all(sample.numbers(k) and sample.is_whole(k) for k in first[:2])
    if len(first) == 3 and are_whole and not sample.is_numeric(2):
        return sample.name(0), sample.name(1)
    headings = sample.headings.names
    timely = [k for k in sample.places if re.search("time|stamp|date|^t$", headings[k], re.I)]
    rising = [
        k
        for k in first
        if (values := sample.numbers(k)) == sorted(values)
        and len(set(values)) >= min(len(sample.rows), 2)
        and not (sample.holds_names(k) and k > 0 or is_other(headings[k]) or axis(headings[k]))
    ]
    return tuple(map(sample.name, [*timely, *rising][:1]))


def by_shape(sample: Sample, stamp: Sequence[int], kinds: Collection[str]) -> Fields:
    """Where names do not help: the first values after the time, or {} if nothing fits."""
    headings, start = sample.headings.names, max(stamp, default=-1) + 1
    numbers = [k for k in sample.places[start:] if sample.is_numeric(k)]
    numbers = [k for k in numbers if not is_other(headings[k]) and not sample.counts_rows(k)]
    key = _key_before(sample, start, numbers)
    numbers = [k for k in numbers if key is None or k > key]
    numbers = [k for k in numbers if re.search("[.,]", "".join(sample.cells(k)))] or numbers
    if not numbers:
        return {}
    run = [k for k in numbers[:3] if k - numbers[0] == numbers.index(k)]
    kind = "" if axis(headings[run[0]]) else _one_value(sample, run[0])
    is_alone = len(run) == 1 or sample.mostly_within(run[1], *DBM)  # radios log both
    if kind and (kind in kinds or (key is not None and is_alone)):
        return {kind: (sample.name(run[0]),)} | _named(sample, "sensor", key)
    axes = [axis(headings[k]) for k in run]
    if any(own and own != due for own, due in zip(axes, "xyz", strict=False)):
        return {}
    if axes[0] and len(run) == 1 and sum(axis(name) == axes[0] for name in headings) > 1:
        return {}  # one of several values along one axis, as in an image
    frame_ids = max(len(stamp) - 1, 0)  # of a header; what else comes before the position names it
    if key is None and not sample.headings.has_names and run[0] > start + frame_ids:
        key = run[0] - 1
    return {"position": tuple(map(sample.name, run))} | _named(sample, "id", key)


def may_be_polar(sample: Sample, position: Sequence[str]) -> bool:
    """Whether two columns hold what a range and a bearing in radians would."""
    places = sample.headings.places("position", position)
    limits = (0.0, math.inf), (-math.pi, MAX_ANGLE)
    return len(places) == 2 and all(
        sample.mostly_within(k, *own) for k, own in zip(places, limits, strict=True)
    )


def anchor_column(sample: Sample) -> Fields:
    """The column that tells whose range or signal strength a row holds, if one is named so."""
    for key in ("anchor", "sensor", "id"):
        for name in called(sample.names, key):
            if key == "anchor" or sample.holds_names(sample.headings.places("id", [name])[0]):
                return {"sensor": (name,)}
    return {}


def fixed_places(sample: Sample, position: Sequence[str]) -> FixedPlaces | None:
    """What is measured instead, if these coordinates are constant while another value changes."""
    names, find = sample.names, sample.headings.places
    places, general = find("position", position), sample.headings.general()
    named = [name for key in ("anchor", "sensor", "id") for name in called(names, key)]
    keys: list[int | None] = [find("id", [name])[0] for name in named]
    keys += [None, *(k for k in sample.places[:20] if k not in places and sample.holds_names(k))]
    if not (fitting := [key for key in keys if sample.is_fixed(places, key)]):
        return None
    key = fitting[0]
    sensor: Fields = {} if key is None else {"sensor": (general[key],)}
    for kind in ("range", "rssi"):
        for name in called(names, kind):
            if sample.varies(find(kind, [name])[0]):
                return FixedPlaces({kind: (name,)} | sensor, True)
    stamp = find("stamp", likely_stamp(sample, places))
    is_sure = key is not None and general[key] in called(names, "anchor")
    for k in sample.places:
        if k in (*places, *stamp, key) or is_other(general[k]) or axis(general[k]):
            continue
        values = sample.numbers(k)
        if values != sorted(values) and (kind := _one_value(sample, k)):
            return FixedPlaces({kind: (general[k],)} | sensor, is_sure)
    return None


def _key_before(sample: Sample, start: int, numbers: Sequence[int]) -> int | None:
    """The column of ids or anchors that stands before the values."""
    found = None
    for k in sample.places[start : numbers[-1]] if numbers else ():
        value = next(place for place in numbers if place > k)
        if k in numbers and not sample.is_whole(k):
            break
        if sample.holds_names(k) and (
            k not in numbers or not sample.is_whole(value) or sample.sorts(k, value)
        ):
            found = k
    return found


def _one_value(sample: Sample, place: int) -> str:
    """Whether a column could hold a "range" or an "rssi"; else ""."""
    if not sample.varies(place):
        return ""
    if sample.mostly_within(place, 0.0, math.inf):
        return "range"
    return "rssi" if sample.mostly_within(place, *DBM) else ""


def _named(sample: Sample, key: str, place: int | None) -> Fields:
    return {} if place is None else {key: (sample.name(place),)}
