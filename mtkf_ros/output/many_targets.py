"""Many targets at one time, each with an orientation of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from mtkf_core import Detection, Status, Target
from mtkf_ros.output.orientation import Orientation, Quaternion


class Scene(NamedTuple):
    """The confirmed tracks at one stamp, in nanoseconds."""

    stamp: int
    targets: Sequence[Target] = ()
    turns: Sequence[Quaternion | None] = ()


class Orientations:
    """A smoother for each track whose detections have an orientation."""

    def __init__(self) -> None:
        self._smoothers: dict[str, Orientation] = {}

    def follow(
        self, detections: Sequence[Detection], statuses: Iterable[str], names: Sequence[str | None]
    ) -> None:
        """Take a frame's detections, with what became of each and the track that it went to."""
        for detection, status, name in zip(detections, statuses, names, strict=True):
            if name is not None and detection.orientation is not None:
                if name not in self._smoothers:
                    self._smoothers[name] = Orientation()
                self._smoothers[name].follow(detection, Status(status))

    def at(self, name: str | None, t: float) -> Quaternion | None:
        return self._smoothers[name].at(t) if name in self._smoothers else None

    def keep(self, targets: Sequence[Target]) -> None:
        """Forget every other track."""
        for name in self._smoothers.keys() - {target.id for target in targets}:
            del self._smoothers[name]

    def scene(self, stamp: int, targets: Sequence[Target]) -> Scene:
        return Scene(stamp, targets, [self.at(target.id, target.t) for target in targets])


def stamp_after(
    stamp: int, t: float, targets: Sequence[Target], stamp_of: Callable[[float], int]
) -> int:
    """The stamp of the tracks after a frame at `t`: its own, unless it was late or wild."""
    return stamp_of(targets[0].t) if targets and targets[0].t != t else stamp
