"""Adaptive Kalman filters for sensors whose error grows with the signal. Knows nothing of ROS."""

from mtkf_core.estimate import Estimate, Track
from mtkf_core.measurement import Measurement, Pose, Status
from mtkf_core.settings import Settings, SettingsError
from mtkf_core.smoother import smooth
from mtkf_core.tracker import Tracker

__all__ = [
    "Estimate",
    "Measurement",
    "Pose",
    "Settings",
    "SettingsError",
    "Status",
    "Track",
    "Tracker",
    "smooth",
]
