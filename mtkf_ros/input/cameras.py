"""Each sensor's camera: from its `camera_matrix`, or from a CameraInfo, named or found by frame."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from mtkf_core import Settings, Status
from mtkf_core.measurement.camera import MODELS, Camera
from mtkf_core.settings import SensorSettings
from mtkf_ros.input.conversion import frame_name
from mtkf_ros.input.mapping.items import Item
from mtkf_ros.input.mapping.selection import quoted

LISTED = 5  # CameraInfo topics that an error names
MEMORY = 10  # frames whose fixes decide whether a position sensor has its camera's axes
FEWEST_PIXELS = 10.0  # a focal length below this is in shares of the image, and so are its boxes
_NO_TURN = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)

logger = logging.getLogger("mtkf")


class View(NamedTuple):
    """A sensor's camera and its optical frame, or the reason why it has none."""

    camera: Camera | None
    frame: str = ""
    problem: str = ""


class Info(NamedTuple):
    """What matters of a CameraInfo."""

    frame: str
    model: str
    d: tuple[float, ...]
    k: tuple[float, ...]
    r: tuple[float, ...]
    p: tuple[float, ...]
    window: tuple[int, int, int, int]  # the ROI's offset and size in the full image
    binning: tuple[int, int]

    @classmethod
    def of(cls, message: Any) -> Info:
        names = "dkrp" if hasattr(message, "k") else "DKRP"  # ROS 1 has capitals
        d, k, r, p = (tuple(map(float, getattr(message, name))) for name in names)
        roi = message.roi
        size = roi.width or message.width, roi.height or message.height
        binning = message.binning_x or 1, message.binning_y or 1
        frame, model = frame_name(message.header.frame_id), message.distortion_model
        return cls(frame, model, d, k, r, p, (roi.x_offset, roi.y_offset, *size), binning)

    def camera(self, rectified: bool) -> Camera:
        """The camera of the image as it is delivered. ValueError if it is not calibrated."""
        picked = (0, 5, 2, 6) if rectified else (0, 4, 2, 5)
        fx, fy, cx, cy = ((self.p if rectified else self.k)[index] for index in picked)
        if fx == 0.0:
            raise ValueError(f"it is not calibrated, since {'p' if rectified else 'k'}[0] is 0")
        (left, top, width, height), (across, down) = self.window, self.binning
        size = (width / across, height / down) if width and height else (math.inf, math.inf)
        pinhole = fx / across, fy / down, (cx - left) / across, (cy - top) / down, *size
        if rectified:
            is_turned = any(self.r) and self.r != _NO_TURN
            return Camera(*pinhole, rectification=self.r if is_turned else ())
        is_plain = self.model not in MODELS and not any(self.d)
        return Camera(*pinhole) if is_plain else Camera(*pinhole, self.d, self.model)


def given_camera(sensor: SensorSettings) -> Camera | None:
    """The camera of the setting `camera_matrix`."""
    if not sensor.camera_matrix:
        return None
    fx, fy, cx, cy = sensor.camera_matrix
    width, height = sensor.image_size or (math.inf, math.inf)
    return Camera(fx, fy, cx, cy, width, height)


def with_camera(item: Item, view: View) -> Item:
    """A box with its camera, or with the fault that keeps it from being used."""
    if item.fault is not None:
        return item
    if view.camera is None:
        return item._replace(fault=Status.NO_CAMERA_INFO, reason=view.problem)
    camera, item = view.camera, item._replace(camera=view.camera)
    if len(item.z) != 4 or not math.isfinite(sum(item.z)):
        return item  # which the tracker refuses, as it does any such measurement
    fault = camera.fault(item.z)
    if fault is Status.BAD_BOX:
        cause = "is inverted or empty"
    elif fault is not None:
        cause = f"lies outside the camera's image of {camera.width:g} by {camera.height:g} pixels"
    elif max(map(abs, item.z)) <= 1.0 and camera.focal > FEWEST_PIXELS:
        fault, cause = Status.BAD_BOX, "seems to be in shares of the image, and not in pixels"
    else:
        return item
    box = "the box from ({:g}, {:g}) to ({:g}, {:g})".format(*item.z)
    return item._replace(fault=fault, reason=f"{box} {cause}")


class Cameras:
    """The newest CameraInfo of each topic, and which of them belongs to each sensor."""

    def __init__(self, settings: Settings) -> None:
        uses = settings.sensors.items() if settings.filter == "auto" else ()
        self._sensors = {
            name: own for name, own in uses if own.measures not in ("range", "rssi", "velocity")
        }
        self._named = {name: str(own.camera_info) for name, own in uses if own.camera_info}
        self._infos: dict[str, Info] = {}
        self._used: set[str] = set()  # the topics that a sensor has looked up
        self._views: dict[str, tuple[str, View]] = {}  # the last of each sensor, with its frame
        self._agreement = dict.fromkeys(self._sensors, 0)
        self._warned: set[str] = set()

    def wanted(self, available: Iterable[str], resolve: Callable[[str], str]) -> list[str]:
        """The topics to read: those that are named, and those that may have a sensor's frame.

        `available` are the CameraInfo topics that exist, and `resolve` gives a setting's full name.
        """
        sensors = self._sensors
        named = {name: resolve(own.camera_info) for name, own in sensors.items() if own.camera_info}
        if named != self._named:
            self._named = named
            self._views.clear()
        topics = set(named.values())
        if any(not (own.camera_info or own.camera_matrix) for own in sensors.values()):
            topics.update(one for one in available if one in self._used or one not in self._infos)
        return sorted(topics)

    def add(self, topic: str, message: Any) -> bool:
        """Take a CameraInfo. Returns whether it differs from that topic's last."""
        info = Info.of(message)
        if self._infos.get(topic) == info:
            return False
        self._infos[topic] = info
        self._views.clear()
        return True

    def find(self, sensor: str, frame_id: str) -> View:
        """The camera of a sensor whose detections are in this frame."""
        known = self._views.get(sensor)
        if known is None or known[0] != frame_id:
            known = self._views[sensor] = frame_id, self._search(sensor, frame_name(frame_id))
        return known[1]

    def field_of_view(
        self, sensor: str, frame_id: str, points: Sequence[Sequence[float]]
    ) -> Camera | None:
        """The camera that bounds what a sensor of positions or bearings can see.

        It does so only if they are along its optical axes, so that most of them lie in its image.
        """
        camera, frame, _ = self.find(sensor, frame_id)
        if camera is None or frame != frame_name(frame_id):
            return None
        if points:
            step = 1 if any(len(z) == 3 and camera.sees(z) for z in points) else -1
            self._agreement[sensor] = min(max(self._agreement[sensor] + step, -MEMORY), MEMORY)
        return camera if self._agreement[sensor] > 0 else None

    def _search(self, sensor: str, frame: str) -> View:
        own = self._sensors.get(sensor)
        if own is None:
            return View(None, frame, Status.NO_CAMERA_INFO.reason)
        if own.camera_matrix:
            return View(given_camera(own), frame)
        topic = self._named.get(sensor) or self._topic_with(sensor, frame)
        if topic not in self._infos:
            return View(None, frame, self._absence(topic, frame))
        info = self._infos[topic]
        self._used.add(topic)
        # A box is in the camera's image, whichever frame its message names.
        frame = frame if own.frame else info.frame or frame
        try:
            return View(info.camera(own.rectified), frame)
        except ValueError as error:
            return View(None, frame, f"the CameraInfo on {topic} cannot be used: {error}")

    def _topic_with(self, sensor: str, frame: str) -> str:
        """Of the topics with this frame, the one whose name is most like that of the sensor's."""
        found = {
            topic: info for topic, info in self._infos.items() if frame and info.frame == frame
        }
        # An uncalibrated camera comes last, as does a stereo pair's second, which shares the frame.
        sound = {topic: info for topic, info in found.items() if info.k[0] and not info.p[3]}
        own = (self._sensors[sensor].topic or "").strip("/").split("/")

        def likeness(topic: str) -> int:
            return len(os.path.commonprefix([own, topic.strip("/").split("/")]))

        best = max(sorted(sound or found), key=likeness, default="")
        if len(set(sound.values())) > 1 and sensor not in self._warned:
            self._warned.add(sensor)
            logger.warning(
                f"{sensor}: {' and '.join(sorted(sound))} describe {quoted(frame)} differently. "
                f"{best} is used, unless camera_info names another"
            )
        return best

    def _absence(self, topic: str, frame: str) -> str:
        if topic:
            text = f"no CameraInfo has come on {topic}"
        elif frame:
            text = f"no CameraInfo has the frame {quoted(frame)}"
        else:
            text = "its frame id is empty, so its CameraInfo cannot be found"
        others = [f"{one} in {quoted(info.frame)}" for one, info in sorted(self._infos.items())]
        text += f" (there is {', '.join(others[:LISTED])})" if others else ""
        return f"{text}: set camera_info to its topic, or give camera_matrix"
