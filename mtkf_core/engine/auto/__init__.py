"""`auto`: the filter that learns each sensor's calibration and noise, and the target's agility."""

from mtkf_core.engine.auto.priors import learned_motion, learned_sensor, prepare, state_length
from mtkf_core.engine.auto.step import describe, fuse, place

__all__ = [
    "describe",
    "fuse",
    "learned_motion",
    "learned_sensor",
    "place",
    "prepare",
    "state_length",
]
