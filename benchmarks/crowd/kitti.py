"""Who is who on KITTI: ours with its defaults, and Norfair tuned on each set that it is scored on.

The scores are not those of KITTI's leaderboard, and the cameras' ranges are derived.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import Row
from benchmarks.crowd import rival
from mtkf_core import MultiTracker, Pose

LIDAR, LIDAR_SCORE = ("lidar", "Car"), 0.95
Rows = list[tuple[float, ...]]  # a frame's number, a track's, and its position


def scenes_of(data: Path, sensor: str, kind: str) -> list[Any]:
    folders = sorted(path for path in (data / "kitti").iterdir() if path.is_dir())
    return [import_module("score_tracks").Scene(folder, sensor, kind) for folder in folders]


def scored(scenes: list[Any], follow: Callable[[Any], Rows]) -> dict[str, float]:
    scorer = import_module("score_tracks")
    return scorer.scores([scorer.count(scene, follow(scene)) for scene in scenes])


def ours(scene: Any, min_score: float | None = None) -> Rows:
    """Every target that `update` returns, coasting ones too."""
    tracker = MultiTracker({"targets": "many", "dimensions": 3, "sensors.car.min_score": min_score})
    rows: Rows = []
    for k, found in enumerate(scene.detections):
        pose = Pose.from_quaternion(scene.origins[k], scene.quaternions[k])
        targets = tracker.update(scene.times[k], found[:, :3], pose=pose, scores=found[:, 3])
        rows += [(k, int(target.id), *target.state[:3]) for target in targets]
    return rows


def theirs(tuning: rival.Tuning, scene: Any) -> Rows:
    update = rival.norfair(tuning)
    rows: Rows = []
    for k, found in enumerate(scene.detections):
        points = scene.origins[k] + found[found[:, 3] >= tuning.min_score, :3] @ scene.axes[k].T
        rows += [(k, number, *position) for number, position in update(points)]
    return rows


def measure(data: Path, quick: bool) -> list[Row]:
    rows, cameras = [], []
    for sensor, kind in (*import_module("score_tracks").CAMERA_SETS, LIDAR):
        scenes, lidar = scenes_of(data, sensor, kind), sensor == LIDAR[0]
        own = scored(scenes, partial(ours, min_score=LIDAR_SCORE if lidar else None))
        tuning = rival.climbed(
            partial(_idf1, scenes), rival.Tuning(), rival.CHOICES, 0 if quick else 2
        )
        other = scored(scenes, partial(theirs, tuning))
        detail = f"ours: {_line(own)}. Norfair: {_line(other)}, with {tuning}"
        target, met = ("≥ 94", own["IDF1"] >= 94.0) if lidar else ("", None)
        rows.append(Row(f"KITTI, {sensor}, {kind}: IDF1", own["IDF1"], "", target, met, detail))
        cameras += [] if lidar else [[[s["IDF1"], s["switches"]] for s in (own, other)]]
    idf1, switches = np.mean(cameras, axis=0)[:, 0], np.sum(cameras, axis=0)[:, 1]
    return [
        *rows,
        Row("Cameras: mean IDF1", idf1[0], "", "≥ 85", idf1[0] >= 85, f"Norfair {idf1[1]:.1f}"),
        Row(
            "Cameras: switches",
            switches[0],
            "",
            "≤ 50",
            switches[0] <= 50,
            f"Norfair {switches[1]:.0f}",
        ),
    ]


def _idf1(scenes: list[Any], tuning: rival.Tuning) -> float:
    return scored(scenes, partial(theirs, tuning))["IDF1"]


def _line(scores: dict[str, float]) -> str:
    return "IDF1 {IDF1:.1f}, MOTA {MOTA:.1f}, {switches} switches".format(**scores)
