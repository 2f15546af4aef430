"""Adaptive Kalman filters for sensors whose error grows with the signal. Knows nothing of ROS."""

from mtkf_core.measurement import Measurement, Pose, Status
from mtkf_core.settings import Settings, SettingsError

__all__ = ["Measurement", "Pose", "Settings", "SettingsError", "Status"]
