"""`targets: many`: a frame is assigned as a whole, and evidence confirms and ends each track."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mtkf_core.algebra import TINY, Matrix, Vector
from mtkf_core.engine import inputs, outputs
from mtkf_core.engine.auto import opening, step, surprise
from mtkf_core.engine.crowd import jobs
from mtkf_core.measurement import Status
from mtkf_core.tracker.crowd import scene as scenes
from mtkf_core.tracker.crowd.desk import NOBODY, Desk
from mtkf_core.tracker.crowd.table import Batch, Life, Table

DEGREES = 6.0
GATE = 100.0
CANDIDATES = 6
NEW = 1.0
BIRTH = -0.5
CONFIRM = 1.5
DROP = -4.0
MOST_HIT = 0.3
MOST_SCORE = 4.0
MOST_ODDS = 50.0
MISS = 1.5
FADE = 100.0
LOST = 2.0
YOUNG = 3.0
STALE = 1.5
AGEING = 3.0
HEIR = 4.0


def timeout(desk: Desk, table: Table) -> float:
    """For how many seconds a confirmed track is kept without a detection."""
    if not desk.setup.patient:
        return desk.setup.timeout
    slowest = step.PERIODS * max(view.period for view in table.views)
    return min(max(LOST, slowest), desk.timeout(table))


def living(desk: Desk, table: Table, t: float) -> np.ndarray:
    facts = table.facts
    silence = t - facts["used"]
    hopeful = (facts["odds"] > DROP) & (silence <= desk.timeout(table))
    return np.where(facts["confirmed"] < np.inf, silence <= timeout(desk, table), hopeful)


def shown(table: Table, t: float) -> np.ndarray:
    facts = table.facts
    return (facts["confirmed"] <= t) & (facts["odds"] > 0.0)


def assign(
    desk: Desk, table: Table, batch: Batch, located: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each detection's track, and how to fuse it."""
    m, view = desk.setup.m, table.views[batch.sensor]
    scene, tracks = view.scene or scenes.empty(m), np.full(len(located), NOBODY)
    usable = (located[:, outputs.STATUS] == outputs.FUSED).nonzero()[0]
    evidence = np.full(len(located), BIRTH)
    places, found, gains = usable[:0], usable[:0], evidence[:0]
    if len(usable):
        sensor = desk.sensor(table, batch.sensor)
        fixes = located[usable, jobs.FIX : jobs.FIX + m]
        if sensor.count < opening.GUESSING and _guess(desk, table, batch, scene, usable, fixes):
            located = desk.do(jobs.LOCATE, table, batch.rows)
            sensor = desk.sensor(table, batch.sensor)
        z = batch.rows[usable, inputs.Z : inputs.Z + m] / sensor.mean_gain
        scene = scenes.with_detections(scene, batch.t, z, fixes)
        doubt = 1.0 + surprise.GUESSED / (sensor.count + 1.0)
        places, found = _candidates(desk, table, batch, usable, located[usable], GATE * doubt)
        nis, peak = desk.weigh(table, batch.rows[found], places)
        ratio = _log_density(nis, peak, m) - scenes.log_clutter(scene, sensor.on_map)
        gains = ratio + _standing(table, batch.t)[places]
        chosen = _best_pairs(places, found, gains)
        tracks[found[chosen]] = places[chosen]
        evidence[found[chosen]] = np.minimum(ratio[chosen], MOST_HIT)
    strays = usable[tracks[usable] == NOBODY]
    table.views[batch.sensor] = view._replace(scene=scenes.with_strays(scene, len(strays)))
    desk.begin(table, batch, strays, tracks)
    _weigh_evidence(table, batch, tracks, evidence + _log_odds(batch.scores), scene.count > 1)
    _inherit(table, batch.t, tracks, places, found, gains)
    confirmed = table.facts["confirmed"][tracks[tracks != NOBODY]] < np.inf
    return tracks, np.where(confirmed, jobs.CONFIRMED, jobs.TENTATIVE)


def settle(desk: Desk, table: Table, batch: Batch, tracks: np.ndarray, rows: np.ndarray) -> None:
    """The statuses say what became of the track, as it is published."""
    status, confirmed = rows[:, outputs.STATUS], np.append(table.facts["confirmed"], 0.0)[tracks]
    used = status <= outputs.STARTED
    status[used & (confirmed == batch.t)] = outputs.STARTED
    status[used & (confirmed > batch.t)] = outputs.CODES[Status.UNCONFIRMED]
    if any(batch.lives):
        _recall_names(table, batch, tracks)


def _inherit(
    table: Table, t: float, tracks: np.ndarray, places: np.ndarray, found: np.ndarray, gains: Vector
) -> None:
    """A track that is confirmed close to a lost one is the same target, which has swerved."""
    facts = table.facts
    new = facts["confirmed"] == t
    if not new.any():
        return
    lost = facts["confirmed"] < t
    lost[tracks[tracks != NOBODY]] = False
    heirs = np.append(new, False)[tracks[found]]
    for pair in _best_pairs(places, found, (gains + HEIR) * (lost[places] & heirs)):
        old, heir = places[pair], tracks[found[pair]]
        table.lives[heir] = Life(table.lives[heir].number, table.lives[old].name)
        for key in ("born", "confirmed"):
            facts[key][heir] = facts[key][old]
        facts["confirmed"][old], facts["odds"][old] = np.inf, -np.inf


def _recall_names(table: Table, batch: Batch, tracks: np.ndarray) -> None:
    """After a rewind, a nameless track is called as the one that its detection went to before."""
    taken = {life.name for life in table.lives}
    numbers = {life.number for life in table.lives}
    for place, former in zip(tracks.tolist(), batch.lives, strict=True):
        life = table.lives[place] if place != NOBODY else None
        if life and former and life.name is None:
            if former.name not in taken or former.name is None and former.number not in numbers:
                life.number, life.name = former.number, former.name
                taken.add(life.name), numbers.add(life.number)


def _guess(
    desk: Desk, table: Table, batch: Batch, scene: scenes.Scene, usable: np.ndarray, fixes: Matrix
) -> bool:
    """Until confirmed tracks teach it, the noise is guessed from how far detections step."""
    found = scenes.usual_step(scene, fixes)
    if found is None:
        return False
    row = np.append(batch.rows[usable[found[0]]], found[1])[None]
    out = desk.do(jobs.GUESS, table, row, detail=batch.t - scene.time)
    if out[0, outputs.STATUS] != outputs.STARTED:
        return False
    table.keep((table.facts["confirmed"] < np.inf) | (table.facts["viewer"] != batch.sensor))
    return True


def _candidates(
    desk: Desk, table: Table, batch: Batch, usable: np.ndarray, located: np.ndarray, gate: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a track and a detection that a cheap bound on the NIS does not rule out."""
    m, now = desk.setup.m, desk.ask(jobs.EXPECT, table, np.arange(len(table.lives)), batch.t, batch.sensor)
    places, widths = now[:, jobs.FIX : jobs.FIX + m], now[:, jobs.ALONG, None]
    fixes = located[:, jobs.FIX : jobs.FIX + m]
    rays = fixes - batch.rows[usable, inputs.POSITION : inputs.POSITION + m] if m <= 3 else fixes
    rays = rays / np.sqrt((rays * rays).sum(axis=1, keepdims=True) + TINY)
    along = (places.dot(rays.T) - (fixes * rays).sum(axis=1)) ** 2
    across = cdist(places, fixes, "sqeuclidean") - along
    nis = along / (widths + located[:, jobs.ALONG]) + across / (widths + located[:, jobs.ACROSS])
    if any(batch.labels):
        codes: dict[str | None, int] = {None: 0}
        own, given = (
            np.array([codes.setdefault(label, len(codes)) for label in labels], int)
            for labels in (table.labels, batch.labels)
        )
        own, given = own[:, None], given[usable]
        nis[(own != given) & (own * given > 0)] = np.inf
    near = nis < gate
    if len(nis) > CANDIDATES and near.sum(axis=0).max() > CANDIDATES:
        near &= nis <= np.partition(nis, CANDIDATES - 1, axis=0)[CANDIDATES - 1]
    tracks, found = near.nonzero()
    return tracks, usable[found]


def _log_density(nis: Vector, peak: Vector, m: int) -> Vector:
    """Student's t, from the NIS and the Gaussian's log density at its peak."""
    half = 0.5 * DEGREES
    scale = math.lgamma(half + 0.5 * m) - math.lgamma(half) - 0.5 * m * math.log(half)
    return peak + scale - (half + 0.5 * m) * np.log1p(nis / DEGREES)


def _standing(table: Table, t: float) -> Vector:
    """The log odds that a track is detected now, against those of a stray."""
    facts = table.facts
    return NEW - YOUNG * (facts["confirmed"] > t) - facts["missed"] * (STALE + AGEING * (t - facts["used"]))


def _best_pairs(tracks: np.ndarray, found: np.ndarray, gains: Vector) -> np.ndarray:
    """The pairs with the greatest sum of gains that share no track and no detection."""
    worth = (gains > 0.0).nonzero()[0]
    if not len(worth):
        return worth
    tracks, found = tracks[worth], found[worth]
    shape = tracks.max() + 1, found.max() + 1
    matrix, pairs = np.zeros(shape), np.full(shape, -1)
    matrix[tracks, found], pairs[tracks, found] = gains[worth], worth
    chosen = pairs[linear_sum_assignment(matrix, maximize=True)]
    return chosen[chosen >= 0]


def _log_odds(scores: Vector) -> Vector:
    """What the detector's scores say: nothing, where there are none."""
    least = 1.0 / (1.0 + math.exp(MOST_SCORE))
    scores = np.where(scores == scores, scores, 0.5).clip(least, 1.0 - least)
    return np.log(scores / (1.0 - scores))


def _weigh_evidence(
    table: Table, batch: Batch, tracks: np.ndarray, evidence: Vector, ready: bool
) -> None:
    facts, t, taken = table.facts, batch.t, tracks != NOBODY
    odds, confirmed, hit = facts["odds"], facts["confirmed"], tracks[taken]
    interval = t - table.views[batch.sensor].time
    if interval > 0.0:
        missed = facts["viewer"] == batch.sensor
        missed[hit] = False
        odds[missed] -= np.where(confirmed[missed] < np.inf, FADE * interval, MISS)
    before = np.where(confirmed[hit] < np.inf, np.maximum(odds[hit], CONFIRM), odds[hit])
    odds[hit] = np.minimum(before + evidence[taken], MOST_ODDS)
    if ready:
        confirmed[(odds >= CONFIRM) & (confirmed == np.inf)] = t
