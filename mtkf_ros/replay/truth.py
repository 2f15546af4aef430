"""The true paths, from a topic or a table, and the errors against it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mtkf_core import Pose, metrics
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import is_bag
from mtkf_ros.files.table_reference import open_reference
from mtkf_ros.input.conversion import NANOSECONDS, RANGE, frame_name
from mtkf_ros.input.mapping.selection import Tally
from mtkf_ros.replay.recordings import BagRecording, Recording, Window
from mtkf_ros.replay.tables import TableRecording
from mtkf_ros.replay.topics import find_topic, require_topic
from mtkf_ros.replay.trajectory import Trajectory

Fix = tuple[int, Sequence[float]]


class Truth:
    """True positions by stamp. A topic is read when first needed, as it needs the world frame."""

    def __init__(self, name: str, recording: Recording) -> None:
        self.name, self._recording = name, recording
        self._fault = ""
        self._ids = {sensor.id for sensor in recording.settings.sensors.values()} - {None}
        if isinstance(recording, BagRecording) and (
            find_topic(name, recording.bag.topics) or not Path(name).exists()
        ):
            try:
                topic = require_topic(name, recording.bag)
                given = self._settings(recording, topic)
                source = BagRecording(recording.path, given, Window(), recording.bag)
            except FileError as error:
                raise FileError(f"--truth: {error}") from None
            if "/Twist" in recording.bag.topics[topic].type:
                raise FileError(f"--truth needs positions, and {topic} holds velocities")
            if source.has_arrays and not source.has_ids:
                raise FileError(f"--truth needs one position at a time, and {topic} holds arrays")
            self._fixes = self._from_topic(recording, topic)
        elif Path(name).exists() and is_bag(Path(name)):
            raise FileError(f"--truth takes a table or a topic of the input, and {name} is a bag")
        else:
            self._fixes = self._from_table(Path(name))
            if not self.trajectories:
                raise FileError(f"--truth: {name} has no row with a time and a position")

    def at(self, stamps: np.ndarray, dimensions: int) -> np.ndarray:
        """The one target's position at each stamp."""
        return self._trajectory.at(stamps, dimensions)

    def explain(self) -> str:
        """Why no estimate could be scored."""
        if not self.trajectories:
            return f"{self.name} gave no usable position" + (self._fault and f": {self._fault}")
        if self._recording.settings.targets != "one":
            return f"no track is at a time and place, or has an id, of {self.name}"
        times = self._trajectory.times / NANOSECONDS
        return f"no estimate lies within {self.name}, from {times[0]:.3f} to {times[-1]:.3f} s"

    @cached_property
    def trajectories(self) -> dict[str | None, Trajectory]:
        """Each true target's trajectory, by its id."""
        trajectories: dict[str | None, Trajectory] = defaultdict(Trajectory)
        for name, fix in self._fixes:
            trajectories[name].add(*fix)
        return {
            name: trajectory for name, trajectory in trajectories.items() if len(trajectory.times)
        }

    @cached_property
    def _trajectory(self) -> Trajectory:
        """Of a truth with several ids, that of the one that is tracked."""
        trajectories = self.trajectories
        wanted = trajectories.keys() & self._ids if len(trajectories) > 1 else trajectories.keys()
        if len(wanted) != 1 and trajectories:
            listed = Tally({name: len(own.times) for name, own in trajectories.items()})
            raise FileError(f"--truth: {self.name} has several ids, {listed}: choose one with `id`")
        return next((trajectories[name] for name in wanted), Trajectory())

    def _from_table(self, path: Path) -> Iterator[tuple[str | None, Fix]]:
        recording = self._recording
        options = recording.clock(path) if isinstance(recording, TableRecording) else {}
        with open_reference(path, "--truth", prefer="true_", **options) as table:
            scale = table.unit / recording.unit if table.unit and recording.unit else 1.0
            if "id" in table.fields:
                items = (item for row in table.items() for item in row if item.fault is None)
                rows = ((item.id, item.stamp, item.z) for item in items)
            else:
                rows = ((None, stamp, z) for _, stamp, z, problem in table if not problem)
            for name, stamp, z in rows:
                yield name, (stamp, z if scale == 1.0 else [scale * value for value in z])

    def _settings(self, recording: BagRecording, topic: str) -> dict[str, Any]:
        size = 1 if recording.bag.topics[topic].type == RANGE else None
        return {
            "world_frame": recording.world_frame,
            "dimensions": size,
            "sensors.truth.topic": topic,
        }

    def _from_topic(self, recording: BagRecording, topic: str) -> Iterator[tuple[str | None, Fix]]:
        bag, given = recording.bag, self._settings(recording, topic)
        # Decoding tf a second time is most of the work, and the truth seldom needs it.
        first = next((message for _, _, message in bag.messages([topic]) if message), None)
        header = getattr(first, "header", None)
        tf = header is None or frame_name(header.frame_id) not in ("", recording.world_frame)
        source = BagRecording(recording.path, given, Window(), bag, tf)
        yield from self._located(source)

    def _located(self, source: Recording) -> Iterator[tuple[str | None, Fix]]:
        found = ((stamp, one) for stamp, frame in source.frames() for one in frame.detections)
        for stamp, (fix, name, *_) in found:
            if stamp is None or fix.fault is not None:
                self._fault = self._fault or fix.reason
            elif fix.pose is None or fix.pose is Pose.IDENTITY:
                yield name, (stamp, fix.z)
            elif len(fix.z) <= 3:
                yield name, (stamp, fix.pose.position + fix.pose.rotation[:, : len(fix.z)] @ fix.z)


@dataclass
class Score:
    """Running errors of the estimates and of the raw fixes, over the same rows."""

    count: int = 0
    _sums: tuple[float, ...] = (0.0,) * 5

    def add(
        self, position: np.ndarray, covariance: np.ndarray, raw: np.ndarray, truth: np.ndarray
    ) -> None:
        """Take rows in which `position` and `truth` are finite."""
        error, raw_error = metrics.errors(position, truth), metrics.errors(raw, truth)
        try:
            held = metrics.coverage(position, covariance, truth) * len(error)
        except np.linalg.LinAlgError:  # a custom model may measure one thing twice
            held = math.nan
        sums = (error.sum(), error @ error, raw_error.sum(), raw_error @ raw_error, held)
        self._sums = tuple(old + float(new) for old, new in zip(self._sums, sums, strict=True))
        self.count += len(error)

    @property
    def mean(self) -> float:
        return self._sums[0] / self.count

    @property
    def rmse(self) -> float:
        return math.sqrt(self._sums[1] / self.count)

    @property
    def raw_mean(self) -> float:
        return self._sums[2] / self.count

    @property
    def raw_rmse(self) -> float:
        return math.sqrt(self._sums[3] / self.count)

    @property
    def coverage(self) -> float:
        """The share of the estimates whose 95% ellipse holds the truth."""
        return self._sums[4] / self.count
