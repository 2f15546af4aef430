"""One sensor's calibration, as the values that a user applies."""

from __future__ import annotations

import math
import shlex
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating import ANGLE, GAIN, PLACE, Result
from mtkf_core.settings import SensorSettings
from mtkf_ros.calibrate.source import Source
from mtkf_ros.input.rigid import IDENTITY

LEAST_DELAY_UNCERTAINTY = 0.002  # s: a delay differs a little from one run to the next


@dataclass(frozen=True)
class Outcome:
    name: str
    given: SensorSettings
    source: Source
    result: Result

    @property
    def deviations(self) -> np.ndarray:
        return np.sqrt(self.result.covariance.diagonal().clip(0.0))

    @property
    def hidden(self) -> np.ndarray:
        """The share of each term, from 0 to 1, that the motion did not reveal."""
        return sum((one.direction**2 for one in self.result.unseen), np.zeros(GAIN.stop))

    @property
    def mean_gain(self) -> float:
        return self.given.mean_gain * math.exp(self.result.terms[GAIN][0])

    def settings(self) -> dict[str, Any]:
        """The sensor's keys. A block that was not revealed at all has none."""
        terms, hidden, values = self.result.terms, self.hidden, dict[str, Any]()
        if hidden[0] < 0.5:
            values["delay"] = _rounded(terms[0])
            values["delay_uncertainty"] = _rounded(max(self.deviations[0], LEAST_DELAY_UNCERTAINTY))
        for key, part in (("mount_error", ANGLE), ("mount_offset", PLACE)):
            if hidden[part].min() < 0.99:
                values[key] = [_rounded(value) for value in terms[part]]
        if self.result.has_gain and hidden[GAIN][0] < 0.5 and not self.result.doubtful_gain:
            values["mean_gain"] = float(f"{self.mean_gain:.5g}")
        return values

    def frames(self) -> tuple[str, str]:
        """The parent and the child of the corrected transform.

        A frame that moves in its parent has no static transform to correct, so it gets a child.
        """
        frame, link = self.source.frame or "sensor", self.source.link
        return (link[0], frame) if link else (frame, f"{frame}_calibrated")

    def urdf(self) -> str:
        place, turn = self._transform()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # at a pitch of 90°, the angles given are still right
            angles = turn.as_euler("xyz")
        return f'<origin xyz="{" ".join(_texts(place))}" rpy="{" ".join(_texts(angles))}"/>'

    def publisher(self) -> str:
        place, turn = self._transform()
        options = (
            "--x",
            "--y",
            "--z",
            "--qx",
            "--qy",
            "--qz",
            "--qw",
            "--frame-id",
            "--child-frame-id",
        )
        pairs = zip(options, (*_texts(place), *_texts(turn.as_quat()), *self.frames()), strict=True)
        command = ["ros2", "run", "tf2_ros", "static_transform_publisher"]
        return shlex.join([*command, *(word for pair in pairs for word in pair)])

    def _transform(self) -> tuple[np.ndarray, Rotation]:
        given, terms = self.source.link[1] if self.source.link else IDENTITY, self.result.terms
        turn = Rotation.from_quat(given[3:])
        return turn.apply(terms[PLACE]) + given[:3], turn * Rotation.from_rotvec(-terms[ANGLE])


def _rounded(value: float) -> float:
    return round(float(value), 5) + 0.0  # never −0


def _texts(values: np.ndarray) -> list[str]:
    return [f"{_rounded(value):.5f}" for value in values]
