"""What Tracker and MultiTracker share: settings, dimensions, counts and what was learned."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtkf_core import compiled as numba_path
from mtkf_core.engine import inputs, outputs
from mtkf_core.engine.auto import step
from mtkf_core.engine.auto.single import split
from mtkf_core.estimate import Estimate, Layout
from mtkf_core.measurement import Measurement, Status
from mtkf_core.models import Model
from mtkf_core.settings import Settings, SettingsError, keys
from mtkf_core.tracker import advice
from mtkf_core.tracker.encoding import Encoder, numbers
from mtkf_core.tracker.findings import Findings, of_sensor
from mtkf_core.tracker.runner import Runner
from mtkf_core.tracker.timeline import Timeline


class Base:
    _runner: Runner
    _encoder: Encoder
    _timeline: Timeline
    _layout: Layout

    def __init__(
        self, settings: Settings | Mapping[str, Any] | None = None, compiled: bool | None = None
    ) -> None:
        self.settings = settings if isinstance(settings, Settings) else Settings.from_dict(settings)
        if compiled and not numba_path.available():
            line = f"pip install numba numpy=={np.__version__}"
            raise RuntimeError(f"compiled filters need NumPy 1.22 or later, and Numba: {line}")
        self._compiled = numba_path.available() if compiled is None else compiled
        self._advised: set[int] = set()
        self._warned: set[tuple[str, str]] = set()
        self._steps = 0
        self.reset()
        advice.on_model(self.model)

    def reset(self) -> None:
        """Forget the counts and all that was learned."""
        self._sizes = self.settings.sizes()
        self._counts = [[0] * len(outputs.STATUSES) for _ in self.settings.sensors]
        self._last_used: dict[int, Estimate] = {}
        self._build(self._sizes[-1])

    def reconfigure(self, settings: Settings | Mapping[str, Any]) -> None:
        """Go on with new settings, or with some keys changed. Only live keys may differ."""
        if not isinstance(settings, Settings):
            settings = self.settings.updated(settings)
        old, new = self.settings.to_dict(), settings.to_dict()
        known = keys(
            {**self.settings.sensors, **settings.sensors},
            {**self.settings.target_extents, **settings.target_extents},
        )
        for key, definition in known.items():
            if old.get(key) != new.get(key) and not definition.live:
                raise SettingsError(f"{key} cannot change while the tracker runs")
        if list(settings.sensors) != list(self.settings.sensors):
            settings = replace(
                settings, sensors={name: settings.sensors[name] for name in self.settings.sensors}
            )
        self.settings = settings
        self._runner = self._new_runner(self._runner.setup.m)
        self._timeline.use(self._runner, settings.history_length)

    def compile(self) -> None:
        """Go on with compiled code, if Numba is installed."""
        self._compiled = numba_path.available()
        self.reconfigure(self.settings)

    def noise(self, sensor: str | None = None) -> Estimate | None:
        """The estimate of this sensor's last used measurement, which says what was learned."""
        return self._last_used.get(self._encoder.index(sensor))

    def findings(self, sensor: str | None = None, within: float = math.inf) -> Findings:
        """A sensor's calibration in words, and what looks wrong in the last `within` seconds."""
        index, setup, history = (
            self._encoder.index(sensor),
            self._runner.setup,
            self._timeline.history,
        )
        if self.settings.filter != "auto":
            return Findings("", {})
        return of_sensor(setup, *split(setup, self._whole()), index, history.newest - within)

    @property
    def timeout(self) -> float:
        """`track_timeout`, as far as a slow sensor has stretched it."""
        setup = self._runner.setup
        if self.settings.filter != "auto":
            return setup.timeout
        return step.timeout(setup, split(setup, self._whole())[0])

    def learned_settings(self) -> dict[str, Any]:
        """The dotted keys that would start a new Tracker with what this one has learned."""
        return self._runner.learned_settings(self._whole(), self.settings)

    @property
    def counts(self) -> dict[str, Counter[Status]]:
        """For each sensor, how many measurements ended with each status."""
        return {
            name: +Counter(dict(zip(outputs.STATUSES, counts, strict=True)))
            for name, counts in zip(self.settings.sensors, self._counts, strict=True)
        }

    @property
    def dimensions(self) -> int | None:
        """How many coordinates a position has: 0 for a custom model, None if not yet known."""
        return self._layout.dimensions if len(self._sizes) == 1 else None

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._layout.state_names

    @property
    def model(self) -> Model:
        return self._runner.model

    def _new_runner(self, size: int) -> Runner:
        return Runner(self.settings, size, self._compiled)

    def _whole(self) -> np.ndarray:
        """The state vector of the sensors and one target."""
        return self._timeline.history.state

    def _build(self, size: int) -> None:
        self._runner = runner = self._new_runner(size)
        self._encoder = Encoder(self.settings, size)
        self._timeline = Timeline(runner, self.settings.history_length)
        dimensions = size if runner.model.order else 0
        self._layout = Layout(
            tuple(self.settings.sensors), runner.model.state_names, dimensions, runner.parts
        )

    def _fitting_size(self, length: int, posed: bool) -> int:
        """The most dimensions that the settings allow and a z of this length can serve, or 0."""
        fitting = [size for size in self._sizes if size == length or (posed and size < length <= 3)]
        return max(fitting, default=0)

    def _choose_size(self, measurements: Sequence[Measurement]) -> None:
        """Take the dimensions from the first measurement that could be used."""
        for item in measurements:
            self._encoder.index(item.sensor)
            z = (item.fault is None and numbers(item.z)) or []
            size = self._fitting_size(len(z), item.pose is not None)
            if size and all(abs(value) < inputs.LARGEST for value in z):
                self._set_size(size)
                return

    def _set_size(self, size: int) -> None:
        self._sizes = [size]
        if size != self._runner.setup.m:
            self._build(size)

    def _count(self, out: np.ndarray) -> None:
        kinds = len(outputs.STATUSES)
        pairs = (out[:, outputs.SENSOR] * kinds + out[:, outputs.STATUS]).astype(int)
        counts = np.bincount(pairs)
        for pair in counts.nonzero()[0].tolist():
            self._counts[pair // kinds][pair % kinds] += int(counts[pair])
        used = pairs % kinds <= outputs.STARTED
        for sensor in {
            pair // kinds
            for pair in counts.nonzero()[0].tolist()
            if pair % kinds <= outputs.STARTED
        }:
            last = (used & (pairs // kinds == sensor)).nonzero()[0][-1]
            self._last_used[sensor] = Estimate(out[last].copy(), self._layout)
            if sensor not in self._advised:
                self._advise(sensor)

    def _warn(self) -> None:
        """Log each kind of warning once for each sensor."""
        for name in self.settings.sensors if self.settings.filter == "auto" else ():
            for kind, text in self.findings(name).warnings.items():
                if (name, kind) not in self._warned:
                    self._warned.add((name, kind))
                    advice.logger.warning(f"{name}: {text}")

    def _advise(self, sensor: int) -> None:
        self._advised.add(sensor)
        advice.on_sensor(self.settings, self._last_used[sensor])
