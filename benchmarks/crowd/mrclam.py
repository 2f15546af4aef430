"""MRCLAM's five robots at once by their ids, beside a Tracker for each."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from benchmarks import Row
from benchmarks.accuracy import cases
from examples.mrclam_to_bags import ROBOTS
from mtkf_core import Detection, Frame, MultiTracker, Track, Tracker, metrics


def measure(data: Path, quick: bool) -> list[Row]:
    robots = cases.mrclam(data / "mrclam7")
    truth, raw = (np.concatenate([getattr(c, key) for c in robots]) for key in ("truth", "raw"))
    found = [
        Detection(item, str(robot))
        for robot, case in zip(ROBOTS, robots, strict=True)
        for item in case.measurements
    ]

    def frame_of(i: int) -> tuple[float, str]:
        return found[i].measurement.t, found[i].measurement.sensor or ""

    order = sorted(range(len(found)), key=frame_of)
    sensors = {f"robot{robot}": {"measures": "position"} for robot in ROBOTS}
    tracker = MultiTracker({"targets": "by_id", "dimensions": 2, "sensors": sensors})
    frames = [
        Frame(t, [found[i] for i in rows], sensor)
        for (t, sensor), rows in itertools.groupby(order, frame_of)
    ]
    together = Track.concatenate([tracker.step(frame).rows for frame in frames])[np.argsort(order)]
    x = np.concatenate([Tracker(c.settings).process(c.measurements).state[:, :2] for c in robots])
    share, apart = (
        float(metrics.errors(positions, truth).mean() / metrics.errors(raw, truth).mean())
        for positions in (together.state[:, :2], x)
    )
    inside = metrics.coverage(together.state[:, :2], together.covariance[:, :2, :2], truth)
    met, detail = share <= 0.55 and share < apart, f"five separate trackers: {apart:.3f}"
    return [
        Row("MRCLAM, `by_id`: mean error over raw", share, "", "≤ 0.55", met, detail),
        Row(
            "MRCLAM, `by_id`: share in the 95% ellipse",
            inside,
            "",
            "0.90–0.99",
            0.9 <= inside <= 0.99,
        ),
    ]
