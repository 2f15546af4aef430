"""From messages and tf to Measurements: the middle that the node and replay share.

Every message gives exactly one Measurement. One that is refused here carries its fault and the
cause, so that the tracker counts it with all the others.
"""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from mtkf_core import Measurement, Pose, Settings, Status
from mtkf_ros import conversion
from mtkf_ros.conversion import NANOSECONDS, Reading, Refusal, frame_name, stamp_ns
from mtkf_ros.frames import TransformBuffer
from mtkf_ros.stamps import Stamps

DEFAULT_TOPIC = "~/measurement"
UNNAMED_WORLD = "world"
MAX_WAITING = 5000  # per sensor: half a second at 10 kHz

Sample = tuple[int, Measurement]  # with its stamp in nanoseconds

_new = tuple.__new__  # builds a named tuple in a third of the time that its class takes

logger = logging.getLogger("mtkf")


def sensor_topics(settings: Settings) -> dict[str, str]:
    """Each sensor's topic, as yet without the node's name or namespace."""
    several = sum(sensor.topic is None for sensor in settings.sensors.values()) > 1
    return {
        name: sensor.topic or (f"{DEFAULT_TOPIC}/{name}" if several else DEFAULT_TOPIC)
        for name, sensor in settings.sensors.items()
    }


class _Held(NamedTuple):
    """A measurement that waits for its transform, or for its turn."""

    number: int
    received: int
    stamp: int
    stamped: bool  # whether its header had a stamp other than zero
    frame: str | None  # None: it needs no transform
    measurement: Measurement


@dataclass
class _Source:
    """How one sensor's messages are read, and those that wait."""

    read: Callable[[Any], Reading]
    measures: str
    frame: str | None
    # The pose of a sensor in the world frame itself. Having one lets the tracker drop spare axes,
    # which is right for a point, whereas a FadingMeasurement must have the tracker's length.
    home: Pose | None
    queue: deque[_Held] = field(default_factory=deque)
    stuck: bool = False  # the first in the queue has been looked up since tf last changed
    warned: bool = False


class Pipeline:
    """Turns each sensor's messages into Measurements, in the order that the sensor sent them.

    `now_ns` is the node's clock or a bag's log time. A sensor that waits for tf holds up no other.
    """

    def __init__(self, settings: Settings) -> None:
        self.transforms = TransformBuffer()
        self._settings = settings
        self._sources: dict[str, _Source] = {}
        self._numbers = count()
        self.reset()

    def reset(self) -> None:
        """Forget all but the connections and tf."""
        self.named_world = self._settings.world_frame
        self.waiting = 0
        self._stamps = Stamps()
        self._world_is_guess = False
        for source in self._sources.values():
            source.queue.clear()
            source.stuck = False

    def reconfigure(self, settings: Settings) -> None:
        """Take over settings that differ in keys that may change while running."""
        self._settings = settings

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

    def connect(self, sensor: str, type_name: str) -> None:
        """Say which type a sensor's messages have. ValueError if it cannot be tracked."""
        full = conversion.full_type_name(type_name)
        settings, own = self._settings, self._settings.sensors[sensor]
        if full == conversion.RANGE and 1 not in settings.sizes():
            raise ValueError("a Range has no direction, so it needs `dimensions: 1`")
        read, measures = conversion.reader_for(full, own.measures)
        if measures == "velocity" and settings.motion.model in ("static", "custom"):
            raise ValueError(
                f"it measures velocity, which the {settings.motion.model} model lacks: change "
                f"motion.model, or track the values themselves with `measures: position`"
            )
        home = None if full in (conversion.FADING, conversion.RANGE) else Pose.IDENTITY
        source = _Source(read, measures, own.frame, home)
        if sensor in self._sources:
            source.queue = self._sources[sensor].queue
        self._sources[sensor] = source

    def receive(self, sensor: str, message: Any, now_ns: int) -> Sequence[Sample]:
        """Take one message. Returns what is ready for the tracker, which need not include it."""
        source, stamps, header = self._sources[sensor], self._stamps, message.header
        given = stamp_ns(header)
        stamp = stamps.choose(sensor, given, now_ns)
        t = stamps.seconds(stamp)
        try:
            z, covariance, gain = source.read(message)
        except Refusal as refusal:
            frame, measurement = None, refused(t, sensor, refusal.status, str(refusal))
        else:
            frame = source.frame or header.frame_id
            frame = None if frame == self.named_world else self._foreign(sensor, frame, z)
            pose: Pose | None = source.home
            if frame is not None and given and not self.waiting:
                pose = self.transforms.lookup(self.world_frame, frame, stamp)
                frame = frame if pose is None else None
            fields = t, z, sensor, pose, covariance, gain, source.measures, None, ""
            measurement = _new(Measurement, fields)
        if frame is None and not self.waiting and stamps.doubted is None:
            return ((stamp, measurement),)
        held = next(self._numbers), now_ns, stamp, given != 0, frame, measurement
        source.queue.append(_new(_Held, held))
        self.waiting += 1
        return self.expire(now_ns)

    def add_transforms(self, message: Any, now_ns: int, static: bool = False) -> Sequence[Sample]:
        """Take a TFMessage. Returns the measurements that waited for it."""
        self.transforms.add(message, now_ns, static)
        if self._world_is_guess:
            self._check_guess()
        if self.waiting:
            for source in self._sources.values():
                source.stuck = False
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

    def _foreign(self, sensor: str, frame_id: str, z: Any) -> str | None:
        """The frame's name, or None if it stands for the world frame."""
        frame = frame_name(frame_id)
        if not frame:
            source = self._sources[sensor]
            if not source.warned:
                source.warned = True
                logger.warning(
                    f"{sensor}: the frame id is empty, so it is taken as the world frame"
                )
            return None
        if self.named_world is None:
            if not (len(z) and np.isfinite(z).all()):
                return None  # the tracker will refuse it, so it must not choose the world
            self.named_world, self._world_is_guess = frame, True
            self._check_guess()
        return None if frame == self.named_world else frame

    def _check_guess(self) -> None:
        root = self.transforms.carrier(self.world_frame)
        if root is not None:
            self._world_is_guess = False
            logger.warning(
                f"tracking in {self.world_frame!r}, the first measurement's frame, which moves in "
                f"{root!r}: you may want to set world_frame to {root}"
            )

    def _release(self, now: int | None) -> list[Sample]:
        timeout = self._settings.transform_timeout * NANOSECONDS
        ready = []
        for source in self._sources.values():
            queue = source.queue
            while queue:
                held = queue[0]
                fault = None
                # A clock that went back ends the wait just as one that went on.
                if now is None or abs(now - held.received) > timeout or not timeout:
                    fault = Status.NO_TRANSFORM
                elif len(queue) > MAX_WAITING:
                    fault = Status.QUEUE_FULL
                elif source.stuck or self._stamps.doubted is not None:
                    break
                measurement = self._finish(held, fault)
                source.stuck = measurement is None
                if measurement is None:
                    break
                queue.popleft()
                ready.append((held.number, held.stamp or self.stamp(measurement.t), measurement))
        self.waiting -= len(ready)
        return [(stamp, measurement) for _, stamp, measurement in sorted(ready)]

    def _finish(self, held: _Held, fault: Status | None) -> Measurement | None:
        """The measurement with its pose. Lacking one: with `fault`, or None to wait on."""
        measurement, frame, world = held.measurement, held.frame, self.world_frame
        if frame is None:
            return measurement
        pose = None
        if held.stamped or held.stamp == 0:
            pose = self.transforms.lookup(world, frame, held.stamp)
        if pose is None and not held.stamped:
            pose = self.transforms.lookup(world, frame, None)  # as in tf2, 0 means the newest
        if pose is not None:
            return _new(Measurement, (*measurement[:3], pose, *measurement[4:]))
        if fault is None:
            return None
        cause = self.transforms.explain(world, frame, held.stamp)
        if fault is Status.QUEUE_FULL:
            cause = f"more than {MAX_WAITING} measurements wait, with {cause}"
        return refused(measurement.t, measurement.sensor, fault, cause)


def refused(t: float, sensor: str | None, fault: Status, cause: str) -> Measurement:
    """The Measurement that stands for a message or row that holds none."""
    return Measurement(t, (), sensor, fault=fault, reason=cause)
