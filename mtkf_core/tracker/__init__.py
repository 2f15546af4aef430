"""From measurements to estimates: time order, counts, and the choice of filter."""

from mtkf_core.tracker.multi import MultiTracker, Outcome, Target
from mtkf_core.tracker.single import Tracker
from mtkf_core.tracker.smoother import smooth, smooth_targets
from mtkf_core.tracking.findings import Calibration, Findings

__all__ = [
    "Calibration",
    "Findings",
    "MultiTracker",
    "Outcome",
    "Target",
    "Tracker",
    "smooth",
    "smooth_targets",
]
