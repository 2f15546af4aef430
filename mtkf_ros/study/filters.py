"""Each filter of the study as a function from `Draws` to a `Result`.

All are told the initial state, which holds at the first measurement, and the mean gain. All but
`auto` are told Q. Of the noise:

- `auto` is told nothing. It has its defaults, with `gain_uncertainty: 0`.
- `mtg` is told R, and learns σ from 1, with ρ = 0.8 and L = 20.
- `student_t` learns it all from 3I, with ρ = 0.8, L = 20, ν = 3 and u₀ − m − 1 = 3.
- The oracle scales the true σ and R by each run's prediction. It is a yardstick, not a bound.
- OKF scales them by E[xxᵀ] before any data. The nominal KF assumes 3I.
- VBAKF learns it from 3I, with τ = 3, ρ = 1 − e⁻⁴ and L = 10.
- RSTKF 1 rescales 3I for each sample, with ω = ν = τ = 5 and L = 10. RSTKF 2 has 3I and ν = 5.
- VBPF is told R, and learns σ from 1, with 200 particles, ρ = 0.8 and L = 3. Its NEES is infinite
  because its weight now and then falls on too few particles.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mtkf_core import Settings, Tracker
from mtkf_core.baselines import Result, kalman, particle, variational
from mtkf_core.settings import DEFAULT_SENSOR, SensorSettings
from mtkf_ros.study.draws import Draws

Filter = Callable[..., Result]  # of the draws, and of options by keyword

_SENSOR_KEYS = {field.name for field in dataclasses.fields(SensorSettings)}


def tracked(draws: Draws, told_mean_gains: bool = False, **options: Any) -> Result:
    """Put each run through a Tracker. `options` change the paper's settings; None unsets one."""
    settings = Settings.from_dict(draws.settings).updated(
        {
            f"sensors.{DEFAULT_SENSOR}.{key}" if key in _SENSOR_KEYS else key: value
            for key, value in options.items()
        }
    )
    times = np.arange(draws.measurements.shape[1], dtype=float)
    mean_gains = draws.mean_gains if told_mean_gains else None
    tracks = [Tracker(settings).run(times, z, mean_gains=mean_gains) for z in draws.measurements]
    return Result(*(np.stack([getattr(t, name) for t in tracks]) for name in Result._fields))


mtg = partial(tracked, filter="mtg")
student_t = partial(tracked, filter="student_t")
plain_adaptive = partial(student_t, degrees_of_freedom=math.inf, forgetting_factor=0.98)


def auto(draws: Draws, **options: Any) -> Result:
    """`auto` with its defaults, told the mean gain and the initial state but neither Q nor R."""
    untold = dict.fromkeys(["motion.process_noise", "forgetting_factor", *_SENSOR_KEYS])
    told = {"filter": "auto", "mean_gain": draws.problem.mean_gain, "gain_uncertainty": 0.0}
    return tracked(draws, **{**untold, **told, **options})


def baseline(function: Callable[..., Result], **fixed: Any) -> Filter:
    """The filter for a function of a `Problem` and measurements."""
    return partial(_baseline, function, **fixed)


def _baseline(function: Callable[..., Result], draws: Draws, **options: Any) -> Result:
    return function(draws.problem, draws.measurements, **options)


def oracle(draws: Draws) -> Result:
    return kalman.oracle(
        draws.problem, draws.measurements, draws.gain_variances, draws.gain_per_axis
    )


def okf(draws: Draws, **options: Any) -> Result:
    return kalman.okf(draws.problem, draws.measurements, draws.gain_variances, **options)


def vbpf(draws: Draws, **options: Any) -> Result:
    seed = (*draws.seed, 1)  # apart from the streams that made the data
    return particle.vbpf(draws.problem, draws.measurements, seed, **options)


def vbakf_without_mean_gain(draws: Draws) -> Result:
    return variational.vbakf(dataclasses.replace(draws.problem, mean_gain=1.0), draws.measurements)


def raw(draws: Draws) -> Result:
    return Result(draws.measurements / draws.problem.mean_gain)
