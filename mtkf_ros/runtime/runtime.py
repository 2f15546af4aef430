"""Messages in, messages out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from mtkf_core import Frame, Settings, SettingsError
from mtkf_core.settings import keys
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.mapping.paths import Schema
from mtkf_ros.input.pipeline import Pipeline, Sample
from mtkf_ros.output.scene import Path, Scene, TrackState
from mtkf_ros.runtime.activity import Activity
from mtkf_ros.runtime.one_track import OneTrack
from mtkf_ros.runtime.topics import Outgoing, Topics
from mtkf_ros.runtime.track_clock import MAX_LATENCY, TrackClock
from mtkf_ros.runtime.tracks import ManyTracks, Step, Tracks

CALIBRATION_PERIOD = NANOSECONDS
PATH_STEPS = 10  # into which prediction_horizon is divided


class Source(Protocol):
    """What the runtime needs to know of wherever its frames come from. A Pipeline is one."""

    @property
    def world_frame(self) -> str: ...

    def stamp(self, t: float) -> int: ...

    def ids_last(self, sensor: str) -> bool: ...

    def set_delay(self, sensor: str, seconds: float) -> None: ...


def changed_live(settings: Settings, changes: dict[str, Any]) -> Settings:
    """The settings with these changes. SettingsError for one that cannot be made while running."""
    changed, known = settings.updated(changes), keys(settings.sensors)
    for key in changes:
        if key not in known or not known[key].live:
            raise SettingsError(f"{key} cannot change while the tracker runs")
    return changed


def tracks_for(settings: Settings, compiled: bool = False) -> Tracks:
    return (OneTrack if settings.targets == "one" else ManyTracks)(settings, compiled)


class Runtime:
    """Tracks what it is fed. Each way in gives the (topic, message) pairs to send.

    Stamps and `now` are in nanoseconds. `get_class` gives the class for "package/msg/Name", and
    `wanted` says whether anybody listens to one of TOPICS. Replay has a `source` of its own, whose
    frames it passes to `take`.
    """

    _calibrated: int | None  # the stamp of the last ~/calibration

    def __init__(
        self,
        tracks: Tracks,
        get_class: Callable[[str], Any],
        wanted: Callable[[str], object] = lambda topic: True,
        source: Source | None = None,
    ) -> None:
        self.tracks, self.topics = tracks, Topics(get_class, wanted)
        self.pipeline = Pipeline(self.settings)
        self.on_step: Callable[[Frame, Step, int], None] = lambda frame, step, now: None
        self._source = source or self.pipeline
        self._readers: dict[str, Sequence[str]] = {}  # the sensors of each topic
        self._begin()

    @property
    def settings(self) -> Settings:
        return self.tracks.tracker.settings

    def connect(
        self, topic: str, sensors: Sequence[str], type_name: str, schema: Schema = None
    ) -> None:
        """Say which sensors read a topic, and its type. ValueError if that cannot be tracked."""
        for sensor in sensors:
            self.pipeline.connect(sensor, type_name, schema)
        self._readers[topic] = sensors

    def feed(self, topic: str, message: Any, now: int) -> Outgoing:
        """Take a message of a topic that is connected."""
        out: Outgoing = []
        for sensor in self._readers[topic]:
            out += self._take_all(self.pipeline.receive(sensor, message, now), now)
        return out

    def feed_transforms(self, message: Any, now: int, static: bool = False) -> Outgoing:
        """Take a TFMessage that says where the sensors are."""
        return self._take_all(self.pipeline.add_transforms(message, now, static), now)

    def feed_camera_info(self, topic: str, message: Any, now: int) -> Outgoing:
        """Take a CameraInfo of one of the topics that `pipeline.cameras` wants."""
        return self._take_all(self.pipeline.add_camera_info(topic, message, now), now)

    def take(self, stamp: int, frame: Frame, now: int) -> Outgoing:
        """Work in a frame. Unless `frequency` is set, the tracks are published after it."""
        sensor = str(frame.sensor)
        step, out = self.tracks.step(frame, self._source.ids_last(sensor)), []
        used = next((row for row in step.rows if row.status.used), None)
        if used is not None:
            self.topics.selector.note(used)
            self._source.set_delay(sensor, used.delay)
        if step.tracks is not None:
            # A frame that is late, or whose stamp is wild, leaves the tracks at their own time.
            t = step.tracks[0].t if step.tracks else frame.t
            newest = stamp if t == frame.t else self._source.stamp(t)
            if not self.tracks.needs_detections or used is not None:
                self._activity[sensor].note(frame.t, now / NANOSECONDS)
                self._advance(step.tracks, t, newest, now)
            if not self.settings.frequency:
                out = self._publish(step.tracks, newest)
        is_due = self._calibrated is None or abs(stamp - self._calibrated) >= CALIBRATION_PERIOD
        if is_due and used is not None:
            self._calibrated = stamp
            out += self.calibration()
        self.on_step(frame, step, now)
        return out + self.topics.noise(step.rows, stamp, self._source.world_frame)

    def tick(self, now: int) -> Outgoing:
        """Call this often. It ends the waits for tf, and the tracks, that have run out of time."""
        out = self._take_all(self.pipeline.expire(now), now)
        listed = self.topics.scene.tracks
        if listed and not self.settings.frequency and self.status(now) != "tracking":
            stamp, tracks = self.present(now)
            if len(tracks) < len(listed):
                out += self._publish(tracks, stamp)
        return out

    def predict(self, now: int) -> Outgoing:
        """Publish for the present. Call this as often as `frequency` says."""
        self.clock.warn_of_offset()
        stamp, tracks = self.present(now)
        sees_nobody = not self.tracks.needs_detections and self.status(now) != "lost"
        if tracks or sees_nobody or self.topics.scene.tracks:
            return self._publish(tracks, stamp)
        return []

    def calibration(self) -> Outgoing:
        """The sensors' calibration. `take` gives it too, once for each second of the stamps."""
        sensors, stamp = self.tracks.calibrations(), self._calibrated or 0
        return self.topics.calibration(sensors, stamp, self._source.world_frame)

    def present(self, now: int) -> tuple[int, list[TrackState]]:
        """The present's stamp, and the tracks as predicted to it."""
        stamp, status = self.clock.present(now), self.status(now)
        if status == "lost":
            return stamp, []
        newest = self._newest + self.clock.silence(now)
        tracks = self.tracks.predict(self.pipeline.seconds(stamp), newest)
        if status == "coasting":
            tracks = [track._replace(status=status) for track in tracks]
        return stamp, tracks

    def status(self, now: int) -> str:
        """It is "coasting" once every sensor is overdue, and "lost" after track_timeout."""
        return self.clock.status(now, self.tracks.tracker.timeout, self._activity.values())

    def place(self, message: Any, now: int) -> Outgoing:
        """Restart the one track at a PoseWithCovarianceStamped. ValueError if that cannot be."""
        tracks, pipeline = self.tracks, self.pipeline
        if not isinstance(tracks, OneTrack):
            mode = self.settings.targets
            raise ValueError(f"a pose does not say which target it is of, and targets is {mode}")
        latest = tracks.tracker.latest
        known = () if latest is None else latest.state[: tracks.dimensions]
        position, covariance = pipeline.locate(message, known)
        t = tracks.newest  # so that no measurement on its way is too late
        if self.status(now) == "lost" or math.isinf(t):
            t = pipeline.seconds(self.clock.present(now))
        track = tracks.place(t, position, covariance)
        self._advance((), t, pipeline.stamp(t), now)
        return [] if self.settings.frequency else self._publish([track], pipeline.stamp(t))

    def reconfigure(self, changes: dict[str, Any]) -> None:
        """Change settings while running. SettingsError, and no change, if one is refused."""
        settings = changed_live(self.settings, changes)
        try:
            self.pipeline.reconfigure(settings)
        except ValueError as error:
            raise SettingsError(str(error)) from None
        self.tracks.reconfigure(changes)

    def reset(self, settings: Settings, now: int) -> Outgoing:
        """Forget the tracks, and all that was learned beyond these settings."""
        self.tracks.reset(settings)
        self.pipeline.reconfigure(settings)
        self.pipeline.reset()
        self._begin()
        return self.topics.clear(now) + self.calibration()

    def _begin(self) -> None:
        self.clock = TrackClock()
        self._activity = {name: Activity() for name in self.settings.sensors}
        self._calibrated = None
        self._newest = 0.0  # the tracker's time of the last update

    def _take_all(self, samples: Iterable[Sample], now: int) -> Outgoing:
        return [pair for stamp, frame in samples for pair in self.take(stamp, frame, now)]

    def _advance(self, tracks: Sequence[TrackState], t: float, stamp: int, now: int) -> None:
        self._newest = t
        self.clock.note(stamp, now)
        # tf2 would drop every later transform as old, were a new track's stamp to prove wild.
        is_new = bool(tracks) and all(track.status == "started" for track in tracks)
        self.topics.holds_tf = is_new and stamp - now > MAX_LATENCY

    def _publish(self, tracks: Sequence[TrackState], stamp: int) -> Outgoing:
        scene = Scene(stamp, self._source.world_frame, self.tracks.dimensions, tracks)
        if self.settings.prediction_horizon and scene.dimensions and self.topics.wants_paths:
            scene = self._with_paths(scene)
        return self.topics.publish(scene, self.settings, self.tracks.tracker.timeout)

    def _with_paths(self, scene: Scene) -> Scene:
        offsets = np.linspace(0.0, self.settings.prediction_horizon, PATH_STEPS + 1).tolist()
        paths = {track.id: Path([track.state], [track.covariance]) for track in scene.tracks}
        for offset in offsets[1:] if scene.tracks else ():
            for target in self.tracks.targets_at(scene.tracks[0].t + offset, expire=False):
                if target.id in paths:
                    paths[target.id].states.append(target.state)
                    paths[target.id].covariances.append(target.covariance)
        paths = {name: path for name, path in paths.items() if len(path.states) == len(offsets)}
        stamps = [scene.stamp + round(offset * NANOSECONDS) for offset in offsets]
        return scene._replace(stamps=stamps, paths=paths)
