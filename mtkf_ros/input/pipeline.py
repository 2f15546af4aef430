"""From messages and tf to Frames of detections: the middle that the node and replay share.

Every detection that is selected gives exactly one Measurement. One that is refused here carries
its fault and the cause, so that the tracker counts it with all the others.
"""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mtkf_core import Detection, Frame, Measurement, Pose, Settings, Status
from mtkf_ros.input import conversion
from mtkf_ros.input.conversion import NANOSECONDS, TRANSFORMS, Refusal, frame_name, stamp_ns
from mtkf_ros.input.frames import TransformBuffer
from mtkf_ros.input.mapping import checks
from mtkf_ros.input.mapping.items import Item, quaternion
from mtkf_ros.input.mapping.paths import Schema
from mtkf_ros.input.mapping.reader import Reader
from mtkf_ros.input.mapping.selection import Selection, check_selectable, reading_sensors
from mtkf_ros.input.stamps import Stamps
from mtkf_ros.input.target_frames import TargetFrames

DEFAULT_TOPIC = "~/measurement"
UNNAMED_WORLD = "world"
MAX_WAITING = 5000  # per sensor: half a second at 10 kHz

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
    """A frame that waits for its transform, or for its turn."""

    number: int
    received: int
    stamp: int
    stamped: bool  # whether its header had a stamp other than zero
    frame_id: str | None  # None: it needs no transform
    frame: Frame


@dataclass
class _Source:
    """How one sensor's messages are read."""

    reader: Reader
    is_tf: bool
    # The pose of a sensor in the world frame itself. Having one lets the tracker drop spare axes,
    # which is right for a point, whereas a FadingMeasurement must have the tracker's length.
    home: Pose | None
    # For the short way: the frame id of the last usable fix, and what `_foreign` made of it.
    frame_id: str | None = None
    foreign: str | None = None


@dataclass
class _Lane:
    """One sensor's frames that wait."""

    queue: deque[_Held] = field(default_factory=deque)
    stuck: bool = False  # the first in the queue has been looked up since tf last changed
    checked: bool = False
    warned: bool = False


class Pipeline:
    """Turns each sensor's messages into Frames, in the order that the sensor sent them.

    `now_ns` is the node's clock or a bag's log time. A sensor that waits for tf holds up no other.
    """

    def __init__(self, settings: Settings) -> None:
        self.transforms = TransformBuffer()
        self._settings = settings
        self._sources: dict[str, _Source] = {}
        self._lanes = {name: _Lane() for name in settings.sensors}
        self._targets = TargetFrames(settings)
        self._numbers = count()
        self.reset()

    def reset(self) -> None:
        """Forget all but the connections and tf."""
        self.named_world = self._settings.world_frame
        self.selection = Selection(self._settings)
        self.waiting = 0
        self._stamps = Stamps()
        self._world_is_guess = False
        for lane in self._lanes.values():
            lane.queue.clear()
            lane.stuck = False
        for source in self._sources.values():
            source.frame_id = None

    def reconfigure(self, settings: Settings) -> None:
        """Take over settings that differ in keys that may change while running."""
        self._settings = self._targets.settings = settings

    @property
    def world_frame(self) -> str:
        """The frame of the estimates."""
        return self.named_world or UNNAMED_WORLD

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
        if reader.measures == "velocity" and settings.motion.model in ("static", "custom"):
            raise ValueError(
                f"it measures velocity, which the {settings.motion.model} model lacks: change "
                f"motion.model, or track the values themselves with `measures: position`"
            )
        is_tf = type_name == TRANSFORMS
        if is_tf:
            self._targets.connect(sensor)
        home = None if reader.is_range or is_bare else Pose.IDENTITY
        self._sources[sensor] = _Source(reader, is_tf, home)
        return reader

    def receive(self, sensor: str, message: Any, now_ns: int) -> Sequence[Sample]:
        """Take one message. Returns what is ready for the tracker, which need not include it."""
        source, stamps = self._sources[sensor], self._stamps
        reader = source.reader
        # Nearly every plain message is like the one before it, and takes this short way.
        if reader.plain is None or stamps.doubted is not None:
            return self._receive(sensor, message, now_ns)
        header, pose, foreign = message.header, source.home, source.foreign
        stamp = header.stamp.sec * NANOSECONDS + header.stamp.nanosec
        if not stamp or header.frame_id != source.frame_id:
            return self._receive(sensor, message, now_ns)
        try:
            z, covariance, gain = reader.plain(message)
        except Refusal:
            return self._receive(sensor, message, now_ns)
        if foreign is not None and not self.waiting:
            pose = self.transforms.lookup(self.world_frame, foreign, stamp)
            foreign = foreign if pose is None else None
        t, turn = stamps.advance(sensor, stamp), reader.turn and quaternion(reader.turn(message))
        fix = _new(
            Measurement,
            (t, z, sensor, pose, covariance, gain, reader.measures, None, "", 0.0, None, None),
        )
        frame = _new(
            Frame, (t, (_new(Detection, (fix, None, None, None, turn)),), sensor, pose, 0.0, None)
        )
        if foreign is None and not self.waiting:
            return ((stamp, frame),)
        self._queue(sensor, (next(self._numbers), now_ns, stamp, True, foreign, frame))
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
        if self._world_is_guess:
            self._check_guess()
        if self.waiting:
            for lane in self._lanes.values():
                lane.stuck = False
        return self.expire(now_ns)

    def expire(self, now_ns: int) -> Sequence[Sample]:
        """The measurements that can go on, or have waited for `transform_timeout`."""
        return self._release(now_ns) if self.waiting else ()

    def flush(self) -> Sequence[Sample]:
        """Every measurement that still waits, at the end of the input."""
        return self._release(None)

    def locate(self, message: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """A PoseWithCovarianceStamped's position and covariance in the world frame."""
        frame, stamp = frame_name(message.header.frame_id), stamp_ns(message.header)
        world = self.named_world or frame
        pose: Pose | None = Pose.IDENTITY
        if frame and frame != world:
            lookup = self.transforms.lookup
            pose = lookup(world, frame, stamp) or lookup(world, frame, None)
        if pose is None:
            raise ValueError(self.transforms.explain(world, frame, stamp))
        point = message.pose.pose.position
        if not math.isfinite(point.x + point.y + point.z):
            raise ValueError("the position is not finite")
        self.named_world = world or None
        covariance = conversion.linear_block(message.pose.covariance)
        return (
            pose.position + pose.rotation @ (point.x, point.y, point.z),
            conversion.rotate_covariance(covariance, pose.rotation),
        )

    def _receive(self, sensor: str, message: Any, now: int) -> Sequence[Sample]:
        source = self._sources[sensor]
        items = source.reader.read(message)
        if source.is_tf:
            admits, world = self._targets.admits, self.world_frame
            items = [item for item in items if admits(sensor, item.frame, item.id or "", world)]
        groups = self.selection.groups(sensor, items)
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
        pose, foreign = source.home, None
        measures = reader.measured(self._settings.sensors[sensor].measures)
        fixes = [item for item in items if item.fault is None]
        if fixes:
            usable = [item for item in fixes if self._is_usable(item.z, measures)]
            foreign = self._foreign(sensor, frame_id, bool(usable))
            if usable:
                source.frame_id, source.foreign = usable[0].frame, foreign
                self._check_axes(source, sensor, frame_name(frame_id), usable[0].z)
        elif items or not (self.named_world and frame_name(frame_id)):
            pose = None
        else:
            foreign = self._foreign(sensor, frame_id, False)
        frame = Frame(
            t, [item.detection(t, sensor, pose, measures) for item in items], sensor, pose
        )
        self._queue(sensor, (next(self._numbers), now, stamp, given != 0, foreign, frame))

    def _is_usable(self, z: Sequence[float], measures: str) -> bool:
        is_finite = len(z) > 0 and bool(np.isfinite(z).all())
        return is_finite and not checks.lacks_depth(z, measures, self._settings)

    def _queue(self, sensor: str, held: tuple[Any, ...]) -> None:
        self._lanes[sensor].queue.append(_new(_Held, held))
        self.waiting += 1

    def _foreign(self, sensor: str, frame_id: str, usable: bool) -> str | None:
        """The frame's name, or None if it stands for the world frame or `origin` places it."""
        sensors = self._settings.sensors
        if sensors[sensor].origin:
            return None
        frame = frame_name(frame_id)
        if not frame:
            lane = self._lanes[sensor]
            if not lane.warned:
                lane.warned = True
                logger.warning(
                    f"{sensor}: the frame id is empty, so it is taken as the world frame"
                )
            return None
        if self.named_world is None:
            if not usable:
                return None  # the tracker will refuse it, so it must not choose the world
            self.named_world, self._world_is_guess = frame, True
            if any(other.origin for other in sensors.values()):
                logger.warning(
                    f"each origin is taken to be in {frame!r}, the frame of {sensor}: "
                    "if it is not, set world_frame"
                )
            self._check_guess()
        return None if frame == self.named_world else frame

    def _check_axes(self, source: _Source, sensor: str, frame: str, z: Sequence[float]) -> None:
        lane = self._lanes[sensor]
        if not lane.checked and any(z) and source.reader.measures in conversion.POSITIONS:
            lane.checked = True
            if text := checks.doubt(z, frame, source.foreign is None, self._settings.dimensions):
                logger.warning(f"{sensor}: {text}")

    def _check_guess(self) -> None:
        root = self.transforms.carrier(self.world_frame)
        if root is not None:
            self._world_is_guess = False
            logger.warning(
                f"tracking in {self.world_frame!r}, the first measurement's frame, which moves in "
                f"{root!r}: you may want to set world_frame to {root}"
            )

    def _release(self, now: int | None) -> Sequence[Sample]:
        timeout = self._settings.transform_timeout * NANOSECONDS
        ready = []
        for lane in self._lanes.values():
            queue = lane.queue
            while queue:
                held = queue[0]
                fault = None
                # A clock that went back ends the wait just as one that went on.
                if now is None or abs(now - held.received) > timeout or not timeout:
                    fault = Status.NO_TRANSFORM
                elif len(queue) > MAX_WAITING:
                    fault = Status.QUEUE_FULL
                elif lane.stuck or self._stamps.doubted is not None:
                    break
                frame = self._finish(held, fault)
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

    def _finish(self, held: _Held, fault: Status | None) -> Frame | None:
        """The frame with its pose. Lacking one: with `fault`, or None to wait on."""
        frame_id, world = held.frame_id, self.world_frame
        if frame_id is None:
            return held.frame
        pose = None
        if held.stamped or held.stamp == 0:
            pose = self.transforms.lookup(world, frame_id, held.stamp)
        if pose is None and not held.stamped:
            pose = self.transforms.lookup(world, frame_id, None)  # as in tf2, 0 means the newest
        if pose is not None:
            return _changed(held.frame, pose)
        if fault is None:
            return None
        cause = self.transforms.explain(world, frame_id, held.stamp)
        if fault is Status.QUEUE_FULL:
            cause = f"more than {MAX_WAITING} measurements wait, with {cause}"
        return _changed(held.frame, None, fault, cause)


def refused(t: float, sensor: str, fault: Status, cause: str) -> Frame:
    """The Frame that stands for a message or row that cannot be read."""
    return Frame(t, [Detection(Measurement(t, (), sensor, fault=fault, reason=cause))], sensor)


def _changed(
    frame: Frame, pose: Pose | None, fault: Status | None = None, cause: str = ""
) -> Frame:
    """The frame with this pose, or this fault, on each measurement that is sound so far."""
    t, detections, sensor = frame[:3]
    changed = []
    for fix, name, label, score, turn in detections:
        _, z, _, _, covariance, gain, measures, earlier = fix[:8]
        if earlier is None:
            fix = _new(
                Measurement,
                (t, z, sensor, pose, covariance, gain, measures, fault, cause, *fix[9:]),
            )
        changed.append(_new(Detection, (fix, name, label, score, turn)))
    return _new(Frame, (t, changed, sensor, pose, *frame[4:]))
