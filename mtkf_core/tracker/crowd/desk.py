"""Has the engine do jobs on a table: one call for any number of tracks or detections."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mtkf_core.algebra import Vector
from mtkf_core.engine import inputs, outputs
from mtkf_core.engine.auto import single, state, step
from mtkf_core.engine.crowd import jobs
from mtkf_core.tracker.crowd.pairing import Points
from mtkf_core.tracker.crowd.table import MAX_TRACKS, Batch, Life, Table
from mtkf_core.tracker.runner import Runner

NOBODY = -1  # in place of a detection's track


class Desk:
    def __init__(self, runner: Runner, use_numba: bool) -> None:
        self.runner, self.setup = runner, runner.setup
        self.numbers: Iterator[int] = itertools.count(1)  # for tracks. No rewind takes one back
        self._loop = runner.loop if use_numba else self._interpret

    def do(
        self, job: int, table: Table, rows: np.ndarray, tracks: Any = jobs.SPARE, detail: Any = 0.0
    ) -> np.ndarray:
        """An output row for each input row."""
        work = np.empty((len(rows), rows.shape[1] + jobs.EXTRA))
        work[:, : jobs.JOB], work[:, jobs.JOB] = rows, job
        work[:, jobs.TRACK], work[:, jobs.DETAIL] = tracks, detail
        out = np.empty((len(rows), self.runner.output_length))
        self._loop(self.runner.parameters, table.values, work, out, True)
        return out

    def ask(self, job: int, table: Table, tracks: np.ndarray, t: float, sensor: int) -> np.ndarray:
        """For the jobs that need no detection."""
        rows = np.zeros((len(tracks), inputs.MEASURES + 1))
        rows[:, inputs.T], rows[:, inputs.SENSOR] = t, sensor
        return self.do(job, table, rows, tracks)

    def points(self, out: np.ndarray) -> Points:
        """What LOCATE or EXPECT has written."""
        m, first = self.setup.m, outputs.STATE
        covariances = out[:, first + m : first + m + m * m].reshape(-1, m, m)
        return Points(out[:, first : first + m], covariances)

    def begin(self, table: Table, batch: Batch, wanted: np.ndarray, tracks: np.ndarray) -> None:
        """Give these detections new tracks, as far as there is room, and note them in `tracks`."""
        first = len(table.lives)
        wanted = wanted[: MAX_TRACKS - first]
        if len(wanted):
            tracks[wanted] = range(first, first + len(wanted))
            lives = [Life(next(self.numbers)) for _ in wanted]
            table.add(lives, [batch.labels[i] for i in wanted], batch.t, batch.sensor)

    def timeout(self, table: Table) -> float:
        return step.timeout(self.setup, single.split(self.setup, table.values)[0])

    def sensor(self, table: Table, index: int) -> state.Sensor:
        return state.sensor(self.setup, single.split(self.setup, table.values)[0], index)

    def _interpret(
        self, parameters: Vector, values: Vector, rows: np.ndarray, out: np.ndarray, vetted: bool
    ) -> int:
        for i in range(len(rows)):
            jobs.work(self.setup, values, rows[i], out[i])
        return len(rows)
