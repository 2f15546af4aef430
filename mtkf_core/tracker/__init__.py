"""From measurements to estimates: time order, counts, and the choice of filter."""

from mtkf_core.tracker.findings import Findings
from mtkf_core.tracker.single import Tracker
from mtkf_core.tracker.smoother import smooth

__all__ = [
    "Findings",
    "Tracker",
    "smooth",
]
