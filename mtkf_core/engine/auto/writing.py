"""Fills the output row from `auto`'s state."""

from __future__ import annotations

import math

from mtkf_core.algebra import Vector, add_block, clip, conditioned, kernel, store, symmetric
from mtkf_core.engine import outputs
from mtkf_core.engine.auto import fusion, ranging, sensing
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Branch, Group, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import ANGLES, DIRECTION, MEAN, OFFSET, Setup

# Where a sensor is exact beside the target's agility, smoothing gains little, and errors that are
# not quite white turn that into a loss. There the state leans towards a larger q. In a crowd it
# does not: it would lean towards each neighbour's detection that it is given by mistake.
LEAN = 22.0  # in log q, for each squared share of q in the innovation
MOST_LEAN = 1.6
HEDGE = 0.3  # the covariance allows for a q this share higher, since q is itself an estimate
MISFIT_MEMORY = 200  # samples


@kernel
def write_state(setup: Setup, visit: Visit, group: Group, branch: Branch, out: Vector) -> None:
    """The target's state, and a covariance that allows for the doubt about the calibration."""
    P = branch.P + branch.J.dot(group.doubt).dot(branch.J.T)
    P = P + HEDGE * branch.dP if setup.learn_process_noise else P
    if visit.target.mirrored:
        add_block(P, 0, 0, ranging.mirror_doubt(setup, visit, branch.x))
    leans = setup.learn_process_noise and not visit.target.assigned
    agility = visit.leader.head.agility if leans else 0.0
    x = branch.x + min(LEAN * agility * agility, MOST_LEAN) * branch.dx
    outputs.write_state(setup, out, x, conditioned(symmetric(P)))


@kernel
def write_sample(
    setup: Setup,
    visit: Visit,
    sample: Sample,
    reading: Reading,
    fit: Fit,
    weight: float,
    out: Vector,
) -> None:
    """A weight of NaN stands for the sample that begins a track, which has no innovation."""
    first, e, sensor = math.isnan(weight), fit.sight.e, visit.sensor
    axes, y = sensing.along_world(setup, sample, fit.sight), reading.z / reading.gain
    outputs.write_turned(
        setup, out, sample, axes, y, weight * e if first else e, fit.noise.N, fit.noise.R
    )
    out[outputs.GAIN], out[outputs.CONVERGED] = reading.gain, 1.0
    if first:
        outputs.write_verdict(out, 1.0, math.nan, math.nan)
        return
    outputs.write_verdict(out, weight, fit.nis, fit.log_density)
    out[outputs.ITERATIONS] = 1.0
    if sensor.ranges:
        sensor.heard += 1
        miss = abs(sample.z[0] / sensor.mean_gain - fit.sight.y[0])
        sensor.misfit += (miss - sensor.misfit) / min(sensor.heard, MISFIT_MEMORY)


@kernel
def write_sensor(setup: Setup, visit: Visit, mean_gain: float, out: Vector) -> None:
    sensor, group, first = visit.sensor, visit.group, visit.first
    c, limit = group.constants[first : first + setup.terms], sensing.MOST_LOG_GAIN
    out[outputs.MEAN_GAIN] = mean_gain * math.exp(clip(c[MEAN], -limit, limit))
    if math.isnan(out[outputs.GAIN]):
        out[outputs.GAIN] = out[outputs.MEAN_GAIN]
    variance = 0.0 if sensor.on_map else group.covariance[first + MEAN, first + MEAN]
    out[outputs.GAIN_UNCERTAINTY] = math.sqrt(abs(variance))
    out[outputs.GAIN_VARIANCE] = sensor.gain.value
    out[outputs.BEARING_VARIANCE] = sensor.bearing.value
    out[outputs.PROCESS_NOISE] = fusion.process_noise(setup, visit.leader.head)
    out[outputs.RANGE_OFFSET], out[outputs.CALIBRATION] = c[OFFSET], group.verdict.account
    if setup.angles > 0:
        store(out, outputs.GAIN_DIRECTION, c[DIRECTION:ANGLES])
        store(out, outputs.MOUNT_ERROR + 3 - setup.angles, c[ANGLES : setup.terms])
