"""The filter's state with enough of its past to fit a late measurement in."""

from __future__ import annotations

import numpy as np

from mtkf_core.engine import inputs, track
from mtkf_core.tracker.runner import Runner, State

MAX_REWIND = 10_000  # measurements


class _Page:
    """A checkpoint, and the blocks of input rows that followed it."""

    __slots__ = ("state", "newest", "number", "blocks", "count")

    def __init__(self, state: State, number: int) -> None:
        self.state = state.copy()
        self.number = number  # of the rows before it
        self.newest = float(state[track.NEWEST])
        self.blocks: list[np.ndarray] = []
        self.count = 0


class History:
    """One unbroken stretch of time. `length` is how many seconds of it can be rewound."""

    def __init__(
        self, runner: Runner, state: State, length: float, opening: list[float] | None = None
    ) -> None:
        self.runner, self.state, self.length = runner, state, length
        self.opening = opening  # identifies the measurement that came first
        self._pages = [_Page(state, 0)]

    @property
    def newest(self) -> float:
        return float(self.state[track.NEWEST])

    def append(self, rows: np.ndarray, out: np.ndarray, vetted: bool) -> int:
        """Run rows up to the first whose stamp needs vetting, and return how many that was."""
        page = self._pages[-1]
        if page.count >= 8 and page.count >= len(self.state) // 2500:  # under 200 MB in all
            page = self._turn_page()
        runner = self.runner
        done = runner.loop(runner.parameters, self.state, rows, out, vetted)
        if done:
            page.blocks.append(rows if done == len(rows) else rows[:done].copy())
            page.count += done
        return done

    def insert(self, row: np.ndarray, out: np.ndarray) -> bool:
        """Rewind to a late row's stamp, run it, and run again all after it. False if too late."""
        found, pages = self._find(row[0, inputs.T]), self._pages
        if found is None:
            return False
        index, rows, split = found
        self.state = pages[index].state.copy()
        pages[index:] = [_Page(self.state, pages[index].number)]
        scratch = np.empty((len(rows), out.shape[1]), out.dtype)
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
        scratch = np.empty((split, runner.output_length), rows.dtype)
        runner.loop(runner.parameters, state, rows[:split], scratch, True)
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
        split = int(rows[:, inputs.NEWEST].searchsorted(t, side="right"))
        return (index, rows, split) if len(rows) - split <= MAX_REWIND else None

    def _turn_page(self) -> _Page:
        pages = self._pages
        page = _Page(self.state, pages[-1].number + pages[-1].count)
        pages.append(page)
        horizon = page.newest - self.length
        while len(pages) > 1 and (
            pages[1].newest <= horizon or page.number - pages[1].number > MAX_REWIND
        ):
            del pages[0]
        return page
