"""The settings file: what was given, with each sensor's calibration."""

from __future__ import annotations

import math
from typing import Any

from mtkf_ros.calibrate import text
from mtkf_ros.calibrate.outcome import Outcome
from mtkf_ros.files.settings_writer import plain_names
from mtkf_ros.replay.recordings import Recording

TF_LAG = 0.3  # s that tf itself may take to arrive
COMMENTS = {
    "filter": "Only auto applies a delay and a mount.",
    "transform_timeout": "An early stamp has to wait for the transform at its true time.",
    "targets": "The recording shows several ids.",
}


def header(recording_name: str) -> str:
    return f"Made by `mtkf calibrate` from {recording_name!r}.\n{text.ALTERNATIVE}"


def entries(recording: Recording, outcomes: list[Outcome]) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's keys, and the comments above them."""
    settings, names = recording.settings, plain_names(recording.settings.sensors)
    given = {key: value for key, value in settings.to_dict().items() if key in recording.given}
    general = _general(recording, outcomes)
    values = {key: value for key, value in given.items() if not key.startswith("sensors.")}
    values |= general
    comments = {key: COMMENTS[key] for key in general if key in COMMENTS}
    for name, plain in names.items():
        own, new = f"sensors.{name}.", f"sensors.{plain}."
        keys = {key.removeprefix(own): value for key, value in given.items() if key.startswith(own)}
        keys = {key: value for key, value in keys.items() if value is not None}
        for outcome in outcomes:
            if outcome.name == name:
                found = outcome.settings()
                keys |= found
                comments |= {new + key: settings.describe(own + key) for key in found}
                remarks = [headline for headline, _ in text.warnings(outcome)]
                comments[new[:-1]] = "\n".join([text.improvement(outcome), *remarks])
        # A sensor exists only through its keys, so one that has none keeps a default.
        keys = keys or {"mean_gain": settings.sensors[name].mean_gain}
        values |= {new + key: value for key, value in keys.items()}
    return values, comments


def _general(recording: Recording, outcomes: list[Outcome]) -> dict[str, Any]:
    """What else the tracker needs to follow this recording with the calibration."""
    settings = recording.settings
    changes: dict[str, Any] = {"world_frame": recording.world_frame}
    if settings.filter != "auto":
        changes["filter"] = settings.filter
    wait = TF_LAG - min(outcome.result.terms[0] for outcome in outcomes)
    if wait > settings.transform_timeout:
        changes["transform_timeout"] = math.ceil(10.0 * wait) / 10.0
    is_open = "targets" not in recording.given and settings.filter == "auto"
    if is_open and not settings.initial_state and any(len(one.source.ids) > 1 for one in outcomes):
        changes["targets"] = "by_id"  # one target cannot have several lasting ids
    return changes
