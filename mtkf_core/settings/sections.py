"""How a setting is defined, and the settings under `motion` and under each sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mtkf_core.settings import values
from mtkf_core.settings.values import (
    FLAG,
    FLOATS,
    FRAME,
    NAME,
    TEXT,
    choice,
    integer,
    names,
    number,
    positive,
)

ORDERS = {"static": 1, "constant_velocity": 2, "constant_acceleration": 3}
MEASURES = ("position", "velocity", "coordinates", "range", "box", "bearing", "rssi")
ANCHOR_KINDS = ("range", "rssi")  # one value from a sensor whose place alone matters
DIRECTION_TERMS = 5
MOST_DELAY = 10.0  # seconds, either way

Floats = tuple[float, ...]
Texts = tuple[str, ...]


class Key(NamedTuple):
    """One setting as a user interface needs it."""

    kind: str  # "text", "bool", "int", "float", or "texts" or "floats" (one or a list)
    default: Any  # None: the help says what applies
    help: str
    live: bool  # whether a running Tracker accepts a change


def define(default: Any, parser: values.Parser, text: str, live: bool = False) -> Any:
    return field(
        default=default,
        metadata={
            "parse": parser.parse,
            "key": Key(parser.kind, default if values.is_set(default) else None, text, live),
        },
    )


@dataclass(frozen=True)
class MotionSettings:
    """The keys under `motion`."""

    model: str = define(
        "constant_velocity",
        choice(*ORDERS, "custom"),
        "How the target moves: static, constant_velocity, constant_acceleration or custom.",
    )
    process_noise: float | None = define(
        None,
        number(),
        "Spectral density q of the noise that drives the last derivative; for custom, a factor on "
        "Q. Default: learned by auto; 1 for the other filters and for custom.",
        live=True,
    )
    initial_process_noise: float | None = define(
        None,
        positive(),
        "Where auto starts to learn process_noise. Default: from the first samples.",
    )
    F: Floats | None = define(None, FLOATS, "For custom: the transition matrix of one step.")
    Q: Floats | None = define(None, FLOATS, "For custom: the process covariance of one step.")
    H: Floats | None = define(None, FLOATS, "For custom: the measurement matrix, row-major.")
    time_step: float = define(
        0.0, number(), "For custom: the seconds that F and Q span. 0: one step for each new stamp."
    )


@dataclass(frozen=True)
class FieldSettings:
    """The keys under `sensors.NAME.fields`: where a message or a table keeps each value."""

    position: Texts | None = define(
        None, names(3), "The field of a point or an array of numbers, or one to three of numbers."
    )
    range: str | None = define(None, NAME, "The field of the distance, in place of position.")
    bearing: str | None = define(None, NAME, "The field of the angle from ahead to the left.")
    elevation: str | None = define(None, NAME, "The field of the angle upwards.")
    orientation: Texts | None = define(
        None, names(4), "The field of a quaternion or a yaw, or four fields: x, y, z and w."
    )
    id: str | None = define(None, NAME, "The field of the target's id. none: ignore ids.")
    label: str | None = define(None, NAME, "The field of the target's class.")
    score: str | None = define(None, NAME, "The field of the detector's confidence.")
    frame: str | None = define(None, NAME, "The field of the frame id. Default: the header's.")
    stamp: Texts | None = define(
        None, names(2), "The field of the time, or two: seconds and nanoseconds."
    )
    sensor: str | None = define(
        None, NAME, "The field that names the sensor which a row or an item belongs to."
    )
    box: Texts | None = define(
        None, names(4), "The field of a known box type, or four: left, top, right and bottom."
    )
    rssi: str | None = define(None, NAME, "The field of the signal strength, in dBm.")
    range_rate: str | None = define(
        None, NAME, "The field of the Doppler speed, which is positive for a target that recedes."
    )

    def given(self) -> dict[str, Texts]:
        """The keys that have a value, each as a tuple."""
        return {
            key: (value,) if isinstance(value, str) else value
            for key, value in vars(self).items()
            if value is not None
        }


@dataclass(frozen=True)
class SensorSettings:
    """The keys under `sensors.NAME`."""

    topic: str | None = define(None, TEXT, "The topic to read. Default: ~/measurement.")
    type: str | None = define(None, TEXT, "The topic's message type. Default: discovered.")
    measures: str | None = define(
        None,
        choice(*MEASURES),
        "position, velocity, range, box, bearing, rssi, or coordinates: a position that may be "
        "exactly zero. Default: by the message's type.",
    )
    frame: str | None = define(None, FRAME, "The sensor's frame. Default: each message's own.")
    reliability: str = define(
        "best_effort",
        choice("best_effort", "reliable"),
        "The subscription's reliability. best_effort hears both kinds of publisher.",
    )
    depth: int = define(100, integer(1, 100_000), "How many messages the subscription queues.")
    mean_gain: float = define(
        1.0,
        number(-values.LARGEST),
        "The mean of the gain: what the sensor reports for one unit of distance.",
    )
    gain_variance: float | None = define(
        None,
        number(),
        "The first guess of the gain's variance; fixed for kalman. 0: additive noise alone. "
        "Default: (0.1 mean_gain)^2, 0 for kalman, and from the first samples for auto.",
    )
    gain_uncertainty: float = define(
        0.05,
        number(0.0, 1.0),
        "For auto: the standard deviation of mean_gain, relative to it, which also scales the "
        "uncertainty of the mount and the other terms. 0: no calibration is learned.",
    )
    gain_per_axis: bool = define(
        False, FLAG, "Not for auto: each of the sensor's axes has a gain of its own."
    )
    gain_direction: Floats | None = define(
        None,
        FLOATS,
        "For auto: five coefficients of the gain's dependence on direction. Default: zeros.",
    )
    gain_direction_uncertainty: float = define(
        1.0,
        number(0.0, 10.0),
        "For auto: a factor on the prior spread of gain_direction. 0: exact.",
    )
    axis: str | None = define(
        None,
        choice("x", "y", "z", "-x", "-y", "-z"),
        "For auto: the axis that the sensor looks along. Default: from its first measurements.",
    )
    gain_drift: float | None = define(
        None,
        number(0.0, 0.3),
        "For auto: the relative standard deviation of the distance's slowly changing error. "
        "0: none. Default: 0.7 gain_uncertainty, or 0.4 gain_uncertainty for a range.",
    )
    range_offset: float = define(
        0.0,
        number(-values.LARGEST),
        "For auto: the first guess of a length that the sensor adds to every distance.",
    )
    mount_error: Floats | None = define(
        None,
        FLOATS,
        "For auto: the first guess of the rotation vector, in radians about the sensor's x, y "
        "and z, by which it turns what it sees. In two dimensions, the last value alone is the "
        "angle about the vertical.",
    )
    bearing_variance: float | None = define(
        None,
        number(),
        "For auto: the first guess of the variance of the bearing's white error, in square "
        "radians. 0: none. Default: from the first samples, unless "
        "gain_variance and additive_covariance give the whole noise.",
    )
    bearing_drift: float | None = define(
        None,
        number(0.0, 0.3),
        "For auto: the standard deviation of the direction's slowly changing error, in radians. "
        "Default: 0.2 gain_uncertainty.",
    )
    additive_covariance: Floats | None = define(
        None,
        FLOATS,
        "The additive noise's covariance, along the sensor's axes; for auto, a first guess. "
        "Default: the message's if usable; else learned, and 1e-4 for kalman.",
    )
    initial_noise_covariance: Floats | None = define(
        None,
        FLOATS,
        "For student_t: the first guess of the whole noise's covariance. Default: from "
        "gain_variance and additive_covariance.",
    )
    degrees_of_freedom: float = define(
        3.0,
        positive(math.inf),
        "For student_t: the lower, the less an outlier weighs. inf: every sample weighs the same.",
        live=True,
    )
    learn_degrees_of_freedom: bool = define(
        False, FLAG, "For student_t: learn degrees_of_freedom as it runs."
    )
    degrees_of_freedom_prior: Floats | None = define(
        None,
        FLOATS,
        "For student_t: the shape and rate of the Gamma prior for that. Default: "
        "degrees_of_freedom and 1.",
    )
    id: str | None = define(None, NAME, "Only the detections with this id are used.", live=True)
    label: Texts | None = define(
        None, names(), "Only those of this class, or of these, are used.", live=True
    )
    min_score: float | None = define(
        None, number(-values.LARGEST), "Only those with at least this score are used.", live=True
    )
    fields: FieldSettings = FieldSettings()
    origin: Floats | None = define(
        None, FLOATS, "A fixed sensor's place in the world frame, in place of tf."
    )
    delay: float = define(
        0.0,
        number(-MOST_DELAY, MOST_DELAY),
        "For auto: the seconds by which its stamps are later than the measurement.",
    )
    delay_uncertainty: float | None = define(
        None,
        number(0.0, 1.0),
        "For auto: the standard deviation of delay. 0: exact. Default: 0.1, or 0 where "
        "gain_uncertainty is 0.",
    )
    mount_offset: Floats | None = define(
        None, FLOATS, "For auto: where the sensor truly is, along the axes that tf gives it."
    )
    starts_tracks: bool = define(True, FLAG, "For auto: false lets this sensor only update tracks.")
    lasting_ids: bool | None = define(
        None,
        FLAG,
        "true: an id is for life, as a tag's is. false: it is a tracker's, and only a hint. "
        "Default: by the message's type.",
    )
    camera_info: str | None = define(
        None, TEXT, "The camera's CameraInfo topic. Default: the one with the sensor's frame."
    )
    camera_matrix: Floats | None = define(
        None, FLOATS, "A pinhole camera's fx, fy, cx and cy, in place of camera_info."
    )
    image_size: Floats | None = define(
        None, FLOATS, "The image's width and height in pixels, beside camera_matrix."
    )
    rectified: bool = define(False, FLAG, "Whether the boxes were found in the rectified image.")
    reference_power: float = define(
        -60.0, number(-200.0, 100.0), "For rssi: the first guess of the dBm that are heard at 1 m."
    )
    path_loss_exponent: float = define(
        2.0, positive(10.0), "For rssi: the first guess of the path-loss exponent."
    )

    def refuses(self, id: str | None, label: str | None, score: float | None) -> str | None:
        """Which of `id`, `label` and `min_score` leaves such a detection out, if any does."""
        if self.id is not None and id != self.id:
            return "id"
        if self.label is not None and label not in self.label:
            return "label"
        if self.min_score is None:
            return None
        least = self.min_score - 1e-7 * abs(self.min_score)  # a float32's 0.7 is a little less
        return None if score is not None and score >= least else "min_score"
