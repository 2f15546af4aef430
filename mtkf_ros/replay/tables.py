"""A table as a stream of Frames."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

from mtkf_core import Detection, Frame, Measurement, Pose, Status
from mtkf_ros.files import FileError
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.input.conversion import frame_name
from mtkf_ros.input.mapping import checks
from mtkf_ros.input.mapping.items import Item, is_optical
from mtkf_ros.input.mapping.selection import Selection, check_selectable, quoted, reading_sensors
from mtkf_ros.input.pipeline import refused
from mtkf_ros.input.stamps import Stamps
from mtkf_ros.replay.recordings import Recording, Stamped, Window

_new = tuple.__new__  # as in the pipeline

logger = logging.getLogger("mtkf")


class TableRecording(Recording):
    """A table's rows, as fixes from the world's origin. Each row is a frame of its own."""

    def __init__(self, path: Path, given: dict[str, Any], window: Window) -> None:
        super().__init__(path, given, window)
        sensors = self.settings.sensors
        self._sensor = max(
            reading_sensors(self.settings), key=lambda n: bool(sensors[n].fields.sensor)
        )
        fields, is_one = sensors[self._sensor].fields.given(), self.settings.targets == "one"
        self._table = TableReader(path, fields=fields, one_target=is_one)
        self._stamps, self.selection = Stamps(), Selection(self.settings)
        self._world, self._checked = self.settings.world_frame, False
        self.has_ids, self.has_arrays = "id" in self._table.fields, self._table.has_arrays
        try:
            check_selectable(sensors[self._sensor], self._table.fields)
            self._pose = self._home()
        except ValueError as error:
            self.close()
            raise FileError(f"{path}: {error}") from None

    def close(self) -> None:
        self._table.close()

    def frames(self) -> Iterator[Stamped]:
        self._stamps, self.selection = Stamps(), Selection(self.settings)
        is_bare = self._table.fields.keys() == {"stamp", "position"}
        return self._bare() if is_bare and not self.has_arrays else self._selected()

    def progress(self) -> float:
        return self._table.position / max(self._table.size, 1)

    def length(self) -> int:
        count = 0
        for count, _ in enumerate(self._table, 1):
            if count == 5000:
                return round(count / self.progress())
        return count

    def origin(self) -> int:
        return self._stamps.stamp(0.0)

    @property
    def world_frame(self) -> str | None:
        return self._world

    def problems(self) -> list[str]:
        skipped = self._table.skipped
        return [f"{skipped:,} rows hold no position"] * bool(skipped) + super().problems()

    def _home(self) -> Pose | None:
        """The pose that lets the tracker drop spare axes, if it has to."""
        size, sizes = self._table.dimensions, self.settings.sizes()
        own = self.settings.sensors[self._sensor]
        is_distance = bool(own.fields.range) and size == 1
        if checks.gives_ranges(self._sensor, is_distance, size == 1, self.settings):
            return None
        size = 3 if own.fields.bearing and is_optical(own.frame or "") else size
        spare = self.settings.dimensions is not None and sizes[0] < size
        if size not in sizes and not spare:
            raise ValueError(
                f"it has the columns {', '.join('xyz'[:size])}, but the settings "
                f"are for {' or '.join(map(str, sizes))} dimensions"
            )
        return Pose.IDENTITY if spare else None

    def _bare(self) -> Iterator[Stamped]:
        """The short way, for nothing but times and positions."""
        sensor, seconds, pose = self._sensor, self._stamps.seconds, self._pose
        for line, stamp, values, problem in self._part(self._table, itemgetter(1)):
            t = math.nan if stamp is None else seconds(stamp)
            if problem:
                yield stamp, refused(t, sensor, Status.UNREADABLE, f"line {line}: {problem}")
            else:
                fix = _new(
                    Measurement,
                    (t, values, sensor, pose, None, None, None, None, "", 0.0, None, None),
                )
                detection = _new(Detection, (fix, None, None, None, None))
                yield stamp, _new(Frame, (t, (detection,), sensor, pose, 0.0, None))

    def _selected(self) -> Iterator[Stamped]:
        for row in self._part(self._table.items(), lambda row: row[0].stamp):
            for (sensor, stamp, frame), items in self.selection.groups(self._sensor, row).items():
                t = math.nan if stamp is None else self._stamps.seconds(stamp)
                measures = self._measures(sensor)
                placed = (self._placed(item, sensor, frame_name(frame)) for item in items)
                detections = [item.detection(t, sensor, self._pose, measures) for item in placed]
                yield stamp, Frame(t, detections, sensor, self._pose)

    def _measures(self, sensor: str) -> str | None:
        """A distance that is tracked in one dimension may be zero."""
        given, fields = self.settings.sensors[sensor].measures, self._table.fields
        is_distance = "range" in fields and "bearing" not in fields
        return "coordinates" if is_distance and given in (None, "position") else given

    def _placed(self, item: Item, sensor: str, frame: str) -> Item:
        """Where rows name their frame, only those in the world frame can be used."""
        own = self.settings.sensors[sensor]
        if item.fault is not None or own.origin:
            return item
        if own.measures == "range":
            cause = "a table has no tf, so an anchor needs its `origin`"
            return item._replace(fault=Status.NO_TRANSFORM, reason=cause)
        if not item.frame:
            return item
        if self._world is None and checks.lacks_depth(
            item.z, self._measures(sensor), self.settings
        ):
            return item
        self._world = self._world or frame
        if frame != self._world:
            cause = f"it is in {quoted(frame)}, not world_frame {self._world!r}: a table has no tf"
            return item._replace(fault=Status.NO_TRANSFORM, reason=cause)
        if not self._checked and any(item.z):
            self._checked = True
            if text := checks.doubt(item.z, frame, True, self.settings.dimensions):
                logger.warning(f"{self.path}: {text}")
        return item

    def _part(self, rows: Iterable[Any], stamp_of: Callable[[Any], int | None]) -> Iterator[Any]:
        """The rows in the window. One without a time goes with the row before it."""
        if self.window.whole:
            yield from rows
            return
        bounds, inside = None, not self.window.start
        for row in rows:
            if (stamp := stamp_of(row)) is not None:
                bounds = bounds or self.window.bounds(stamp)
                inside = bounds[0] <= stamp < bounds[1]
            if inside:
                yield row
