"""Which sensors read which of the tables, and which of their rows and columns.

A table's rows go to the sensors that one of its columns names. Else it goes to the sensor that its
file is named after, or to those that each have columns of their own in it, or to the only one left.
A router is a sensor whose `fields.sensor` passes each row on to the sensor that the row names.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from mtkf_core import Settings
from mtkf_core.settings import DEFAULT_SENSOR, SensorSettings
from mtkf_core.settings.sections import ANCHOR_KINDS
from mtkf_ros.files import FileError
from mtkf_ros.files.cells import tidy
from mtkf_ros.files.table_columns import Headings
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_names import called, is_other
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.files.table_rows import sensor_name
from mtkf_ros.files.table_sample import Sample
from mtkf_ros.files.table_text import TableText
from mtkf_ros.input.mapping.items import KINDS, Fields, kind_of, merged, words
from mtkf_ros.input.mapping.selection import MAX_NAMES, reading_sensors
from mtkf_ros.wording import listed


@dataclass
class Share:
    """What some sensors read of one table, all in the same way."""

    text: TableText
    reader: str  # the sensor that answers for rows which name none of the `sensors`
    sensors: list[str]
    fields: Fields
    kinds: tuple[str, ...]  # that the settings expect
    options: dict[str, Any] = field(default_factory=dict)  # for the TableReader
    strangers: Sequence[str] = ()  # the names in its rows, if none of them is a sensor's
    unnamed: str | None = None  # the sensor of the rows whose cell of names is empty


class Sharing:
    """Makes the `shares` of some tables. Sensors that only the tables declare are `added`.

    `anchors` are those of --anchors. `is_open`: the user has declared no others.
    """

    def __init__(
        self,
        texts: Sequence[TableText],
        settings: Settings,
        anchors: Collection[str],
        is_open: bool,
        rate: float | None,
    ) -> None:
        self._settings, self._anchors, self._is_open = settings, anchors, is_open
        self._sensors, self._rate = dict(settings.sensors), rate
        self.added: list[str] = []
        found = [self._claimed(text, len(texts) > 1) for text in texts]
        used = {name for shares in found for share in shares for name in share.sensors}
        free = [name for name in self._sensors if name not in used and not self._is_anchor(name)]
        if len(self._sensors) == 1 and not used and (len(texts) == 1 or not is_open):
            free = [*self._sensors] * len(texts)
        left = [text for text, shares in zip(texts, found, strict=True) if not shares]
        self.shares: list[Share] = []
        for text, shares in zip(texts, found, strict=True):
            if shares:
                self.shares += shares
            elif len(texts) > 1 and (is_open or not free):
                self.shares.append(self._share(text, self._add(self._new_name(text))))
            elif (
                len(set(free)) == 1 and len(free) >= len(left) and (used or len(self._sensors) == 1)
            ):
                self.shares.append(self._share(text, free[0]))
            else:
                raise self._whose(text)

    def _claimed(self, text: TableText, is_one_of_many: bool) -> list[Share]:
        sample = Sample(Headings(text.layout.header), text.data)
        routers = [n for n in reading_sensors(self._settings) if self._sensors[n].fields.sensor]
        namesake = self._namesake(text) if is_one_of_many else None
        router = next((n for n in routers if n == namesake), routers[0] if routers else None)
        column = router and self._sensors[router].fields.sensor
        if column and (sample.headings.has("sensor", [column]) or not is_one_of_many):
            return self._routed(text, sample, column, router)
        if len(self._sensors) == 1 and not self._anchors:
            return [self._share(text, namesake)] if namesake else []
        if column := self._naming_column(sample, namesake is None):
            return self._routed(text, sample, column, None)
        return [self._share(text, namesake)] if namesake else self._by_columns(text, sample)

    def _namesake(self, text: TableText) -> str | None:
        """The sensor whose name or topic is in the file's name: "a1" in "uwb_a1.csv"."""
        stem = words(text.path.stem)
        lengths = {
            name: max(_overlap(words(one or ""), stem) for one in (name, own.topic))
            for name, own in self._sensors.items()
        }
        best = [name for name, length in lengths.items() if length == max(lengths.values()) > 0]
        return best[0] if len(best) == 1 else None

    def _naming_column(self, sample: Sample, is_unclaimed: bool) -> str | None:
        """The column that holds sensors' names. Numbers count only under a fitting heading."""
        keys = ("anchor", "sensor", "id") if is_unclaimed else ("anchor", "sensor")
        headed = [name for key in keys for name in called(sample.names, key)]
        texts = [sample.name(k) for k in sample.places[:100] if not sample.is_numeric(k)]
        for column in (*headed, *texts):
            if sample.headings.has("sensor", [column]):
                place = sample.headings.places("sensor", [column])[0]
                if any(sensor_name(row, place) in self._sensors for row in sample.rows):
                    return column
        has_anchors = is_unclaimed and any(map(self._is_anchor, self._sensors))
        return next(iter(called(sample.names, "anchor")), None) if has_anchors else None

    def _routed(
        self, text: TableText, sample: Sample, column: str, router: str | None
    ) -> list[Share]:
        """A share for each way in which the sensors that are named in `column` read their rows."""
        common = {**self._sensors[router or next(iter(self._sensors))].fields.given()}
        common["sensor"] = (column,)
        try:
            place = sample.headings.places("sensor", [column])[0]
        except ValueError as error:
            raise FileError(f"{text.path}: {error}") from None
        filled: dict[str, set[int]] = {}  # the cells that each name's first row fills
        for row in text.data():
            if (name := sensor_name(row, place)) not in filled and len(filled) < MAX_NAMES:
                filled[name] = {k for k, cell in enumerate(row) if tidy(cell)} - {place}
        owners = {name: name for name in filled if name in self._sensors} | self._others(filled)
        shares: list[Share] = []
        rows: list[set[str]] = []
        for cell, name in owners.items() or [("", router or next(iter(self._sensors)))]:
            own = self._sensors[name].fields.given()
            fields = {**own, "sensor": (column,)} if kind_of(own) else common
            new = self._share(text, name, fields)
            alike = [
                k for k, s in enumerate(shares) if (s.fields, s.kinds) == (new.fields, new.kinds)
            ]
            if alike:
                shares[alike[0]].sensors.append(name)
            else:
                new.reader = router or name
                shares.append(new)
                rows.append(set())
            rows[k := (*alike, -1)[0]].add(cell)
            if owners and not cell:
                shares[k].unnamed = name
        shares[0].strangers = [] if owners else [*filter(None, filled)]
        if len(shares) > 1:
            first = min(shares, key=lambda share: not share.kinds)  # it takes unknown anchors too
            for share, own_rows in zip(shares, rows, strict=True):
                names = owners.keys() - own_rows if share is first else own_rows
                share.options["keeps"] = _rows_of(place, names, share is not first)
        return shares

    def _others(self, filled: dict[str, set[int]]) -> dict[str, str]:
        """The sensors of rows that name none of ours, and fill other cells than an anchor's do."""
        usual = [cells for name, cells in filled.items() if self._is_anchor(name)]
        spare = [name for name in self._sensors if name not in filled and not self._is_anchor(name)]
        found = {}
        for name, cells in filled.items():
            is_unlike = all(cells - other and other - cells for other in usual)
            if name not in self._sensors and "." not in name and usual and is_unlike:
                if self._is_open:
                    found[name] = self._add(name or DEFAULT_SENSOR)
                elif not name and len(spare) == 1:
                    found[name] = spare[0]
        return found

    def _by_columns(self, text: TableText, sample: Sample) -> list[Share]:
        """A share for each sensor that has columns of its own, as anchors may have one each."""
        shares, rest = [], []
        for name in self._sensors:
            share = self._share(text, name)
            own = [one for one in sample.names if _overlap(words(name), words(one.split("(")[0]))]
            own = [one for one in own if not is_other(one) or "rssi" in words(one)]
            own = [one for one in own if "rssi" not in words(one)] or own
            if self._is_anchor(name) and not kind_of(share.fields) and len(own) == 1:
                kind = "rssi" if "rssi" in words(own[0]) else share.kinds[0]
                share.fields = merged(share.fields, {kind: (own[0],)})
            kind_given = kind_of(share.fields)
            if kind_given and sample.headings.has(kind_given, share.fields[kind_given]):
                shares.append(share)
            elif not kind_given and not self._is_anchor(name):
                rest.append(share)
        values = {share.fields[str(kind_of(share.fields))] for share in shares}
        if not shares or len(values) < len(shares):
            return []
        if sample.headings.has("position", ["x"]) and not any(v[0] == "x" for v in values):
            if self._is_open and not rest:
                rest = [self._share(text, self._add(DEFAULT_SENSOR))]
            shares += rest if len(rest) == 1 else []
        for share in shares:
            share.options["sparse"] = True
        return shares

    def _share(self, text: TableText, name: str, fields: Fields | None = None) -> Share:
        own = self._sensors[name]
        if fields is None:
            fields = {key: names for key, names in own.fields.given().items() if key != "sensor"}
        kinds: tuple[str, ...] = (own.measures,) if own.measures in KINDS[1:] else ()
        kinds = ANCHOR_KINDS if own.measures is None and name in self._anchors else kinds
        is_one_value = kind_of(fields) in ANCHOR_KINDS and "bearing" not in fields
        if any(map(self._is_anchor, self._sensors)) and kind_of(fields):
            # What --set gives to every sensor is meant for the anchors or for the others.
            suits = is_one_value or len(fields.get("position", ())) == 1
            if not suits if self._is_anchor(name) else is_one_value and not own.origin:
                fields = {key: fields[key] for key in fields.keys() - {*KINDS, "elevation"}}
        return Share(text, name, [name], fields, kinds)

    def _is_anchor(self, name: str) -> bool:
        own = self._sensors.get(name)
        return own is not None and (name in self._anchors or own.measures in ANCHOR_KINDS)

    def _new_name(self, text: TableText) -> str:
        name = re.sub(r"\W+", "_", text.path.stem)
        while name in self._sensors:
            name += "_"
        return name

    def _add(self, name: str) -> str:
        """A new sensor has the keys that were given for every sensor."""
        if name not in self._sensors:
            like = self._sensors.get(DEFAULT_SENSOR) or next(iter(self._sensors.values()))
            kind = None if self._anchors else like.measures
            self._sensors[name] = (
                SensorSettings(fields=like.fields, measures=kind)
                if self._is_open
                else SensorSettings()
            )
            self.added.append(name)
        return name

    def _whose(self, text: TableText) -> FileError:
        """The error for a table that none of several sensors claims."""
        first = self._share(text, next(iter(self._sensors)))
        try:
            TableReader(text, fields=first.fields, kinds=first.kinds, rate=self._rate)
        except Unconfirmed as error:
            if "sensor" in error.likely:
                return error
        except FileError:
            pass
        return FileError(
            f"a table holds one sensor, and the settings have {listed([*self._sensors])}, none of "
            f"which {text.path} names: choose one with --topic NAME, or name the column of sensors "
            "with fields.sensor. Of several tables, each may be named after its sensor"
        )


def _overlap(part: list[str], whole: list[str]) -> int:
    """How many words `part` has, if they stand in a row in `whole`. "3" is also in "anchor3"."""
    if len(part) == 1 and part[0].isdecimal():
        whole = re.findall(r"\d+", " ".join(whole))
    return len(part) * (f" {' '.join(part)} " in f" {' '.join(whole)} ")


def _rows_of(place: int, names: Collection[str], inside: bool) -> Any:
    return lambda cells: (sensor_name(cells, place) in names) == inside
