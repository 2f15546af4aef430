"""A Scene as a TargetArray, as transforms, as predictions, and as markers for RViz and Foxglove."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any
from zlib import crc32

import numpy as np

from mtkf_ros.output.colours import colour
from mtkf_ros.output.scene import Path, Scene, TrackState
from mtkf_ros.output.track_messages import STATUSES, TrackMessages, padded
from mtkf_ros.wording import printable

MARKERS = "visualization_msgs/msg/MarkerArray"
PREDICTIONS = "mtkf_ros/msg/PredictionArray"

ADD, DELETE = 0, 2  # as in Marker.msg, and so is each namespace's type
SHAPES = {"ellipsoid": 2, "velocity": 0, "id": 9, "path": 4}
CHI_SQUARE = {1: 3.84146, 2: 5.99146, 3: 7.81473}  # at 95%; importing SciPy would stall the node
THINNEST = 1e-3  # m: RViz refuses a scale of zero
TEXT_HEIGHT = 0.2  # m, unless the ellipsoid is larger
PATH_WIDTH = 0.03  # m
LONGEST_TEXT = 40  # characters
LONGEST_LIFE = 1e6  # s


class SceneMessages(TrackMessages):
    """Remembers which markers are on show, so as to delete those of tracks that end."""

    def __init__(self, get_class: Callable[[str], Any]) -> None:
        super().__init__(get_class)
        self._shown: dict[str, tuple[int, set[str]]] = {}  # each track's marker id and namespaces
        self._numbers = count()

    def target_array(self, scene: Scene) -> Any:
        """A TargetArray."""
        size, targets = scene.dimensions, []
        for one in scene.tracks:
            about = one.label, STATUSES[one.status], one.age, one.turn
            targets.append(self.target(one.id, one.state, size, one.covariance, *about))
        return self.targets(scene.stamp, scene.frame, targets, size)

    def target_frames(
        self, scene: Scene, children: Sequence[tuple[str, TrackState]], turned: bool
    ) -> Any:
        """A TFMessage with these frames. Unless they are `turned`, they have the world's axes."""
        transforms = []
        for child, one in children:
            place = one.state[: scene.dimensions], one.turn if turned else None
            transforms.append(self.transform(scene.stamp, scene.frame, child, *place))
        return self.transforms(transforms)

    def predictions(self, scene: Scene) -> Any:
        """A PredictionArray."""
        size = scene.dimensions
        predictions = [
            self._class("mtkf_ros/msg/Prediction")(
                id=one.id,
                label=one.label or "",
                at_rest=float(one.at_rest),
                positions=self._points(path, size),
                covariances=self._floats([padded(P[:size, :size], 3) for P in path.covariances]),
            )
            for one in scene.tracks
            if (path := scene.paths.get(one.id))
        ]
        return self._class(PREDICTIONS)(
            header=self.header(scene.stamp, scene.frame),
            stamps=[self.header(stamp, "").stamp for stamp in scene.stamps],
            predictions=predictions,
        )

    def markers(self, scene: Scene, timeout: float) -> Any:
        """A MarkerArray. Should no other follow, its markers expire after `timeout` seconds."""
        before, self._shown = self._shown, {}
        life = self._class("builtin_interfaces/msg/Duration")(
            sec=math.ceil(min(timeout, LONGEST_LIFE)), nanosec=0
        )
        common = {"header": self.header(scene.stamp, scene.frame), "lifetime": life, **self._unused}
        markers: list[Any] = []
        for track in scene.tracks if scene.dimensions else ():
            number = before[track.id][0] if track.id in before else next(self._numbers) % 2**31
            path = scene.paths.get(track.id)
            fields = {**common, "id": number, "action": ADD}
            drawn = list(self._drawn(track, path, scene.dimensions, fields))
            self._shown[track.id] = number, {marker.ns for marker in drawn}
            markers += drawn
        for name, (number, parts) in before.items():
            gone = parts - self._shown[name][1] if name in self._shown else parts
            fields = {**common, "id": number, "action": DELETE}
            markers += [self._marker(part, fields) for part in SHAPES if part in gone]
        return self._class(MARKERS)(markers=markers)

    def _points(self, path: Path, size: int) -> list[Any]:
        return [self._xyz("Point", state[:size]) for state in path.states]

    def _drawn(
        self, target: TrackState, path: Path | None, size: int, fields: dict[str, Any]
    ) -> Iterator[Any]:
        """The region that holds 95%, the way that the target goes in a second, its id and path."""
        position, velocity = target.state[:size], target.state[size : 2 * size]
        variances, vectors = np.linalg.eigh(target.covariance[:size, :size])
        widths = np.full(3, THINNEST)
        widths[:size] = np.fmax(2.0 * np.sqrt(CHI_SQUARE[size] * variances.clip(0.0)), THINNEST)
        axes = np.eye(3)
        axes[:size, :size] = vectors
        axes[:, 0] *= np.sign(np.linalg.det(axes))  # a rotation, and no mirror
        rgb, opacity = _colour_of(target.id), 0.4 if target.status == "coasting" else 1.0
        pose = self._pose(position, axes)
        yield self._marker("ellipsoid", fields, pose, widths, (*rgb, 0.5 * opacity))

        pose, height = self._pose(position, None), max(TEXT_HEIGHT, widths[0] / 2.0)
        if len(velocity):
            ends = [self._xyz("Point", ()), self._xyz("Point", velocity)]
            shaft_and_head = 0.15 * height, 0.4 * height
            yield self._marker("velocity", fields, pose, shaft_and_head, (*rgb, opacity), ends)
        above = np.pad(position, (0, 3 - size)) + (0.0, 0.0, height)
        pose, text = self._pose(above, None), printable(target.id[:LONGEST_TEXT])
        yield self._marker("id", fields, pose, (0.0, 0.0, height), (*rgb, opacity), text=text)
        if path is not None:
            points = self._points(path, size)
            yield self._marker("path", fields, None, (PATH_WIDTH,), (*rgb, opacity), points)

    def _marker(
        self,
        part: str,
        fields: dict[str, Any],
        pose: Any = None,
        scale: Any = (),
        rgba: tuple[float, ...] = (0.0,) * 4,
        points: Any = (),
        text: str = "",
    ) -> Any:
        return self._class("visualization_msgs/msg/Marker")(
            ns=part,
            type=SHAPES[part],
            pose=pose or self._pose((), None),
            scale=self._xyz("Vector3", scale),
            color=self._class("std_msgs/msg/ColorRGBA")(**dict(zip("rgba", rgba, strict=True))),
            points=list(points),
            text=text,
            **fields,
        )

    @cached_property
    def _unused(self) -> dict[str, Any]:
        """A Marker's further fields, for which rosbags' classes have no defaults."""
        if not self._rosbags:
            return {}
        nothing, header = np.zeros(0, np.uint8), self.header(0, "")
        return {
            "frame_locked": False,
            "colors": [],
            "texture_resource": "",
            "texture": self._class("sensor_msgs/msg/CompressedImage")(header, "", nothing),
            "uv_coordinates": [],
            "mesh_resource": "",
            "mesh_file": self._class("visualization_msgs/msg/MeshFile")("", nothing),
            "mesh_use_embedded_materials": False,
        }


def _colour_of(name: str) -> tuple[float, float, float]:
    """By the id alone, so that a tag which comes back has the same."""
    is_number = name.isdecimal() and len(name) < 10
    return colour(int(name) if is_number else crc32(name.encode(errors="replace")))
