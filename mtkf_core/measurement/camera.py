"""A camera's geometry: from the pixels of a box to rays in its optical frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mtkf_core.measurement.status import Status

BORDER = 0.01  # of the image's size: an edge this near the border is taken to be cut by it

# CameraInfo's distortion models, with how many coefficients each can have.
MODELS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
MAX_ITERATIONS = 20
TOLERANCE = 1e-9  # of x/z and y/z, when distortion is removed
WIDEST = math.radians(89.0)  # from the axis: x/z has no value at a right angle


@dataclass(frozen=True)
class Camera:
    """A camera as CameraInfo describes it, in pixels. Without a size, no edge counts as cut.

    Raw pixels go with `distortion`, and rectified pixels with `rectification`.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    width: float = math.inf
    height: float = math.inf
    distortion: tuple[float, ...] = ()  # k1, k2, p1, p2, k3 to k6; for equidistant, k1 to k4
    model: str = "plumb_bob"
    rectification: tuple[float, ...] = ()  # R by rows: from the optical axes to the rectified

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise ValueError(f"the distortion model {self.model!r} is none of {', '.join(MODELS)}")
        count, given = MODELS[self.model], tuple(map(float, self.distortion))
        if any(given[count:]):
            raise ValueError(f"{self.model} has at most {count} coefficients, not {len(given)}")
        turn = tuple(map(float, self.rectification))
        if len(turn) not in (0, 9):
            raise ValueError(f"a rectification needs 9 values, not {len(turn)}")
        finite = math.isfinite(sum((self.fx, self.fy, self.cx, self.cy, *given, *turn)))
        if not (finite and min(self.fx, self.fy, self.width, self.height) > 0.0):
            raise ValueError("a camera needs finite numbers, and focal lengths and a size above 0")
        # An equidistant lens is no pinhole even if its coefficients are zero.
        distorts = any(given) or self.model == "equidistant"
        object.__setattr__(self, "distortion", (given + (0.0,) * count)[:count] if distorts else ())
        object.__setattr__(self, "rectification", turn)

    @property
    def focal(self) -> float:
        """Pixels for one radian at the image's centre."""
        return 0.5 * (self.fx + self.fy)

    def edges(self, box: Sequence[float]) -> tuple[list[float], list[bool]]:
        """Left, top, right and bottom as x/z or y/z, and which of them the border does not cut.

        Where the lens bends an edge, its midpoint stands for it.
        """
        left, top, right, bottom = box
        if self.distortion or self.rectification:
            slopes = [self._ray(*pixel)[k % 2] for k, pixel in enumerate(_midpoints(box))]
        else:
            slopes = [
                (left - self.cx) / self.fx,
                (top - self.cy) / self.fy,
                (right - self.cx) / self.fx,
                (bottom - self.cy) / self.fy,
            ]
        if math.isinf(self.width):
            return slopes, [True] * 4
        shares = left / self.width, top / self.height, right / self.width, bottom / self.height
        return slopes, [BORDER < share < 1.0 - BORDER for share in shares]

    def fault(self, box: Sequence[float]) -> Status | None:
        """Why this box cannot be used, if it cannot."""
        left, top, right, bottom = box
        if not (left < right and top < bottom):
            return Status.BAD_BOX
        outside = right < 0.0 or bottom < 0.0 or left > self.width or top > self.height
        if outside and self.width < math.inf:
            return Status.OUTSIDE_IMAGE
        if self.distortion and not all(self._ray(*pixel)[2] for pixel in _midpoints(box)):
            return Status.OUTSIDE_IMAGE  # of the part that the calibration describes
        return None

    def project(self, point: Sequence[float]) -> tuple[float, float]:
        """The pixel of a point in the optical frame. NaN for one that is not in front."""
        x, y, z = point
        if r := self.rectification:
            x, y, z = (r[k] * x + r[k + 1] * y + r[k + 2] * z for k in (0, 3, 6))
        if not z > 0.0:
            return math.nan, math.nan
        x, y = x / z, y / z
        if self.distortion and (radius := math.hypot(x, y)):
            inner = math.atan(radius) if self.model == "equidistant" else radius
            scale, (dx, dy) = self._radial(inner)[0] / radius, self._tangential(x, y)
            x, y = scale * x + dx, scale * y + dy
        return self.cx + self.fx * x, self.cy + self.fy * y

    def sees(self, point: Sequence[float]) -> bool:
        """Whether a point in the optical frame lies in the image."""
        u, v = self.project(point)
        return point[2] > 0.0 and (
            math.isinf(self.width) or (0.0 <= u <= self.width and 0.0 <= v <= self.height)
        )

    def _ray(self, u: float, v: float) -> tuple[float, float, bool]:
        """A pixel's x/z and y/z, and whether the lens model reaches that pixel."""
        x, y, found = (u - self.cx) / self.fx, (v - self.cy) / self.fy, True
        if self.distortion and (x or y):
            x, y, found = self._undistorted(x, y)
        if r := self.rectification:
            x, y, z = (r[k] * x + r[k + 3] * y + r[k + 6] for k in (0, 1, 2))
            z = max(z, math.cos(WIDEST))
            x, y = x / z, y / z
        return x, y, found

    def _undistorted(self, seen_x: float, seen_y: float) -> tuple[float, float, bool]:
        """Newton's method on the radius. The small tangential part is taken from the last step."""
        x, y, radius, found = seen_x, seen_y, math.hypot(seen_x, seen_y), False
        is_fisheye = self.model == "equidistant"  # then `radius` is the angle from the axis
        largest = WIDEST if is_fisheye else math.tan(WIDEST)
        radius = min(radius, 1.0)  # further out, a polynomial may have turned back
        for _ in range(MAX_ITERATIONS):
            dx, dy = self._tangential(x, y)
            wanted = math.hypot(seen_x - dx, seen_y - dy) or TOLERANCE
            value, slope = self._radial(radius)
            if not slope > 0.0:
                break
            step = (wanted - value) / slope
            radius = min(max(radius + step, 0.0), largest)
            scale = (math.tan(radius) if is_fisheye else radius) / wanted
            last_x, last_y, x, y = x, y, scale * (seen_x - dx), scale * (seen_y - dy)
            if found := abs(step) + abs(x - last_x) + abs(y - last_y) < TOLERANCE:
                break
        return x, y, found

    def _radial(self, r: float) -> tuple[float, float]:
        """The distorted radius r N(r²) / D(r²), and its derivative."""
        s = r * r
        if self.model == "equidistant":
            (a, b, c, d), e, f, g = self.distortion, 0.0, 0.0, 0.0
        else:
            (a, b, _, _, c, e, f, g), d = self.distortion, 0.0
        above = 1.0 + s * (a + s * (b + s * (c + s * d)))
        below = 1.0 + s * (e + s * (f + s * g)) or TOLERANCE
        above_slope = a + s * (2.0 * b + s * (3.0 * c + s * 4.0 * d))
        below_slope = e + s * (2.0 * f + s * 3.0 * g)
        ratio = above / below
        return r * ratio, ratio + 2.0 * s * (above_slope - ratio * below_slope) / below

    def _tangential(self, x: float, y: float) -> tuple[float, float]:
        if self.model == "equidistant":
            return 0.0, 0.0
        p1, p2 = self.distortion[2:4]
        s, cross = x * x + y * y, 2.0 * x * y
        return p1 * cross + p2 * (s + 2.0 * x * x), p1 * (s + 2.0 * y * y) + p2 * cross


def _midpoints(box: Sequence[float]) -> tuple[tuple[float, float], ...]:
    """Of the left, top, right and bottom edge."""
    left, top, right, bottom = box
    u, v = 0.5 * (left + right), 0.5 * (top + bottom)
    return (left, v), (u, top), (right, v), (u, bottom)
