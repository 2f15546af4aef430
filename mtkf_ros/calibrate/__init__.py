"""`mtkf calibrate`: from a recording of still targets to each sensor's delay, mount and gain."""

from mtkf_ros.calibrate.command import add_arguments, run

__all__ = ["add_arguments", "run"]
