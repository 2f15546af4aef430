"""`auto` for the engine's loop: one target, in one state vector with what is known."""

from __future__ import annotations

from mtkf_core.algebra import Vector, kernel
from mtkf_core.engine import outputs, track
from mtkf_core.engine.auto import state, step
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup


@kernel
def split(setup: Setup, whole: Vector) -> tuple[Vector, Vector]:
    """What is known of the sensors, and the target."""
    start = track.SEEN + setup.sensor_count
    middle = start + state.known_length(setup)
    return whole[start:middle], whole[middle : len(whole)]


@kernel
def describe(setup: Setup, whole: Vector, sensor: int, t: float, out: Vector) -> None:
    known, followed = split(setup, whole)
    step.describe(setup, known, followed, sensor, t, out)


@kernel
def place(setup: Setup, whole: Vector, sample: Sample, out: Vector) -> None:
    known, followed = split(setup, whole)
    step.place(setup, known, followed, sample, out)
    track.begin(whole, True)


@kernel
def fuse(setup: Setup, whole: Vector, sample: Sample, out: Vector) -> int:
    known, followed = split(setup, whole)
    status = step.fuse(setup, known, followed, sample, out)
    if status == outputs.STARTED:
        track.begin(whole, True)
    return status
