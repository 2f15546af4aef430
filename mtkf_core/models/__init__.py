"""How a target moves, and where ranges put it."""

from mtkf_core.models.motion import Model, transition, unit_transition, usual_transition

__all__ = [
    "Model",
    "transition",
    "unit_transition",
    "usual_transition",
]
