"""A bounded tf buffer that needs no ROS, so that the node and replay look frames up alike."""

from __future__ import annotations

import logging
import math
from collections.abc import Container
from typing import Any

from mtkf_core import Pose
from mtkf_ros.input.conversion import frame_name, stamp_ns
from mtkf_ros.input.frame_history import History, Link
from mtkf_ros.input.rigid import IDENTITY, Transform, compose, invert

MAX_FRAMES = 1000
MAX_SAMPLES = 10_000  # per moving frame: ten seconds at 1 kHz

logger = logging.getLogger("mtkf")


class TransformBuffer:
    """The recent history of a tf tree. As in tf2, a frame's parent depends on the time."""

    def __init__(self) -> None:
        self.capacity = MAX_SAMPLES  # of each moving frame that is added from now on
        self._fixed: dict[str, Link] = {}
        self._moving: dict[str, History] = {}
        self._fixed_poses: dict[tuple[str, str], Pose] = {}
        self._warned = False

    def add(self, message: Any, now_ns: int, static: bool = False, replace: bool = True) -> None:
        """Store a TFMessage's transforms, except any that is not a rigid motion.

        Without `replace`, only frames that are not known yet are added.
        """
        for item in message.transforms:
            parent, child = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            transform = _checked(item.transform)
            if transform is None or not parent or not child or parent == child:
                self._warn(parent, child)
            elif not replace and (child in self._fixed or child in self._moving):
                continue
            elif not static:
                if child not in self._moving:
                    self._make_room(child)
                    self._moving[child] = History(self.capacity)
                self._moving[child].add(stamp_ns(item.header), (parent, transform), now_ns)
            elif self._fixed.get(child) != (parent, transform):
                self._make_room(child)
                self._fixed[child] = parent, transform

    def lookup(self, world: str, frame: str, stamp: int | None) -> Pose | None:
        """The pose of `frame` in `world` at a stamp, if it is known yet.

        None stands for the newest time at which every link between them is known.
        """
        pose = self._fixed_poses.get((world, frame))
        if pose is not None:
            return pose
        found = self._connect(world, frame, stamp)
        if found is None:
            return None
        transform, links = found
        moving = [self._moving[name] for name in links if name in self._moving]
        if stamp is None and len(moving) > 1:
            return self.lookup(world, frame, min(history.newest for history in moving))
        pose = Pose.from_quaternion(transform[:3], transform[3:])
        if not moving:
            self._fixed_poses[world, frame] = pose
        return pose

    def newest(self, world: str, frame: str) -> int | None:
        """The newest stamp that every moving link between two frames has reached, if any."""
        found = self._connect(world, frame, None)
        links = [] if found is None else found[1]
        return min((self._moving[n].newest for n in links if n in self._moving), default=None)

    def stamps(self, world: str, frame: str) -> list[list[int]]:
        """The stamps of each moving link between two frames."""
        found = self._connect(world, frame, None)
        links = [] if found is None else found[1]
        return [self._moving[name].stamps for name in links if name in self._moving]

    def fixed_link(self, frame: str) -> Link | None:
        """The frame's parent and its pose there, if that is static."""
        return self._fixed.get(frame)

    def explain(self, world: str, frame: str, stamp: int) -> str:
        """Why `lookup` finds nothing."""
        missing = f"no transform from {frame!r} to {world!r}"
        known = {*self._fixed, *self._moving, *(parent for parent, _ in self._fixed.values())}
        known.update(*(history.parents for history in self._moving.values()))
        if absent := " or ".join(repr(name) for name in (frame, world) if name not in known):
            return f"{missing}: tf has no {absent}"
        newest = self._connect(world, frame, None)
        climbs = [self._climb(name, stamp) for name in (frame, world)]
        if any(loops for _, loops in climbs):
            return f"{missing}: tf has a loop, in which a frame is its own ancestor"
        tops = [[*poses][-1] for poses, _ in climbs]
        # A link that lacks this time is the cause only if it could join the two.
        for name in sorted(tops, key=lambda name: not newest or name not in newest[1]):
            history = self._moving.get(name)
            if history and (newest or len(history.parents) > 1):
                return f"{missing} {history.explain(name, stamp)}"
        return f"{missing}: tf does not connect them" + (" at that time" if newest else "")

    def carrier(self, frame: str) -> str | None:
        """The root of the frame's tree, if the frame moves in it."""
        *below, root = self._climb(frame, None)[0]
        return root if any(name in self._moving for name in below) else None

    def _make_room(self, child: str) -> None:
        self._fixed_poses.clear()
        self._fixed.pop(child, None)
        self._moving.pop(child, None)
        # Detectors that name a frame after each object would otherwise fill the memory.
        if len(self._fixed) + len(self._moving) < MAX_FRAMES:
            return
        if self._moving:
            del self._moving[min(self._moving, key=lambda name: self._moving[name].newest)]
        else:
            del self._fixed[next(iter(self._fixed))]

    def _connect(
        self, world: str, frame: str, stamp: int | None
    ) -> tuple[Transform, list[str]] | None:
        """The transform, and the frames whose links to their parents it is made of."""
        up, loops = self._climb(frame, stamp, (world,))
        if world in up:
            return up[world], [*up][:-1]
        down, _ = self._climb(world, stamp, up)
        *below, top = down
        if loops or top not in up:
            return None
        names = [*up]
        return compose(invert(down[top]), up[top]), names[: names.index(top)] + below

    def _climb(
        self, frame: str, stamp: int | None, goals: Container[str] = ()
    ) -> tuple[dict[str, Transform], bool]:
        """The frame's pose in itself and in each frame above it, and whether those form a loop.

        It ends at one of `goals`, at the root, or at a frame that has no link at that time.
        """
        pose: Transform = IDENTITY
        poses = {frame: pose}
        while frame not in goals:
            history = self._moving.get(frame)
            link = history.at(stamp) if history else self._fixed.get(frame)
            if link is None:
                break
            frame, step = link
            if frame in poses:
                return poses, True
            poses[frame] = pose = step if pose is IDENTITY else compose(step, pose)
        return poses, False

    def _warn(self, parent: str, child: str) -> None:
        if not self._warned:
            self._warned = True
            logger.warning(
                f"ignoring a transform from {child!r} to {parent!r}: it needs two different "
                "frames, finite numbers and a quaternion that is not zero"
            )


def _checked(transform: Any) -> Transform | None:
    """A Transform message with its quaternion normalised, or None if it cannot be one."""
    shift, turn = transform.translation, transform.rotation
    x, y, z, qx, qy, qz, qw = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
    norm = math.hypot(qx, qy, qz, qw)
    if not (1e-6 < norm < 1e6 and abs(x) + abs(y) + abs(z) < 1e30):
        return None
    return x, y, z, qx / norm, qy / norm, qz / norm, qw / norm
