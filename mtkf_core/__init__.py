"""Adaptive Kalman filters for sensors whose error grows with the signal. Knows nothing of ROS."""

from mtkf_core.estimate import Estimate, Track
from mtkf_core.measurement import Camera, Detection, Frame, Measurement, Pose, Status
from mtkf_core.settings import Settings, SettingsError
from mtkf_core.tracker import (
    Calibration,
    Findings,
    MultiTracker,
    Outcome,
    Target,
    Tracker,
    smooth,
    smooth_targets,
)

__all__ = [
    "Calibration",
    "Camera",
    "Detection",
    "Estimate",
    "Findings",
    "Frame",
    "Measurement",
    "MultiTracker",
    "Outcome",
    "Pose",
    "Settings",
    "SettingsError",
    "Status",
    "Target",
    "Track",
    "Tracker",
    "smooth",
    "smooth_targets",
]
