"""The top-level settings, and the checks that span several keys."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mtkf_core.settings import checks, values
from mtkf_core.settings.sections import (
    ANCHOR_KINDS,
    ORDERS,
    FieldSettings,
    Floats,
    Key,
    MotionSettings,
    SensorSettings,
    define,
)
from mtkf_core.settings.values import (
    EXTENT,
    FLAG,
    FLOATS,
    FRAME,
    NAME,
    TEXT,
    choice,
    integer,
    number,
    positive,
)

FILTERS = ("auto", "mtg", "student_t", "kalman")
DEFAULT_SENSOR = "default"
MAX_SENSORS = 64
MAX_STATES = 100
_LABEL_EXTENT = Key("floats", None, "target_extent for the targets of this label.", False)


class SettingsError(ValueError):
    """A setting is unknown or unusable. The text names it."""


@dataclass(frozen=True)
class Settings:
    """Validated settings. Build them with `from_dict`, and change them with `updated`."""

    filter: str = define("auto", choice(*FILTERS), "The filter: auto, mtg, student_t or kalman.")
    dimensions: int | None = define(
        None,
        integer(1, 3),
        "1, 2 or 3; further axes are dropped after the transform. Default: as measured.",
    )
    world_frame: str | None = define(
        None, FRAME, "The frame of the estimate. Default: the first measurement's."
    )
    target_frame: str = define("target", FRAME, "The target's name in odometry and tf.", live=True)
    initial_state: Floats | None = define(
        None,
        FLOATS,
        "The state at the first stamp: positions, velocities, accelerations. Default: from the "
        "first measurement.",
    )
    initial_covariance: Floats | None = define(
        None,
        FLOATS,
        "The covariance of initial_state; without one, of what the first measurement does not "
        "show. Default: wide.",
    )
    forgetting_factor: float = define(
        0.98,
        positive(1.0),
        "The share of what is known of the noise that each sample keeps. 1: never forget.",
        live=True,
    )
    max_iterations: int = define(
        20,
        integer(1, 1000),
        "For mtg and student_t: the most variational iterations for one sample.",
        live=True,
    )
    tolerance: float = define(
        1e-6,
        number(0.0, 1.0),
        "Their iteration stops when the noise estimate changes by less than this share.",
        live=True,
    )
    relaxation: float = define(
        1.0,
        positive(1.99),
        "The share of each of their iterations' change that is taken.",
        live=True,
    )
    outlier_gate: float = define(
        100.0,
        number(),
        "For mtg and student_t: a sample this many times as surprising as usual is an outlier, "
        "and three in a row restart the track. 0: no gate.",
        live=True,
    )
    track_timeout: float = define(
        values.Unset(10.0),
        positive(math.inf),
        "Seconds without data until a track ends. Default: 10, or 2 for one of many targets that "
        "is missed in view; for auto, at least three periods of a slow sensor.",
        live=True,
    )
    history_length: float = define(
        1.0, number(0.0, 3600.0), "How many seconds late a measurement may arrive.", live=True
    )
    frequency: float = define(
        0.0,
        number(0.0, 10_000.0),
        "The rate in Hz at which the node predicts and publishes. 0: once per measurement.",
        live=True,
    )
    publish_tf: bool = define(False, FLAG, "Broadcast target_frame on /tf.", live=True)
    transform_timeout: float = define(
        0.5, number(0.0, 60.0), "Seconds that a measurement waits for its transform.", live=True
    )
    motion: MotionSettings = MotionSettings()
    sensors: Mapping[str, SensorSettings] = field(
        default_factory=lambda: {DEFAULT_SENSOR: SensorSettings()}
    )
    publish_orientation: bool = define(
        False,
        FLAG,
        "Give the smoothed orientation to tf, odometry and replay's tables too, not only ~/pose.",
    )
    jump_time: float = define(
        0.5,
        number(0.0, 3600.0),
        "For auto: the seconds that a jump must last before the track follows it.",
        live=True,
    )
    target_height: float | None = define(
        None, number(-values.LARGEST), "For ranges and rssi: the target's z, if it is fixed."
    )
    target_side: Floats | None = define(
        None,
        FLOATS,
        "For ranges from anchors in one plane or line: any point on the target's side of them. "
        "Default: below anchors that are higher than 2 m, else towards +z or +y.",
    )
    targets: str = define(
        "one",
        choice("one", "by_id", "many"),
        "one; by_id for a track for each id; or many, which needs no ids. The last two need auto.",
    )
    target_extent: Floats | None = define(
        None,
        EXTENT,
        "A target's width and height; a single number is the width. Default: a point.",
    )
    target_extents: Mapping[str, Floats] = field(default_factory=dict)  # the same, by label
    ground_height: float | None = define(
        None, number(-values.LARGEST), "For boxes: the world's z on which the targets stand."
    )
    selected_target: str | None = define(
        None,
        NAME,
        "With many targets: the id of the one that is published as a single target, or nearest.",
        live=True,
    )
    coast_time: float | None = define(
        None,
        number(0.0, math.inf),
        "Seconds unseen until pose, odometry and tf stop. Default: until the track ends.",
        live=True,
    )
    prediction_horizon: float = define(
        0.0, number(0.0, 60.0), "Seconds of predicted path to publish. 0: none.", live=True
    )
    state_file: str | None = define(
        None, TEXT, "A settings file that keeps what the node has learned from one run to the next."
    )
    use_lifecycle_manager: bool = define(
        False, FLAG, "The node waits to be configured and activated."
    )

    @classmethod
    def from_dict(cls, given: Mapping[str, Any] | None = None) -> Settings:
        """Validate nested or dotted keys. None stands for a key's default."""
        top: dict[str, Any] = {}
        motion: dict[str, Any] = {}
        sensors: dict[str, dict[str, Any]] = {}
        mappings: dict[str, dict[str, Any]] = {}
        for name, value in flatten(given or {}).items():
            path = name.split(".")
            if path[0] == "sensors" and len(path) > 1:
                section = sensors.setdefault(path[1], {})
                if not path[1].strip():
                    raise SettingsError(f"{name}: a sensor needs a name")
                if len(sensors) > MAX_SENSORS:
                    raise SettingsError(f"sensors: at most {MAX_SENSORS} are allowed")
                mapping = mappings.setdefault(path[1], {})
                if len(path) > 3 and path[2] == "fields":
                    _store(mapping, FieldSettings, name, ".".join(path[3:]), value)
                elif not (_is_group(name) and _is_blank(value)):
                    _store(section, SensorSettings, name, ".".join(path[2:]), value)
            elif path[0] == "target_extents" and len(path) > 1:
                with _about(name):
                    if value is not None and (extent := EXTENT.parse(value)):
                        top.setdefault("target_extents", {})[name.partition(".")[2]] = extent
            elif path[0] == "motion" and len(path) > 1:
                _store(motion, MotionSettings, name, ".".join(path[1:]), value)
            elif not (_is_group(name) and _is_blank(value)):
                _store(top, cls, name, name, value)
        if sensors:
            top["sensors"] = {
                name: SensorSettings(**keys, fields=FieldSettings(**mappings[name]))
                for name, keys in sensors.items()
            }
        return cls(motion=MotionSettings(**motion), **top)

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, dotted, as plain Python values."""
        sections: dict[str, Any] = {"": self, "motion.": self.motion}
        for name, sensor in self.sensors.items():
            sections |= {f"sensors.{name}.": sensor, f"sensors.{name}.fields.": sensor.fields}
        found = {
            prefix + name: list(value) if isinstance(value, tuple) else value
            for prefix, section in sections.items()
            for name in _keys_of(section)
            if values.is_set(value := getattr(section, name))
        }
        extents = self.target_extents.items()
        return found | {f"target_extents.{label}": list(extent) for label, extent in extents}

    def updated(self, changes: Mapping[str, Any]) -> Settings:
        """These settings with some keys changed. Naming a sensor replaces an unused default one."""
        current, changed = self.to_dict(), flatten(changes)
        if self.sensors == Settings().sensors:
            current = {
                key: value for key, value in current.items() if not key.startswith("sensors.")
            }
        return Settings.from_dict({**current, **changed})

    def describe(self, key: str) -> str:
        """The help text of a dotted key."""
        return keys(self.sensors, self.target_extents)[key].help

    def sizes(self) -> list[int]:
        """The lengths of z that these settings allow."""
        if self.motion.model == "custom":
            size = len(self.custom_matrices()[2])
            if self.dimensions not in (None, size):
                raise SettingsError(
                    f"dimensions is {self.dimensions}, but motion.H has {size} rows"
                )
            candidates = [size]
        else:
            size = self.dimensions or self._size_by_sensors()
            candidates = [size] if size else [2, 3, 1]
        errors = [self._misfit(size) for size in candidates]
        if all(errors):
            # Without `dimensions`, the complaint about a value says more than one about a length.
            raise SettingsError(min(errors, key=lambda text: " needs " in text))
        return sorted(size for size, error in zip(candidates, errors, strict=True) if not error)

    def custom_matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F, Q and H of the custom model."""
        F, Q, H = self.motion.F, self.motion.Q, self.motion.H
        if F is None or Q is None or H is None:
            raise SettingsError(
                "motion.model is custom, which needs motion.F, motion.Q and motion.H"
            )
        n = math.isqrt(len(F)) if math.isqrt(len(F)) ** 2 == len(F) else len(F)
        if self.initial_state and len(F) in (1, len(self.initial_state)):
            n = len(self.initial_state)
        if n > MAX_STATES:
            raise SettingsError(
                f"motion.F describes {n} states, and at most {MAX_STATES} are allowed"
            )
        with _about("motion.F"):
            transition = values.square(F, n)
        with _about("motion.Q"):
            noise = values.covariance(Q, n, definite=False)
        if (len(H) % n and len(H) > 1) or not any(H) or len(H) > n * MAX_STATES:
            raise SettingsError(
                f"motion.H needs 1 to {MAX_STATES} rows of {n} values, not all zero"
            )
        return transition, noise, np.reshape(H, (-1, n)) if len(H) > 1 else H[0] * np.eye(n)

    def __post_init__(self) -> None:
        model = self.motion.model
        for name in ("F", "Q", "H"):
            if model != "custom" and getattr(self.motion, name):
                raise SettingsError(f"motion.{name} is given, so motion.model must be custom")
        for name, sensor in self.sensors.items():
            with _about(f"sensors.{name}"):
                checks.sensor(sensor, self.filter, model, self.targets)
        if self.targets != "one" and self.filter != "auto":
            raise SettingsError(
                f"targets is {self.targets}, which needs filter auto: {self.filter} cannot share "
                "what it learns of a sensor between tracks"
            )
        if self.targets != "one" and self.initial_state:
            raise SettingsError(f"initial_state is one target's, but targets is {self.targets}")
        if self.target_side and not self.sizes()[0] <= len(self.target_side) <= 3:
            raise SettingsError("target_side needs a value for each of the dimensions")
        self.sizes()

    def _size_by_sensors(self) -> int:
        """A box or a range has no length to go by. The anchors' places give the dimensions."""
        if any(sensor.measures == "box" for sensor in self.sensors.values()):
            return 3
        anchors = [sensor for sensor in self.sensors.values() if sensor.measures in ANCHOR_KINDS]
        sizes = [len(anchor.origin) for anchor in anchors if anchor.origin]
        return max(sizes, default=3) if anchors else 0

    def _misfit(self, m: int) -> str:
        """What is wrong with the vectors and matrices if z has m values, if anything."""
        model = self.motion.model
        n = m * ORDERS[model] if model in ORDERS else len(self.custom_matrices()[0])
        if self.initial_state and len(self.initial_state) != n:
            return (
                f"initial_state needs {n} values for {model} in {m} dimensions, "
                f"not {len(self.initial_state)}"
            )
        matrices = {"initial_covariance": (self.initial_covariance, n)}
        for name, sensor in self.sensors.items():
            for key in ("additive_covariance", "initial_noise_covariance"):
                matrices[f"sensors.{name}.{key}"] = (
                    getattr(sensor, key),
                    1 if sensor.measures in ANCHOR_KINDS else m,
                )
        for key, (given, size) in matrices.items():
            try:
                if given:
                    values.covariance(given, size)
            except ValueError as error:
                return f"{key} {error}"
        return ""


def keys(
    sensor_names: Iterable[str] = (DEFAULT_SENSOR,), labels: Iterable[str] = ()
) -> dict[str, Key]:
    """Every dotted key for these sensors, and for the extents of these labels."""
    sections: dict[str, type] = {"": Settings, "motion.": MotionSettings}
    for name in sensor_names:
        sections |= {f"sensors.{name}.": SensorSettings, f"sensors.{name}.fields.": FieldSettings}
    return {
        prefix + name: metadata["key"]
        for prefix, section in sections.items()
        for name, metadata in _keys_of(section).items()
    } | {f"target_extents.{label}": _LABEL_EXTENT for label in labels}


def _keys_of(section: Any) -> dict[str, Mapping[str, Any]]:
    return {item.name: item.metadata for item in fields(section) if item.metadata}


@contextmanager
def _about(key: str) -> Iterator[None]:
    """Turn a ValueError into a SettingsError whose text begins with `key`."""
    try:
        yield
    except ValueError as error:
        raise SettingsError(f"{key}{'' if str(error)[0] == '.' else ' '}{error}") from None


def _store(parsed: dict[str, Any], section: type, key: str, name: str, value: Any) -> None:
    known = _keys_of(section)
    if name not in known:
        raise SettingsError(_unknown(key))
    if value is not None:
        with _about(key):
            value = known[name]["parse"](value)
    if value is not None:
        parsed[name] = value


def _is_group(key: str) -> bool:
    """Whether a dotted key holds further keys."""
    path = key.split(".")
    return key in ("motion", "target_extents") or (
        path[0] == "sensors" and path[2:] in ([], ["fields"])
    )


def _is_blank(value: Any) -> bool:
    """A ROS parameter cannot be null, so empty text stands for an empty group too."""
    return value is None or (isinstance(value, str) and not value)


def _unknown(key: str) -> str:
    path = key.split(".")
    if _is_group(key):
        examples = {
            "motion": "motion.model",
            "fields": f"{key}.position",
            "target_extents": f"{key}.car",
        }
        example = examples.get(path[-1], "sensors.camera.topic")
        return f"{key} holds further keys, such as {example}, and takes no value itself"
    # Some names stand both under a sensor and under its fields: the likelier place comes last.
    sensor = path[1] if len(path) > 2 and path[0] == "sensors" else "NAME"
    in_fields = len(path) > 1 and path[-2].startswith("field")
    ranked = sorted(keys([sensor]), key=lambda name: (".fields." in name) == in_fields)
    known = {name.split(".")[-1]: name for name in ranked}
    near = values.nearest(path[-1], known)
    return f"{key} is not a setting" + (f" (did you mean {known[near]!r}?)" if near else "")


def flatten(given: Any, prefix: str = "") -> dict[str, Any]:
    """Nested keys as dotted ones. An empty group stays, as None."""
    if not isinstance(given, Mapping):
        raise SettingsError(
            f"settings must be a mapping of keys to values, not {reprlib.repr(given)}"
        )
    flat: dict[str, Any] = {}
    for name, value in given.items():
        key = f"{prefix}{name}"
        if not isinstance(value, Mapping):
            flat[key] = value
        elif key.count(".") > 1 and not _is_group(key):
            raise SettingsError(f"{key} must be a value, not a mapping")
        else:
            flat.update(flatten(value, f"{key}.") or {key: None})
    return flat
