"""Settings with what a recording has taught, beside what the user gave."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from mtkf_core import Settings, SettingsError

# Values that are learned together, and the keys that say how sure they are. Those hold only if all
# of the values are written.
BLOCKS = (
    (
        ("mean_gain", "gain_direction", "axis", "range_offset", "mount_error", "mount_offset"),
        ("gain_uncertainty", "gain_direction_uncertainty"),
    ),
    (("delay",), ("delay_uncertainty",)),
)


@dataclass(frozen=True)
class Tuning:
    settings: Settings  # as they would be written
    start: Settings  # the same before anything was learned
    searched: dict[str, Any]
    learned: dict[str, Any]  # also for the keys that the user fixed


def tuned(
    given: Collection[str], start: Settings, searched: Mapping[str, Any], learned: Mapping[str, Any]
) -> Tuning:
    """`start` with the learned values, but for those that the user or the search has settled."""
    settled = {*given, *searched}
    for key in given:
        sensor, _, name = key.rpartition(".")
        for values, uncertainties in BLOCKS:
            if name in values + uncertainties:
                settled.update(f"{sensor}.{one}" for one in uncertainties)
    free = {key: value for key, value in learned.items() if key not in settled}
    try:
        settings = start.updated({key: rounded(value) for key, value in free.items()})
    except SettingsError:  # a nearly singular covariance needs all its digits
        settings = start.updated(free)
    return Tuning(settings, start, dict(searched), dict(learned))


def rounded(value: Any) -> Any:
    """To the five digits that are worth reading."""
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value
