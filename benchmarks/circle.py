"""Sensors on a circle take turns to see a target that wanders in its middle."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from benchmarks import Contestant, Row, figure, race
from mtkf_core import Pose, Tracker


def row(name: str, counts: Sequence[int], steps: int, turns: int) -> Row:
    """One filter's time for a measurement, with each number of sensors."""
    took = race({count: _contestant(name, count, steps) for count in counts}, turns)
    detail = ", ".join(f"{count}: {value:.4g} µs" for count, value in took.items())
    return figure(f"`{name}`, 8 sensors against one", took[8] / took[1], "times", detail)


def _contestant(name: str, count: int, steps: int) -> Contestant:
    t, sensor = 0.02 * np.arange(steps), np.arange(steps) % count
    origins = 5.0 * np.exp(2j * np.pi * np.arange(count) / count)
    seen = np.sin(0.3 * t) + 1j * np.cos(0.2 * t) - origins[sensor]
    noise = np.random.default_rng(0).normal(0.0, 0.02, (steps, 2))
    z, poses = np.column_stack([seen.real, seen.imag]), [Pose([o.real, o.imag]) for o in origins]
    settings = {"filter": name, "dimensions": 2, "sensors": {f"s{k}": {} for k in range(count)}}
    rows = t, z + noise, [f"s{k}" for k in sensor], [poses[k] for k in sensor]
    return (lambda: Tracker(settings).run(*rows)), steps
