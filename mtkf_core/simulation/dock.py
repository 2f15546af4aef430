"""A robot that drives up to a tag on its dock, with a camera that is late and mounted askew."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core.measurement import Pose
from mtkf_core.simulation.runs import Seed, Simulation, Waves, seeded

RATE = 15.0  # Hz
APPROACH = 30.0  # s from the farthest point to the nearest; then the robot backs off again
STEPS = 450  # one approach
FAR, NEAR = 4.0, 0.5  # m from the tag
TAG = (2.0, 1.0, 0.3)  # in the world. It faces -x
CAMERA_HEIGHT = 0.25  # m
DELAY = 0.08  # s by which each stamp is later than the exposure
MOUNT = (3.0, 2.0)  # degrees by which the camera looks further left and down than tf says
GAIN_NOISE = 0.02  # standard deviations, here and in the next two lines
BEARING_NOISE = 0.005  # rad
TAG_ANGLE_NOISE = 0.02  # rad


def dock(seed: Seed = 0, steps: int | None = None) -> Simulation:
    """An x-forward camera swings from side to side as it nears a still tag, for 30 s.

    Its stamps are 80 ms late, and it looks 3° further left and 2° further down than tf says.
    `poses` are what tf gives at the stamps.
    """
    count = STEPS if steps is None else steps
    generator = seeded(seed, count)
    side = generator.uniform(-0.4, 0.4)  # rad off the tag's axis, at the farthest point
    swing = Waves(generator, channels=1, deviation=0.22, periods=(2.5, 6.0))
    gain, bearing, tag_angle = np.hsplit(generator.standard_normal((count, 7)), [1, 4])

    times = np.arange(count) / RATE
    places, axes = _robot(times - DELAY, side, swing)
    to_camera = (axes * Rotation.from_euler("ZY", MOUNT, degrees=True)).inv()
    seen = Rotation.from_rotvec(BEARING_NOISE * bearing).apply(to_camera.apply(TAG - places))
    facing = Rotation.from_euler("z", np.pi) * Rotation.from_rotvec(TAG_ANGLE_NOISE * tag_angle)

    places, axes = _robot(times, side, swing)
    return Simulation(
        times=times,
        sensors=np.full(count, "camera"),
        measurements=(1.0 + GAIN_NOISE * gain) * seen,
        poses=list(map(Pose.from_quaternion, places.tolist(), axes.as_quat().tolist())),
        truth=np.tile([*TAG, 0.0, 0.0, 0.0], (count, 1)),
        gain_variances=np.full(count, GAIN_NOISE**2),
        settings={"world_frame": "world", "sensors": {"camera": {"topic": "/camera/tag"}}},
        orientations=(to_camera * facing).as_quat(),
    )


def _robot(times: np.ndarray, side: float, swing: Waves) -> tuple[np.ndarray, Rotation]:
    """The camera's place and axes, as tf has them. It curves onto the tag's axis."""
    remaining = (
        1.0 - np.abs(np.sin(0.5 * np.pi * times / APPROACH))
    ) ** 1.5  # it slows as it nears
    distance, heading = NEAR + (FAR - NEAR) * remaining, side * remaining
    x, y = TAG[0] - distance * np.cos(heading), TAG[1] - distance * np.sin(heading)
    yaw = heading[:, None] + swing.value(times)
    places = np.column_stack([x, y, np.full(len(times), CAMERA_HEIGHT)])
    return places, Rotation.from_rotvec(yaw * [0.0, 0.0, 1.0])
