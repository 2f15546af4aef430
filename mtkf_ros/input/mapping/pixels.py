"""Detections that hold an image's box beside a position, as those of depthai-ros do."""

from __future__ import annotations

import logging
import math
from typing import Any

from mtkf_ros.input.mapping.items import is_optical
from mtkf_ros.input.mapping.paths import Each, within_limit

FLAT = 0.011  # metres: depthai-ros gives its boxes a depth of 0.01
WIDE = 10.0  # a flat box with both sides longer than this is measured in pixels
CHANCE = 1e-3  # about the most that a correlation may be due to chance, for it to be believed

logger = logging.getLogger("mtkf")


class BoxOrResult:
    """Gives each detection's pose: its box's centre, or its first result's if that is the one."""

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self.is_depthai = False  # whether its boxes have the depth that depthai-ros gives them
        self._in_result = False  # kept, since a detection without depth does not always show it

    def __call__(self, message: Any) -> Each:
        optical = is_optical(message.header.frame_id)
        return Each(self._pose(item, optical) for item in within_limit(message.detections))

    def rows(self, message: Any) -> Each:
        """Each box's row in the image, or None where the box is not in pixels."""
        centres = (item.bbox.center.position for item in within_limit(message.detections))
        return Each(one.y if self._in_result and one.z == 0.0 else None for one in centres)

    def _pose(self, detection: Any, optical: bool) -> Any:
        box = detection.bbox
        centre, size = box.center.position, box.size
        result = detection.results[0].pose.pose if len(detection.results) else None
        if centre.z == 0.0 and not self._in_result:
            point = centre if result is None else result.position
            unfilled = not (centre.x or centre.y) and bool(point.x or point.y)
            flat = size.z < FLAT and min(size.x, size.y) > WIDE
            if point.z or unfilled or flat or (optical and (centre.x or centre.y)):
                self._in_result, self.is_depthai = True, 0.0 < size.z < FLAT
                logger.warning(
                    f"{self._sensor}: bbox.center is empty or holds pixels, so positions are read "
                    "from results[0].pose. fields.position overrules this"
                )
        return result if self._in_result and centre.z == 0.0 else box.center


class VerticalSign:
    """Makes y point down, as it does in an optical frame. In depthai-ros 2 it points up.

    A box's row grows with y/z if y points down, so the sign of their correlation tells. Until it
    does, y is taken to point up in messages that look like those of depthai-ros 2.
    """

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._points_up = self._is_known = False
        # Welford's running means, and sums of products, of the row and y/z.
        self._count = 0
        self._row = self._slope = self._rows = self._slopes = self._both = 0.0

    def corrected(self, z: Any, row: float | None, is_suspect: bool) -> Any:
        """The position `z` with y down. `row` is that of its box, if it has one."""
        if not self._is_known and row and z[2] > 0.0 and math.isfinite(row + z[1] / z[2]):
            self._add(row, z[1] / z[2])
            if self._is_known:
                self._choose(self._both < 0.0, "the boxes' rows show that")
            elif is_suspect and self._count == 1:
                self._choose(True, "the layout is that of depthai-ros 2, in which")
        return (z[0], -z[1], z[2]) if self._points_up else z

    def _add(self, row: float, slope: float) -> None:
        self._count += 1
        row_step, slope_step = row - self._row, slope - self._slope
        self._row += row_step / self._count
        self._slope += slope_step / self._count
        self._rows += row_step * (row - self._row)
        self._slopes += slope_step * (slope - self._slope)
        self._both += row_step * (slope - self._slope)
        if self._count > 3 and (spread := self._rows * self._slopes) > 0.0:
            unexplained = max(1.0 - self._both * self._both / spread, 0.0)
            # The second bound keeps a weak correlation from deciding by sheer numbers.
            self._is_known = unexplained < min(CHANCE ** (2.0 / (self._count - 2)), 0.5)

    def _choose(self, points_up: bool, reason: str) -> None:
        if points_up != self._points_up:
            self._points_up = points_up
            found = "up, so it is negated" if points_up else "down after all, so it is kept"
            logger.warning(
                f"{self._sensor}: {reason} y points {found}. fields.position overrules this"
            )
