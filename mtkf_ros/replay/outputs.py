"""Where a replay's rows go: a table, a TUM trajectory or a bag, by the name's suffix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mtkf_core import Status, Track
from mtkf_ros.files import FileError
from mtkf_ros.files.table_writer import TableWriter, TumWriter
from mtkf_ros.input.conversion import NANOSECONDS, TRANSFORMS
from mtkf_ros.input.pipeline import UNNAMED_WORLD
from mtkf_ros.output.messages import ESTIMATE, NOISE, ODOMETRY, POSE, TARGETS, Messages
from mtkf_ros.output.orientation import Orientation
from mtkf_ros.output.scene_messages import MARKERS, SceneMessages
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.targets import TargetsBatch
from mtkf_ros.replay.topics import NODE

# Whoever types one of these does not want a bag's folder of that name.
OTHER_FORMATS = ".gz .htm .html .json .npy .npz .parquet .png .tsv .txt .xls .xlsx .yaml .yml"
STANDARD_OUTPUT = Path("/dev/stdout")
ESTIMATED = (Status.FUSED, Status.STARTED, Status.OUTLIER, Status.DEEP_FADE)


def output_path(text: str) -> Path:
    """The path that --output names."""
    return STANDARD_OUTPUT if text == "-" else Path(text)


def output_kind(path: Path) -> str:
    """What the name asks for: a "table", a "tum" trajectory or a "bag"."""
    suffix = path.suffix.lower()
    if path == STANDARD_OUTPUT or path.is_fifo() or path.is_char_device():
        return "tum" if suffix == ".tum" else "table"
    if suffix in OTHER_FORMATS.split():
        raise FileError(f"cannot write {path}: the output is FILE.csv, FILE.tum or a bag")
    return {".csv": "table", ".tum": "tum"}.get(suffix, "bag")


@contextmanager
def open_output(
    path: Path, recording: Recording, overwrite: bool, inputs: Sequence[Path]
) -> Iterator[tuple[Callable[[Batch], None], Callable[[], Path]]]:
    """Gives a function that writes a batch, and one that keeps what is written as partial."""
    kind, is_one = output_kind(path), recording.settings.targets == "one"
    if kind == "tum" and not is_one:
        raise FileError(
            f"cannot write {path}: a TUM file holds one target. Write FILE.csv or a bag"
        )
    if kind == "bag":
        from mtkf_ros.files.bag_writer import BagWriter

        with BagWriter(path, overwrite=overwrite, inputs=inputs) as bag:
            output = _BagOutput if is_one else _TargetsBagOutput
            yield output(bag, recording).write, bag.keep_partial
    else:
        writer = TableWriter if kind == "table" else TumWriter
        with writer(path, overwrite=overwrite, inputs=inputs) as table:
            smoother = Orientation()

            def write(batch: Batch) -> None:
                turns = None
                if recording.settings.publish_orientation:
                    found = [turn or (np.nan,) * 4 for turn in batch.orientations(smoother)]
                    turns = np.reshape(found, (-1, 4))
                names = () if batch.names is None else (batch.names,)
                table.write(batch.row_stamps, batch.track, turns, *names)

            yield write, table.keep_partial


class _BagOutput:
    """The node's topics: the noise for every row, the estimate for each that the filter saw."""

    def __init__(self, bag: Any, recording: Recording) -> None:
        from mtkf_ros.files.message_types import message_class

        self._bag, self._recording, self._messages = bag, recording, Messages(message_class)
        self._log_time, self._smoother = 0, Orientation()
        bag.add_topic(f"{NODE}/estimate", ESTIMATE)
        bag.add_topic(f"{NODE}/noise", NOISE)
        self._spatial = recording.settings.motion.model != "custom"
        if self._spatial:
            bag.add_topic(f"{NODE}/odometry", ODOMETRY)
            bag.add_topic(f"{NODE}/pose", POSE)
            if recording.settings.publish_tf:
                bag.add_topic("/tf", TRANSFORMS)

    def write(self, batch: Batch) -> None:
        write, messages, settings = self._bag.write, self._messages, self._recording.settings
        frame, size = self._recording.world_frame or UNNAMED_WORLD, batch.track.dimensions
        turns = batch.orientations(self._smoother)
        for row, stamp in enumerate(batch.stamps.tolist()):
            estimate, known = batch.track[row], batch.known[row]
            if known or not self._log_time:  # a wild stamp must not stretch the bag over years
                self._log_time = max(stamp, 0)
            now = self._log_time
            write(f"{NODE}/noise", now, messages.noise(estimate, stamp, frame))
            if not known or estimate.status not in ESTIMATED:
                continue
            write(f"{NODE}/estimate", now, messages.estimate(estimate, stamp, frame, size))
            if self._spatial:
                target, position = settings.target_frame, batch.position[row]
                write(f"{NODE}/pose", now, messages.pose(stamp, frame, position, turns[row]))
                turn = turns[row] if settings.publish_orientation else None
                odometry = messages.odometry(estimate, stamp, frame, target, size, turn)
                write(f"{NODE}/odometry", now, odometry)
                if settings.publish_tf:
                    transform = messages.transform(stamp, frame, target, position, turn)
                    write("/tf", now, messages.transforms([transform]))


class _TargetsBagOutput:
    """The node's topics for many targets: the noise for every row, the tracks for every frame."""

    def __init__(self, bag: Any, recording: Recording) -> None:
        from mtkf_ros.files.message_types import message_class

        self._bag, self._recording, self._messages = bag, recording, SceneMessages(message_class)
        self._log_time, self._tf_stamp = 0, -1
        self._previous: int | None = None
        for name, kind in ("noise", NOISE), ("targets", TARGETS), ("markers", MARKERS):
            bag.add_topic(f"{NODE}/{name}", kind)
        if recording.settings.publish_tf:
            bag.add_topic("/tf", TRANSFORMS)

    def write(self, batch: Batch) -> None:
        assert isinstance(batch, TargetsBatch)
        write, messages, settings = self._bag.write, self._messages, self._recording.settings
        frame, size = self._recording.world_frame or UNNAMED_WORLD, batch.track.dimensions
        stamps = iter(batch.stamps.tolist())
        for _, rows, _, _, scene in batch.steps:
            if scene and self._is_sound(scene.stamp, rows):
                self._log_time = max(scene.stamp, 0)
            now = self._log_time
            for estimate in rows:
                write(f"{NODE}/noise", now, messages.noise(estimate, next(stamps), frame))
            if scene is None:
                continue
            write(f"{NODE}/targets", now, messages.target_array(scene, frame, size))
            markers = messages.markers(scene, frame, size, settings.track_timeout)
            write(f"{NODE}/markers", now, markers)
            if settings.publish_tf and scene.targets and size and scene.stamp != self._tf_stamp:
                self._tf_stamp = scene.stamp
                write("/tf", now, messages.target_frames(scene, frame, size, settings))

    def _is_sound(self, stamp: int, rows: Track) -> bool:
        """A wild stamp, far from the one before and in no track, must not stretch the bag."""
        previous, self._previous = self._previous, stamp
        reach = self._recording.settings.track_timeout * NANOSECONDS
        return previous is None or abs(stamp - previous) <= reach or bool(rows.used.any())
