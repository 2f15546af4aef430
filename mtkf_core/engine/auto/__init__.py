"""`auto`: the filter that learns each sensor's calibration and noise, and the target's agility.

docs/filters.md states the model. `state` names all that the filter keeps, and `step` takes a
sample through the rest: `sensing`, `noise`, `fusion`, `surprise`, `learning` and `calibration`.
"""

from mtkf_core.engine.auto.priors import learned_motion, learned_sensor, prepare, state_length
from mtkf_core.engine.auto.single import describe, fuse, place

__all__ = [
    "describe",
    "fuse",
    "learned_motion",
    "learned_sensor",
    "place",
    "prepare",
    "state_length",
]
