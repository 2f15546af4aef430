"""Where a Detection3DArray has its metres: depthai-ros puts an image's box in `bbox`."""

from __future__ import annotations

import logging
from typing import Any

from mtkf_ros.input.mapping.items import is_optical
from mtkf_ros.input.mapping.paths import Each, within_limit

FLAT = 0.011  # metres: depthai-ros gives its boxes a depth of 0.01
WIDE = 10.0  # a flat box with both sides longer than this is measured in pixels

logger = logging.getLogger("mtkf")


class BoxOrResult:
    """Gives each detection's pose: its box's centre, or its first result's if that is the one."""

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._in_result = False  # kept, since a detection without depth does not always show it

    def __call__(self, message: Any) -> Each:
        optical = is_optical(message.header.frame_id)
        return Each(self._pose(item, optical) for item in within_limit(message.detections))

    def _pose(self, detection: Any, optical: bool) -> Any:
        box = detection.bbox
        centre, size = box.center.position, box.size
        result = detection.results[0].pose.pose if len(detection.results) else None
        if centre.z == 0.0 and not self._in_result:
            point = centre if result is None else result.position
            unfilled = not (centre.x or centre.y) and bool(point.x or point.y)
            flat = size.z < FLAT and min(size.x, size.y) > WIDE
            if point.z or unfilled or flat or (optical and (centre.x or centre.y)):
                self._in_result = True
                logger.warning(
                    f"{self._sensor}: bbox.center is empty or holds pixels, so positions are read "
                    "from results[0].pose. fields.position overrules this"
                )
        return result if self._in_result and centre.z == 0.0 else box.center
