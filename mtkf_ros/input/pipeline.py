"""From messages and tf to Frames of detections: the middle that the node and replay share.

Every detection that is selected gives exactly one Measurement. One that is refused here carries
its fault and the cause, so that the tracker counts it with all the others.
"""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mtkf_core import Detection, Frame, Measurement, Pose, Settings, Status
from mtkf_ros.input import conversion
from mtkf_ros.input.cameras import Cameras, with_camera
from mtkf_ros.input.conversion import NANOSECONDS, TRANSFORMS, Refusal, frame_name
from mtkf_ros.input.frames import TransformBuffer
from mtkf_ros.input.mapping import checks
from mtkf_ros.input.mapping.items import Item, quaternion
from mtkf_ros.input.mapping.paths import Schema
from mtkf_ros.input.mapping.reader import Reader
from mtkf_ros.input.mapping.selection import Selection, check_selectable, reading_sensors
from mtkf_ros.input.stamps import Stamps
from mtkf_ros.input.target_frames import TargetFrames
from mtkf_ros.input.world import UNNAMED_WORLD as UNNAMED_WORLD
from mtkf_ros.input.world import World, placed

DEFAULT_TOPIC = "~/measurement"
MAX_WAITING = 5000  # per sensor: half a second at 10 kHz
MAX_FRAME_IDS = 4  # per sensor, that are remembered

Sample = tuple[int, Frame]  # with its stamp in nanoseconds

_new = tuple.__new__  # builds a named tuple in a third of the time that its class takes

logger = logging.getLogger("mtkf")


def sensor_topics(settings: Settings) -> dict[str, str]:
    """The topic of each sensor that reads one, as yet without the node's name or namespace."""
    topics = {name: settings.sensors[name].topic for name in reading_sensors(settings)}
    several = list(topics.values()).count(None) > 1
    return {
        name: topic or (f"{DEFAULT_TOPIC}/{name}" if several else DEFAULT_TOPIC)
        for name, topic in topics.items()
    }


class _Held(NamedTuple):
    """A frame that waits for its transform, its CameraInfo, or its turn."""

    number: int
    received: int
    stamp: int
    stamped: bool  # whether its header had a stamp other than zero
    frame_id: str | None  # None: it needs no transform
    frame: Frame
    # For boxes that lack their camera: gives `frame_id` and `frame` anew.
    again: Callable[[], tuple[str | None, Frame]] | None = None


@dataclass
class _Source:
    """How one sensor's messages are read."""

    reader: Reader
    is_tf: bool
    # The pose for messages that are in the world frame already. Given one, the tracker may drop
    # spare axes, as suits a point. A FadingMeasurement must fit as it is, and gets None.
    default_pose: Pose | None
    # For the fast path: the frame id of the last usable fix, and what `World.tf_frame` made of it.
    frame_id: str | None = None
    tf_frame: str | None = None


@dataclass
class _Lane:
    """One sensor's queue of frames that wait for tf, with what looking up their poses needs."""

    delay: int = 0  # nanoseconds by which its stamps are late
    queue: deque[_Held] = field(default_factory=deque)
    stuck: bool = False  # the first in the queue has been looked up since tf last changed
    checked: bool = False  # whether `_check_axes` has judged this sensor
    frame_ids: set[str] = field(default_factory=set)  # the first few that its detections had


class Pipeline:
    """Turns each sensor's messages into Frames, in the order that the sensor sent them.

    `now_ns` is the node's clock or a bag's log time. A sensor that waits for tf holds up no other.
    """

    def __init__(self, settings: Settings) -> None:
        self.transforms = TransformBuffer()
        self.cameras = Cameras(settings)
        self._settings = settings
        self._sources: dict[str, _Source] = {}
        self._lanes = {name: _Lane() for name in settings.sensors}
        self._targets = TargetFrames(settings)
        self._numbers = count()
        self.reset()

    def reset(self) -> None:
        """Forget all but the connections, tf and the cameras."""
        self._world = World(self._settings, self.transforms)
        self.selection = Selection(self._settings)
        self.waiting = 0
        self._stamps = Stamps()
        for name, lane in self._lanes.items():
            lane.queue.clear()
            lane.stuck = False
            self.set_delay(name, self._settings.sensors[name].delay)
        for source in self._sources.values():
            source.frame_id = None

    def reconfigure(self, settings: Settings) -> None:
        """Take over settings that differ in keys that may change while running.

        ValueError, with nothing changed, if one selects by something that its input lacks.
        """
        targets = TargetFrames(settings)
        for name, source in self._sources.items():
            check_selectable(settings.sensors[name], source.reader.fields)
            if source.is_tf:
                targets.connect(name)
        for name, source in self._sources.items():
            source.reader.settings = settings.sensors[name]
        self._settings, self._targets = settings, targets
        self.selection.reconfigure(settings)

    def set_delay(self, sensor: str, seconds: float) -> None:
        """From now on, look the sensor's pose up this long before each stamp. Only `auto` can."""
        if self._settings.filter == "auto" and math.isfinite(seconds):
            self._lanes[sensor].delay = round(seconds * NANOSECONDS)

    def ids_last(self, sensor: str) -> bool:
        """Whether the sensor's ids are for life, as tags' are. Others are only hints."""
        given, source = self._settings.sensors[sensor].lasting_ids, self._sources.get(sensor)
        if given is None and source is not None:
            return source.reader.ids_last
        return given is not False

    def frames_of(self, sensor: str) -> list[str]:
        """The frames on tf that the sensor's detections were in, other than the world frame."""
        return sorted(self._lanes[sensor].frame_ids)

    @property
    def named_world(self) -> str | None:
        """The frame of the estimates, once the settings or a message have named one."""
        return self._world.name

    @property
    def world_frame(self) -> str:
        """The frame of the estimates."""
        return self._world.frame

    def seconds(self, stamp: int) -> float:
        """The tracker's time for a stamp. It counts from the first stamp seen."""
        return self._stamps.seconds(stamp)

    def stamp(self, t: float) -> int:
        """The stamp for one of the tracker's times."""
        return self._stamps.stamp(t)

    def connect(self, sensor: str, type_name: str, schema: Schema = None) -> Reader:
        """Say which type a sensor's messages have. ValueError if it cannot be tracked."""
        settings, own = self._settings, self._settings.sensors[sensor]
        reader = Reader(sensor, type_name, own, schema)
        check_selectable(own, reader.fields)
        is_bare = type_name == conversion.FADING and not reader.has_values
        checks.gives_ranges(sensor, reader.is_range, is_bare or bool(own.fields.position), settings)
        checks.check_model(sensor, reader.measures, settings)
        reader.is_undecided &= settings.filter == "auto"  # no other can use boxes
        if own.id is not None and not reader.ids_last:
            logger.warning(
                f"{sensor}: a tracker's ids change after an occlusion, and `id` then leaves the "
                "target out. Select it by `label`, or set `lasting_ids: true` if they do last"
            )
        is_tf = type_name == TRANSFORMS
        if is_tf:
            self._targets.connect(sensor)
        is_point = not (reader.is_range or is_bare or reader.kind == "rssi")
        self._sources[sensor] = _Source(reader, is_tf, Pose.IDENTITY if is_point else None)
        return reader

    def receive(self, sensor: str, message: Any, now_ns: int) -> Sequence[Sample]:
        """Take one message. Returns what is ready for the tracker, which need not include it."""
        source, stamps = self._sources[sensor], self._stamps
        reader = source.reader
        # Nearly every plain message is like the one before it, and takes this fast path.
        if reader.plain is None or stamps.doubted is not None:
            return self._receive(sensor, message, now_ns)
        header, pose, tf_frame = message.header, source.default_pose, source.tf_frame
        stamp = header.stamp.sec * NANOSECONDS + header.stamp.nanosec
        if not stamp or header.frame_id != source.frame_id:
            return self._receive(sensor, message, now_ns)
        try:
            z, covariance, gain = reader.plain(message)
        except Refusal:
            return self._receive(sensor, message, now_ns)
        age = 0.0
        if tf_frame is not None and not self.waiting:
            delay = self._lanes[sensor].delay
            pose = self.transforms.lookup(self._world.frame, tf_frame, stamp - delay)
            tf_frame, age = tf_frame if pose is None else None, delay / NANOSECONDS
        t, turn = stamps.advance(sensor, stamp), reader.turn and quaternion(reader.turn(message))
        fix = _new(
            Measurement,
            (t, z, sensor, pose, covariance, gain, reader.measures, None, "", age, None, None),
        )
        frame = _new(
            Frame, (t, (_new(Detection, (fix, None, None, None, turn)),), sensor, pose, age, None)
        )
        if tf_frame is None and not self.waiting:
            return ((stamp, frame),)
        self._queue(sensor, _Held(next(self._numbers), now_ns, stamp, True, tf_frame, frame))
        return self.expire(now_ns)

    def add_transforms(self, message: Any, now_ns: int, static: bool = False) -> Sequence[Sample]:
        """Take a TFMessage. Returns the frames that waited for it."""
        if self._targets.may_occur and not static:
            hides, world = self._targets.hides, self.world_frame
            others = [
                item
                for item in message.transforms
                if not hides(item.header.frame_id, item.child_frame_id, world)
            ]
            message = SimpleNamespace(transforms=others)
        self.transforms.add(message, now_ns, static)
        self._world.check_guess()
        return self._retry(now_ns)

    def add_camera_info(self, topic: str, message: Any, now_ns: int) -> Sequence[Sample]:
        """Take a CameraInfo from one of `cameras.wanted`. Returns the frames that waited for it."""
        if not self.cameras.add(topic, message):
            return self.expire(now_ns)
        for source in self._sources.values():
            source.frame_id = None
        return self._retry(now_ns)

    def expire(self, now_ns: int) -> Sequence[Sample]:
        """The measurements that can go on, or have waited for `transform_timeout`."""
        return self._release(now_ns) if self.waiting else ()

    def flush(self) -> Sequence[Sample]:
        """Every measurement that still waits, at the end of the input."""
        return self._release(None)

    def locate(self, message: Any, known: Any = ()) -> tuple[np.ndarray, np.ndarray | None]:
        """A PoseWithCovarianceStamped's position and covariance in the world frame."""
        return self._world.locate(message, known)

    def _receive(self, sensor: str, message: Any, now: int) -> Sequence[Sample]:
        source = self._sources[sensor]
        items = source.reader.read(message)
        if source.is_tf:
            admits, world = self._targets.admits, self.world_frame
            items = [item for item in items if admits(sensor, item.frame, item.id or "", world)]
        groups = self.selection.groups(sensor, items, source.reader.kind)
        # tf carries much else, so a message there does not say that a detector saw nothing.
        if not groups and not source.is_tf:
            stamp, frame_id = source.reader.header(message)
            groups = {(sensor, stamp, self._settings.sensors[sensor].frame or frame_id): []}
        for (name, stamp, frame_id), group in groups.items():
            self._hold(source, name, stamp, frame_id, group, now)
        return self.expire(now)

    def _hold(
        self, source: _Source, sensor: str, given: int, frame_id: str, items: list[Item], now: int
    ) -> None:
        """Queue the frame of these items, whose header had the stamp `given`."""
        stamps, reader = self._stamps, source.reader
        if items or given or not reader.is_stamped:
            stamp = (
                stamps.choose(sensor, given, now)
                if reader.is_stamped
                else stamps.lacking(sensor, now)
            )
            t = stamps.seconds(stamp)
        else:
            stamp, t = stamps.stand_in(sensor, now)
        build = partial(self._frame, source, sensor, t, frame_id, items)
        tf_frame, frame = build()
        again = build if _lacks_camera(frame) else None
        self._queue(
            sensor, _Held(next(self._numbers), now, stamp, given != 0, tf_frame, frame, again)
        )

    def _frame(
        self, source: _Source, sensor: str, t: float, frame_id: str, items: list[Item]
    ) -> tuple[str | None, Frame]:
        """The frame id whose pose these items need, if any, and their Frame so far."""
        measures = source.reader.measured(self._settings.sensors[sensor].measures)
        view = self.cameras.find(sensor, frame_id)
        if measures == "box":
            frame_id, items = view.frame, [with_camera(item, view) for item in items]
        fixes = [item for item in items if item.fault is None]
        usable = [item.z for item in fixes if checks.is_usable(item.z, measures, self._settings)]
        camera = view.camera
        if camera and measures != "box":
            camera = self.cameras.field_of_view(sensor, frame_id, usable)
        pose, tf_frame = source.default_pose, None
        # A detector that has only predictions to offer has looked, and has seen nothing.
        is_empty = all(item.fault is Status.EXTRAPOLATED for item in items)
        if fixes or (is_empty and self.named_world and frame_name(frame_id)):
            tf_frame = self._world.tf_frame(sensor, frame_id, bool(usable))
        else:
            pose = None
        if usable:
            source.frame_id, source.tf_frame = None if view.camera else fixes[0].frame, tf_frame
            self._check_axes(source, sensor, frame_name(frame_id), usable[0])
        detections = [item.detection(t, sensor, pose, measures) for item in items]
        return tf_frame, Frame(t, detections, sensor, pose, 0.0, camera)

    def _queue(self, sensor: str, held: _Held) -> None:
        self._lanes[sensor].queue.append(held)
        self.waiting += 1

    def _check_axes(self, source: _Source, sensor: str, frame: str, z: Sequence[float]) -> None:
        lane, measures, text = self._lanes[sensor], source.reader.measures, ""
        if not lane.checked and any(z) and measures in conversion.POSITIONS:
            lane.checked = True
            text = checks.axes_warning(z, frame, source.tf_frame is None, self._settings.dimensions)
        elif not lane.checked and measures == "box":
            pose = self.transforms.lookup(self.world_frame, frame, None)
            lane.checked = pose is not None
            text = checks.camera_axes_warning(pose, frame) if pose and source.tf_frame else ""
        if text:
            logger.warning(f"{sensor}: {text}")

    def _retry(self, now: int) -> Sequence[Sample]:
        for lane in self._lanes.values() if self.waiting else ():
            lane.stuck = False
        return self.expire(now)

    def _release(self, now: int | None) -> Sequence[Sample]:
        timeout = self._settings.transform_timeout * NANOSECONDS
        ready = []
        for lane in self._lanes.values():
            while queue := lane.queue:
                held = queue[0]
                fault = None
                # A clock that went back ends the wait just as one that went on.
                if now is None or abs(now - held.received) > timeout or not timeout:
                    fault = Status.NO_TRANSFORM
                elif len(queue) > MAX_WAITING:
                    fault = Status.QUEUE_FULL
                elif lane.stuck or self._stamps.doubted is not None:
                    break
                frame = self._finish(lane, fault)
                lane.stuck = frame is None
                if frame is None:
                    break
                queue.popleft()
                ready.append((held.number, held.stamp or self.stamp(frame.t), frame))
        if not ready:
            return ()
        self.waiting -= len(ready)
        ready.sort()
        return [(stamp, frame) for _, stamp, frame in ready]

    def _finish(self, lane: _Lane, fault: Status | None) -> Frame | None:
        """The lane's first frame with its pose. Lacking one: with `fault`, or None to wait on."""
        held = lane.queue[0]
        if held.again is not None:
            frame_id, frame = held.again()
            if _lacks_camera(frame):
                return None if fault is None else frame
            held = lane.queue[0] = held._replace(frame_id=frame_id, frame=frame, again=None)
        if held.frame_id is None:
            return held.frame
        if held.frame.detections and len(lane.frame_ids) < MAX_FRAME_IDS:
            lane.frame_ids.add(held.frame_id)
        found = self._world.pose(held.frame_id, held.stamp, lane.delay, held.stamped, bool(fault))
        if found is not None:
            return placed(held.frame, *found)
        if fault is None:
            return None
        cause = self.transforms.explain(self.world_frame, held.frame_id, held.stamp - lane.delay)
        if fault is Status.QUEUE_FULL:
            cause = f"more than {MAX_WAITING} measurements wait, with {cause}"
        return placed(held.frame, None, 0.0, fault, cause)


def refused(t: float, sensor: str, fault: Status, cause: str) -> Frame:
    """The Frame that stands for a message or row that cannot be read."""
    return Frame(t, [Detection(Measurement(t, (), sensor, fault=fault, reason=cause))], sensor)


def _lacks_camera(frame: Frame) -> bool:
    return any(one.measurement.fault is Status.NO_CAMERA_INFO for one in frame.detections)
