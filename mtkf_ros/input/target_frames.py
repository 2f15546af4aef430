"""Targets on tf: the frames that are published for them, and which of those read are targets."""

from __future__ import annotations

import re
from hashlib import blake2s

from mtkf_core import Settings
from mtkf_ros.input.conversion import frame_name

LONGEST = 40  # characters of an id in a frame's name
_PLAIN = re.compile(r"[A-Za-z0-9]+(_[A-Za-z0-9]+)*")


def frame_of(prefix: str, name: str) -> str:
    """A legal frame for a track. An id that has to be respelt gets a digest, to stay distinct."""
    if len(name) > LONGEST or not _PLAIN.fullmatch(name):
        digest = blake2s(name.encode(errors="surrogatepass"), digest_size=6).hexdigest()
        name = f"{re.sub('[^A-Za-z0-9]+', '_', name[:LONGEST])}__{digest}"  # no plain id has __
    return f"{prefix}_{name}"


class TargetFrames:
    """Tells a target's transform from a sensor's pose. Names may have a leading slash."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._children: set[str] = set()
        self._parents: dict[str, str] = {}  # by sensor, the frame whose children are all targets

    @property
    def may_occur(self) -> bool:
        """Whether tf can hold any transform that `hides` is true of."""
        return bool(self._children or self._parents) or self._publishes_many

    def connect(self, sensor: str) -> None:
        """Note a sensor that reads a TFMessage. ValueError if its targets are in doubt."""
        settings, own = self.settings, self.settings.sensors[sensor]
        if own.id is not None:
            if own.id == settings.world_frame:
                raise ValueError(f"{own.id!r} cannot be both the target and world_frame")
            if own.id == settings.target_frame and settings.publish_tf:
                raise ValueError(f"{own.id!r} is read from tf, so target_frame needs another name")
            self._children.add(own.id)
        elif settings.targets != "one" and own.frame:
            self._parents[sensor] = frame_name(own.frame)
        elif settings.targets != "one" and (own.topic or "").rpartition("/")[2] == "tf":
            raise ValueError(
                "tf holds more than targets: set the sensor's `frame` to the one whose children "
                "they are, such as the camera's"
            )

    def admits(self, sensor: str, parent: str, child: str, world: str) -> bool:
        """Whether this transform may be one of the sensor's detections."""
        parent = frame_name(parent)
        is_under = self._parents.get(sensor, parent) == parent
        return is_under and child != world and not self._is_ours(parent, child, world)

    def hides(self, parent: str, child: str, world: str) -> bool:
        """Whether this is where a target is, which must not decide where a sensor is."""
        parent, child = frame_name(parent), frame_name(child)
        return (
            child in self._children
            or (parent in self._parents.values() and child != world)
            or (self._publishes_many and self._is_ours(parent, child, world))
        )

    @property
    def _publishes_many(self) -> bool:
        return self.settings.publish_tf and self.settings.targets != "one"

    def _is_ours(self, parent: str, child: str, world: str) -> bool:
        if self._publishes_many:
            return parent == world and f"{child}_".startswith(f"{self.settings.target_frame}_")
        return self.settings.publish_tf and child == self.settings.target_frame
