"""What comes out of a tracker."""

from mtkf_core.estimate.rows import Estimate, Layout, Track

__all__ = [
    "Estimate",
    "Layout",
    "Track",
]
