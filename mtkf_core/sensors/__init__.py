"""One measurement model for each kind of sensor, behind the interface of `base`."""

from mtkf_core.sensors.base import (
    Block,
    Linearization,
    MeasurementModel,
    Sighting,
    Start,
    TrackState,
)
from mtkf_core.sensors.bearing import Bearing
from mtkf_core.sensors.box import Box
from mtkf_core.sensors.doppler import Doppler
from mtkf_core.sensors.geometry import Corrections, SensorState
from mtkf_core.sensors.linear import Custom
from mtkf_core.sensors.position import Position
from mtkf_core.sensors.ranges import Range, SignalStrength
from mtkf_core.sensors.scan import Scan
from mtkf_core.sensors.velocity import Velocity

MODELS: dict[str, type[MeasurementModel]] = {
    "position": Position,
    "doppler": Doppler,
    "velocity": Velocity,
    "custom": Custom,
    "range": Range,
    "rssi": SignalStrength,
    "bearing": Bearing,
    "box": Box,
}

__all__ = [
    "MODELS",
    "Block",
    "Corrections",
    "Linearization",
    "MeasurementModel",
    "Scan",
    "SensorState",
    "Sighting",
    "Start",
    "TrackState",
]
