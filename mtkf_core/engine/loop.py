"""One row through a filter: what every filter does with stamps and faults."""

from __future__ import annotations

import math
from collections.abc import Callable

from mtkf_core.algebra import Vector, fill, kernel
from mtkf_core.engine import inputs, outputs, track
from mtkf_core.engine.inputs import Sample
from mtkf_core.engine.setup import Setup


@kernel
def advance(
    fuse: Callable[[Setup, Vector, Sample, Vector], int],
    place: Callable[[Setup, Vector, Sample, Vector], None],
    describe: Callable[[Setup, Vector, int, float, Vector], None],
    setup: Setup,
    state: Vector,
    row: Vector,
    out: Vector,
    vetted: bool,
) -> bool:
    """Fill `out` for `row`. False, with nothing done, if its stamp needs vetting first."""
    t, sensor, status = row[inputs.T], int(row[inputs.SENSOR]), int(row[inputs.FAULT])
    if status <= 0 and not inputs.is_valid(setup, row):
        status = outputs.INVALID
    if status <= 0 and not (vetted or 0.0 <= t - state[track.NEWEST] <= setup.longest_step):
        return False
    if status > 0 and not vetted and state[track.ALIVE] > 0.0 and t < state[track.TIME]:
        return False

    fill(out, math.nan)
    fill(out[outputs.ITERATIONS : outputs.STATE], 0.0)
    if status > 0:
        if state[track.ALIVE] > 0.0 and not state[track.TIME] <= t < inputs.LATEST:
            t = state[track.TIME]
        describe(setup, state, sensor, t, out)
    else:
        sample = inputs.read(setup, row)
        if status == inputs.PLACE:
            place(setup, state, sample, out)
            status = outputs.STARTED
        else:
            status = fuse(setup, state, sample, out)
            state[track.SEEN + sensor] = t
        if status <= outputs.STARTED:
            state[track.TIME], state[track.USED] = t, state[track.USED] + 1.0
            state[track.LAST_SENSOR], state[track.LAST_STATUS] = sensor, status
        state[track.SAMPLES] += 1.0
        state[track.NEWEST] = t
    row[inputs.NEWEST] = state[track.NEWEST]
    out[outputs.T], out[outputs.SENSOR], out[outputs.STATUS] = t, sensor, status
    out[outputs.MEASURES], out[outputs.TRACK_ID] = row[inputs.MEASURES], state[track.TRACK_ID]
    return True
