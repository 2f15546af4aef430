"""One or several tables as a stream of Frames."""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from mtkf_core import Detection, Frame, Measurement, Pose, Status
from mtkf_core.settings.sections import ANCHOR_KINDS
from mtkf_ros.files.table_columns import Headings
from mtkf_ros.files.table_sample import Sample
from mtkf_ros.files.table_text import TableText
from mtkf_ros.input.cameras import View, given_camera, with_camera
from mtkf_ros.input.conversion import NANOSECONDS, frame_name
from mtkf_ros.input.mapping import checks
from mtkf_ros.input.mapping.items import TIMES, Item, split_unit
from mtkf_ros.input.mapping.selection import Selection, quoted
from mtkf_ros.input.pipeline import refused
from mtkf_ros.input.stamps import Stamps
from mtkf_ros.input.world import placed
from mtkf_ros.replay.recordings import Recording, Stamped, Window
from mtkf_ros.replay.table_sensors import Share
from mtkf_ros.replay.table_sources import Source, open_sources, with_measures
from mtkf_ros.replay.trajectory import Poses

_new = tuple.__new__  # as in the pipeline

Row = tuple[int, Source, list[Item]]  # with its line's number

logger = logging.getLogger("mtkf")


class TableRecording(Recording):
    """The rows of some tables, merged by time. Each row is a frame of its own.

    A sensor is at its `origin`, or else where `poses` has it, or else at the world's origin.
    """

    def __init__(
        self,
        shares: Sequence[Share],
        given: dict[str, Any],
        window: Window,
        anchors: Collection[str] = (),
        rate: float | None = None,
        poses: Poses | None = None,
    ) -> None:
        is_one = given.get("targets") in (None, "one")
        keep_unit = len(shares) == 1 and not anchors and poses is None
        self._sources = open_sources(shares, rate=rate, one_target=is_one, keep_unit=keep_unit)
        super().__init__(shares[0].text.path, with_measures(given, self._sources, anchors), window)
        for source in self._sources:
            source.fit(self.settings)
        self._texts = list(dict.fromkeys(share.text for share in shares))
        self._rate, self.poses = rate, poses
        self._views = {name: View(given_camera(own)) for name, own in self.settings.sensors.items()}
        self._begin()
        self._world, self._checked = self.settings.world_frame, False
        tables = [source.table for source in self._sources]
        self.has_ids = any("id" in table.fields for table in tables)
        self.has_arrays = any(table.has_arrays for table in tables)
        self.range_field = next(
            (t.fields["range"][0] for t in tables if t.kind == "range"), "range"
        )
        self.unit = tables[0].unit if keep_unit else 1.0

    def frames(self) -> Iterator[Stamped]:
        self._begin()
        source, *others = self._sources
        is_bare = source.table.fields.keys() == {"stamp", "position"} and not self.has_arrays
        return self._bare(source) if is_bare and not (others or self.poses) else self._selected()

    def progress(self) -> float:
        size = sum(text.size for text in self._texts)
        return sum(text.position for text in self._texts) / max(size, 1)

    def length(self) -> int:
        return sum(source.length() for source in self._sources)

    def origin(self) -> int:
        return self._stamps.stamp(0.0)

    def set_delay(self, sensor: str, seconds: float) -> None:
        if self.settings.filter == "auto" and math.isfinite(seconds):
            self._delays[sensor] = seconds

    @property
    def world_frame(self) -> str | None:
        return self._world

    def problems(self) -> list[str]:
        whole = [source.table for source in self._sources if not source.share.options]
        skipped = [(table.skipped, table.kind) for table in whole if table.skipped]
        return [f"{count:,} rows hold no {kind}" for count, kind in skipped] + super().problems()

    def clock(self, path: Path) -> dict[str, Any]:
        """TableReader's keywords that read another table's time as the input's is read.

        A time of the same name may yet be in seconds, so its unit goes by the size of its numbers.
        """
        own = [one for one in self._sources if path.exists() and path.samefile(one.table.path)]
        source = (own or self._sources)[0]
        stamp = source.share.fields.get("stamp")
        if stamp and (own or (path.is_file() and _has_like_times(path, source.share.text, stamp))):
            return {"rate": self._rate, "fields": {"stamp": stamp}}
        return {"rate": self._rate}

    def _begin(self) -> None:
        """Forget what the last pass over the tables has learned."""
        self._stamps, self.selection = Stamps(), Selection(self.settings)
        self._last_poses: dict[str, tuple[int, Pose | None, float]] = {}  # stamp, pose and its age
        self._delays: dict[str, float] = {}
        for name, own in self.settings.sensors.items():
            self.set_delay(name, own.delay)

    def _bare(self, source: Source) -> Iterator[Stamped]:
        """The fast path, for nothing but times and positions."""
        sensor, seconds, pose = source.share.reader, self._stamps.seconds, source.pose
        for line, stamp, values, problem in self._part(source.table, itemgetter(1)):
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
        for _, source, row in self._part(self._rows(), _stamp):
            share, kind = source.share, source.table.kind
            if share.unnamed:
                row = [item._replace(sensor=item.sensor or share.unnamed) for item in row]
            elif "sensor" in share.fields:  # a row that names no sensor is not the reader's
                row = [_named(item) for item in row]
            groups = self.selection.groups(share.reader, row, kind)
            for (sensor, stamp, frame), items in groups.items():
                t = math.nan if stamp is None else self._stamps.seconds(stamp)
                measures, pose = source.measures(self.settings.sensors[sensor]), source.pose
                camera = self._views[sensor].camera if kind == "box" else None
                if camera:
                    items = [with_camera(item, self._views[sensor]) for item in items]
                poses = None if self.settings.sensors[sensor].origin else self.poses
                if poses is None or stamp is None:
                    items = [
                        self._placed(one, sensor, frame_name(frame), measures) for one in items
                    ]
                detections = [item.detection(t, sensor, pose, measures) for item in items]
                seen = Frame(t, detections, sensor, pose, camera=camera)
                if poses is not None and stamp is not None:
                    seen = self._with_pose(seen, stamp, poses)
                yield stamp, seen

    def _with_pose(self, frame: Frame, stamp: int, poses: Poses) -> Frame:
        """With the pose at the stamp less the sensor's delay, or failing that at the stamp.

        The rows of one stamp all get the same pose, even if the delay changes between them.
        """
        sensor = str(frame.sensor)
        last_stamp, pose, age = self._last_poses.get(sensor, (None, None, 0.0))
        if stamp != last_stamp:
            age = self._delays.get(sensor, 0.0)
            if (pose := poses.at(stamp - round(age * NANOSECONDS))) is None:
                pose, age = poses.at(stamp), 0.0
            self._last_poses[sensor] = stamp, pose, age
        if pose is None:
            cause = f"{poses.path} has no pose at its time"
            return placed(frame, None, 0.0, Status.NO_TRANSFORM, cause)
        return placed(frame, pose, age)

    def _rows(self) -> Iterator[Row]:
        """Each table's rows stay in their order."""
        tables = []
        for text in self._texts:
            prefix = f"{text.path.name}, " * (len(self._texts) > 1)
            readers = (_lines(one, prefix) for one in self._sources if one.share.text is text)
            tables.append(heapq.merge(*readers, key=itemgetter(0)))
        if len(tables) == 1:
            return iter(tables[0])
        return map(itemgetter(1), heapq.merge(*map(_timed, tables), key=itemgetter(0)))

    def _placed(self, item: Item, sensor: str, frame: str, measures: str | None) -> Item:
        """Where rows name their frame, only those in the world frame can be used."""
        own = self.settings.sensors[sensor]
        if item.fault is not None or own.origin:
            return item
        if own.measures in ANCHOR_KINDS:
            cause = "a table has no tf, so an anchor needs its `origin`, or a row in --anchors"
            return _refused(item, Status.NO_TRANSFORM, cause)
        if not item.frame:
            return item
        if self._world is None and checks.lacks_depth(item.z, measures, self.settings):
            return item
        self._world = self._world or frame
        if frame != self._world:
            cause = f"it is in {quoted(frame)}, not world_frame {self._world!r}: a table has no tf"
            return _refused(item, Status.NO_TRANSFORM, cause)
        if not self._checked and any(item.z) and measures != "box":
            self._checked = True
            if text := checks.axes_warning(item.z, frame, True, self.settings.dimensions):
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


def _stamp(row: Row) -> int | None:
    stamp: int | None = row[2][0].stamp
    return stamp


def _lines(source: Source, prefix: str) -> Iterator[Row]:
    return ((line, source, items) for line, items in source.table.lines(prefix))


def _refused(item: Item, fault: Status, cause: str) -> Item:
    return item if item.fault else item._replace(fault=fault, reason=cause)


def _named(item: Item) -> Item:
    return item if item.sensor else _refused(item, Status.UNKNOWN_SENSOR, "it names no sensor")


def _timed(rows: Iterable[Row]) -> Iterator[tuple[float, Row]]:
    """Each row with the time at which it is merged, which never falls.

    That is its stamp, but no later than the next: one wild stamp would hold back all rows below it.
    """
    time, stamp = -math.inf, -math.inf
    held: list[Row] = []
    for following, group in groupby(rows, _stamp):
        if following is None:
            held += group
            continue
        time = max(time, min(stamp, following) if following >= time else stamp)
        yield from ((time, row) for row in held)
        stamp, held = following, list(group)
    yield from ((max(time, stamp), row) for row in held)


def _has_like_times(path: Path, text: TableText, stamp: Sequence[str]) -> bool:
    """Whether a table has the input's time column, with no unit of its own and of a like size."""
    sizes = []
    with TableText(path, "true_") as other:
        for one in (other, text):
            headings = Headings(one.layout.header)
            if not headings.has("stamp", stamp):
                return False
            place = headings.places("stamp", stamp)[0]
            if one is other and headings.units[place]:
                return False
            sizes.append(Sample(headings, one.data).largest(place))
    unit = split_unit(stamp[0])[1]
    return not unit or sizes[0] * math.sqrt(NANOSECONDS / TIMES.get(unit, NANOSECONDS)) >= sizes[1]
