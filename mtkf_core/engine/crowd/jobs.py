"""What a MultiTracker asks of `auto`, a row at a time.

The state vector is a single tracker's, whose target is a spare, and then one `followed` for each
track. A job is an input row with three more values at its end.
"""

from __future__ import annotations

import math

from mtkf_core.algebra import TINY, Matrix, Vector, fill, kernel, matrix_at, put, zeros
from mtkf_core.engine import inputs, outputs
from mtkf_core.engine.auto import fusion, noise, opening, sensing, single, state, step
from mtkf_core.engine.auto.state import Visit
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup

JOB, TRACK, DETAIL = range(-3, 0)  # from the row's end
EXTRA = 3
LOCATE, GUESS, WEIGH, EXPECT, DESCRIBE, FUSE = range(6)
SPARE = -1  # in place of a track
NAMED, TENTATIVE, CONFIRMED = range(3)  # the detail of FUSE. That of GUESS is a step's seconds


@kernel
def work(setup: Setup, whole: Vector, row: Vector, out: Vector) -> None:
    known, table = single.split(setup, whole)
    end, size = len(row), state.followed_length(setup)
    job, start = int(row[end + JOB]), (int(row[end + TRACK]) - SPARE) * size
    followed, detail = table[start : start + size], float(row[end + DETAIL])
    t, sensor, status = float(row[inputs.T]), int(row[inputs.SENSOR]), int(row[inputs.FAULT])
    fill(out, math.nan)
    fill(out[outputs.ITERATIONS : outputs.STATE], 0.0)
    if job == DESCRIBE:
        step.describe(setup, known, followed, sensor, t, out)
    elif job == EXPECT:
        _expect(setup, state.visit(setup, known, followed, sensor), t, out)
    elif job == FUSE:
        target = state.target_at(followed, 0)
        target.assigned, target.tentative = detail != NAMED, detail == TENTATIVE
        status = step.fuse(setup, known, followed, inputs.read(setup, row), out)
    elif status == 0 and not inputs.is_valid(setup, row):
        status = outputs.INVALID
    elif status == 0:
        visit, sample = state.visit(setup, known, followed, sensor), inputs.read(setup, row)
        if job == GUESS:
            status = _guess(setup, visit, sample, row[end - EXTRA - setup.m : end - EXTRA], detail)
        elif job == WEIGH:
            _weigh(setup, visit, sample, out)
        else:
            status = _locate(setup, visit, sample, out)
    out[outputs.T], out[outputs.SENSOR], out[outputs.STATUS] = t, sensor, status
    if job >= DESCRIBE:
        out[outputs.MEASURES] = row[inputs.MEASURES]


@kernel
def _locate(setup: Setup, visit: Visit, sample: Sample, out: Vector) -> int:
    """Where a detection is in the world, and how surely."""
    if sensing.lacks_depth(setup, visit, sample, False):
        return outputs.NO_DEPTH
    if visit.sensor.guess == math.inf:
        opening.assume(setup, visit, sample)
    reading = sensing.read(setup, visit, sample)
    m, y = len(reading.z), reading.z / reading.gain
    white = noise.expected(visit, sample, reading, y, zeros(m, m))
    N = white.N / (reading.gain * reading.gain + TINY)
    _write_point(out, reading.fix, sample.axes.dot(N).dot(sample.axes.T) if m == setup.m else N)
    return outputs.FUSED


@kernel
def _expect(setup: Setup, visit: Visit, t: float, out: Vector) -> None:
    """Where a track is predicted, and how surely, if the calibration is as applied."""
    branch, H = fusion.predicted(setup, visit.known, visit.leader, visit.group, t), setup.model.H
    _write_point(out, H.dot(branch.x), H.dot(branch.P).dot(H.T))


@kernel
def _write_point(out: Vector, position: Vector, covariance: Matrix) -> None:
    m = len(position)
    put(out[outputs.STATE : outputs.STATE + m], position)
    put(matrix_at(out, outputs.STATE + m, m, m), covariance)


@kernel
def _guess(setup: Setup, visit: Visit, sample: Sample, before: Vector, interval: float) -> int:
    """Guess a new sensor's noise from one step between two fixes. STARTED if that was news."""
    put(visit.trail.fix, before)
    visit.trail.trace.count, visit.target.anchored = 1, True
    anew = opening.rescales(setup, visit, sample, sensing.read(setup, visit, sample), interval)
    return outputs.STARTED if anew else outputs.FUSED


@kernel
def _weigh(setup: Setup, visit: Visit, sample: Sample, out: Vector) -> None:
    """A detection's NIS for a track."""
    if visit.leader.head.support > 0:
        branch = fusion.predicted(setup, visit.known, visit.leader, visit.group, sample.t)
        reading = sensing.read(setup, visit, sample)
        out[outputs.NIS] = fusion.weigh(setup, visit, sample, reading, branch).nis
