"""`targets: many`: a frame is assigned as a whole, and evidence confirms and ends each track."""

from __future__ import annotations

import math

import numpy as np

from mtkf_core.algebra import Matrix, Vector
from mtkf_core.engine import inputs, outputs
from mtkf_core.engine.auto import opening, step
from mtkf_core.engine.crowd import jobs
from mtkf_core.measurement import Status
from mtkf_core.tracker.crowd import pairing
from mtkf_core.tracker.crowd import scene as scenes
from mtkf_core.tracker.crowd.desk import NOBODY, Desk
from mtkf_core.tracker.crowd.pairing import Pairs, Points
from mtkf_core.tracker.crowd.table import Batch, Table

# By how many nats a track must fit a detection better than clutter does, to claim it.
YOUNG = 2.0  # if it is tentative, and so most often clutter itself
STALE = 2.0  # if it was missed, since targets leave the view
AGEING = 0.75  # and more for each second since
JUNIOR = 0.5  # what a tentative track's claim counts for, against a confirmed one's

# The log odds that a tentative track is a target, in nats.
BIRTH = -0.5
MOST_HIT = 0.15  # that a good fit adds: a detector's phantoms last, and fit as well as targets
MOST_SCORE = 2.5  # that a score's logit adds or takes: no detector is surer than 92%
UNSCORED = 0.65  # the score of a detection that has none
MISS = 1.5  # that a frame without it takes
CONFIRM = 2.5
DROP = -4.0

LOST = 2.0  # s without a detection, after which a track could be anyone. The default timeout
COAST = 0.2  # the share of its age for which a track that is missed is still published,
MOST_COAST = 1.0  # up to this many seconds


def timeout(desk: Desk, table: Table) -> float:
    """For how many seconds a confirmed track is kept without a detection."""
    if not desk.setup.patient:
        return desk.setup.timeout
    return max(LOST, step.PERIODS * max(view.period for view in table.views))


def living(desk: Desk, table: Table, t: float) -> np.ndarray:
    facts = table.facts
    silence = t - facts["used"]
    heard = silence <= timeout(desk, table)
    if not heard.all():  # a tentative track waits longer: a slow sensor has yet to show its period
        heard |= (facts["confirmed"] == np.inf) & (silence <= desk.timeout(table))
    return heard & (facts["odds"] > DROP)


def shown(table: Table, t: float) -> np.ndarray:
    facts = table.facts
    trusted = np.minimum(COAST * (facts["used"] - facts["born"]), MOST_COAST)
    return (facts["confirmed"] <= t) & (~facts["missed"] | (t - facts["used"] <= trusted))


def assign(
    desk: Desk, table: Table, batch: Batch, located: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each detection's track, and how to fuse it."""
    tracks, evidence = np.full(len(located), NOBODY), np.full(len(located), BIRTH)
    usable = (located[:, outputs.STATUS] == outputs.FUSED).nonzero()[0]
    view = table.views[batch.sensor]
    scene = view.scene or scenes.empty(desk.setup.m)
    if len(usable):
        scene, found, clutter = _survey(desk, table, batch, scene, usable, located)
        pairs, densities = _candidates(desk, table, batch, usable, found)
        ratios = densities - clutter
        chosen = pairing.best(pairs, _claims(table.facts.take(pairs.tracks), batch.t, ratios))
        matched = usable[pairs.detections[chosen]]
        tracks[matched], evidence[matched] = pairs.tracks[chosen], ratios[chosen].clip(max=MOST_HIT)
    strays = usable[tracks[usable] == NOBODY]
    table.views[batch.sensor] = view._replace(scene=scenes.with_strays(scene, len(strays)))
    desk.begin(table, batch, strays, tracks)
    _weigh_evidence(table, batch, tracks, evidence + _log_odds(batch.scores), scene.frames_seen > 1)
    confirmed = table.facts["confirmed"][tracks[tracks != NOBODY]] < np.inf
    return tracks, np.where(confirmed, jobs.CONFIRMED, jobs.TENTATIVE)


def settle(desk: Desk, table: Table, batch: Batch, tracks: np.ndarray, rows: np.ndarray) -> None:
    """The statuses say what became of the track, as it is published."""
    status = rows[:, outputs.STATUS]
    used = (status <= outputs.STARTED).nonzero()[0]
    confirmed = table.facts["confirmed"][tracks[used]]
    status[used[confirmed == batch.t]] = outputs.STARTED
    status[used[confirmed > batch.t]] = outputs.CODES[Status.UNCONFIRMED]
    if any(batch.lives):
        _recall_names(table, batch, tracks)


def _survey(
    desk: Desk,
    table: Table,
    batch: Batch,
    scene: scenes.Scene,
    usable: np.ndarray,
    located: np.ndarray,
) -> tuple[scenes.Scene, Points, float]:
    """The scene with this frame in it, the usable detections, and the log density of clutter."""
    sensor, rows = desk.sensor(table, batch.sensor), batch.rows[usable]
    found = desk.points(located[usable])
    if sensor.count < opening.GUESSING and _guess(desk, table, batch, scene, rows, found.positions):
        found = desk.points(desk.do(jobs.LOCATE, table, rows))
        sensor = desk.sensor(table, batch.sensor)
    z = rows[:, inputs.Z : inputs.Z + desk.setup.m] / sensor.mean_gain
    scene = scenes.with_detections(scene, batch.t, z, found.positions)
    return scene, found, scenes.log_clutter(scene, found.covariances[0], sensor.on_map)


def _guess(
    desk: Desk, table: Table, batch: Batch, scene: scenes.Scene, rows: np.ndarray, fixes: Matrix
) -> bool:
    """Until confirmed tracks teach it, the noise is guessed from how far detections step."""
    found = scenes.usual_step(scene, fixes)
    if found is None:
        return False
    row = np.append(rows[found[0]], found[1])[None]
    out = desk.do(jobs.GUESS, table, row, detail=batch.t - scene.time)
    if out[0, outputs.STATUS] != outputs.STARTED:
        return False
    table.keep((table.facts["confirmed"] < np.inf) | (table.facts["viewer"] != batch.sensor))
    return True


def _candidates(
    desk: Desk, table: Table, batch: Batch, usable: np.ndarray, found: Points
) -> tuple[Pairs, Vector]:
    """The pairs of a track and a usable detection that are worth weighing, and their densities."""
    m, everyone = desk.setup.m, np.arange(len(table.lives))
    expected = desk.points(desk.ask(jobs.EXPECT, table, everyone, batch.t, batch.sensor))
    origins = batch.rows[usable, inputs.POSITION : inputs.POSITION + m] if m <= 3 else 0.0
    near = pairing.near(expected, found, found.positions - origins)
    if any(batch.labels):
        near &= pairing.alike(table.labels, batch.labels)[:, usable]
    pairs = Pairs(*near.nonzero())
    return pairs, pairing.log_density(expected, found, pairs)


def _claims(facts: np.ndarray, t: float, ratios: Vector) -> Vector:
    """For each pair: from its track's facts, and its log likelihood ratio against clutter."""
    absence = facts["missed"] * (STALE + AGEING * (t - facts["used"]))
    return np.where(facts["confirmed"] > t, JUNIOR * (ratios - YOUNG - absence), ratios - absence)


def _log_odds(scores: Vector) -> Vector:
    least = 1.0 / (1.0 + math.exp(MOST_SCORE))
    scores = np.where(np.isnan(scores), UNSCORED, scores).clip(least, 1.0 - least)
    return np.log(scores / (1.0 - scores))


def _weigh_evidence(
    table: Table, batch: Batch, tracks: np.ndarray, evidence: Vector, ready: bool
) -> None:
    """`ready`: the sensor has shown enough of its scene for a fit to mean something."""
    facts, t, taken = table.facts, batch.t, tracks != NOBODY
    odds, confirmed, hit = facts["odds"], facts["confirmed"], tracks[taken]
    if t > table.views[batch.sensor].time:
        missed = facts["viewer"] == batch.sensor
        missed[hit] = False
        odds[missed] -= MISS
    odds[hit] += evidence[taken]
    if ready:
        proven = (odds >= CONFIRM) & (confirmed == np.inf)
        odds[proven], confirmed[proven] = np.inf, t


def _recall_names(table: Table, batch: Batch, tracks: np.ndarray) -> None:
    """After a rewind, a nameless track is called as the one that its detection went to before."""
    names = {life.name for life in table.lives}
    numbers = {life.number for life in table.lives}
    for place, former in zip(tracks.tolist(), batch.lives, strict=True):
        if place == NOBODY or former is None or table.lives[place].name is not None:
            continue
        in_use = former.number in numbers if former.name is None else former.name in names
        if not in_use:
            life = table.lives[place]
            life.number, life.name = former.number, former.name
            names.add(life.name)
            numbers.add(life.number)
