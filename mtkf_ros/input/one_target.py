"""From frames to the detections of one target: ids are never blended, and the likeliest counts."""

from __future__ import annotations

from collections.abc import Sequence

from mtkf_core import Detection, Frame, Settings, Status, Tracker
from mtkf_ros.input.mapping.selection import Tally, quoted


class OneTarget:
    """Stays on the first lasting id that it sees, unless the sensor's `id` has chosen one."""

    def __init__(self, settings: Settings) -> None:
        self._sensors = settings.sensors
        self.followed: str | None = None
        self.ids = Tally()

    @property
    def has_several_ids(self) -> bool:
        """Whether there were several ids to choose from."""
        return len(self.ids) > 1

    def admit(self, frame: Frame, lasting_ids: bool) -> Frame:
        """The frame, with the detections of every other id marked as another target's.

        Ids that do not last are a tracker's, and only hints for `Tracker.choose`.
        """
        chosen = self._sensors[str(frame.sensor)].id
        if not (lasting_ids or chosen) or all(one.id is None for one in frame.detections):
            return frame
        detections = list(frame.detections)
        for k, detection in enumerate(detections):
            if detection.id is None:
                continue
            if chosen is None:
                self.ids.add(detection.id)
                self.followed = self.followed or detection.id
            # Where `id` is set, another comes only from a frame that waited while it was changed.
            if detection.id != (wanted := chosen or self.followed or ""):
                cause = f"its id is {quoted(detection.id)}, not {quoted(wanted)}"
                other = detection.measurement._replace(fault=Status.OTHER_TARGET, reason=cause)
                detections[k] = detection._replace(measurement=other)
        return frame._replace(detections=detections)

    def warning(self) -> str:
        return (
            f"there are several ids, {self.ids}, and only {quoted(self.followed or '')} is "
            "followed: choose one with the sensor's `id`, or track each with `targets: by_id`"
        )


def likeliest(frame: Frame, tracker: Tracker) -> Sequence[Detection]:
    """The frame's detections, with all but the one that fits the track best marked as faulty."""
    if len(frame.detections) < 2:
        return frame.detections
    pairs = zip(frame.detections, tracker.choose(frame), strict=True)
    return [detection._replace(measurement=measurement) for detection, measurement in pairs]
