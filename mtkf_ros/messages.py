"""An earlier path of `mtkf_ros.output.messages`, which copies of the MRCLAM example import."""

from mtkf_ros.output.messages import Messages

__all__ = ["Messages"]
