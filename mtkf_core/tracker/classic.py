"""Runs rows through `mtg`, `student_t` or `kalman`, compiled or under NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtkf_core import compiled
from mtkf_core.algebra import Vector
from mtkf_core.engine import classic, inputs, outputs, setup, track
from mtkf_core.engine.loop import advance
from mtkf_core.measurement import Status
from mtkf_core.models import Model
from mtkf_core.settings import Settings

# Takes the settings' vector, the state, input rows, output rows, and whether the stamps are
# vetted. Returns how many rows it did, which is all of them unless a stamp needs vetting.
Loop = Callable[[Vector, Vector, np.ndarray, np.ndarray, bool], int]


class ClassicRunner:
    """A `history.Runner` whose state is one vector, and whose inputs and outputs are rows."""

    def __init__(self, settings: Settings, size: int, use_numba: bool) -> None:
        self.settings, self.size, self.model = settings, size, Model.from_settings(settings, size)
        self._parameters = setup.pack(settings, self.model)
        self._setup = own = setup.unpack(self._parameters)
        self.longest_step, self.parts = own.longest_step, outputs.parts(own.n, size)
        self._blank = np.zeros(classic.state_length(own))
        self._blank[track.NEWEST] = -math.inf
        self._blank[track.SEEN : track.SEEN + own.sensor_count] = -math.inf
        classic.prepare(own, self._blank, settings)
        self._loop: Loop = self._interpret
        if use_numba:
            scratch = 40 * len(self._blank) + 1000 * own.n**2
            scratch += 100 * settings.max_iterations * size**2 + 100_000
            self._loop = compiled.load(settings.filter, scratch)

    def new_state(self, before: Vector | None = None) -> Vector:
        state = self._blank.copy()
        state[track.TRACK_ID] = 0.0 if before is None else before[track.TRACK_ID]
        return state

    def newest(self, state: Vector) -> float:
        return float(state[track.NEWEST])

    def count(self, state: Vector) -> int:
        return int(state[track.SAMPLES])

    def seen(self, state: Vector, sensor: int) -> float:
        return float(state[track.SEEN + sensor])

    def footprint(self, state: Vector) -> int:
        return len(state)

    def head(self, row: np.ndarray) -> tuple[float, int, bool]:
        with np.errstate(all="ignore"):
            usable = row[inputs.FAULT] <= 0 and inputs.is_valid(self._setup, row)
        return float(row[inputs.T]), int(row[inputs.SENSOR]), bool(usable)

    def identity(self, row: np.ndarray) -> list[float]:
        return row[[inputs.T, inputs.SENSOR, inputs.Z, inputs.Z + 1, inputs.Z + 2]].tolist()

    def stamps(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, inputs.NEWEST]

    def outputs(self, count: int) -> np.ndarray:
        return np.empty((count, self.parts["fix"][0].stop))

    def rows(self, out: np.ndarray) -> np.ndarray:
        return out

    def run(self, state: Vector, rows: np.ndarray, out: np.ndarray, vetted: bool) -> int:
        return self._loop(self._parameters, state, rows, out, vetted)

    def refuse(self, state: Vector, row: np.ndarray, why: Status, out: np.ndarray) -> None:
        self._describe(state, self.newest(state), int(row[inputs.SENSOR]), outputs.CODES[why], out)

    def ahead(self, state: Vector, t: float, expire: bool) -> np.ndarray | None:
        """The output row for `t`, or for the last sample that was used if that is later."""
        out, last = self.outputs(1), float(state[track.TIME])
        status = int(state[track.LAST_STATUS]) if t <= last else outputs.FUSED
        runner = self
        if not expire and t - last > self._setup.timeout:
            patient = self.settings.updated({"track_timeout": math.inf})
            runner = ClassicRunner(patient, self.size, False)
        runner._describe(state, max(t, last), int(state[track.LAST_SENSOR]), status, out)
        return None if math.isnan(out[0, outputs.STATE]) else out[0]

    def learned_settings(self, state: Vector) -> dict[str, Any]:
        return {
            f"sensors.{name}.{key}": value
            for index, name in enumerate(self.settings.sensors)
            for key, value in classic.learned_sensor(self._setup, state, index).items()
        }

    def _describe(self, state: Vector, t: float, sensor: int, status: int, out: np.ndarray) -> None:
        row = np.zeros((1, inputs.row_length(self._setup.width)))
        row[0, : inputs.FAULT + 1] = t, sensor, outputs.INVALID
        self.run(state, row, out, True)
        out[0, outputs.STATUS] = status

    def _interpret(
        self, parameters: Vector, state: Vector, rows: np.ndarray, out: np.ndarray, vetted: bool
    ) -> int:
        steps = classic.fuse, classic.place, classic.describe
        with np.errstate(all="ignore"):
            for i in range(len(rows)):
                if not advance(*steps, self._setup, state, rows[i], out[i], vetted):
                    return i
        return len(rows)
