"""How a target moves."""

from mtkf_core.models.motion import Model, transition, usual_transition

__all__ = [
    "Model",
    "transition",
    "usual_transition",
]
