"""Decides what a stamp out of order means: a late sample, a wild stamp or a jump in time.

The first stamp after a jump cannot tell a gap or a looping bag from one wild stamp. So time
follows it at once, but the old history is kept for a while, in case later stamps return to it.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from mtkf_core.engine.setup import LONGEST_STEP
from mtkf_core.measurement import Status
from mtkf_core.tracker.history import History, Runner

logger = logging.getLogger("mtkf")

DOUBT = 20  # for how many samples after a jump the old history is kept
CONFIRMATIONS = 3  # how many stamps in a row prove a jump that was not believed at once


class Timeline:
    """Feeds input rows to the history that their stamps belong to."""

    def __init__(self, runner: Runner, history_length: float) -> None:
        self.history = History(runner, runner.new_state(), history_length)
        self._before: History | None = None  # as it was before a jump that is still in doubt
        self._doubt = 0
        self._wild = math.nan  # where the last jump that proved wrong had led
        self._held: list[np.ndarray] = []  # refused rows that may be the start of a jump
        self._calm = False  # whether a stamp in order can pass without vetting

    def feed(self, rows: np.ndarray, out: np.ndarray) -> None:
        """Fill a row of `out` for each of `rows`, which the history keeps."""
        done = self.history.append(rows, out, False) if self._calm else 0
        while done < len(rows):
            self._vet(rows[done : done + 1].copy(), out[done : done + 1])
            done += 1
            self._calm = not (self._doubt or self._held or self.history.opening is None)
            if self._calm:
                done += self.history.append(rows[done:], out[done:], False)

    def try_out(self, row: np.ndarray) -> np.ndarray:
        """The output that this input would give. Nothing changes."""
        history, runner = self.history, self.history.runner
        t, out = runner.head(row[0])[0], runner.outputs(1)
        state = history.state.copy() if t >= history.newest else history.state_at(t)
        runner.run(runner.new_state() if state is None else state, row, out, True)
        return out

    def use(self, runner: Runner, history_length: float) -> None:
        """Go on with other settings."""
        for history in filter(None, (self.history, self._before)):
            history.runner, history.length = runner, history_length

    def _vet(self, row: np.ndarray, out: np.ndarray) -> None:
        runner = self.history.runner
        t, sensor, usable = runner.head(row[0])
        if not usable:
            past = self.history.state_at(t) if t < self.history.newest else None
            runner.run(self.history.state if past is None else past, row, out, True)
            return
        self._settle_doubt(t)
        history, held = self.history, self._held
        state, ahead = history.state, t - history.newest
        self._held = []

        if history.opening is None:
            history.opening = runner.identity(row[0])
            history.append(row, out, True)
        elif ahead > runner.longest_step:
            if abs(t - self._wild) <= runner.longest_step:
                self._hold(held, row, out, Status.WILD_STAMP)
            else:
                self._jump([row], out)
        elif ahead >= 0.0:
            history.append(row, out, True)
        elif history.insert(row, out):
            pass
        elif (
            runner.identity(row[0]) == history.opening
            or runner.count(state) == 1
            and -ahead > runner.longest_step
        ):  # a bag that loops
            self._jump([row], out)
        elif t < runner.seen(state, sensor) - history.length:
            self._hold(held, row, out, Status.TOO_LATE)
        else:  # a sensor that merely lags proves nothing about the time
            self._held = held
            self._refuse(row, out, Status.TOO_LATE)

    def _settle_doubt(self, t: float) -> None:
        """Return to the history before the jump if this stamp continues that one."""
        before, now = self._before, self.history
        if before is None:
            return
        if now.newest > before.newest:
            fits = before.newest - before.length <= t < now.newest - now.length
        else:
            fits = t > before.newest
        if fits and abs(t - before.newest) < abs(t - now.newest):
            logger.debug(f"time went on at {t:.3f} s, so the jump to {now.newest:.3f} s is undone")
            self.history, self._wild, self._doubt = before, now.newest, 1
        self._doubt -= 1
        if not self._doubt:
            self._before = None

    def _hold(self, held: list[np.ndarray], row: np.ndarray, out: np.ndarray, why: Status) -> None:
        """Refuse a row, unless it is the last of several in a row that agree on another time."""
        t, history = self._stamp(row), self.history
        if held and not -history.length <= t - self._stamp(held[-1]) <= history.runner.longest_step:
            held = []
        held.append(row)
        span = t - self._stamp(held[0])
        # A second sensor on a wrong clock may well send several samples between two good ones.
        patience = history.length if why is Status.WILD_STAMP else 0.0
        if len(held) >= CONFIRMATIONS and span > patience:
            self._jump(held, out)
        else:
            self._held = held if len(held) < 1000 else held[1:]
            self._refuse(row, out, why)

    def _refuse(self, row: np.ndarray, out: np.ndarray, why: Status) -> None:
        self.history.runner.refuse(self.history.state, row[0], why, out)

    def _stamp(self, row: np.ndarray) -> float:
        return self.history.runner.head(row[0])[0]

    def _jump(self, rows: list[np.ndarray], out: np.ndarray) -> None:
        """Go on from these rows: ahead with what was learned, or back as a new tracker would."""
        old, t = self.history, self._stamp(rows[0])
        self.history = old.fork()
        if t < old.newest:
            logger.warning(f"time jumped back by {old.newest - t:.3f} s, so tracking starts anew")
            state, opening = old.runner.new_state(old.state), old.runner.identity(rows[0][0])
            self.history = History(old.runner, state, old.length, opening)
        # Of several wild stamps in a row, each far from the last, only the first is a true past.
        if self._doubt < DOUBT - 1 or abs(t - old.newest) < LONGEST_STEP:
            self._before = old
        self._doubt, self._wild = DOUBT, math.nan
        for row in rows:
            if self._stamp(row) >= self.history.newest:
                self.history.append(row, out, True)
            elif not self.history.insert(row, out):
                self._refuse(row, out, Status.TOO_LATE)
