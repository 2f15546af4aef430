"""People before a camera that turns, whose detector gives 2-D boxes with no depth and no ids."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from mtkf_core.measurement import Camera, Pose
from mtkf_core.simulation.runs import Seed, Simulation, Waves, seeded

STEPS = 2000  # about a minute
PERIOD = 1.0 / 15.0  # s between frames
CAMERA = Camera(420.0, 420.0, 320.0, 240.0, 640.0, 480.0)
CAMERA_PLACE = (0.0, 0.0, 0.8)  # m. It looks level, and on average along x
HAUNTS = ((3.4, 0.6), (5.5, -1.8), (7.5, 2.0))  # m: each person strolls about one of these
HEIGHTS = 1.55, 1.9  # m
WIDTH = 0.5  # m
PIXEL_NOISE = 3.0  # the standard deviation of each edge
SMALLEST = 10.0  # pixels: a box of which less is in the image is not detected
MISSES = 0.05  # share of the people in view

# A row's time, who it is, the box, the camera's pose, and the true position and velocity.
Row = tuple[float, str, np.ndarray, Pose, np.ndarray]


def boxes(seed: Seed = 0, steps: int | None = None) -> Simulation:
    """Three people of different heights, at 15 Hz. The image's border cuts some of their boxes.

    A measurement is left, top, right and bottom. `poses` are those of the optical frame, and the
    truth is each person's centre.
    """
    length = STEPS if steps is None else steps
    rows = islice(_rows(seeded(seed, length)), length)
    times, ids, measurements, poses, truth = zip(*rows, strict=True)
    camera = {
        "topic": "/camera/boxes",
        "measures": "box",
        "camera_matrix": [CAMERA.fx, CAMERA.fy, CAMERA.cx, CAMERA.cy],
        "image_size": [CAMERA.width, CAMERA.height],
    }
    return Simulation(
        times=np.array(times),
        sensors=np.full(length, "camera"),
        measurements=np.array(measurements),
        poses=list(poses),
        truth=np.array(truth),
        gain_variances=np.zeros(length),
        settings={
            "targets": "many",
            "world_frame": "world",
            "ground_height": 0.0,
            "target_extent": [WIDTH, 1.7],
            "sensors": {"camera": camera},
        },
        ids=np.array(ids),
        camera=CAMERA,
        label="person",
    )


def _rows(generator: np.random.Generator) -> Iterator[Row]:
    heights = generator.uniform(*HEIGHTS, len(HAUNTS))
    strolls = Waves(generator, 2 * len(HAUNTS), deviation=0.8, periods=(8.0, 20.0))
    pan = Waves(generator, channels=1, deviation=0.15, periods=(5.0, 12.0))
    for frame in count():
        t = np.array([frame * PERIOD])
        pose = _optical_pose(pan.value(t).item())
        places = np.column_stack([HAUNTS + strolls.value(t).reshape(-1, 2), heights / 2.0])
        velocities = np.column_stack([strolls.rate(t).reshape(-1, 2), np.zeros(len(HAUNTS))])
        for k in generator.permutation(len(HAUNTS)):
            box = _box((places[k] - pose.position) @ pose.rotation, heights[k])
            box += PIXEL_NOISE * generator.standard_normal(4)
            box = np.clip(box, 0.0, [CAMERA.width, CAMERA.height] * 2)
            if generator.random() >= MISSES and np.all(box[2:] - box[:2] > SMALLEST):
                yield t.item(), f"person{k + 1}", box, pose, np.append(places[k], velocities[k])


def _optical_pose(yaw: float) -> Pose:
    """x points to the right, y down and z ahead."""
    c, s = np.cos(yaw), np.sin(yaw)
    return Pose(CAMERA_PLACE, [[s, 0.0, c], [-c, 0.0, s], [0.0, -1.0, 0.0]])


def _box(centre: np.ndarray, height: float) -> np.ndarray:
    """That of an upright cylinder, whose centre is given in the optical frame."""
    x, _, z = centre
    # Seen from the side of the image, a round body covers more columns than its width alone.
    half = np.array([WIDTH / 2.0 * np.hypot(x, z) / z, height / 2.0, 0.0])
    return np.array([*CAMERA.project(centre - half), *CAMERA.project(centre + half)])
