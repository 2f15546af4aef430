"""Short simulations of a moving camera, of people in a plane, and of their boxes."""

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core import Camera, MultiTracker, Pose

TAG = np.array([0.0, 0.0, 0.3])
CAMERA = Camera(500.0, 500.0, 320.0, 240.0, 640.0, 480.0)
BOXES = {"measures": "box", "camera_matrix": [500, 500, 320, 240], "image_size": [640, 480]}
OPTICAL = Pose((0.0, 0.0, 1.0), [[0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # it looks along x


def carried(seconds=20.0, delay=0.0, left=0.0, until=np.inf, rate=15.0):
    """Times, fixes and tf's poses of a camera that swings about TAG.

    Up to `until`, its stamps are `delay` late and it looks `left` degrees left of what tf says.
    """

    def pose(t):
        around, distance = 0.9 * np.sin(0.6 * t), 2.0 + 0.7 * np.sin(0.45 * t)
        x, y = -distance * np.cos(around), -distance * np.sin(around)
        angles = np.column_stack([around + 0.3 * np.sin(1.9 * t), 0.15 * np.sin(1.3 * t)])
        return np.column_stack([x, y, 0.5 + 0.3 * np.sin(t)]), Rotation.from_euler("ZY", angles)

    rng, t = np.random.default_rng(0), np.arange(0.0, seconds, 1.0 / rate)
    origins, axes = pose(t - delay * (t < until))
    mount = Rotation.from_rotvec(np.outer(t < until, [0.0, 0.0, np.radians(left)]))
    y = (axes * mount).inv().apply(TAG - origins)
    z = y * rng.normal(1.0, 0.01, (len(t), 1)) + rng.normal(0.0, 0.005, y.shape)
    origins, axes = pose(t)
    return t, z, list(map(Pose.from_quaternion, origins.tolist(), axes.as_quat().tolist()))


def in_world(z, poses):
    return np.array([pose.position + pose.rotation @ y for y, pose in zip(z, poses, strict=True)])


def stroll(t):
    """A person's place and velocity in a plane, about 5 m along x."""
    places = np.stack([5.0 + 1.5 * np.sin(0.6 * t), np.cos(0.5 * t)], axis=-1)
    return places, np.stack([0.9 * np.cos(0.6 * t), -0.5 * np.sin(0.5 * t)], axis=-1)


def noisy(points, seed=0, deviation=0.02):
    return points + np.random.default_rng(seed).normal(0.0, deviation, np.shape(points))


def boxes(places, height, width=0.5):
    """Of a person who stands at each place, as CAMERA sees it from OPTICAL within its border."""
    centres = np.column_stack([places, np.full(len(places), 0.5 * height)])
    half = [0.5 * width, 0.5 * height, 0.0]
    seen = (centres - OPTICAL.position) @ OPTICAL.rotation
    z = [[*CAMERA.project(y - half), *CAMERA.project(y + half)] for y in seen]
    return noisy(np.array(z), deviation=1.5).clip(0.0, [CAMERA.width, CAMERA.height] * 2)


def many(**settings):
    return MultiTracker({"targets": "many", "dimensions": 2, **settings})


def ids_of(frames):
    return {target.id for targets in frames for target in targets}
