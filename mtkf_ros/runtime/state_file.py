"""`state_file`: an ordinary settings file that keeps what a tracker has learned."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtkf_core import MultiTracker, Settings, SettingsError, Tracker
from mtkf_ros.files import FileError
from mtkf_ros.files.output import check_output
from mtkf_ros.files.settings_reader import read_sections
from mtkf_ros.files.settings_writer import write_settings

# The keys that a tracker can learn, under `motion` or under a sensor. Only these are taken from the
# file, so that it cannot undo a later change of a topic or a frame.
LEARNED = {
    "additive_covariance",
    "axis",
    "bearing_drift",
    "bearing_variance",
    "degrees_of_freedom",
    "delay",
    "delay_uncertainty",
    "gain_direction",
    "gain_direction_uncertainty",
    "gain_drift",
    "gain_uncertainty",
    "gain_variance",
    "initial_noise_covariance",
    "initial_process_noise",
    "mean_gain",
    "mount_error",
    "mount_offset",
    "path_loss_exponent",
    "range_offset",
    "reference_power",
}
WRITTEN = {*LEARNED, "use_sim_time"}  # all that the node itself writes
HEADER = (
    "What the tracker has learned. The node reads this as it starts, in place of the same keys of "
    "its parameters, and writes it as it ends. To start afresh, call ~/reset, or delete the file "
    "while the node is not running."
)


class StateFile:
    """Raises FileError, with the file's name, for whatever cannot be read or written."""

    def __init__(self, name: str) -> None:
        self.path = Path(os.path.abspath(os.path.expanduser(name)))

    def check(self) -> None:
        """Fail now if it could not be written later."""
        if self.path.exists() and not self.path.is_file():
            raise FileError(f"{self.path} is not a file")
        check_output(self.path, overwrite=True)

    def load(self, given: Settings) -> dict[str, Any]:
        """The learned keys that the file has for these settings' sensors."""
        return _learned(self._read(given)[1], given)

    def save(self, tracker: Tracker | MultiTracker, given: Settings, force: bool) -> None:
        """Write the file whole or not at all. Only `force` replaces one that cannot be read."""
        try:
            node, stored = self._read(given)
        except FileError:
            if not force:
                raise
            node, stored = "/**", {}
        replaced, unlearned = _learned(stored, given), given.to_dict()
        values = {key: value for key, value in stored.items() if key not in replaced}
        has_other_settings = bool({key.rpartition(".")[2] for key in values} - WRITTEN)
        in_force = tracker.settings.updated(tracker.learned_settings()).to_dict()
        for key, value in _learned(in_force, given).items():
            # A value that was only given is left out, or it would undo a later change of the
            # parameters. But it stays if this file may be the one that the parameters came from.
            may_give_it = key in replaced and (has_other_settings or replaced[key] == value)
            if value != unlearned.get(key) or may_give_it:
                values[key] = value
        write_settings(self.path, values, header=HEADER, node=node, overwrite=True)

    def _read(self, given: Settings) -> tuple[str, dict[str, Any]]:
        """The node that the file is keyed for, and all of its values."""
        sections = read_sections(self.path, keep_ros_own=True) if self.path.exists() else {}
        if len(sections) > 1:
            raise FileError(f"{self.path} has the settings of several nodes")
        node, stored = next(iter(sections.items()), ("/**", {}))
        try:
            Settings.from_dict({key: None for key in stored if key != "use_sim_time"})
            given.updated(_learned(stored, given))
        except SettingsError as error:
            raise FileError(f"{self.path}: {error}") from None
        return node, stored


def _learned(values: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    groups = {"motion", *(f"sensors.{name}" for name in settings.sensors)}
    return {
        key: value
        for key, value in values.items()
        if key.rpartition(".")[0] in groups and key.rpartition(".")[2] in LEARNED
    }
