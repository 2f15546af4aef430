"""The time that a frame takes, beside Norfair's on the same frames."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import Row
from benchmarks.crowd import rival
from mtkf_core import MultiTracker, compiled

PERIOD = 0.1  # s
SPACING = 4.0  # m, between the places that the targets circle
SETTLING = 20  # frames that are not timed
TURN = 10  # frames that each contestant does before the next one's turn


def frames_of(targets: int, count: int) -> np.ndarray:
    """People who walk in circles before a sensor, with 0.5% of error along the ray and 3 cm."""
    rng, side = np.random.default_rng(7), int(np.ceil(np.sqrt(targets)))
    across, ahead = np.divmod(np.arange(targets), side)
    angles = rng.uniform(0.0, 7.0, targets) + 0.7 * PERIOD * np.arange(count)[:, None]
    x, y = SPACING * (ahead + 1.0) + np.cos(angles), SPACING * (across - side / 2) + np.sin(angles)
    truth = np.stack([x, y, np.ones_like(x)], axis=2)
    return truth * rng.normal(1.0, 0.005, (count, targets, 1)) + rng.normal(0.0, 0.03, truth.shape)


def measure(data: Path, quick: bool) -> list[Row]:
    count = 60 if quick else 300
    few, many = frames_of(20, count), frames_of(200, count)
    update = rival.norfair(rival.Tuning(distance_threshold=1.5))
    contestants = {"norfair": (lambda t, z: update(z), few), "numpy": (_ours(False), few)}
    if compiled.available():
        contestants |= {"numba": (_ours(True), few), "200": (_ours(True), many)}
    ms = _milliseconds(contestants, count)

    def row(measure: str, first: str, second: str, limit: float, most: bool) -> Row:
        ratio, detail = ms[first] / ms[second], f"{ms[first]:.3g} ms and {ms[second]:.3g} ms"
        met = ratio <= limit if most else ratio >= limit
        return Row(measure, ratio, "×", f"{'≤' if most else '≥'} {limit:g}", met, detail)

    rows = [row("20 targets without Numba: our time over Norfair's", "numpy", "norfair", 3, True)]
    if compiled.available():
        rows.append(row("20 targets: Norfair's time over ours", "norfair", "numba", 3, False))
        rows.append(row("200 targets: the time over that of 20", "200", "numba", 15, True))
    return rows


def _ours(use_numba: bool) -> Callable[..., Any]:
    return MultiTracker({"targets": "many"}, use_numba).update


def _milliseconds(contestants: dict[str, Any], count: int) -> dict[str, float]:
    """The median of each one's turns, so that a busy machine slows them alike."""
    turns: dict[str, list[float]] = {name: [] for name in contestants}
    for first in range(0, count, TURN):
        for name, (update, frames) in contestants.items():
            start = time.process_time()
            for k in range(first, first + TURN):
                found = update(PERIOD * k, frames[k])
            if first >= SETTLING:
                turns[name].append(1e3 * (time.process_time() - start) / TURN)
                if len(found) < 0.95 * frames.shape[1]:
                    raise RuntimeError(f"{name} follows {len(found)} of {frames.shape[1]} targets")
    return {name: float(np.median(times)) for name, times in turns.items()}
