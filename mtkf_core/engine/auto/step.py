"""One sample through `auto`, for one target."""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, Vector, kernel, put, store
from mtkf_core.engine import outputs, track
from mtkf_core.engine.auto import (
    calibration,
    fusion,
    learning,
    opening,
    sensing,
    state,
    surprise,
    writing,
)
from mtkf_core.engine.auto.fusion import Fit
from mtkf_core.engine.auto.state import Branch, Reading, Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup
from mtkf_core.filters import scoring

PERIODS = 3.0  # of the slowest sensor, that the default timeout allows for
PERIOD_RATE = 0.1  # how much one interval changes a sensor's period
LONGEST_INTERVAL = 4.0  # periods: a longer one is a gap, and counts as this
PERIOD_MEMORY = 0.999  # the share of the slowest period that one sample of a faster sensor keeps
PROVEN = 2  # samples, from which a track and a sensor's noise can give evidence on a calibration
LOST = -1  # in place of a status: the noise and q have led the track astray


@kernel
def timeout(setup: Setup, known: Vector) -> float:
    slowest = state.habits_at(known, 0).period
    return max(setup.timeout, PERIODS * slowest) if setup.patient else setup.timeout


@kernel
def describe(
    setup: Setup, known: Vector, followed: Vector, sensor: int, t: float, out: Vector
) -> None:
    """Write the prediction for `t`, if a track is running then, and what is known of a sensor."""
    visit = state.visit(setup, known, followed, sensor)
    leader = visit.leader
    if leader.head.support > 0 and t - leader.head.time <= timeout(setup, known):
        group = state.group(setup, known, leader.head.group)
        branch = fusion.predicted(setup, known, leader, group, t)
        if fusion.is_sound(branch):
            writing.write_state(setup, visit, group, branch, out)
    writing.write_sensor(setup, visit, visit.sensor.mean_gain, out)


@kernel
def place(setup: Setup, known: Vector, followed: Vector, sample: Sample, out: Vector) -> None:
    """Restart the track at a known position."""
    opening.begin_as_told(setup, state.visit(setup, known, followed, sample.sensor), sample)
    describe(setup, known, followed, sample.sensor, sample.t, out)


@kernel
def fuse(setup: Setup, known: Vector, followed: Vector, sample: Sample, out: Vector) -> int:
    """Take a valid sample, and return its status."""
    visit, t = state.visit(setup, known, followed, sample.sensor), sample.t
    target, trace, head = visit.target, visit.trail.trace, visit.leader.head
    interval = t - trace.time if trace.count > 0 else math.inf
    _note_period(setup, visit, interval)
    running = head.support > 0 and t - head.time <= timeout(setup, known)
    if sensing.lacks_depth(setup, visit, sample, running and target.anchored):
        describe(setup, known, followed, sample.sensor, t, out)
        return outputs.NO_DEPTH
    if visit.sensor.guess == math.inf:
        opening.assume(setup, visit, sample)
    reading = sensing.read(setup, visit, sample)
    trace.time, status = t, outputs.STARTED
    target.waits_since = target.waits_since if target.waits else t
    target.waits = not (running and target.anchored)

    given = setup.has_initial_state and head.support == 0
    if given:
        opening.begin_as_given(setup, visit, sample, reading)
    elif running and (target.anchored or not sample.locates):
        status = outputs.FUSED
    if status == outputs.FUSED and opening.rescales(setup, visit, sample, reading, interval):
        reading = sensing.read(setup, visit, sample)
        running = False
    elif given or status == outputs.FUSED:
        status, running = _follow(setup, visit, sample, reading, interval, out), True
    if status == LOST:
        opening.forget(setup, visit, sample, reading)
        status, running = outputs.STARTED, False
    if status == outputs.STARTED or not running:
        branch, fit, found = opening.start(setup, visit, sample, reading, running)
        if found:
            writing.write_state(setup, visit, visit.group, branch, out)
            writing.write_sample(setup, visit, sample, reading, fit, math.nan, out)
        else:
            describe(setup, known, followed, sample.sensor, t, out)
            status = outputs.WAITING

    if status != outputs.DEEP_FADE:
        put(visit.trail.earlier, visit.trail.fix)
        store(visit.trail.fix, 0, reading.fix)
        trace.count += 1
    put(visit.trail.pose, sample.pose)
    target.newest, target.viewer = t, sample.sensor
    writing.write_sensor(setup, visit, sensing.mean_gain(visit, sample), out)
    return outputs.STARTED if given else status


@kernel
def _follow(
    setup: Setup, visit: Visit, sample: Sample, reading: Reading, interval: float, out: Vector
) -> int:
    """Take a sample into a running track."""
    head, trace, t = visit.leader.head, visit.trail.trace, sample.t
    if head.process_noise.value == 0.0:
        scoring.guess(head.process_noise, visit.habits.process_noise)
    moved = calibration.note_viewpoint(setup, visit, sample, reading)
    branch = fusion.predicted(setup, visit.known, visit.leader, visit.group, t)
    fit = fusion.weigh(setup, visit, sample, reading, branch)
    if not 0.0 <= fit.nis < track.HUGE:
        return LOST

    status, wider, wider_fit = outputs.DEEP_FADE, branch, fit
    if not surprise.is_deep_fade(visit, sample, reading, fit):
        fits = surprise.fits(visit, fit)
        if not fits:
            if surprise.is_locked_out(setup, visit, t):
                if head.time < trace.strikes_start:  # and no other sensor has confirmed the track
                    return LOST
                surprise.give_in(setup, visit, sample, reading, fit)
                fit = fusion.weigh(setup, visit, sample, reading, branch)
            wider = surprise.swerved(setup, visit, reading, branch, fit, t)
            wider_fit = fusion.weigh(setup, visit, sample, reading, wider)
        status = surprise.judge(setup, visit, sample, reading, branch, wider_fit, not fits)

    weight = 0.0
    if status == outputs.FUSED:
        weight = fusion.weight(wider_fit)
        branch = _take(
            setup, visit, sample, reading, wider, wider_fit, fit, interval if moved else 0.0
        )
        fusion.save(visit.leader, visit.group, t, branch)
        if visit.target.anchored and not sample.locates:  # a velocity confirms no position
            head.support = max(head.support - 1, 1)
    elif status == surprise.JUMP:
        status, weight, branch = outputs.FUSED, 1.0, visit.leader.branch
    if not fusion.is_sound(branch):
        return LOST
    writing.write_state(setup, visit, visit.group, branch, out)
    writing.write_sample(setup, visit, sample, reading, fit, weight, out)
    if calibration.is_due(setup, visit.group):
        calibration.review(setup, visit.known, visit.group)
    return status


@kernel
def _take(
    setup: Setup,
    visit: Visit,
    sample: Sample,
    reading: Reading,
    branch: Branch,
    fit: Fit,
    plain: Fit,
    interval: float,
) -> Branch:
    """Update the track, and learn. `plain` is the fit before any swerve was allowed for.

    `interval` is the time since the sensor's last sample, or 0 if the viewpoint is the same.
    """
    head, sensor = visit.leader.head, visit.sensor
    if learning.is_lagging(visit, plain):
        branch = learning.caught_up(setup, visit, sample, branch, plain)
        plain = fit = fusion.weigh(setup, visit, sample, reading, branch)
    new, step = fusion.updated(branch, fit), reading.fix - visit.trail.fix[0 : len(reading.fix)]
    if step.dot(step) > TINY and sensor.guess < math.inf:  # a repeated fix is no news
        new = learning.revised(new, learning.learn(setup, visit, sample, branch, plain))
        proven = min(head.support, sensor.count) >= PROVEN and not visit.target.tentative
        if interval > 0.0 and proven and visit.target.lagging < learning.LAG_SUSPECT:
            calibration.gather(visit, sample, reading, plain, interval)
    return sensing.constrained(setup, visit, sample, reading, new)


@kernel
def _note_period(setup: Setup, visit: Visit, interval: float) -> None:
    """A first interval that is within the default timeout's reach is taken for a period."""
    sensor, habits = visit.sensor, visit.habits
    if 1e-9 < interval <= PERIODS * max(setup.timeout, sensor.period):
        period = sensor.period if sensor.period > 0.0 else interval
        sensor.period = period + PERIOD_RATE * (min(interval, LONGEST_INTERVAL * period) - period)
        habits.period = max(PERIOD_MEMORY * habits.period, sensor.period)
