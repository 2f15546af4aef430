"""An earlier path of `mtkf_ros.input.conversion`, which copies of the MRCLAM example import."""

from mtkf_ros.input.conversion import FADING, POINT, POSE, RANGE, TRANSFORMS

__all__ = ["FADING", "POINT", "POSE", "RANGE", "TRANSFORMS"]
