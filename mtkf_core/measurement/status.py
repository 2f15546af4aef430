"""The words for what can become of a measurement."""

from __future__ import annotations

from enum import Enum


class Status(str, Enum):
    """What became of a measurement. Each member equals its lower-case name."""

    FUSED = "fused"
    STARTED = "started"  # it began a track
    OUTLIER = "outlier"
    DEEP_FADE = "deep_fade"  # its gain was near 0
    INVALID = "invalid"  # a number in it is not finite, or too large to compute with
    WRONG_LENGTH = "wrong_length"
    OUT_OF_RANGE = "out_of_range"  # outside the limits that the sensor itself states
    TOO_LATE = "too_late"
    WILD_STAMP = "wild_stamp"
    NO_TRANSFORM = "no_transform"
    QUEUE_FULL = "queue_full"
    UNREADABLE = "unreadable"
    NO_DEPTH = "no_depth"  # exactly zero, which is how a depth camera says that it has none
    WAITING = "waiting"  # a range that does not yet fix a position
    OTHER_TARGET = "other_target"
    TOO_MANY = "too_many"  # past the limit on detections in a frame, or on tracks
    UNKNOWN_SENSOR = "unknown_sensor"  # fields.sensor gave a name that the settings lack
    NO_ID = "no_id"
    REPEATED_ID = "repeated_id"
    UNCONFIRMED = "unconfirmed"  # it went to a track that may yet prove to be clutter
    NO_CAMERA_INFO = "no_camera_info"  # a box whose camera is unknown or uncalibrated
    BAD_BOX = "bad_box"  # inverted or empty
    OUTSIDE_IMAGE = "outside_image"
    EXTRAPOLATED = "extrapolated"  # the detector's own prediction of a target that it cannot see
    NO_TRACK = "no_track"  # it fits none, and its sensor may start none
    SAME_TARGET = "same_target"  # a further part of a target that has a size

    @property
    def used(self) -> bool:
        """Whether the measurement went into the estimate."""
        return self is Status.FUSED or self is Status.STARTED

    @property
    def reason(self) -> str:
        """Why a measurement with this status is not used, where nothing more exact is known."""
        return _REASONS.get(self.value, "")

    def __str__(self) -> str:
        return self.value


_REASONS = {
    "outlier": "it lies too far from the prediction",
    "deep_fade": "its gain is near 0",
    "invalid": "a number in it is not finite, or larger than 1e30",
    "too_late": "it is later than history_length allows",
    "wild_stamp": "its stamp is far ahead of the other measurements'",
    "no_depth": "it is exactly zero, which stands for no depth",
    "waiting": "the ranges do not fix a position yet",
    "other_target": "another detection in its frame is likelier to be the target",
    "no_id": "it has no id, which `targets: by_id` needs",
    "repeated_id": "a likelier detection in its frame has the same id",
    "unconfirmed": "its track is not confirmed, and may be clutter",
    "no_camera_info": "a box needs a calibrated CameraInfo, or camera_matrix",
    "bad_box": "its box is inverted or empty",
    "outside_image": "its box lies outside the image",
    "no_track": "it fits no track, and its sensor has `starts_tracks: false`",
    "same_target": "it lies within the extent of a target that another detection stands for",
    "extrapolated": "it is the detector's prediction, and no measurement",
}
