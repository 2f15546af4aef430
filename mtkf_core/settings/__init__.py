"""The one definition of every setting, for the node, the command line and Python alike."""

from mtkf_core.settings.sections import (
    ANCHOR_KINDS,
    DIRECTION_TERMS,
    MEASURES,
    ORDERS,
    FieldSettings,
    Key,
    MotionSettings,
    SensorSettings,
)
from mtkf_core.settings.whole import (
    DEFAULT_SENSOR,
    FILTERS,
    MAX_SENSORS,
    MAX_STATES,
    Settings,
    SettingsError,
    flatten,
    keys,
)

__all__ = [
    "ANCHOR_KINDS",
    "DEFAULT_SENSOR",
    "DIRECTION_TERMS",
    "FILTERS",
    "FieldSettings",
    "Key",
    "MAX_SENSORS",
    "MAX_STATES",
    "MEASURES",
    "MotionSettings",
    "ORDERS",
    "SensorSettings",
    "Settings",
    "SettingsError",
    "flatten",
    "keys",
]
