"""Decides what goes on which topic. A message is built only if its topic is wanted."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mtkf_core import Calibration, Estimate, Settings
from mtkf_ros.input.conversion import TRANSFORMS
from mtkf_ros.input.target_frames import frame_of
from mtkf_ros.output.messages import CALIBRATION, ESTIMATE, NOISE, ODOMETRY, POSE, TARGETS
from mtkf_ros.output.scene import Scene, TrackState
from mtkf_ros.output.scene_messages import MARKERS, PREDICTIONS, SceneMessages
from mtkf_ros.output.track_messages import PATH
from mtkf_ros.runtime.selector import Selector, is_fresh

TF = "/tf"
TOPICS = {
    "~/estimate": ESTIMATE,
    "~/pose": POSE,
    "~/odometry": ODOMETRY,
    "~/path": PATH,
    "~/noise": NOISE,
    "~/targets": TARGETS,
    "~/predictions": PREDICTIONS,
    "~/markers": MARKERS,
    "~/calibration": CALIBRATION,
    TF: TRANSFORMS,
}
LATCHED = ("~/calibration",)  # whose last message is kept for late subscribers

Outgoing = list[tuple[str, Any]]  # topics, each with a message to send


class Topics:
    """Remembers what it last said, so as to mark each track's start and to announce its end."""

    def __init__(self, get_class: Callable[[str], Any], wanted: Callable[[str], object]) -> None:
        self._messages, self._wanted = SceneMessages(get_class), wanted
        self.selector = Selector()
        self.scene = Scene(0, "", 0)  # the last one that was published
        self.selected: TrackState | None = None  # in that scene
        self.holds_tf = False  # while the tracks' time is in doubt
        self._tf_stamp: int | None = None

    @property
    def wants_paths(self) -> bool:
        return any(map(self._wanted, ("~/path", "~/predictions", "~/markers")))

    def publish(self, scene: Scene, settings: Settings, timeout: float) -> Outgoing:
        """The messages for a scene. Its markers last for `timeout` seconds."""
        listed = {track.id for track in self.scene.tracks}
        tracks = [_starting(track, track.id not in listed) for track in scene.tracks]
        scene, before = scene._replace(tracks=tracks), self.selected
        chosen = self.selector.choose(scene, settings, before.id if before else None)
        out: Outgoing = []
        if chosen is not None:
            is_new = before is None or before.id != chosen.id
            out += self._of_one(scene, _starting(chosen, is_new), settings)
        elif before is not None and self._wanted("~/estimate"):
            lost = self._messages.estimate(self.scene, before._replace(status="lost"))
            out.append(("~/estimate", lost))
        out += self._transforms(scene, chosen, settings)
        out += self._of_all(scene, chosen, timeout)
        self.scene, self.selected = scene, chosen
        return out

    def clear(self, stamp: int) -> Outgoing:
        """Take back the tracks that are on show, as at a reset."""
        if not self.scene.tracks:
            return []
        scene = self.scene._replace(stamp=stamp, tracks=(), paths={})
        out = list(self._of_all(scene, None, 0.0))
        self.scene, self.selected = scene, None
        return out

    def noise(self, rows: Iterable[Estimate], stamp: int, frame: str) -> Outgoing:
        """What became of each measurement."""
        if not self._wanted("~/noise"):
            return []
        return [("~/noise", self._messages.noise(row, stamp, frame)) for row in rows]

    def calibration(self, sensors: dict[str, Calibration], stamp: int, frame: str) -> Outgoing:
        """What is known of each sensor's systematic errors."""
        if not self._wanted("~/calibration"):
            return []
        return [("~/calibration", self._messages.calibration(stamp, frame, sensors))]

    def _of_one(
        self, scene: Scene, track: TrackState, settings: Settings
    ) -> Iterator[tuple[str, Any]]:
        messages, wanted = self._messages, self._wanted
        if wanted("~/estimate"):
            yield "~/estimate", messages.estimate(scene, track)
        # These two can hold neither a custom state nor a status that says that it is coasting.
        if not (scene.dimensions and is_fresh(track, settings)):
            return
        if wanted("~/pose"):
            position = track.state[: scene.dimensions]
            yield "~/pose", messages.pose(scene.stamp, scene.frame, position, track.turn)
        if wanted("~/odometry"):
            child, turned = settings.target_frame, settings.publish_orientation
            yield "~/odometry", messages.odometry(scene, track, child, turned)

    def _of_all(
        self, scene: Scene, chosen: TrackState | None, timeout: float
    ) -> Iterator[tuple[str, Any]]:
        messages, wanted = self._messages, self._wanted
        if wanted("~/targets"):
            yield "~/targets", messages.target_array(scene)
        if scene.stamps and (chosen or self.selected) and wanted("~/path"):
            yield "~/path", messages.path(scene, chosen)
        if scene.stamps and wanted("~/predictions"):
            yield "~/predictions", messages.predictions(scene)
        if wanted("~/markers"):
            yield "~/markers", messages.markers(scene, timeout)

    def _transforms(self, scene: Scene, chosen: TrackState | None, settings: Settings) -> Outgoing:
        is_repeated = scene.stamp == self._tf_stamp  # which tf2 would warn of
        if not (settings.publish_tf and scene.dimensions) or is_repeated or self.holds_tf:
            return []
        name = settings.target_frame
        children = [] if chosen is None else [(name, chosen)]
        if settings.targets != "one":
            children += [(frame_of(name, track.id), track) for track in scene.tracks]
        children = [child for child in children if is_fresh(child[1], settings)]
        if not (children and self._wanted(TF)):
            return []
        self._tf_stamp = scene.stamp
        return [(TF, self._messages.target_frames(scene, children, settings.publish_orientation))]


def _starting(track: TrackState, is_new: bool) -> TrackState:
    """A track is "started" the first time that a topic has it, and only then."""
    if is_new == (track.status == "started"):
        return track
    return track._replace(status="started" if is_new else "tracking")
