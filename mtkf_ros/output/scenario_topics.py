"""A simulation as topics and messages: what the simulator publishes, and its bags hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from mtkf_core import Settings
from mtkf_core.simulation import Simulation
from mtkf_ros.input.conversion import CAMERA_INFO, FADING, POINT, POSE, RANGE, TRANSFORMS
from mtkf_ros.input.pipeline import UNNAMED_WORLD, sensor_topics
from mtkf_ros.output.camera_messages import BOXES, CameraMessages
from mtkf_ros.output.messages import POSES, TARGETS, Messages

CAMERA = "camera/camera_info"
TF = "/tf"
TRUTH = "truth"


class ScenarioTopics:
    """Every topic but tf is relative. With `states_gain`, a FadingMeasurement has its mean gain."""

    def __init__(
        self,
        run: Simulation,
        get_class: Callable[[str], Any],
        states_gain: bool = False,
        box_type: str = BOXES,
    ) -> None:
        self._run, self._states_gain, self._box_type = run, states_gain, box_type
        self._messages = Messages(get_class)
        self._camera_messages = CameraMessages(get_class, box_type)
        self._settings = settings = Settings.from_dict(run.settings)
        self._world = settings.world_frame or UNNAMED_WORLD
        self.sensors = {
            name: topic.replace("~", "mtkf").lstrip("/")
            for name, topic in sensor_topics(settings).items()
        }
        self.types = {TF: TRANSFORMS} if run.poses else {}
        self.types |= {CAMERA: CAMERA_INFO} if run.camera else {}
        self.types |= {topic: self._type(name) for name, topic in self.sensors.items()}
        self.types[TRUTH] = POINT if run.ids is None else TARGETS

    def messages(self, rows: range, stamp: int) -> Iterator[tuple[str, Any]]:
        """The topics and messages for one of the simulation's `frames`."""
        run, messages, sensor = self._run, self._messages, str(self._run.sensors[rows[0]])
        frame = self._world
        if run.poses:
            frame, pose = f"{sensor}_optical_frame" if run.camera else sensor, run.poses[rows[0]]
            mount = messages.transform(stamp, self._world, frame, pose.position, pose.rotation)
            yield TF, messages.transforms([mount])
        if run.camera:
            yield CAMERA, self._camera_messages.info(messages.header(stamp, frame), run.camera)
        yield self.sensors[sensor], self._measured(sensor, frame, rows, stamp)
        yield TRUTH, self._truth(rows, stamp)

    def _type(self, sensor: str) -> str:
        if self._settings.sensors[sensor].measures == "range":
            return RANGE
        if self._run.camera:
            return self._box_type
        if self._run.ids is not None:
            return POSES
        if self._run.orientations is not None:
            return POSE
        return POINT if self._run.poses else FADING

    def _measured(self, sensor: str, frame: str, rows: range, stamp: int) -> Any:
        kind, messages = self.types[self.sensors[sensor]], self._messages
        run, values = self._run, self._run.measurements[rows]
        if run.camera:
            return self._camera_messages.boxes(messages.header(stamp, frame), values, run.label)
        if run.orientations is not None:
            return messages.pose(stamp, frame, values[0], run.orientations[rows[0]].tolist())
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
