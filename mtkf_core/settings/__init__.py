"""The one definition of every setting, for the node, the command line and Python alike."""

from mtkf_core.settings.sections import ORDERS, Key, MotionSettings, SensorSettings
from mtkf_core.settings.whole import (
    DEFAULT_SENSOR,
    DIRECTION_TERMS,
    FILTERS,
    MAX_SENSORS,
    MAX_STATES,
    Settings,
    SettingsError,
    keys,
)

__all__ = [
    "DEFAULT_SENSOR",
    "DIRECTION_TERMS",
    "FILTERS",
    "Key",
    "MAX_SENSORS",
    "MAX_STATES",
    "MotionSettings",
    "ORDERS",
    "SensorSettings",
    "Settings",
    "SettingsError",
    "keys",
]
