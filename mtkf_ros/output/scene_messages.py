"""A Scene as a TargetArray, as transforms, and as markers for RViz and Foxglove."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any
from zlib import crc32

import numpy as np

from mtkf_core import Settings, Target
from mtkf_ros.input.target_frames import frame_of
from mtkf_ros.output.colours import colour
from mtkf_ros.output.many_targets import Scene
from mtkf_ros.output.messages import COASTING, STARTED, TRACKING, Messages
from mtkf_ros.wording import printable

MARKERS = "visualization_msgs/msg/MarkerArray"
STATUSES = {"tracking": TRACKING, "started": STARTED, "coasting": COASTING}

ADD, DELETE = 0, 2  # as in Marker.msg, and so is each namespace's type
SHAPES = {"ellipsoid": 2, "velocity": 0, "id": 9}
CHI_SQUARE = {1: 3.84146, 2: 5.99146, 3: 7.81473}  # at 95%; importing SciPy would stall the node
THINNEST = 1e-3  # m: RViz refuses a scale of zero
TEXT_HEIGHT = 0.2  # m, unless the ellipsoid is larger
LONGEST_TEXT = 40  # characters
LONGEST_LIFE = 1e6  # s


class SceneMessages(Messages):
    """Remembers which markers are on show, so as to delete those of tracks that end."""

    def __init__(self, get_class: Callable[[str], Any]) -> None:
        super().__init__(get_class)
        self._shown: dict[str, int] = {}  # each track's marker id
        self._numbers = count()
        self._unused = self._unused_fields() if self._rosbags else {}

    def target_array(self, scene: Scene, frame: str, size: int) -> Any:
        """A TargetArray, for states that begin with `size` coordinates."""
        targets = []
        for one, turn in zip(scene.targets, scene.turns, strict=True):
            about = one.label, STATUSES[one.status], one.age, turn
            targets.append(self.target(one.id, one.state, size, one.covariance, *about))
        return self.targets(scene.stamp, frame, targets, size)

    def target_frames(self, scene: Scene, frame: str, size: int, settings: Settings) -> Any:
        """A TFMessage with a frame for each track."""
        transforms = []
        for one, turn in zip(scene.targets, scene.turns, strict=True):
            child = frame_of(settings.target_frame, one.id)
            turn = turn if settings.publish_orientation else None
            transforms.append(self.transform(scene.stamp, frame, child, one.state[:size], turn))
        return self.transforms(transforms)

    def markers(self, scene: Scene, frame: str, size: int, timeout: float) -> Any:
        """A MarkerArray. Should no other follow, its markers expire after `timeout` seconds."""
        before, self._shown = self._shown, {}
        life = self._class("builtin_interfaces/msg/Duration")(
            sec=math.ceil(min(timeout, LONGEST_LIFE)), nanosec=0
        )
        common = {"header": self.header(scene.stamp, frame), "lifetime": life, **self._unused}
        markers: list[Any] = []
        for target in scene.targets if size else ():
            number = before.pop(target.id) if target.id in before else next(self._numbers) % 2**31
            self._shown[target.id] = number
            markers += self._drawn(target, size, {**common, "id": number, "action": ADD})
        for number in before.values():
            fields = {**common, "id": number, "action": DELETE}
            markers += [self._marker(part, fields) for part in SHAPES]
        return self._class(MARKERS)(markers=markers)

    def _drawn(self, target: Target, size: int, fields: dict[str, Any]) -> Iterator[Any]:
        """The region that holds 95%, the way that the target goes in a second, and its id."""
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

    def _unused_fields(self) -> dict[str, Any]:
        """rosbags' classes have no defaults."""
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
