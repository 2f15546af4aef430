"""Rigid motions as seven floats: x, y, z and the quaternion's x, y, z, w.

Plain floats are several times faster than arrays of this size.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

Transform = Sequence[float]
IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def compose(outer: Transform, inner: Transform) -> Transform:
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


def invert(transform: Transform) -> Transform:
    x, y, z, a, b, c, w = transform
    return compose((0.0, 0.0, 0.0, -a, -b, -c, w), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def interpolate(before: Transform, after: Transform, share: float) -> Transform:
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
