"""The one definition of every setting, for the node, the command line and Python alike."""

from mtkf_core.settings.sections import (
    MEASURES,
    ORDERS,
    FieldSettings,
    Key,
    MotionSettings,
    SensorSettings,
)
from mtkf_core.settings.whole import (
    DEFAULT_SENSOR,
    DIRECTION_TERMS,
    FILTERS,
    MAX_SENSORS,
    MAX_STATES,
    Settings,
    SettingsError,
    flatten,
    keys,
)

__all__ = [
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
