"""Sensors on a circle take turns to see a target that wanders in its middle.

As a script it prints `auto`'s microseconds for a measurement, with each number of sensors given.
It imports only what every release has, so that it can time another checkout.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mtkf_core import Pose, Tracker


def contestant(name: str, count: int) -> tuple[Callable[[], Any], int]:
    """A run of one filter with `count` sensors, and how many measurements it takes."""
    steps = max(20_000 // count, 1000)
    t, sensor = 0.02 * np.arange(steps), np.arange(steps) % count
    origins = 5.0 * np.exp(2j * np.pi * np.arange(count) / count)
    seen = np.sin(0.3 * t) + 1j * np.cos(0.2 * t) - origins[sensor]
    noise = np.random.default_rng(0).normal(0.0, 0.02, (steps, 2))
    z, poses = np.column_stack([seen.real, seen.imag]), [Pose([o.real, o.imag]) for o in origins]
    settings = {"filter": name, "dimensions": 2, "sensors": {f"s{k}": {} for k in range(count)}}
    rows = t, z + noise, [f"s{k}" for k in sensor], [poses[k] for k in sensor]
    return (lambda: Tracker(settings, True).run(*rows)), steps


if __name__ == "__main__":
    contestant("auto", 1)[0]()  # loads the compiled code
    for word in sys.argv[1:]:
        run, steps = contestant("auto", int(word))
        start = time.process_time()
        run()
        print(1e6 * (time.process_time() - start) / steps)
