"""What looks wrong about a sensor's values."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mtkf_core import Pose, Settings
from mtkf_ros.input.mapping.items import is_optical


def lacks_depth(z: Sequence[float], measures: str | None, settings: Settings) -> bool:
    """Whether `auto` may take this for a detector's "no depth". Nothing should rest on it."""
    judged = settings.filter == "auto" and settings.motion.model != "custom"
    return judged and measures in (None, "position", "range") and not any(z)


def is_usable(z: Sequence[float], measures: str, settings: Settings) -> bool:
    """Whether the tracker can be expected to take this value."""
    return len(z) > 0 and all(map(math.isfinite, z)) and not lacks_depth(z, measures, settings)


def gives_ranges(sensor: str, is_distance: bool, is_single: bool, settings: Settings) -> bool:
    """Whether an input feeds anchors. ValueError if its values and the settings do not agree.

    `is_distance`: it is known to hold a distance alone. `is_single`: it may hold one number.
    """
    own = settings.sensors[sensor]
    fed = settings.sensors.values() if own.fields.sensor else [own]
    if any(one.measures == "range" for one in fed) and (is_distance or is_single):
        return True
    if own.measures == "range":
        raise ValueError("`measures: range` needs a distance alone: name it with fields.range")
    is_placed = settings.dimensions is None and any(len(one.origin or ()) > 1 for one in fed)
    if is_distance and (is_placed or 1 not in settings.sizes()):
        raise ValueError(
            "a range has no direction, so it needs `measures: range` and its anchor's place, "
            "or `dimensions: 1`"
        )
    return False


def check_model(sensor: str, measures: str, settings: Settings) -> None:
    """ValueError if the filter or the motion model cannot use what an input measures."""
    if measures == "velocity" and settings.motion.model in ("static", "custom"):
        raise ValueError(
            f"it measures velocity, which the {settings.motion.model} model lacks: change "
            f"motion.model, or track the values themselves with `measures: position`"
        )
    if measures in ("box", "bearing", "rssi"):  # the settings' own checks know what these need
        settings.updated({f"sensors.{sensor}.measures": measures})


def camera_axes_warning(pose: Pose, frame: str) -> str:
    """A warning about the frame of a camera that has this pose in the world, or ""."""
    if is_optical(frame) or pose.rotation[2, 2] < 0.9:
        return ""
    return (
        f"boxes need the camera's optical frame, in which z points ahead, but the z of {frame!r} "
        "points up. Unless the camera looks up, set the sensor's `frame` to the optical one"
    )


def axes_warning(z: Sequence[float], frame: str, is_world: bool, dimensions: int | None) -> str:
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
