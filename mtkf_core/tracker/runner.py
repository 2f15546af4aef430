"""Runs rows through the filter that the settings name, compiled or under NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from mtkf_core import compiled
from mtkf_core.algebra import Vector
from mtkf_core.engine import auto, classic, inputs, outputs, setup, track
from mtkf_core.engine.loop import advance
from mtkf_core.models import Model
from mtkf_core.settings import Settings, SettingsError

State = Any  # a vector, or a crowd's Table, which is indexed and copied as one
# Takes the settings' vector, the state, input rows, output rows, and whether the stamps are
# vetted. Returns how many rows it did, which is all of them unless a stamp needs vetting.
Loop = Callable[[Vector, State, np.ndarray, np.ndarray, bool], int]


class Runner:
    """The settings for measurements of one length, and the loop that applies them."""

    def __init__(self, settings: Settings, size: int, use_numba: bool) -> None:
        self.model = Model.from_settings(settings, size)
        self.family: ModuleType = auto if settings.filter == "auto" else classic
        self.parameters = setup.pack(settings, self.model)
        self.setup = setup.unpack(self.parameters)
        self.input_length = inputs.row_length(self.setup.width)
        self.parts = outputs.parts(self.setup.n, size)
        self.output_length = self.parts["fix"][0].stop
        self._blank = np.zeros(self.family.state_length(self.setup))
        self._blank[track.NEWEST] = -math.inf
        self._blank[track.SEEN : track.SEEN + self.setup.sensor_count] = -math.inf
        self.family.prepare(self.setup, self._blank, settings)
        self.loop: Loop = self._interpret
        if use_numba:
            scratch = 40 * self.family.state_length(self.setup) + 1000 * self.setup.n**2
            scratch += 100 * settings.max_iterations * size**2 + 100_000
            self.loop = compiled.load(settings.filter, scratch)

    def new_state(self) -> State:
        return self._blank.copy()

    def learned_settings(self, state: Vector, settings: Settings) -> dict[str, Any]:
        found = self.family.learned_motion(self.setup, state)
        for index, name in enumerate(settings.sensors):
            sensor = self.family.learned_sensor(self.setup, state, index)
            found.update({f"sensors.{name}.{key}": value for key, value in sensor.items()})
        return {key: value for key, value in found.items() if _is_accepted(settings, key, value)}

    def _interpret(
        self, parameters: Vector, state: Vector, rows: np.ndarray, out: np.ndarray, vetted: bool
    ) -> int:
        fuse, place, describe = self.family.fuse, self.family.place, self.family.describe
        with np.errstate(all="ignore"):
            for i in range(len(rows)):
                if not advance(fuse, place, describe, self.setup, state, rows[i], out[i], vetted):
                    return i
        return len(rows)


def _is_accepted(settings: Settings, key: str, value: Any) -> bool:
    """Absurd measurements can teach values that no setting allows."""
    try:
        replace(settings, sensors=Settings().sensors).updated({key: value})
    except SettingsError:
        return False
    return True
