"""Warnings about settings that are valid, but probably not what the user wants."""

from __future__ import annotations

import logging

import numpy as np

from mtkf_core.engine.setup import DEFAULT_ADDITIVE_VARIANCE, MAP_DISTANCE
from mtkf_core.estimate import Estimate
from mtkf_core.models import Model
from mtkf_core.settings import Settings

logger = logging.getLogger("mtkf")


def on_model(model: Model) -> None:
    if model.order == 0 and not model.observable:
        logger.warning(
            "motion.F and motion.H are unobservable: the measurements do not reveal every state, "
            "so part of the covariance may grow without bound"
        )


def on_sensor(settings: Settings, first: Estimate) -> None:
    """Judge a sensor's settings by one of its first measurements."""
    if settings.filter == "auto":
        return
    sensor, key = settings.sensors[first.sensor], f"sensors.{first.sensor}"
    distance = np.linalg.norm(first.measurement / first.gain)
    multiplicative = sensor.gain_variance or (
        sensor.gain_variance is None and settings.filter != "kalman"
    )
    if distance > MAP_DISTANCE and multiplicative:
        logger.warning(
            f"{first.sensor}: the target is {distance:.3g} from the sensor's origin, and "
            f"{settings.filter} takes the error to grow with that. If these are map coordinates, "
            f"set {key}.gain_variance to 0, or filter to auto"
        )
    default = DEFAULT_ADDITIVE_VARIANCE * np.eye(len(first.measurement))
    assumed = sensor.additive_covariance is None and np.allclose(
        first.additive_covariance, default, atol=1e-15
    )
    if assumed and settings.filter == "kalman":
        logger.info(
            f"{first.sensor}: neither {key}.additive_covariance nor its messages give the additive "
            f"noise, so kalman assumes a variance of {DEFAULT_ADDITIVE_VARIANCE:g}"
        )
