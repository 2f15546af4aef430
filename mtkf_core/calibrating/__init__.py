"""A moving sensor's delay, mount and gain, fitted offline to its detections of still targets.

`procedure.calibrate` is the place to start reading.
"""

from mtkf_core.calibrating.observations import Observations, link
from mtkf_core.calibrating.path import SensorPath
from mtkf_core.calibrating.problem import ANGLE, DELAY, GAIN, PLACE
from mtkf_core.calibrating.procedure import CannotCalibrate, Result, calibrate

__all__ = [
    "ANGLE",
    "DELAY",
    "GAIN",
    "PLACE",
    "CannotCalibrate",
    "Observations",
    "Result",
    "SensorPath",
    "calibrate",
    "link",
]
