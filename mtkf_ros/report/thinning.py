"""Keeps a bounded number of a stream's rows: a fair sample of them, and every spike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

Columns = dict[str, np.ndarray]

SAMPLE = 4000
CELLS = 800  # at most this many stretches of time hold rows, and at least half as many
SLACK = 8000  # rows that may gather before the next thinning


class Thinned:
    """Rows of named numbers, one of which is the time `t`.

    Beside a random sample, the rows stay in which a `watched` column is lowest or highest in its
    stretch of time. Only stretches with rows count, so a gap or a wild stamp costs no detail.
    """

    def __init__(self, watched: Sequence[str] = ("t",)) -> None:
        self.count = 0
        self._watched = watched
        self._names: list[str] = []
        self._blocks: list[np.ndarray] = []  # by column, then by row
        self._fresh = 0
        self._width = 2.0**-20  # seconds
        self._luckiest = 1.0  # a row is in the sample if its lot is at most this
        self._random = np.random.default_rng(0)

    @property
    def whole(self) -> bool:
        """Whether every row is still there."""
        return self._luckiest == 1.0

    def add(self, columns: Mapping[str, np.ndarray]) -> None:
        count = len(columns["t"])
        if count:
            self._names = [*columns, "lot"]
            self._blocks.append(np.array([*columns.values(), self._random.random(count)], float))
            self.count += count
            self._fresh += count
        if self._fresh > SLACK:
            self._thin()

    def columns(self) -> Columns:
        """What is kept, in the order added. Statistics must use only the rows marked `sampled`."""
        if not self.count:
            return {}
        if self._fresh and not self.whole:
            self._thin()
        found = dict(zip(self._names, np.hstack(self._blocks), strict=True))
        found["sampled"] = found.pop("lot") <= self._luckiest
        return found

    def _thin(self) -> None:
        table = np.hstack(self._blocks)
        self._luckiest = float(np.partition(table[-1], SAMPLE - 1)[SAMPLE - 1])
        keep = table[-1] <= self._luckiest

        t = table[self._names.index("t")]
        order = np.argsort(t, kind="stable")
        t = t[order]
        while len(starts := _changes(np.floor(t / self._width))) > CELLS:
            self._width *= 2.0
        lengths = np.diff(starts, append=len(t))
        cells = np.repeat(np.arange(len(starts)), lengths)
        for name in self._watched:
            values = table[self._names.index(name)][order]
            for extreme in (np.fmin, np.fmax):
                hits = np.flatnonzero(values == extreme.reduceat(values, starts)[cells])
                keep[order[hits[_changes(cells[hits])]]] = True
        self._blocks, self._fresh = [table[:, keep]], 0


def select(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _changes(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(values, prepend=-np.inf))
