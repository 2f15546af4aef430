"""What looks wrong about a sensor's fix."""

from __future__ import annotations

from collections.abc import Sequence

from mtkf_core import Settings
from mtkf_ros.mapping.items import is_optical


def lacks_depth(z: Sequence[float], measures: str | None, settings: Settings) -> bool:
    """Whether `auto` may take this for a detector's "no depth". Nothing should rest on it."""
    judged = settings.filter == "auto" and settings.motion.model != "custom"
    return judged and measures in (None, "position", "range") and not any(z)


def doubt(z: Sequence[float], frame: str, is_world: bool, dimensions: int | None) -> str:
    """A warning about a position in this frame, or "". `is_world`: tf does not turn it."""
    depth = z[2] if len(z) == 3 else 0.0
    if is_optical(frame) and len(z) > 1 and depth <= 0.0:
        return (
            f"{frame!r} is an optical frame, in which z points ahead, but a fix has z = {depth:g}. "
            "It may hold pixels, or have other axes: check fields.position and frame"
        )
    along_z = is_optical(frame) or depth * depth > 2.0 * sum(value * value for value in z[:2])
    if is_world and dimensions in (1, 2) and depth and along_z:
        return (
            f"dimensions: {dimensions} drops z, which seems to be the depth, as in an optical "
            "frame. Set world_frame to a frame with z up, or leave out dimensions"
        )
    return ""
