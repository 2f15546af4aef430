"""What a tracker has to say of a sensor, in words."""

from __future__ import annotations

from typing import NamedTuple

from mtkf_core.algebra import Vector
from mtkf_core.engine.auto import findings as words
from mtkf_core.engine.setup import Setup


class Findings(NamedTuple):
    calibration: str  # whether one is applied, and what it is. Empty for all filters but `auto`
    warnings: dict[str, str]  # by their kind: "two_targets", "mirror" or "anchor"


def of_sensor(setup: Setup, known: Vector, followed: Vector, index: int, since: float) -> Findings:
    return Findings(
        words.calibration_in_words(setup, known, followed, index),
        words.warnings(setup, known, followed, index, since),
    )
