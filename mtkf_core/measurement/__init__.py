"""What goes into a tracker."""

from mtkf_core.measurement.frame import Detection, Frame
from mtkf_core.measurement.sample import Measurement, Pose, Status

__all__ = [
    "Detection",
    "Frame",
    "Measurement",
    "Pose",
    "Status",
]
