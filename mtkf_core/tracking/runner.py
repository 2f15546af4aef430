"""Runs scans through a scene, and reports on them. `Timeline` decides in which order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.engine import outputs
from mtkf_core.engine.inputs import LATEST
from mtkf_core.engine.setup import LONGEST_STEP
from mtkf_core.estimation import imm
from mtkf_core.estimation.bank import Bank
from mtkf_core.measurement import Status
from mtkf_core.models import Model
from mtkf_core.sensors import MODELS, Corrections, Scan
from mtkf_core.settings import Settings
from mtkf_core.tracking import births, findings, publishing, roles
from mtkf_core.tracking.channel import first_noise
from mtkf_core.tracking.life import Identity, Life
from mtkf_core.tracking.poses import Poses
from mtkf_core.tracking.scene import Scene
from mtkf_core.tracking.step import Step
from mtkf_core.tracking.survey import Survey

OPENING = 30  # scans that are run again when a sensor's noise is guessed anew
NEW_GUESS = 2.0  # by this factor the usual step must change for that
AT_SENSOR = 15.0  # additive variances: within this squared distance, a fix of zero is credible
COASTING = 1.5  # periods without a detection, after which a track is said to coast
STRANGE = 1e4  # times its usual distance, or that share of it: no sensor spans as much
HUGE = 1e150  # a covariance past this is about to overflow


class Facts(NamedTuple):
    """Of a track's life, at one time."""

    identity: Identity
    label: str | None
    status: str
    born: float
    seen: float


class Shown(NamedTuple):
    """The published tracks at one time."""

    t: float
    tracks: list[Facts]
    x: np.ndarray
    P: np.ndarray
    at_rest: np.ndarray


class Result(NamedTuple):
    rows: np.ndarray  # one for each detection
    identities: Sequence[Identity | None]  # of the published track in each row
    shown: Any  # a Shown, unless there is one target
    reason: str = ""


class SceneRunner:
    """The settings for measurements of one length. Its inputs and outputs are arrays of objects."""

    def __init__(self, settings: Settings, size: int, numbers: Iterator[int]) -> None:
        self.settings, self.model, self.numbers = (
            settings,
            Model.from_settings(settings, size),
            numbers,
        )
        self.writer = publishing.Rows(len(self.model.F), size)
        self.parts, self.size = self.writer.parts, size
        self.longest_step = min(settings.track_timeout, LONGEST_STEP)

    def new_state(self, before: Scene | None = None) -> Scene:
        return Scene(self.settings, self.model, before.track_id if before else 0)

    def newest(self, scene: Scene) -> float:
        return scene.time

    def count(self, scene: Scene) -> int:
        return scene.scans

    def seen(self, scene: Scene, sensor: int) -> float:
        return scene.seen.get(sensor, -math.inf)

    def footprint(self, scene: Scene) -> int:
        return scene.bank.P.size + scene.bank.J.size

    def head(self, scan: Scan) -> tuple[float, int, bool]:
        return scan.t, scan.sensor, scan.fault is None

    def identity(self, scan: Scan) -> list[float]:
        return [scan.t, scan.sensor, *scan.z[:1].ravel().tolist()]

    def stamps(self, scans: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate([-math.inf if scan.fault else scan.t for scan in scans])

    def outputs(self, count: int) -> np.ndarray:
        return np.empty(count, object)

    def rows(self, out: np.ndarray) -> np.ndarray:
        if len(out) == 1:
            return out[0].rows
        return np.concatenate([np.empty((0, self.writer.length)), *(item.rows for item in out)])

    def run(self, scene: Scene, scans: np.ndarray, out: np.ndarray, vetted: bool) -> int:
        scene.use(self.settings, self.model)
        with np.errstate(all="ignore"):
            for i, scan in enumerate(scans):
                if scan.fault is not None:
                    if not vetted and scan.t < scene.time:
                        return i
                    out[i] = self._refused(scene, scan, scan.fault, scan.t)
                elif vetted or 0.0 <= scan.t - scene.time <= self.longest_step:
                    out[i] = self._take(scene, scan)
                else:
                    return i
        return len(scans)

    def refuse(self, scene: Scene, scan: Scan, why: Status, out: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            out[0] = self._refused(scene, scan, why, scene.time)

    def predicted(self, scene: Scene, t: float, expire: bool = True) -> tuple[list[Life], Bank]:
        """The tracks that are published at `t`, if that is after the newest scan, or else then."""
        scene.use(self.settings, self.model)
        t = t if t > scene.time else scene.time
        places = self._published(scene, t if expire else scene.time)
        bank = scene.bank[places]
        if places and t > scene.time:
            with np.errstate(all="ignore"):
                bank = imm.look_ahead(bank, scene.modes, t - scene.time, scene.stretch)
        sound = _sound(bank)
        return [scene.lives[i] for i, ok in zip(places, sound, strict=True) if ok], bank[sound]

    def shown(self, scene: Scene, t: float, expire: bool = True) -> Shown:
        lives, bank = self.predicted(scene, t, expire)
        with np.errstate(all="ignore"):
            t, found = t if t > scene.time else scene.time, publishing.states(scene, bank)
        return Shown(t, [_facts(scene, life, t) for life in lives], *found[:3])

    def ahead(self, scene: Scene, t: float, expire: bool) -> np.ndarray | None:
        """The one target's output row for `t`."""
        latest, (lives, bank) = scene.latest, self.predicted(scene, t, expire)
        if latest is None or not lives:
            return None
        if not t > latest[outputs.T]:
            return latest.copy()
        rows = latest[None].copy()
        rows[:, outputs.STATE :] = rows[:, outputs.OUTLIER_WEIGHT : outputs.ITERATIONS] = math.nan
        rows[:, outputs.T], rows[:, outputs.STATUS] = t, outputs.FUSED
        with np.errstate(all="ignore"):
            self.writer.write_states(rows, [0], scene, bank, publishing.states(scene, bank), [0])
        return rows[0]

    def learned_settings(self, scene: Scene) -> dict[str, Any]:
        return findings.learned_settings(scene)

    def _published(self, scene: Scene, t: float) -> list[int]:
        many = self.settings.targets == "many"
        timeout = scene.timeout(for_many=many) if scene.lives else 0.0
        return [
            i
            for i, life in enumerate(scene.lives)
            if t - life.seen <= timeout and (life.is_shown(t) if many else life.published <= t)
        ]

    def _take(self, scene: Scene, scan: Scan) -> Result:
        if scan.zero and self._lacks_depth(scene, scan):
            return self._refused(scene, scan, Status.NO_DEPTH, scan.t)
        try:
            if _is_estranged(scene, scan):
                scene.clear(scene.track_id)
            step = self._open_and_step(scene, scan)
            if np.abs(scene.bank.P).max(initial=0.0) < HUGE and np.isfinite(scene.bank.x).all():
                if step is not None:
                    return self._report(scene, step)
                why = Status.STARTED if scan.places else Status.INVALID
                return self._refused(scene, scan, why, scan.t)
        except (np.linalg.LinAlgError, ArithmeticError):
            pass
        # Absurd numbers have overflowed, and all that they may have touched starts anew.
        scans, seen = scene.scans, scene.seen
        scene.clear(scene.track_id)
        scene.time, scene.scans, scene.seen, scene.opening = scan.t, scans, seen, None
        return self._refused(scene, scan, Status.INVALID, scan.t)

    def _open_and_step(self, scene: Scene, scan: Scan) -> Step | None:
        """While the scene is young, a new guess at a sensor's noise has all scans run again."""
        if self._survey(scene, scan) and scene.opening and not self._has_named(scene):
            earlier, surveys = scene.opening, scene.surveys
            scene.clear(scene.first_id)
            scene.surveys, scene.opening = surveys, earlier
            for each in earlier:
                self._step(scene, each)
        if scene.opening is not None:
            is_young = len(scene.opening) < OPENING and not self._has_named(scene)
            scene.opening = (*scene.opening, scan) if is_young else None
        return self._step(scene, scan)

    def _has_named(self, scene: Scene) -> bool:
        return self.settings.targets == "many" and any(life.confirmed for life in scene.lives)

    def _step(self, scene: Scene, scan: Scan) -> Step | None:
        scene.scans += 1
        if scan.places:
            self._place(scene, scan)
            return None
        scene.seen = {**scene.seen, scan.sensor: scan.t}
        channel = scene.channel(scan.sensor, scan.kind if len(scan.z) else None)
        if channel is None and len(scan.z):
            channel = scene.add_channel(scan.sensor, scan.kind, scan.t)
        if channel is None:  # an empty scan of a sensor that has never seen anything
            scene.advance(scan.t)
            return None
        step = Step(scene, channel, scan, self.numbers)
        step.run()
        _recall(scene, step)
        return step

    def _survey(self, scene: Scene, scan: Scan) -> bool:
        """Take in one of a sensor's first scans. Returns whether its noise is guessed anew."""
        key = scan.sensor, scan.kind
        old = scene.surveys.get(key)
        if scan.places or not len(scan.z) or old is not None and old.is_done:
            return False
        name = list(self.settings.sensors)[scan.sensor]
        survey = old or Survey(MODELS[scan.kind](self.settings, name, self.model), scan.t)
        model, sensor = survey.model, Poses().including(0.0, scan.pose, 0.0).at(0.0)
        given = Corrections.of({block.name: np.array(block.given) for block in model.blocks})
        none = np.zeros((0, 1, model.n + len(model.track_states)))
        measured = model.linearize(none, scan, sensor, given, first_noise(survey).values).measured
        survey = survey.including(scan, measured, self.settings.targets == "many")
        scene.surveys, channel = {**scene.surveys, key: survey}, scene.channel(*key)
        if channel is None:
            return False
        step, guess = survey.step, channel.guess
        is_new = bool(step and not (guess and 1.0 / NEW_GUESS < step / guess < NEW_GUESS))
        if is_new or survey.model.on_map != channel.model.on_map:
            is_new, channel.noise, channel.guess = True, first_noise(survey), step
        if is_new or survey.is_done:
            channel.model = survey.model
            scene.declare(scan.t)
        return is_new

    def _lacks_depth(self, scene: Scene, scan: Scan) -> bool:
        """A fix of zero is real only where the target can be at the sensor."""
        channel = scene.channel(scan.sensor, scan.kind)
        if channel is None or not scene.lives:
            return self.size == 3 and not self.settings.initial_state
        y = scene.bank.mean()[:, : self.size] - scan.pose[: self.size]
        return (y * y).sum(axis=1).min() > AT_SENSOR * channel.noise.values["additive"]

    def _place(self, scene: Scene, scan: Scan) -> None:
        scene.advance(scan.t)
        bank, t = births.placed(scene, scan), scan.t
        scene.track_id += 1
        life = Life(Identity(next(self.numbers)), None, t, t, t, -1, 2 * roles.PROOF, published=t)
        scene.bank, scene.lives = bank, [life]

    def _refused(self, scene: Scene, scan: Scan, why: Status, t: float) -> Result:
        rows = self.writer.of_sensor(scene, scan, scene.channel(scan.sensor))
        rows[:, outputs.STATUS], nobody = outputs.CODES[why], [None] * len(rows)
        if self.settings.targets != "one":
            return Result(rows, nobody, self.shown(scene, t))
        if scene.lives and not scene.time <= t < LATEST:
            t = scene.time
        lives, bank = self.predicted(scene, t)
        rows[:, outputs.T], rows[:, outputs.TRACK_ID] = t, scene.track_id
        if lives:
            found = publishing.states(scene, bank)
            self.writer.write_states(rows, slice(None), scene, bank, found, [0])
        if why.used:
            scene.latest = rows[0]
        return Result(rows, nobody, None)

    def _report(self, scene: Scene, step: Step) -> Result:
        scan, writer, found = step.scan, self.writer, publishing.states(scene, scene.bank)
        rows = writer.of_sensor(scene, scan, step.channel)
        for look, fit, first in step.fits:
            writer.write_fits(rows, look, fit, first)
        statuses = [status or Status.INVALID for status in step.statuses]
        rows[:, outputs.STATUS] = [outputs.CODES[status] for status in statuses]
        published = self._published(scene, scan.t)
        if step.keyed:
            own = {scene.lives[i].key: i for i in published}
            pairs = zip(step.keys, statuses, strict=True)
            places = [None if why is Status.REPEATED_ID else own.get(key) for key, why in pairs]
        else:
            where = {id(life): i for i, life in enumerate(scene.lives)}
            places = [where.get(id(life)) for life in step.takers]
        which: Any = [j for j, i in enumerate(places) if i is not None]
        tracks: Any = [i for i in places if i is not None]
        if len(tracks) == len(places) == len(scene.lives) == 1:
            which = tracks = slice(None)
        writer.write_states(rows, which, scene, scene.bank, found, tracks)
        lives = [None if i is None else scene.lives[i] for i in places]
        identities = [
            life.identity if life and life.published <= scan.t else None for life in lives
        ]
        reason = step.channel.model.waits_for if Status.WAITING in statuses else ""
        if self.settings.targets == "one":
            rows[:, outputs.TRACK_ID] = scene.track_id
            for j, status in enumerate(statuses):
                if status.used:
                    scene.latest = rows[j]
            return Result(rows, identities, None, reason)
        rows[:, outputs.TRACK_ID] = [life.identity.number if life else 0 for life in lives]
        shown = Shown(
            scan.t,
            [_facts(scene, scene.lives[i], scan.t) for i in published],
            *(a[published] for a in found[:3]),
        )
        return Result(rows, identities, shown, reason)


def _facts(scene: Scene, life: Life, t: float) -> Facts:
    late = t - life.seen > COASTING * scene.channels[life.viewer].rhythm.period
    status = (
        "started" if life.published == t else "coasting" if life.coasting or late else "tracking"
    )
    return Facts(life.identity, life.label, status, life.born, life.seen)


def _is_estranged(scene: Scene, scan: Scan) -> bool:
    """Whether what is known of the sensor comes from numbers of quite another size."""
    channel = scene.channel(scan.sensor, scan.kind)
    if channel is None or not len(scan.z) or not channel.model.scatters:
        return False
    ratio = channel.model.distance(scan.z[0]) / channel.distance
    channel.strangers = 0 if 1.0 / STRANGE < ratio < STRANGE or not ratio else channel.strangers + 1
    return channel.strangers > OPENING


def _sound(bank: Bank) -> np.ndarray:
    return (np.abs(bank.P).max(axis=(1, 2, 3)) < HUGE) & np.isfinite(bank.x).all(axis=(1, 2))


def _recall(scene: Scene, step: Step) -> None:
    """After a rewind, a track that is new is who its detection was taken for before."""
    takers: Sequence[Life | None] = step.takers
    if step.scan.identities:
        in_use = {id(life.identity) for life in scene.lives}
        for life, former in zip(takers, step.scan.identities, strict=True):
            if life is None or former is None or id(former) in in_use:
                continue
            own = life.identity
            if own.number > former.number and own.name in (None, former.name):
                life.identity = former
                in_use.add(id(former))
    step.scan.identities = [life and life.identity for life in takers]
