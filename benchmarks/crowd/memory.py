"""Whether the memory stays flat while targets come and go."""

from __future__ import annotations

import resource
from pathlib import Path

import numpy as np

from benchmarks import Row
from benchmarks.crowd.speed import PERIOD
from mtkf_core import MultiTracker

AT_ONCE = 50  # targets
LIFE = 10  # frames
FLAT = 2.0  # MB: the allocator's own wandering


def measure(quick: bool) -> list[Row]:
    return [_growth(mode, 5_000 if quick else 200_000) for mode in ("many", "by_id")]


def _growth(mode: str, detections: int) -> Row:
    rng, tracker = np.random.default_rng(7), MultiTracker({"targets": mode})
    places, frames = rng.uniform(5.0, 100.0, (AT_ONCE, 3)), detections // AT_ONCE
    ids, seen, started = np.arange(AT_ONCE), 0.0, 0
    for k in range(frames):
        new = slice(k % LIFE, None, LIFE)
        places[new], ids[new] = rng.uniform(5.0, 100.0, places[new].shape), ids[new] + AT_ONCE
        z = places + rng.normal(0.0, 0.03, places.shape)
        targets = tracker.update(PERIOD * k, z, ids=ids.tolist() if mode == "by_id" else None)
        started += sum(target.status == "started" for target in targets)
        if k == frames // 5:
            seen = _resident()
    growth = _resident() - seen
    measure = f"`{mode}`: growth over the last four fifths of {detections:,} detections"
    return Row(measure, growth, "MB", f"≤ {FLAT:g}", growth <= FLAT, f"{started:,} tracks")


def _resident() -> float:
    """In MB, now: the peak would hide growth below what an earlier part took."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6
