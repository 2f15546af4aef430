"""A bounded tf buffer that needs no ROS, so that the node and replay look frames up alike.

A transform is a tuple of seven floats, x, y, z and the quaternion's x, y, z, w. Plain floats
are several times faster than arrays of this size.
"""

from __future__ import annotations

import logging
import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from mtkf_core import Pose
from mtkf_ros.conversion import NANOSECONDS, frame_name, stamp_ns

MAX_FRAMES = 1000
MAX_SAMPLES = 10_000  # per moving frame: ten seconds at 1 kHz
MAX_GAP = 10 * NANOSECONDS  # samples further apart are not interpolated
TIME_JUMP = NANOSECONDS  # a sample this much older than the newest means that time went back

Transform = Sequence[float]
_IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_NEVER_STALE = array("q", [2**63 - 1])

logger = logging.getLogger("mtkf")


class _Edge:
    """A frame's pose in its parent: fixed, or sampled over time."""

    def __init__(self, parent: str, child: str, fixed: Transform | None) -> None:
        self.parent, self.child, self.fixed = parent, child, fixed
        self.stamps = array("q")
        self._values = array("d")
        self._last_was_zero = False
        self._cut: tuple[array[int], array[float]] | None = None  # by the last sample

    def add(self, stamp: int, transform: Transform, now: int) -> None:
        stamps, values = self.stamps, self._values
        # One zero stamp is the start of a simulation; a run of them is a missing stamp.
        unstamped, self._last_was_zero = self._last_was_zero and stamp == 0, stamp == 0
        if unstamped:
            stamp = now
        if self._cut is not None:
            if stamp >= self._cut[0][-1]:  # time had not gone back: that one sample was stale
                stamps[-1:], values[-7:] = self._cut
            self._cut = None
        if not stamps or stamp > stamps[-1]:
            stamps.append(stamp)
            values.extend(transform)
        else:
            start = bisect_left(stamps, stamp)
            # After a jump back, what lay ahead came from an earlier pass or had a wild stamp.
            jumped = stamps[-1] - stamp > TIME_JUMP
            end = len(stamps) if jumped else start + (stamps[start] == stamp)
            if jumped:
                self._cut = stamps[start:], values[7 * start :]
            stamps[start:end] = array("q", [stamp])
            values[7 * start : 7 * end] = array("d", transform)
        if len(stamps) > 1.1 * MAX_SAMPLES:
            del stamps[:-MAX_SAMPLES], values[: -7 * MAX_SAMPLES]

    def at(self, stamp: int | None) -> Transform | None:
        """The transform at a stamp (None: the newest), which is never extrapolated."""
        if self.fixed is not None:
            return self.fixed
        stamps, values = self.stamps, self._values
        if stamp is None or stamp == stamps[-1]:
            return values[-7:]
        after = bisect_left(stamps, stamp)
        if after == len(stamps):
            return None
        start = 7 * after
        if stamps[after] == stamp:
            return values[start : start + 7]
        gap = stamps[after] - stamps[after - 1]
        if after == 0 or gap > MAX_GAP:
            return None
        share = (stamp - stamps[after - 1]) / gap
        return _interpolate(values[start - 7 : start], values[start : start + 7], share)


# The edges from a frame up to the common ancestor, and those from the world frame up to it.
_Route = tuple[list[_Edge], list[_Edge]]


class TransformBuffer:
    """The recent history of a tf tree."""

    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}
        self._routes: dict[tuple[str, str], _Route] = {}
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
                continue
            edge = self._edges.get(child)
            if edge is not None and not replace:
                continue
            fixed = transform if static else None
            if edge is None or edge.parent != parent or edge.fixed != fixed:
                edge = self._replace(_Edge(parent, child, fixed))
            if not static:
                edge.add(stamp_ns(item.header), transform, now_ns)

    def lookup(self, world: str, frame: str, stamp: int | None) -> Pose | None:
        """The pose of `frame` in `world` at a stamp (None: the newest), if it is known yet."""
        key = (world, frame)
        pose = self._fixed_poses.get(key)
        if pose is not None:
            return pose
        route = self._routes.get(key) or self._find_route(world, frame)
        if route is None:
            return None
        transform = _chain(route[0], stamp)
        if transform is not None and route[1]:
            reverse = _chain(route[1], stamp)
            transform = None if reverse is None else _compose(_invert(reverse), transform)
        if transform is None:
            return None
        pose = Pose.from_quaternion(transform[:3], transform[3:])
        if key not in self._routes:
            self._remember(key, route, pose)
        return pose

    def explain(self, world: str, frame: str, stamp: int) -> str:
        """Why `lookup` finds nothing."""
        missing = f"no transform from {frame!r} to {world!r}"
        route = self._find_route(world, frame)
        if route is None:
            known = {name for edge in self._edges.values() for name in (edge.parent, edge.child)}
            absent = " or ".join(repr(name) for name in (frame, world) if name not in known)
            return f"{missing}: tf " + (f"has no {absent}" if absent else "does not connect them")
        for edge in route[0] + route[1]:
            if edge.at(stamp) is None:
                first, last = edge.stamps[0] / NANOSECONDS, edge.stamps[-1] / NANOSECONDS
                gap = ", with a gap there" if edge.stamps[0] < stamp < edge.stamps[-1] else ""
                return (
                    f"{missing} at {stamp / NANOSECONDS:.3f} s: tf has {edge.child!r} in "
                    f"{edge.parent!r} from {first:.3f} to {last:.3f} s{gap}"
                )
        return missing

    def carrier(self, frame: str) -> str | None:
        """The root of the frame's tree, if the frame moves in it."""
        *below, root = self._ancestors(frame)
        return root if any(self._edges[name].fixed is None for name in below) else None

    def _replace(self, edge: _Edge) -> _Edge:
        if edge.child not in self._edges and len(self._edges) >= MAX_FRAMES:
            # Detectors that name a frame after each object would otherwise fill the memory.
            stalest = min(self._edges.values(), key=lambda old: old.stamps[-1:] or _NEVER_STALE)
            del self._edges[stalest.child]
        self._edges[edge.child] = edge
        self._routes.clear()
        self._fixed_poses.clear()
        return edge

    def _remember(self, key: tuple[str, str], route: _Route, pose: Pose) -> None:
        self._routes[key] = route
        if all(edge.fixed is not None for edge in route[0] + route[1]):
            self._fixed_poses[key] = pose

    def _find_route(self, world: str, frame: str) -> _Route | None:
        above_world = self._ancestors(world)
        above_frame = self._ancestors(frame)
        for depth, name in enumerate(above_frame):
            if name in above_world:
                up, down = above_frame[:depth], above_world[: above_world.index(name)]
                return [self._edges[n] for n in up], [self._edges[n] for n in down]
        return None

    def _ancestors(self, frame: str) -> list[str]:
        """The frame and its parents, up to the root or to where a faulty tree loops."""
        names = [frame]
        while (edge := self._edges.get(names[-1])) and edge.parent not in names:
            names.append(edge.parent)
        return names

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


def _chain(edges: list[_Edge], stamp: int | None) -> Transform | None:
    total: Transform = _IDENTITY
    for edge in edges:
        step = edge.at(stamp)
        if step is None:
            return None
        total = step if total is _IDENTITY else _compose(step, total)
    return total


def _compose(outer: Transform, inner: Transform) -> Transform:
    """The transform that applies `inner`, then `outer`."""
    x, y, z, a, b, c, w = outer
    px, py, pz, d, e, f, v = inner
    # A unit quaternion (u, w) turns p into p + w t + u × t, where t = 2 u × p.
    tx, ty, tz = 2.0 * (b * pz - c * py), 2.0 * (c * px - a * pz), 2.0 * (a * py - b * px)
    return (
        x + px + w * tx + b * tz - c * ty,
        y + py + w * ty + c * tx - a * tz,
        z + pz + w * tz + a * ty - b * tx,
        w * d + a * v + b * f - c * e,
        w * e + b * v + c * d - a * f,
        w * f + c * v + a * e - b * d,
        w * v - a * d - b * e - c * f,
    )


def _invert(transform: Transform) -> Transform:
    x, y, z, a, b, c, w = transform
    return _compose((0.0, 0.0, 0.0, -a, -b, -c, w), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def _interpolate(before: Transform, after: Transform, share: float) -> Transform:
    """A straight line for the position and the shorter arc for the rotation, as in tf2."""
    x, y, z, a, b, c, w = before
    px, py, pz, d, e, f, v = after
    cosine = a * d + b * e + c * f + w * v
    old, new = 1.0 - share, share
    if abs(cosine) < 1.0 - 1e-12:
        angle = math.acos(abs(cosine))
        sine = math.sin(angle)
        old, new = math.sin(old * angle) / sine, math.sin(new * angle) / sine
    new = math.copysign(new, cosine)
    return (
        x + share * (px - x),
        y + share * (py - y),
        z + share * (pz - z),
        old * a + new * d,
        old * b + new * e,
        old * c + new * f,
        old * w + new * v,
    )
