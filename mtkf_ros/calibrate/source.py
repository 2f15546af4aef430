"""What the fit needs of one sensor: its detections by target, and its path from tf or a table."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating import CannotCalibrate, Observations, SensorPath, link
from mtkf_core.calibrating.path import covered
from mtkf_core.settings.sections import ANCHOR_KINDS, MOST_DELAY
from mtkf_ros.calibrate.reading import KINDS, Gathered, Row
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.input.frame_history import Link
from mtkf_ros.input.pipeline import Pipeline
from mtkf_ros.replay.recordings import BagRecording, Recording
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.wording import listed

CLOSEST = 4_000_000  # ns: a path needs no more poses than one in this time
CROWDED = 0.05  # the share of detections with another at their stamp, above which there are many
STILL = "Drive or wave it before a target that stands still, and turn it as you go"


class Source(NamedTuple):
    seen: Observations
    path: SensorPath
    ids: list[str]  # of the first targets. The others have none that lasts
    frame: str | None  # on tf
    link: Link | None  # its parent and its pose there, if that is static
    fits_gain: bool
    dropped: Counter[str]


def source(recording: Recording, name: str, gathered: Gathered) -> Source:
    """Raises CannotCalibrate."""
    kind, rows = _kind(gathered), gathered.rows
    stamps, z = np.array([row.stamp for row in rows]), np.array([row.z for row in rows])
    origin = int(np.median(stamps))
    if recording.settings.sensors[name].origin:
        raise CannotCalibrate("its `origin` fixes it in place, and the fit needs it to move")
    frame, mount = None, None
    if isinstance(recording, BagRecording):
        frame = _frame(recording.pipeline, name)
        times, origins, axes = _from_tf(recording.pipeline, frame, stamps, gathered.no_transform)
        mount = recording.pipeline.transforms.fixed_link(frame)
    elif isinstance(recording, TableRecording) and recording.poses is not None:
        times, values = recording.poses.rows()
        origins, axes = values[:, :3], values[:, 3:]
    else:
        raise CannotCalibrate("a table has no tf, so give the sensor's poses with --poses FILE")
    if len(times) < 2:
        raise CannotCalibrate(f"it has one pose, so it never moved. {STILL}")

    if kind == "bearing":
        z /= np.linalg.norm(z, axis=1, keepdims=True)
    seconds = (stamps - origin) / NANOSECONDS
    ids, targets = _targets(recording, name, rows, seconds, z)
    seen = Observations(kind, seconds, z, targets, np.array([row.orientation for row in rows]))
    path = SensorPath((times - origin) / NANOSECONDS, origins, axes)
    return Source(seen, path, ids, frame, mount, not gathered.states_gain, gathered.dropped)


def _kind(gathered: Gathered) -> str:
    is_beam = gathered.rows and not any(any(row.z[1:]) for row in gathered.rows)  # as a sonar is
    if is_beam or gathered.measures & set(ANCHOR_KINDS):
        raise CannotCalibrate(
            "ranges and signal strengths have no direction, so there is no mount to find. "
            "`mtkf tune` learns what else there is to know of them"
        )
    kinds = {KINDS.get(measures, "") for measures in gathered.measures}
    if "" in kinds or len(kinds) > 1:
        found = listed(sorted(gathered.measures))
        raise CannotCalibrate(f"it measures {found}, and needs positions, bearings or boxes")
    if not gathered.rows:
        fates = ", ".join(f"{count:,} {why}" for why, count in gathered.dropped.most_common())
        raise CannotCalibrate("it has no usable detections" + (f": {fates}" if fates else ""))
    return kinds.pop()


def _frame(pipeline: Pipeline, name: str) -> str:
    frames, world = pipeline.frames_of(name), pipeline.world_frame
    if not frames:
        advice = "They must be in the sensor's own frame, with tf from world_frame to that"
        if root := pipeline.transforms.carrier(world):
            advice = f"Name a frame that stands still, as with --set world_frame={root}"
        raise CannotCalibrate(f"its detections are in {world!r}, the world frame. {advice}")
    if len(frames) > 1:
        raise CannotCalibrate(
            f"its messages have the frames {listed(frames)}, and one mount cannot serve them all. "
            "Give each its own topic"
        )
    return frames[0]


def _from_tf(
    pipeline: Pipeline, frame: str, stamps: np.ndarray, cause: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frame's stamps, origins and quaternions where no link has a gap.

    `cause` says why the pipeline found no pose, if it found none.
    """
    tf, world = pipeline.transforms, pipeline.world_frame
    links = [np.array(one) for one in tf.stamps(world, frame)]
    if not links and tf.lookup(world, frame, None):
        raise CannotCalibrate(f"tf has {frame!r} fixed in {world!r}, so it never moved. {STILL}")
    times = np.unique(np.concatenate([np.zeros(0, np.int64), *links]))
    times = times[np.unique(times // CLOSEST, return_index=True)[1]]
    reach = (MOST_DELAY + 2.0) * NANOSECONDS
    times = times[(stamps.min() - reach < times) & (times < stamps.max() + reach)]
    for one in links:
        times = times[covered((one - one[0]) / NANOSECONDS, (times - one[0]) / NANOSECONDS)]
    poses = {stamp: tf.lookup(world, frame, stamp) for stamp in times.tolist()}
    found = {stamp: pose.values for stamp, pose in poses.items() if pose}
    if len(found) < 2:
        raise CannotCalibrate(cause or f"tf has too few poses of {frame!r}")
    values = np.array(list(found.values()))
    axes = Rotation.from_matrix(values[:, 3:].reshape(-1, 3, 3))
    return np.array(list(found)), values[:, :3], axes.as_quat()


def _targets(
    recording: Recording, name: str, rows: list[Row], times: np.ndarray, z: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The lasting ids, and each row's target: by its id, or else by nearness within its label."""
    ids = sorted({row.id for row in rows if row.id is not None})
    is_one = recording.settings.targets == "one" and len(ids) < 2
    ids = ids if recording.ids_last(name) else []
    numbers = {one: number for number, one in enumerate(ids)}
    targets = np.array([numbers.get(row.id or "", -1) for row in rows])
    labels = np.array([row.label or "" for row in rows])
    for label in np.unique(labels[targets < 0]):
        own = (labels == label) & (targets < 0)
        is_alone = is_one and len(np.unique(times[own])) >= (1.0 - CROWDED) * own.sum()
        targets[own] = targets.max() + 1 + (0 if is_alone else link(times[own], z[own]))
    return ids, targets
