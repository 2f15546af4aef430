"""Checks measurements, and stacks them into the scans that `auto` takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.engine.inputs import LARGEST, LATEST
from mtkf_core.measurement import Camera, Detection, Measurement, Pose, Status
from mtkf_core.sensors import Scan, extents
from mtkf_core.settings import ANCHOR_KINDS, Settings
from mtkf_core.tracker.forms import Forms, numbers, square


class _Common(NamedTuple):
    """What the detections of one scan share."""

    t: float
    sensor: int
    kind: str = "position"
    pose: tuple[float, ...] = Pose.IDENTITY.values
    pose_age: float = 0.0
    mean_gain: float = 0.0
    camera: Camera | None = None
    has_covariance: bool = False
    zero: bool = False
    fault: Status | None = None


class _Checked(NamedTuple):
    common: _Common
    z: Sequence[float] = (0.0,)
    covariance: np.ndarray | None = None
    range_rate: float = math.nan
    reason: str = ""


class Scanner(Forms):
    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__(settings, size)
        self._cameras = [
            given.camera_matrix and Camera(*given.camera_matrix, *(given.image_size or ()))  # type: ignore[arg-type]
            for given in self.sensors
        ]
        self._has_doppler = [given.fields.range_rate is not None for given in self.sensors]
        self._sized = bool(settings.target_extent or settings.target_extents)

    def block(self, measurements: Sequence[Measurement]) -> tuple[np.ndarray, list[str]]:
        """A scan for each measurement, and the reason where one is refused for its form."""
        checked = [self._checked(item, None) for item in measurements]
        scans = [
            self._stacked([item], [Detection(m)])
            for item, m in zip(checked, measurements, strict=True)
        ]
        return as_block(scans), [item.reason for item in checked]

    def frame(self, detections: Sequence[Detection]) -> tuple[list[Scan], list[int]]:
        """As few scans as can hold these detections, and which detection each of their rows is."""
        groups: dict[_Common, list[int]] = {}
        checked = [self._checked(item.measurement, item) for item in detections]
        for j, item in enumerate(checked):
            groups.setdefault(item.common, []).append(j)
        ordered = sorted(groups.values(), key=lambda js: checked[js[0]].common.fault is not None)
        scans = [
            self._stacked([checked[j] for j in js], [detections[j] for j in js]) for js in ordered
        ]
        return scans, [j for js in ordered for j in js]

    def empty(self, t: Any, sensor: str | None, pose: Pose | None, age: float, camera: Any) -> Scan:
        index, stamp = self.index(sensor), (numbers(t) or [math.nan])[0]
        place = self.place(index, pose)
        scan = Scan(stamp, index, "position", np.empty((0, 3)), place, age, 0.0, camera=camera)
        if not (abs(stamp) < LATEST and _is_modest((*place, age))):
            scan.fault = Status.INVALID
        return scan

    def positions(self, first: Detection, z: np.ndarray, labels: Any) -> Scan | None:
        """One scan for rows that differ from `first` in z alone, if all are ordinary positions."""
        checked = self._checked(first.measurement, first)
        sizes = np.abs(z).max(axis=1)
        ordinary = checked.common.fault is None and 0.0 < sizes.min() <= sizes.max() < LARGEST
        if not (ordinary and checked.common.kind == "position"):
            return None
        scan = self._stacked([checked], [first])
        scan.z, scan.labels = np.zeros((len(z), 3)), labels
        scan.z[:, : z.shape[1]] = z
        if self._sized:
            scan.extents = extents.of(self.settings, labels or [None] * len(z), False)
        return scan

    def placing(self, t: float, position: list[float], covariance: Any) -> np.ndarray:
        name = next(iter(self.settings.sensors))
        item = self._checked(Measurement(t, position, name, Pose.IDENTITY, covariance), None, True)
        if item.reason:
            raise ValueError(item.reason)
        scan = self._stacked([item], [Detection(Measurement(t, position))])
        scan.places, scan.zero = True, False
        return as_block([scan])

    def _stacked(self, items: list[_Checked], detections: Sequence[Detection]) -> Scan:
        t, sensor, kind, pose, age, gain, camera, has_covariance, zero, fault = items[0].common
        z = np.array([item.z for item in items])
        scan = Scan(t, sensor, kind, z, pose, age, gain, camera=camera, fault=fault, zero=zero)
        if fault is not None:
            return scan
        if has_covariance:
            scan.covariances = np.array([item.covariance for item in items])
        if kind == "doppler":
            scan.range_rates = np.array([item.range_rate for item in items])
        measurements, ids, labels, scores, _ = zip(*detections, strict=True)
        if ids.count(None) < len(ids):
            scan.ids = texts(ids)
        if labels.count(None) < len(ids):
            scan.labels = texts(labels)
        if scores.count(None) < len(ids):
            scan.scores = np.array(scores, float).tolist()
        others = [item[7] is Status.OTHER_TARGET for item in measurements]
        scan.others = others if any(others) else None
        if kind == "box" or self._sized:
            scan.extents = extents.of(self.settings, scan.labels or labels, kind == "box")
        return scan

    def _checked(self, item: Any, detection: Detection | None, places: bool = False) -> _Checked:
        t, z, sensor, pose, covariance, gain, measures, fault, reason, age, rate, camera = item
        index = self.index(sensor)
        if fault is Status.OTHER_TARGET and self.settings.targets == "one" and numbers(z):
            fault = None  # it is tracked too, so that the one target is not mistaken for it
        kind = "coordinates" if places else self.kind(index, measures)
        z = numbers(z) if fault is None else None
        if fault is None:
            fault, reason = self.misfit(index, kind, z, pose is not None, places)
        if (
            fault is None
            and self.settings.targets == "by_id"
            and not texts([detection and detection.id])[0]
        ):
            fault = Status.NO_ID
        place = self.place(index, pose)
        head = numbers(
            (t, gain or self.sensors[index].mean_gain, age, math.nan if rate is None else rate)
        )
        stamp = head[0] if head else (numbers(t) or [math.nan])[0]
        if fault is None and (z is None or head is None):
            fault, reason = Status.INVALID, "t, z and the gain must be numbers"
        if fault is None:
            assert z is not None and head is not None
            sound = abs(stamp) < LATEST and _is_modest((*z, *place, *head[1:3], 1.0 / head[1]))
            fault = None if sound else Status.INVALID
        if fault is None:
            assert z is not None and head is not None
            camera = camera or self._cameras[index] or None
            kind, z, fault = self._as_model(index, kind, z, camera, detection, rate)
        R = None
        if fault is None and covariance is not None and kind not in ("box", "bearing", "rssi"):
            assert z is not None
            R = square(covariance, len(z))
            if R is None:
                fault = Status.WRONG_LENGTH
                reason = f"the covariance is no scalar, diagonal or matrix for {len(z)} values"
            R = None if R is None else self._usable(R, place, kind)
        if fault is not None:
            return _Checked(_Common(stamp, index, fault=fault), reason=reason)
        assert z is not None and head is not None
        zero = kind != "velocity" and (measures or self.sensors[index].measures) != "coordinates"
        zero = zero and kind in ("position", "doppler") and not any(z)
        if kind not in (*ANCHOR_KINDS, "box"):
            z = z + [0.0] * (3 - len(z))
        common = _Common(stamp, index, kind, place, head[2], head[1], camera, R is not None, zero)
        return _Checked(common, z, R, head[3] if abs(head[3]) < LARGEST else math.nan)

    def _as_model(
        self, index: int, kind: str, z: list[float], camera: Any, detection: Any, rate: Any
    ) -> tuple[str, list[float], Status | None]:
        """Which measurement model takes it, and as what."""
        model = self.settings.motion.model
        if kind == "range" and z[0] <= 0.0 or kind == "bearing" and not any(z):
            return kind, z, Status.OUT_OF_RANGE if z[0] else Status.NO_DEPTH
        if kind == "box":
            if fault := Status.NO_CAMERA_INFO if camera is None else camera.fault(z):
                return kind, z, fault
            size = extents.of(self.settings, texts([detection and detection.label]), True)
            if self.settings.ground_height is None and not size.any():
                left, top, right, bottom = camera.edges(z)[0]
                return "bearing", [0.5 * (left + right), 0.5 * (top + bottom), 1.0], None
        if kind in ("position", "coordinates"):
            self._has_doppler[index] |= rate is not None
            with_rate = self._has_doppler[index] and model != "static"
            kind = "custom" if model == "custom" else "doppler" if with_rate else "position"
        return kind, z, None

    def _usable(self, R: np.ndarray, pose: tuple[float, ...], kind: str) -> np.ndarray | None:
        """Padded like z. None if it is no covariance in the tracked dimensions."""
        R = tracked = 0.5 * R + 0.5 * R.T
        if kind != "range" and self.size <= 3:
            axes = np.reshape(pose[3:], (3, 3))[: self.size]
            R = np.pad(R, (0, 3 - len(R))) if len(R) < 3 else R
            with np.errstate(all="ignore"):
                tracked = axes @ R @ axes.T
        if not (np.isfinite(tracked).all() and 1.0 / LARGEST < np.abs(tracked).max() < LARGEST):
            return None
        variances = np.linalg.eigvalsh(tracked)
        return R if variances[0] > 1e-15 * variances[-1] else None


def as_block(scans: Sequence[Scan]) -> np.ndarray:
    block = np.empty(len(scans), object)
    block[:] = scans
    return block


def texts(given: Sequence[Any]) -> list[str | None]:
    return [None if item is None else str(item) or None for item in given]


def _is_modest(values: tuple[float, ...]) -> bool:
    return math.hypot(*values) < LARGEST
