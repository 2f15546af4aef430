"""What the two variational filters are told about their fixed-point iteration."""

from __future__ import annotations

from typing import NamedTuple


class Iteration(NamedTuple):
    forgetting_factor: float  # ρ
    max_iterations: int  # L
    tolerance: float  # η
    relaxation: float  # ε of (e2)
