"""2-D boxes with no depth: KITTI's, and those of a person whom a robot follows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import Row, figure
from benchmarks.crowd import kitti as by_positions
from benchmarks.field import Given, tool
from mtkf_core import MultiTracker, Pose, Tracker, metrics

EXTENTS = {"Car": [4.0, 1.5], "Pedestrian": [0.5, 1.7]}
FOCAL, CENTRE, SIZE = 525.0, np.array([320.0, 240.0]), np.array([640.0, 480.0])  # pixels
PIXEL_NOISE, SMALLEST = 3.0, 10.0
HEIGHTS, WIDTH, USUAL_HEIGHT = (1.55, 1.9), 0.5, 1.7  # m
OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])  # its axes, in x-forward


def kitti(given: Given) -> Iterator[Row]:
    scorer = tool("score_tracks")
    folders = given.some(sorted(p for p in (given.data / "kitti").iterdir() if p.is_dir()))
    for kind in EXTENTS:
        scenes = {
            scorer.Scene(f, "boxes", kind): np.loadtxt(f / "camera.csv", delimiter=",", skiprows=1)
            for f in folders
        }
        own = by_positions.scored(list(scenes), partial(_followed, scenes))
        mono = by_positions.scored(
            [scorer.Scene(f, "mono", kind) for f in folders], by_positions.ours
        )
        detail = f"{own['switches']} switches. From the `mono` positions: {mono['IDF1']:.1f}"
        yield figure(f"KITTI's boxes, {kind}: IDF1", own["IDF1"], "", detail, mono["IDF1"] - 1.0)


def _followed(cameras: dict[Any, np.ndarray], scene: Any) -> by_positions.Rows:
    camera = {"camera_matrix": cameras[scene][:4], "image_size": cameras[scene][4:]}
    settings = {"targets": "many", "target_extent": EXTENTS[scene.kind]}
    tracker = MultiTracker({**settings, "sensors.camera": {"measures": "box", **camera}})
    rows: by_positions.Rows = []
    for k, found in enumerate(scene.detections):
        pose = Pose.from_quaternion(scene.origins[k], scene.quaternions[k])
        targets = tracker.update(scene.times[k], found[:, :4], pose=pose, scores=found[:, 4])
        rows += [(k, int(target.id), *target.state[:3]) for target in targets]
    return rows


def follow(given: Given) -> Iterator[Row]:
    seeds = given.runs(6)
    edges = np.linspace(*HEIGHTS, len(seeds) + 1)
    runs = [boxes_of(seed, edges[seed : seed + 2].mean()) for seed in seeds]
    for words, ground in (("with", 0.0), ("without", None)):
        ours, ranged, inside = np.array([scored(*run, ground) for run in runs]).T
        label = f"Boxes in `follow`, {words} `ground_height`"
        detail = f"{ours.mean():.3f} m against {ranged.mean():.3f} m; from short to tall: "
        detail += ", ".join(f"{share:.2f}" for share in ours / ranged)
        ratio = ours.mean() / ranged.mean()
        yield figure(f"{label}: error over ranging by 1.7 m", ratio, "", detail, most=0.6)
        yield figure(f"{label}: share in the 95% region", inside.mean(), least=0.85)


def boxes_of(seed: int, height: float) -> tuple[np.ndarray, np.ndarray, list[Pose], np.ndarray]:
    """Times, boxes that the image's border cuts, the optical frame's poses, and the true centre."""
    rigs, rng = tool("field_rigs"), np.random.default_rng(seed)
    scene = rigs.follow(seed)
    times = np.arange(0.5, scene.t[-1] - 0.5, 1.0 / scene.rate)
    origins, turns, truth = rigs.at(scene, times)
    axes, truth[:, 2] = turns.as_matrix() @ OPTICAL, 0.5 * height
    y = np.einsum("nij,ni->nj", axes, truth - origins)
    corners = np.tile(y[:, :2], 2) + 0.5 * np.array([-WIDTH, -height, WIDTH, height])
    z = FOCAL * corners / y[:, 2:] + np.tile(CENTRE, 2) + rng.normal(0, PIXEL_NOISE, corners.shape)
    z = z.clip(0.0, np.tile(SIZE, 2))
    kept = (y[:, 2] > 0.0) & (z[:, 2:] - z[:, :2] > SMALLEST).all(axis=1)
    return times[kept], z[kept], list(map(Pose, origins[kept], axes[kept])), truth[kept]


def scored(
    times: np.ndarray, z: np.ndarray, poses: list[Pose], truth: np.ndarray, ground: float | None
) -> tuple[float, float, float]:
    """Our mean error, that of ranging each box by the usual height, and our coverage."""
    camera = {"measures": "box", "camera_matrix": [FOCAL, FOCAL, *CENTRE], "image_size": SIZE}
    settings = {"target_extent": [WIDTH, USUAL_HEIGHT], "ground_height": ground}
    track = Tracker({**settings, "sensors.camera": camera}).run(times, z, poses=poses)
    rays = np.column_stack([0.5 * (z[:, :2] + z[:, 2:]) - CENTRE, np.full(len(z), FOCAL)])
    y = rays * USUAL_HEIGHT / (z[:, 3:] - z[:, 1:2])
    ranged = np.array([p.position + p.rotation @ row for p, row in zip(poses, y, strict=True)])
    x, P, known = track.state[:, :3], track.covariance[:, :3, :3], np.isfinite(track.state[:, 0])
    ours = metrics.errors(np.where(known[:, None], x, ranged), truth).mean()
    inside = known.mean() * metrics.coverage(x[known], P[known], truth[known])
    return ours, metrics.errors(ranged, truth).mean(), inside
