"""What Tracker and MultiTracker share: settings, dimensions, counts and what was learned."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtkf_core import compiled as numba_path
from mtkf_core.engine import inputs, outputs
from mtkf_core.estimate import Estimate, Layout
from mtkf_core.measurement import Measurement, Status
from mtkf_core.models import Model
from mtkf_core.settings import Settings, SettingsError, keys
from mtkf_core.tracker import advice
from mtkf_core.tracker.classic import ClassicRunner
from mtkf_core.tracker.encoding import Encoder
from mtkf_core.tracker.forms import numbers
from mtkf_core.tracker.scanning import Scanner
from mtkf_core.tracker.timeline import Timeline
from mtkf_core.tracking import findings
from mtkf_core.tracking.findings import Calibration, Findings
from mtkf_core.tracking.runner import SceneRunner
from mtkf_core.tracking.scene import Scene

LOOK_EVERY = 100  # measurements or frames, between two looks for something to warn of


class Base:
    _runner: Any  # a SceneRunner for `auto`, and else a ClassicRunner
    _encoder: Any  # the Scanner or the Encoder that goes with it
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
        self._sizes, self._numbers = self.settings.sizes(), itertools.count(1)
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
        self._runner = self._new_runner(self._runner.size)
        self._timeline.use(self._runner, settings.history_length)

    def compile(self) -> None:
        """Go on with compiled code, if Numba is installed and the filter is not `auto`."""
        self._compiled = numba_path.available()
        self.reconfigure(self.settings)

    def noise(self, sensor: str | None = None) -> Estimate | None:
        """The estimate of this sensor's last used measurement, which says what was learned."""
        return self._last_used.get(self._encoder.index(sensor))

    def findings(self, sensor: str | None = None, within: float = math.inf) -> Findings:
        """A sensor's calibration in words, and what looks wrong in the last `within` seconds."""
        index = self._encoder.index(sensor)
        if self.settings.filter != "auto":
            return Findings("", {})
        return findings.of_sensor(self._state, index, self._timeline.history.newest - within)

    def calibration(self, sensor: str | None = None) -> Calibration:
        """A sensor's calibration in numbers. Only `auto` departs from the settings."""
        is_auto = self.settings.filter == "auto"
        scene = self._state if is_auto else Scene(self.settings, self.model)
        return findings.calibration(scene, self._encoder.index(sensor))

    @property
    def timeout(self) -> float:
        """For how many seconds a track is kept without a detection."""
        if self.settings.filter != "auto":
            return self.settings.track_timeout
        self._state.use(self.settings, self.model)
        return self._state.timeout(self.settings.targets == "many")

    def learned_settings(self) -> dict[str, Any]:
        """The dotted keys that would start a new Tracker with what this one has learned."""
        found = self._runner.learned_settings(self._state)
        return {key: value for key, value in found.items() if self._is_accepted(key, value)}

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

    @property
    def _state(self) -> Any:
        return self._timeline.history.state

    def _new_runner(self, size: int) -> SceneRunner | ClassicRunner:
        if self.settings.filter == "auto":
            return SceneRunner(self.settings, size, self._numbers)
        return ClassicRunner(self.settings, size, self._compiled)

    def _is_accepted(self, key: str, value: Any) -> bool:
        """Absurd measurements can teach values that no setting allows."""
        try:
            replace(self.settings, sensors=Settings().sensors).updated({key: value})
        except SettingsError:
            return False
        return True

    def _build(self, size: int) -> None:
        self._runner = runner = self._new_runner(size)
        self._encoder = (Scanner if self.settings.filter == "auto" else Encoder)(
            self.settings, size
        )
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
            kind = self._encoder.kind(self._encoder.index(item.sensor), item.measures)
            z = (item.fault is None and numbers(item.z)) or []
            length = 3 if kind in ("box", "rssi") and z else len(z)
            size = self._fitting_size(length, item.pose is not None)
            if size and all(abs(value) < inputs.LARGEST for value in z):
                self._set_size(size)
                return

    def _set_size(self, size: int) -> None:
        self._sizes = [size]
        if size != self._runner.size:
            self._build(size)

    def _count(self, rows: np.ndarray) -> None:
        """Count the rows by sensor and status, and keep each sensor's last that was used."""
        last = {}
        for i, (sensor, code) in enumerate(rows[:, outputs.SENSOR : outputs.STATUS + 1].tolist()):
            self._counts[int(sensor)][int(code)] += 1
            if code <= outputs.STARTED:
                last[int(sensor)] = i
        for sensor, i in last.items():
            self._last_used[sensor] = Estimate(rows[i].copy(), self._layout)
            if sensor not in self._advised:
                self._advise(sensor)

    def _tick(self) -> None:
        self._steps += 1
        if self._steps % LOOK_EVERY == 0:
            self._warn()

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
