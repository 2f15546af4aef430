"""`mtkf tune`: from a recording without ground truth to a settings file."""

from mtkf_ros.tune.command import add_arguments, run

__all__ = ["add_arguments", "run"]
