"""The checks on a sensor's settings that span several keys. Each error begins with its key."""

from __future__ import annotations

import math

from mtkf_core.settings import values
from mtkf_core.settings.sections import (
    ANCHOR_KINDS,
    DIRECTION_TERMS,
    ORDERS,
    FieldSettings,
    SensorSettings,
)

NONLINEAR_KINDS = (*ANCHOR_KINDS, "box", "bearing")


def sensor(given: SensorSettings, filter_name: str, model: str, targets: str) -> None:
    kind(given.measures, filter_name, model, targets)
    _calibration(given)
    _camera(given)
    _fields(given.fields)
    if given.gain_per_axis and filter_name == "auto":
        raise ValueError(".gain_per_axis needs filter mtg, student_t or kalman")
    prior = given.degrees_of_freedom_prior
    if prior and not (len(prior) == 2 and min(prior) > 0.0):
        raise ValueError(".degrees_of_freedom_prior needs a shape and a rate, both above 0")
    if given.learn_degrees_of_freedom and not prior and math.isinf(given.degrees_of_freedom):
        raise ValueError(".degrees_of_freedom must be finite for it to be learned")


def kind(measures: str | None, filter_name: str, model: str, targets: str) -> None:
    if measures in NONLINEAR_KINDS and filter_name != "auto":
        raise ValueError(
            f".measures is {measures}, which needs filter auto: {filter_name} is linear, and "
            "such a measurement is not"
        )
    if measures in NONLINEAR_KINDS and model == "custom":
        raise ValueError(f".measures is {measures}, and a custom model has no position to measure")
    if measures in (*ANCHOR_KINDS, "velocity") and targets == "many":
        raise ValueError(
            f".measures is {measures}, which does not show whose it is: targets must be one or "
            "by_id"
        )
    if measures == "velocity" and ORDERS.get(model, 0) < 2:
        raise ValueError(f".measures is velocity, which the {model} model lacks")


def _calibration(given: SensorSettings) -> None:
    if given.origin and len(given.origin) > 3:
        raise ValueError(f".origin needs one to three values, not {len(given.origin)}")
    if abs(given.mean_gain) < 1.0 / values.LARGEST:
        raise ValueError(".mean_gain must not be 0")
    if given.gain_direction and len(given.gain_direction) != DIRECTION_TERMS:
        raise ValueError(f".gain_direction needs {DIRECTION_TERMS} values")
    turn = given.mount_error
    if turn and not (len(turn) == 3 and max(map(abs, turn)) <= 2.0 * math.pi):
        raise ValueError(".mount_error needs 3 angles of at most 2π, in radians")
    if given.mount_offset and len(given.mount_offset) != 3:
        raise ValueError(".mount_offset needs 3 values: x, y and z")


def _camera(given: SensorSettings) -> None:
    matrix, size = given.camera_matrix, given.image_size
    if matrix and not (len(matrix) == 4 and min(matrix[:2]) > 0.0):
        raise ValueError(".camera_matrix needs fx, fy, cx and cy, with fx and fy above 0")
    if size and not (len(size) == 2 and min(size) > 0.0):
        raise ValueError(".image_size needs a width and a height, both above 0")
    if size and not matrix:
        raise ValueError(".image_size needs camera_matrix")
    if matrix and given.camera_info:
        raise ValueError(".camera_matrix stands in place of camera_info: give one of them")


def _fields(given: FieldSettings) -> None:
    kinds = [key for key in ("position", "range", "box", "rssi") if getattr(given, key)]
    if given.bearing and not given.range:
        kinds.append("bearing")
    if len(kinds) > 1:
        raise ValueError(f".fields takes either {kinds[0]} or {kinds[1]}, not both")
    if given.elevation and not given.bearing:
        raise ValueError(".fields.elevation needs fields.bearing")
    if given.orientation and len(given.orientation) not in (1, 4):
        raise ValueError(".fields.orientation needs one field, or four: x, y, z and w")
    if given.box and len(given.box) not in (1, 4):
        raise ValueError(".fields.box needs one field, or four: left, top, right and bottom")
