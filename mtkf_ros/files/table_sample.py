"""A table's first rows, and what their values say of each column."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from statistics import fmean

from mtkf_ros.files.cells import notation_of, parse_number, tidy
from mtkf_ros.files.table_columns import Headings
from mtkf_ros.files.table_layout import is_numeric

SAMPLE_ROWS = 1000  # from which the decimal mark and the columns' meaning are learned
ROWS_PER_ID = 3  # at least, for a column to look like ids and not like values
DBM = -130.0, -10.0  # what a radio can be expected to report


class Sample:
    """A column is known by its place. `data` gives all the rows, as often as it is called."""

    def __init__(self, headings: Headings, data: Callable[[], Iterator[list[str]]]) -> None:
        self.headings, self._data = headings, data
        self.rows = list(islice(data(), SAMPLE_ROWS))
        self._numbers: dict[int, list[float]] = {}

    @property
    def places(self) -> range:
        return range(len(self.headings.names))

    @property
    def names(self) -> list[str]:
        """The headings as `fields` would name them, an array's once."""
        return list(dict.fromkeys(self.headings.general()))

    def name(self, place: int) -> str:
        return self.headings.names[place] or str(place + 1)

    def cells(self, place: int) -> list[str]:
        """Those that are not empty."""
        return [cell for row in self.rows if place < len(row) and (cell := tidy(row[place]))]

    def numbers(self, place: int) -> list[float]:
        """The finite ones."""
        if place not in self._numbers:
            cells, values = self.cells(place), []
            notation = notation_of(cells)
            for cell in cells:
                with suppress(ValueError):
                    values.append(parse_number(cell, notation))
            self._numbers[place] = [value for value in values if math.isfinite(value)]
        return self._numbers[place]

    def largest(self, place: int) -> float:
        """The size of the largest number in the first rows and in the last."""
        end = Sample(self.headings, lambda: iter(deque(self._data(), SAMPLE_ROWS)))
        return max(map(abs, self.numbers(place) + end.numbers(place)), default=0.0)

    def is_numeric(self, place: int) -> bool:
        cells = self.cells(place)
        return 2 * sum(map(is_numeric, cells)) > len(cells)

    def is_whole(self, place: int) -> bool:
        return all(map(float.is_integer, self.numbers(place)))

    def varies(self, place: int) -> bool:
        return len(set(self.numbers(place))) > 1

    def counts_rows(self, place: int) -> bool:
        steps = {after - before for before, after in pairwise(self.numbers(place))}
        return self.is_whole(place) and steps == {1.0}

    def mostly_within(self, place: int, low: float, high: float) -> bool:
        """Loggers write a value such as -1 or 0 for a failed reading, so a few may lie outside."""
        values = self.numbers(place)
        return sum(low <= value <= high for value in values) > 0.8 * len(values)

    def holds_names(self, place: int) -> bool:
        """Whether it has several texts or whole numbers, each of which comes again and again."""
        cells = self.cells(place)
        is_discrete = not self.is_numeric(place) or self.is_whole(place)
        return is_discrete and 2 <= len(set(cells)) <= len(cells) / ROWS_PER_ID

    def sorts(self, key: int, place: int) -> bool:
        """Whether the values at `place` run more smoothly once they are sorted by `key`."""
        keys, values = self.cells(key), self.numbers(place)
        if len(keys) != len(values):
            return False
        series = defaultdict(list)
        for name, value in zip(keys, values, strict=True):
            series[name].append(value)
        apart = [abs(b - a) for own in series.values() for a, b in pairwise(own)]
        return fmean(apart) < 0.7 * fmean(abs(b - a) for a, b in pairwise(values))

    def is_fixed(self, places: Sequence[int], key: int | None = None) -> bool:
        """Whether these columns never change in the whole table, or never for one `key`."""
        seen: dict[str, list[str]] = {}
        count, last = 0, max([*places, key or 0])
        for row in self._data():
            if len(row) > last and any(cells := [row[place].strip() for place in places]):
                if seen.setdefault("" if key is None else row[key].strip(), cells) != cells:
                    return False
                count += 1
        return count >= ROWS_PER_ID * len(seen) > 0
