"""What goes into a tracker."""

from mtkf_core.measurement.camera import Camera
from mtkf_core.measurement.frame import Detection, Frame
from mtkf_core.measurement.sample import Measurement, Pose
from mtkf_core.measurement.status import Status

__all__ = [
    "Camera",
    "Detection",
    "Frame",
    "Measurement",
    "Pose",
    "Status",
]
