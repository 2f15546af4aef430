"""The filters that know the mean gain and q: `kalman`, `mtg` and `student_t`."""

from mtkf_core.engine.classic.sensor import learned_sensor, prepare, state_length
from mtkf_core.engine.classic.step import describe, fuse, place

__all__ = [
    "describe",
    "fuse",
    "learned_sensor",
    "place",
    "prepare",
    "state_length",
]
