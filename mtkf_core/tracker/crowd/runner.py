"""Runs frames through `auto` as a Runner does measurements, so that a Timeline can feed it.

A frame is one input row of objects: those of a measurement, and then its Batch. Its output row
ends with a Result.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.algebra import Vector
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine.auto import state, step, surprise
from mtkf_core.engine.crowd import jobs
from mtkf_core.engine.loop import advance
from mtkf_core.measurement import Status
from mtkf_core.settings import Settings
from mtkf_core.tracker.crowd import anonymous, identified
from mtkf_core.tracker.crowd.desk import NOBODY, Desk
from mtkf_core.tracker.crowd.table import FACTS, Batch, Life, Table, View
from mtkf_core.tracker.runner import Runner

STARTED, TRACKING, COASTING = range(3)


class Sighting(NamedTuple):
    """The confirmed tracks at one time."""

    t: float
    lives: list[Life]
    labels: list[str | None]
    rows: np.ndarray  # the engine's output rows
    phases: np.ndarray  # STARTED, TRACKING or COASTING
    ages: Vector


class Result(NamedTuple):
    sighting: Sighting
    rows: np.ndarray | None  # one for each detection; None: the frame was not run


class FrameRunner(Runner):
    def __init__(self, settings: Settings, size: int, use_numba: bool) -> None:
        super().__init__(settings, size, use_numba)
        self.desk = Desk(self, use_numba)
        self.policy: ModuleType = identified if settings.targets == "by_id" else anonymous
        self.loop = self._run

    def new_state(self) -> Table:
        views, width = [View()] * self.setup.sensor_count, state.followed_length(self.setup)
        return Table(super().new_state(), width, views, np.empty(0, FACTS), [], [])

    def row_of(self, batch: Batch) -> np.ndarray:
        """A frame of nothing but faults says nothing of the time, or of what is missing."""
        row = np.full((1, self.input_length + 1), 0.0, object)
        row[0, inputs.T], row[0, inputs.SENSOR], row[0, -1] = batch.t, batch.sensor, batch
        if len(batch.rows):
            z = batch.rows[0, inputs.Z : inputs.Z + 3].tolist()
            row[0, inputs.Z : inputs.Z + 3] = [
                v if abs(v) < 0.1 * inputs.LARGEST else 0.0 for v in z
            ]
            row[0, inputs.FAULT] = batch.rows[:, inputs.FAULT].min()
        return row

    def sighting(self, table: Table, t: float, fresh: Any = None) -> Sighting:
        """`fresh` holds some tracks' places, and their output rows for `t`."""
        wanted = self.policy.shown(table, t)
        if fresh is None:  # else their frame has just ended the tracks that were silent
            wanted &= self.policy.living(self.desk, table, t)
        rows, stale = np.empty((len(wanted), self.output_length)), wanted.copy()
        if fresh is not None:
            rows[fresh[0]], stale[fresh[0]] = fresh[1], False
        if stale.any():
            rows[stale] = self.desk.ask(jobs.DESCRIBE, table, stale.nonzero()[0], t, 0)
        places = (wanted & (rows[:, outputs.STATE] == rows[:, outputs.STATE])).nonzero()[0]
        facts = table.facts.take(places)
        periods = np.array([view.period or np.inf for view in table.views])[facts["viewer"]]
        silent = facts["missed"] | (t - facts["used"] > surprise.GAP_PERIODS * periods)
        phases = np.where(facts["confirmed"] == t, STARTED, TRACKING + silent)
        lives, labels = ([part[i] for i in places.tolist()] for part in (table.lives, table.labels))
        return Sighting(t, lives, labels, rows[places], phases, t - facts["born"])

    def refusals(self, table: Table, rows: np.ndarray, statuses: Any) -> np.ndarray:
        """The output rows of detections that no track has taken."""
        out = self.desk.do(jobs.DESCRIBE, table, rows)
        out[:, outputs.STATUS], out[:, outputs.TRACK_ID] = statuses, 0.0
        return out

    def _run(
        self, parameters: Vector, table: Any, rows: np.ndarray, out: np.ndarray, vetted: bool
    ) -> int:
        def fuse(setup: Any, table: Any, sample: Any, out: Any) -> int:
            out[-1] = self._take(table, rows[i, -1])
            table[track.ALIVE] = 1.0
            return outputs.FUSED

        def describe(setup: Any, table: Any, sensor: int, t: float, out: Any) -> None:
            out[-1] = Result(self.sighting(table, t), None)

        never: Any = None  # no frame places a track
        with np.errstate(all="ignore"):
            for i in range(len(rows)):
                if not advance(fuse, never, describe, self.setup, table, rows[i], out[i], vetted):
                    return i
        return len(rows)

    def _take(self, table: Table, batch: Batch) -> Result:
        desk, t = self.desk, batch.t
        table.keep(self.policy.living(desk, table, t))
        located = desk.do(jobs.LOCATE, table, batch.rows)
        tracks, manner = self.policy.assign(desk, table, batch, located)
        taken = tracks != NOBODY
        places = tracks[taken]
        rows = fused = desk.do(jobs.FUSE, table, batch.rows[taken], places, manner)
        self._note(table, batch, places, fused[:, outputs.STATUS] <= outputs.STARTED)
        if len(places) < len(tracks):
            status = located[~taken, outputs.STATUS]
            status[status == outputs.FUSED] = outputs.CODES[Status.TOO_MANY]
            rows = np.empty((len(tracks), self.output_length))
            rows[taken], rows[~taken] = fused, self.refusals(table, batch.rows[~taken], status)
        self.policy.settle(desk, table, batch, tracks, rows)
        batch.lives = [None if place == NOBODY else table.lives[place] for place in tracks.tolist()]
        if any(batch.labels):
            for place, label, used in zip(
                tracks, batch.labels, rows[:, outputs.STATUS], strict=True
            ):
                if label and place != NOBODY and used != outputs.OUTLIER:
                    table.labels[place] = label
        return Result(self.sighting(table, t, (places, fused)), rows)

    def _note(self, table: Table, batch: Batch, places: np.ndarray, used: np.ndarray) -> None:
        """Who was seen, who was missed, and how often the sensor sends."""
        facts, t, view = table.facts, batch.t, table.views[batch.sensor]
        facts["missed"] |= (facts["viewer"] == batch.sensor) & (facts["used"] < t)
        facts["heard"][places] = t
        seen = places[used]
        facts["used"][seen], facts["viewer"][seen], facts["missed"][seen] = t, batch.sensor, False
        period, interval = view.period, t - view.time
        if 1e-9 < interval < np.inf:
            period = period or interval
            period += step.PERIOD_RATE * (min(interval, step.LONGEST_INTERVAL * period) - period)
        table.views[batch.sensor] = View(t, period, view.scene)
