"""A share of a table, open for reading and checked against its sensors' settings."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from mtkf_core import Pose, Settings
from mtkf_core.settings import SensorSettings
from mtkf_core.settings.sections import ANCHOR_KINDS
from mtkf_ros.files import FileError
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.input.mapping import checks
from mtkf_ros.input.mapping.items import is_optical
from mtkf_ros.input.mapping.selection import check_selectable, quoted
from mtkf_ros.replay.table_sensors import Share
from mtkf_ros.wording import listed

_MODELS = ("box", "bearing", "rssi")  # the kinds of column that say what their sensor measures


class Source:
    """The keywords are TableReader's."""

    def __init__(self, share: Share, **options: Any) -> None:
        self.share = share
        self.table = TableReader(
            share.text, fields=share.fields, kinds=share.kinds, **share.options, **options
        )
        self.pose: Pose | None = None
        fields = self.table.fields
        self._is_distance = "range" in fields and "bearing" not in fields

    def fit(self, settings: Settings) -> None:
        """FileError if the table does not suit the settings."""
        try:
            if self.share.strangers and (self._is_distance or self.table.kind == "rssi"):
                raise ValueError(
                    f"its rows name {listed([*map(quoted, self.share.strangers)])}, which the "
                    "settings lack: give the anchors' places with --anchors FILE, a table with the "
                    "columns anchor, x, y and perhaps z"
                )
            check_selectable(settings.sensors[self.share.reader], self.table.fields)
            for name in self.share.sensors:
                self._check_kind(name, settings.sensors[name])
            self.pose = self._default_pose(settings)
        except ValueError as error:
            raise FileError(f"{self.table.path}: {error}") from None

    def measures(self, sensor: SensorSettings) -> str | None:
        """A distance that is tracked in one dimension may be zero."""
        is_plain = sensor.measures in (None, "position")
        return "coordinates" if self._is_distance and is_plain else sensor.measures

    def length(self) -> int:
        """Roughly how many measurements it holds."""
        count, text = 0, self.table.text
        for count, _ in enumerate(self.table, 1):
            if count == 5000:
                return round(count * text.size / text.position)
        return count

    def _check_kind(self, name: str, own: SensorSettings) -> None:
        kind = self.table.kind
        if kind != own.measures and {kind, own.measures} & {*_MODELS}:
            raise ValueError(
                f"it holds a {kind}, but sensor {name!r} has `measures: {own.measures}`"
            )
        if kind == "box" and not own.camera_matrix:
            raise ValueError(
                "boxes need their camera, and a table has no CameraInfo: add "
                "--set 'camera_matrix=[FX, FY, CX, CY]' --set 'image_size=[WIDTH, HEIGHT]'"
            )
        if kind == "rssi" and len(self.share.sensors) == 1 and not own.origin:
            raise ValueError("signal strength needs the receivers' places: add --anchors FILE")

    def _default_pose(self, settings: Settings) -> Pose | None:
        """The pose that lets the tracker drop spare axes, if it has to."""
        size, sizes, kind = self.table.dimensions, settings.sizes(), self.table.kind
        own = settings.sensors[self.share.reader]
        if kind in ("box", "rssi") or checks.gives_ranges(
            self.share.sensors[0], self._is_distance, size == 1, settings
        ):
            return None
        size += kind == "bearing"
        size = 3 if "bearing" in self.table.fields and is_optical(own.frame or "") else size
        spare = settings.dimensions is not None and sizes[0] < size
        if size not in sizes and not spare and kind != "bearing":
            raise ValueError(
                f"it has the columns {', '.join('xyz'[:size])}, but the settings "
                f"are for {' or '.join(map(str, sizes))} dimensions"
            )
        return Pose.IDENTITY if spare else None


def open_sources(shares: Sequence[Share], **options: Any) -> list[Source]:
    """If a table holds its anchors' places, the advice names every table that is laid out alike."""
    sources = []
    for share in shares:
        try:
            sources.append(Source(share, **options))
        except Unconfirmed as error:
            header = share.text.layout.header
            alike = [one.text.path for one in shares if one.text.layout.header == header]
            anchors = list(dict.fromkeys(alike)) if error.anchors else []
            raise Unconfirmed(error.cause, error.likely, anchors) from None
    return sources


def with_measures(
    given: dict[str, Any], sources: Sequence[Source], anchors: Collection[str]
) -> dict[str, Any]:
    """The flat settings, with `measures` where it is left to the tables' columns."""
    kinds = [source.table.kind for source in sources if source.table.kind in ANCHOR_KINDS]
    found = dict.fromkeys(anchors, (*kinds, "range")[0])
    for source in sources:
        kind = source.table.kind
        names = source.share.sensors
        found |= {n: kind for n in names if kind in _MODELS or (n in anchors and kind == "range")}
    keys = {f"sensors.{name}.measures": kind for name, kind in found.items()}
    return given | {key: kind for key, kind in keys.items() if given.get(key) is None}
