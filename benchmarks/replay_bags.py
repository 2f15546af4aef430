"""The seeded bags that replay is measured on: a circling target, seen at 100 Hz."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.input.conversion import FADING, NANOSECONDS, POINT, TRANSFORMS
from mtkf_ros.output.messages import Messages

START = 1_700_000_000 * NANOSECONDS
STEP = NANOSECONDS // 100
TF_EVERY = 5

# Each fault's share of the measurements.
FAULTS = {
    "nan": 0.01,
    "huge": 0.002,
    "wrong length": 0.002,
    "outlier": 0.01,
    "fade": 0.01,
    "unknown frame": 0.002,
    "repeated stamp": 0.01,
    "late": 0.01,
    "too late": 0.002,
    "wild stamp": 0.0005,
    "gap": 0.0002,
}
_STEPS_OFF = {"repeated stamp": -1, "late": -20, "too late": -500, "wild stamp": 10**10}
_FACTORS = {"nan": np.nan, "huge": 1e300, "outlier": (1.0, -20.0, 4.0), "fade": 0.01}


def true_path(count: int) -> np.ndarray:
    """The target's position at each measurement."""
    angles = 0.002 * np.arange(count)
    return np.column_stack([8 + np.cos(angles), np.sin(angles), np.ones(count)])


def write_clean_bag(path: Path, count: int, moving: bool = False) -> Path:
    """PointStamped fixes on /target; if `moving`, from a camera that is on /tf at 20 Hz."""
    messages, (origins, fixes) = Messages(message_class), _seen(count, moving)
    with BagWriter(path) as bag:
        bag.add_topic("/target", POINT)
        if moving:
            bag.add_topic("/tf", TRANSFORMS)
        for k in range(count):
            stamp = START + k * STEP
            if moving and (k % TF_EVERY == 0 or k == count - 1):
                transform = messages.transform(stamp, "map", "camera", origins[k])
                bag.write("/tf", stamp, messages.transforms([transform]))
            frame = "camera" if moving else "map"
            bag.write("/target", stamp, messages.point(stamp, frame, fixes[k].tolist()))
    return path


def draw_faults(count: int) -> list[str]:
    """What is wrong with each measurement of the faulty bag. "": nothing."""
    shares = [*FAULTS.values(), 1.0 - sum(FAULTS.values())]
    return np.random.default_rng(1).choice([*FAULTS, ""], count, p=shares).tolist()


def write_faulty_bag(path: Path, count: int) -> Path:
    """FadingMeasurements with the FAULTS, in turn from /fixed and from /moving, which needs tf."""
    messages, now = Messages(message_class), START
    (_, still), (origins, seen) = _seen(count, False), _seen(count, True)
    sensors = ("/fixed", "map", still), ("/moving", "camera", seen)
    with BagWriter(path) as bag:
        for name, kind in (("/fixed", FADING), ("/moving", FADING), ("/tf", TRANSFORMS)):
            bag.add_topic(name, kind)
        for k, fault in enumerate(draw_faults(count)):
            now += 3600 * NANOSECONDS if fault == "gap" else STEP
            if k % TF_EVERY == 0 or k == count - 1 or fault == "gap":
                transform = messages.transform(now, "map", "camera", origins[k])
                bag.write("/tf", now, messages.transforms([transform]))
            shift = _STEPS_OFF.get(fault, 0)
            topic, frame, fixes = sensors[k % 2]
            z = fixes[min(max(k + shift, 0), k)]
            z = z[:1] if fault == "wrong length" else z * _FACTORS.get(fault, 1.0)
            frame = f"object{k}" if fault == "unknown frame" else frame
            bag.write(topic, now, messages.measurement(now + shift * STEP, frame, z))
    return path


def _seen(count: int, moving: bool) -> tuple[np.ndarray, np.ndarray]:
    """A sensor's positions, and its fixes from there."""
    generator = np.random.default_rng(int(moving))
    origins = np.outer(np.sin(0.001 * np.arange(count)), (0.0, 2.0, 0.0)) * moving
    fixes = (true_path(count) - origins) * generator.normal(1.0, 0.03, (count, 1))
    return origins, fixes + generator.normal(0.0, 0.01, (count, 3))
