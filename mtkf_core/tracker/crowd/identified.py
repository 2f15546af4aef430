"""`targets: by_id`: a detection belongs to the track of its id."""

from __future__ import annotations

import numpy as np

from mtkf_core.engine import outputs
from mtkf_core.engine.crowd import jobs
from mtkf_core.measurement import Status
from mtkf_core.tracker.crowd.desk import NOBODY, Desk
from mtkf_core.tracker.crowd.table import Batch, Life, Table


def timeout(desk: Desk, table: Table) -> float:
    return desk.timeout(table)


def living(desk: Desk, table: Table, t: float) -> np.ndarray:
    return t - table.facts["heard"] <= desk.timeout(table)


def shown(table: Table, t: float) -> np.ndarray:
    return table.facts["confirmed"] <= t


def assign(desk: Desk, table: Table, batch: Batch, located: np.ndarray) -> tuple[np.ndarray, int]:
    """Each detection's track, and how to fuse it. Refusals go into the statuses of `located`."""
    status, tracks = located[:, outputs.STATUS], np.full(len(located), NOBODY)
    places = {life.name: i for i, life in enumerate(table.lives)}
    claims: dict[str | None, list[int]] = {}
    for i in (status == outputs.FUSED).nonzero()[0].tolist():
        claims.setdefault(batch.ids[i], []).append(i)
    status[claims.pop(None, [])] = outputs.CODES[Status.NO_ID]
    new = []
    for name, rivals in claims.items():
        place, best = places.get(name, NOBODY), rivals[0]
        if len(rivals) > 1:
            best = _likeliest(desk, table, batch, rivals, place)
            status[[i for i in rivals if i != best]] = outputs.CODES[Status.REPEATED_ID]
        tracks[best] = place
        if place == NOBODY:
            new.append(best)
    desk.begin(table, batch, np.array(new, int), tracks)
    for i in new:
        if tracks[i] != NOBODY:
            table.lives[tracks[i]].name = batch.ids[i]
    return tracks, jobs.NAMED


def settle(desk: Desk, table: Table, batch: Batch, tracks: np.ndarray, rows: np.ndarray) -> None:
    """A track is confirmed as it starts. One that starts again is another, of the same name."""
    for place in tracks[rows[:, outputs.STATUS] == outputs.STARTED].tolist():
        facts, life = table.facts[place], table.lives[place]
        if facts["confirmed"] < np.inf:
            table.lives[place] = Life(next(desk.numbers), life.name)
        facts["born"] = facts["confirmed"] = batch.t


def _likeliest(desk: Desk, table: Table, batch: Batch, rivals: list[int], place: int) -> int:
    """The nearest to the track, or without one the highest in score."""
    nis = desk.do(jobs.WEIGH, table, batch.rows[rivals], place)[:, outputs.NIS]
    order = np.lexsort((-np.nan_to_num(batch.scores[rivals]), np.nan_to_num(nis, nan=np.inf)))
    return rivals[order[0]]
