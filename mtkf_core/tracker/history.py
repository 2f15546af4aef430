"""The filter's state with enough of its past to fit a late measurement in."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from mtkf_core.measurement import Status

MAX_REWIND = 10_000  # measurements
State = Any  # whatever a runner keeps. Its `copy` makes a checkpoint


class Runner(Protocol):
    """A filter as the time order sees it. Its inputs and outputs are the rows of arrays."""

    longest_step: float  # a stamp that is further ahead needs vetting

    def new_state(self, before: State = None) -> State:
        """A blank one, whose track ids go on from those of `before`."""

    def newest(self, state: State) -> float:
        """The newest stamp that it has taken."""

    def count(self, state: State) -> int:
        """How many inputs it has taken."""

    def seen(self, state: State, sensor: int) -> float:
        """One sensor's newest stamp."""

    def footprint(self, state: State) -> int:
        """About how many floats a copy takes."""

    def head(self, row: Any) -> tuple[float, int, bool]:
        """An input's stamp and sensor, and whether it can be used."""

    def identity(self, row: Any) -> list[float]:
        """What tells one input from another."""

    def stamps(self, rows: np.ndarray) -> np.ndarray:
        """The newest stamp after each of these inputs, which have been run."""

    def outputs(self, count: int) -> np.ndarray:
        """Room for so many."""

    def run(self, state: State, rows: np.ndarray, out: np.ndarray, vetted: bool) -> int:
        """Run inputs up to the first whose stamp needs vetting, and return how many that was."""

    def refuse(self, state: State, row: Any, why: Status, out: np.ndarray) -> None:
        """Fill `out` for an input that is not taken, with the newest estimate."""


class _Page:
    """A checkpoint, and the blocks of input rows that followed it."""

    __slots__ = ("state", "newest", "number", "blocks", "count")

    def __init__(self, state: State, newest: float, number: int) -> None:
        self.state = state.copy()
        self.number = number  # of the rows before it
        self.newest = newest
        self.blocks: list[np.ndarray] = []
        self.count = 0


class History:
    """One unbroken stretch of time. `length` is how many seconds of it can be rewound."""

    def __init__(
        self, runner: Runner, state: State, length: float, opening: list[float] | None = None
    ) -> None:
        self.runner, self.state, self.length = runner, state, length
        self.opening = opening  # identifies the measurement that came first
        self._pages = [_Page(state, self.newest, 0)]

    @property
    def newest(self) -> float:
        return self.runner.newest(self.state)

    def append(self, rows: np.ndarray, out: np.ndarray, vetted: bool) -> int:
        """Run rows up to the first whose stamp needs vetting, and return how many that was."""
        page = self._pages[-1]
        # A large state is copied less often, which keeps the history under 200 MB.
        if page.count >= 8 and page.count >= self.runner.footprint(self.state) // 2500:
            page = self._turn_page()
        done = self.runner.run(self.state, rows, out, vetted)
        if done:
            page.blocks.append(rows if done == len(rows) else rows[:done].copy())
            page.count += done
        return done

    def insert(self, row: np.ndarray, out: np.ndarray) -> bool:
        """Rewind to a late row's stamp, run it, and run again all after it. False if too late."""
        found, pages = self._find(self.runner.head(row[0])[0]), self._pages
        if found is None:
            return False
        index, rows, split = found
        self.state = pages[index].state.copy()
        pages[index:] = [_Page(self.state, self.newest, pages[index].number)]
        scratch = self.runner.outputs(len(rows))
        self.append(rows[:split], scratch, True)
        self.append(row, out, True)
        self.append(rows[split:].copy(), scratch, True)
        return True

    def state_at(self, t: float) -> State | None:
        """A copy of the state as it was at `t`. None if that is too long ago."""
        found = self._find(t)
        if found is None:
            return None
        index, rows, split = found
        state, runner = self._pages[index].state.copy(), self.runner
        runner.run(state, rows[:split], runner.outputs(split), True)
        return state

    def fork(self) -> History:
        """A history that goes on from this one's present, and leaves this one as it is."""
        return History(self.runner, self.state.copy(), self.length, self.opening)

    def _find(self, t: float) -> tuple[int, np.ndarray, int] | None:
        """The last page that begins by `t`, all rows from there on, and how many came by `t`."""
        pages, index = self._pages, len(self._pages) - 1
        while index >= 0 and pages[index].newest > t:
            index -= 1
        blocks = [block for page in pages[index:] for block in page.blocks]
        if index < 0 or not blocks or not t >= self.newest - self.length:
            return None
        rows = np.concatenate(blocks)
        split = int(self.runner.stamps(rows).searchsorted(t, side="right"))
        return (index, rows, split) if len(rows) - split <= MAX_REWIND else None

    def _turn_page(self) -> _Page:
        pages = self._pages
        page = _Page(self.state, self.newest, pages[-1].number + pages[-1].count)
        pages.append(page)
        horizon = page.newest - self.length
        while len(pages) > 1 and (
            pages[1].newest <= horizon or page.number - pages[1].number > MAX_REWIND
        ):
            del pages[0]
        return page
