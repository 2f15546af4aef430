"""A simulation as topics and messages: what the simulator publishes, and its bags hold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mtkf_core import Settings
from mtkf_core.simulation import Simulation
from mtkf_ros.input.conversion import FADING, POINT, RANGE, TRANSFORMS
from mtkf_ros.input.pipeline import UNNAMED_WORLD, sensor_topics
from mtkf_ros.output.messages import POSES, TARGETS, Messages

TF = "/tf"
TRUTH = "truth"


class ScenarioTopics:
    """Every topic but tf is relative. With `states_gain`, a FadingMeasurement has its mean gain."""

    def __init__(self, run: Simulation, messages: Messages, states_gain: bool = False) -> None:
        self._run, self._messages, self._states_gain = run, messages, states_gain
        self._settings = settings = Settings.from_dict(run.settings)
        self._world = settings.world_frame or UNNAMED_WORLD
        self.sensors = {
            name: topic.replace("~", "mtkf").lstrip("/")
            for name, topic in sensor_topics(settings).items()
        }
        self.types = {TF: TRANSFORMS} if run.poses else {}
        self.types |= {topic: self._type(name) for name, topic in self.sensors.items()}
        self.types[TRUTH] = POINT if run.ids is None else TARGETS

    def messages(self, rows: range, stamp: int) -> Iterator[tuple[str, Any]]:
        """The topics and messages for one of the simulation's `frames`."""
        run, messages, sensor = self._run, self._messages, str(self._run.sensors[rows[0]])
        if run.poses:
            pose = run.poses[rows[0]]
            seat = messages.transform(stamp, self._world, sensor, pose.position, pose.rotation)
            yield TF, messages.transforms([seat])
        yield self.sensors[sensor], self._measured(sensor, run.measurements[rows], stamp)
        yield TRUTH, self._truth(rows, stamp)

    def _type(self, sensor: str) -> str:
        if self._settings.sensors[sensor].measures == "range":
            return RANGE
        if self._run.ids is not None:
            return POSES
        return POINT if self._run.poses else FADING

    def _measured(self, sensor: str, values: np.ndarray, stamp: int) -> Any:
        kind, messages = self.types[self.sensors[sensor]], self._messages
        frame = sensor if self._run.poses else self._world
        if kind == RANGE:
            return messages.distance(stamp, sensor, values[0, 0])
        if kind == POSES:
            return messages.poses(stamp, frame, values)
        if kind == POINT:
            return messages.point(stamp, frame, values[0])
        gain = self._settings.sensors[sensor].mean_gain if self._states_gain else 0.0
        return messages.measurement(stamp, frame, values[0], gain)

    def _truth(self, rows: range, stamp: int) -> Any:
        run, messages = self._run, self._messages
        size = run.truth.shape[1] // 2
        if run.ids is None:
            return messages.point(stamp, self._world, run.truth[rows[0], :size])
        real = [messages.target(run.ids[k], run.truth[k], size) for k in rows if run.ids[k]]
        return messages.targets(stamp, self._world, real, size)
