"""A camera's geometry: from the pixels of a box to rays in its optical frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mtkf_core.measurement.status import Status

BORDER = 0.01  # of the image's size: an edge this near the border is taken to be cut by it


@dataclass(frozen=True)
class Camera:
    """A pinhole camera, in pixels. Without a size, no edge counts as cut."""

    fx: float
    fy: float
    cx: float
    cy: float
    width: float = math.inf
    height: float = math.inf

    @property
    def focal(self) -> float:
        """Pixels for one radian at the image's centre."""
        return 0.5 * (self.fx + self.fy)

    def edges(self, box: Sequence[float]) -> tuple[list[float], list[bool]]:
        """Left, top, right and bottom as x/z or y/z, and which of them the border does not cut."""
        left, top, right, bottom = box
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
        return Status.OUTSIDE_IMAGE if outside and self.width < math.inf else None
