"""One scan through the scene: predict, associate, update, learn, and begin and end tracks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mtkf_core.measurement import Status
from mtkf_core.sensors import Scan, SensorState
from mtkf_core.sensors.geometry import lengths
from mtkf_core.tracking import association, births, jumps, learning, limits, roles
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import BIRTH, COAST, CONFIRM, GRACE, Identity, Life
from mtkf_core.tracking.look import ALL, Fit, Look
from mtkf_core.tracking.scene import MAX_TRACKS, Scene

WANDER = 0.5  # of a target's extent, for a radian
LEAVING = 0.8  # s: a missed target that would be out of view by then has left already
MAPPED = 4.0  # targets, before which the edge of the view is not known well enough for that
VIEWED = 3  # one scan in so many is enough to learn the field of view from
INLIER = 0.05  # the weight from which a detection counts as used
RESTING = 0.1  # the probability of rest from which a moving sensor may find a target again


class Step:
    """What becomes of each detection is in `statuses`, `takers` and `fits` afterwards."""

    def __init__(self, scene: Scene, channel: Channel, scan: Scan, numbers: Iterator[int]) -> None:
        self.scene, self.channel, self.scan, self.numbers = scene, channel, scan, numbers
        count, targets = len(scan.z), scene.settings.targets
        self.keyed = targets != "many"  # whether each key has one target
        self.keys = list(scan.ids) if targets == "by_id" and scan.ids else [None] * count
        self.statuses: list[Status | None] = [None] * count
        self.takers: list[Life | None] = [None] * count
        self.fits: list[tuple[Look, Fit, bool]] = []  # with whether they began their tracks
        self.leeway: np.ndarray | None = None  # for each track: see `Modes.leeway`
        self.V: np.ndarray | None = None  # and the covariance of its slow error
        self.misses: dict[int, float] = {}  # each detection's NIS at its key's published track
        self.wanders = False  # whether the sensor's slow error changes, since it moves
        self.revisit: float | None = None  # seconds since this sensor last saw these targets

    def run(self) -> None:
        scene, channel, scan = self.scene, self.channel, self.scan
        channel.rhythm = channel.rhythm.expecting(scan.t)
        scene.expire(scan.t)
        self._predict()
        # Some detectors send nothing while they see nothing.
        if not self.keyed and scan.t - channel.rhythm.time > scene.timeout(for_many=True):
            self._miss()
            self.leeway = self.V = None
            scene.expire(scan.t)
        if len(scan.z):
            channel.repeats = channel.repeats.including(scan.z, channel.distance)
            channel.doubt = channel.doubt.including(scan.scores)
            scan.steps = channel.repeats.steps
            look = Look(scene, channel, scan, scene.bank)
            if pairing := association.associate(scene, look):
                self._update(look, pairing)
            self._begin(look)
        self._miss()
        channel.rhythm = channel.rhythm.ticked(scan.t, self.revisit)
        if self.keyed:
            roles.settle(self)
        if scene.calibration.is_due(scan.t):
            scene.review(scan.t)

    def _predict(self) -> None:
        scene, channel, scan = self.scene, self.channel, self.scan
        jumps.settle(scene, channel, scan)
        poses, last, delay = channel.poses, channel.last, channel.corrections.delay
        channel.poses = poses.including(scan.t - scan.pose_age, scan.pose, delay)
        channel.last = sensor = channel.poses.at(scan.t - delay)
        if last is None:
            scene.find_mirror(scan.t)
        drifts = scene.lives and scene.model.order and channel.model.locates
        slow_error = self._slow_error(sensor, last) if drifts else None
        self.wanders = channel.poses.moved and channel.model.sees and scene.model.order > 1
        if slow_error and self.wanders and self.keyed:  # in a crowd, slow walkers would look still
            rates = slow_error[0] / max(scan.t - channel.rhythm.time, 1e-9)
            self.leeway = scene.modes.leeway(scene.bank, rates, slow_error[1])
        self.V = slow_error and slow_error[1]
        scene.advance(scan.t, slow_error)
        if slow_error and scan.extents is not None and channel.model.scatters and len(scan.z):
            # The point that is seen of a still target wanders over it as the viewpoint changes.
            wander = (WANDER * scan.extents[:, 0].max()) ** 2 * slow_error[0]
            for i in range(min(len(scene.model.H), 2)):
                scene.bank.P[:, :, i, i] += wander[:, None]
        jumps.suspect(scene, channel, scan, poses)

    def _slow_error(self, sensor: SensorState, last: SensorState | None) -> tuple[Any, Any]:
        """How far the sensor's view of each track has changed, and its slow error's covariance."""
        scene, channel, m = self.scene, self.channel, len(self.scene.model.H)
        y, travel = np.zeros((len(scene.lives), 3)), np.zeros(len(scene.lives))
        y[:, :m] = scene.bank.x[:, -1, :m] - sensor.origin[:m]
        if last is not None and channel.poses.moved:
            change = y.dot(sensor.axes - last.axes) - (sensor.origin - last.origin).dot(last.axes)
            travel = (lengths(change) / lengths(y))[:, 0]
        return travel, births.slow_error(channel.model.drift, y[:, :m])

    def _update(self, look: Look, pairing: association.Pairing) -> None:
        scene, scan = self.scene, self.scan
        lives = [scene.lives[i] for i in pairing.tracks]
        # With one target a key, a detection is reported by its fit to that target's track.
        own = [k for k, life in enumerate(lives) if life.published < math.inf]
        reported = own if self.keyed else pairing.chosen
        if reported:
            self.fits.append((look, pairing.fit(reported), False))
        if self.keyed and len(own) < len(lives):
            nis = pairing.candidates.innovation.nis.min(axis=1).tolist()
            self.misses = {pairing.detections[k]: nis[k] for k in own}
        if not pairing.chosen:
            return
        fit = pairing.fit(pairing.chosen)
        if self.leeway is not None:
            prior, leeway = scene.bank.mu[fit.tracks], self.leeway[fit.tracks]
            fit = fit._replace(innovation=scene.modes.excused(prior, fit.innovation, leeway))
        look.correct(fit)
        if self.channel.model.anchor:
            limits.hold(scene, scene.bank, fit.tracks)
        hits = [k for k in pairing.chosen if pairing.weights[k] > INLIER or not self.keyed]
        # A tentative track may be clutter, so it teaches the sensor nothing.
        teachers = [i for i, k in enumerate(pairing.chosen) if lives[k].published < math.inf]
        if teachers:
            taught = fit.take(ALL if len(teachers) == len(fit.R) else teachers)
            learning.of_noise(scene, look, taught, [lives[pairing.chosen[i]] for i in teachers])
            learning.of_calibration(scene, look, taught, self.V)
        learning.of_tracks(scene, self.channel, fit.tracks, [lives[k] for k in pairing.chosen])
        resting = scene.bank.mu.dot(scene.modes.rests).tolist()
        if scene.settings.targets == "one" and teachers and look.trust is not None:
            learning.of_departure(scene, pairing.tracks[pairing.chosen[teachers[0]]], resting)
        revisits = []
        for k in hits:
            life, j = lives[k], pairing.detections[k]
            revisits.append(scan.t - life.visits.get(self.channel.number, math.nan))
            life.resting = self.wanders and resting[pairing.tracks[k]] > RESTING
            self._hit(life, j, pairing.ratios[k])
        self.revisit = min((time for time in revisits if time > 0.0), default=None)

    def _hit(self, life: Life, j: int, ratio: float | None) -> None:
        """`ratio` is the log likelihood over clutter's, and None for a track's first detection."""
        scene, channel, scan, t = self.scene, self.channel, self.scan, self.scan.t
        started = ratio is None
        if self.keyed and life.published < math.inf and not roles.is_awake(scene, life, t):
            started = roles.publish(self, life)  # it stood still, and is where it was
        if not life.confirmed:
            score = math.nan if scan.scores is None else scan.scores[j]
            period = channel.rhythm.period
            life.weigh(0.0 if ratio is None else ratio, score, t - life.seen, period, ratio is None)
            life.confirmed = life.score >= CONFIRM and channel.clutter.scans > 1 and not started
            if life.confirmed and not self.keyed:
                life.published, started = t, True
        if life.confirmed:
            channel.turnover = channel.turnover.with_hit(life.hits, life.missed)
        life.seen, life.missed, life.coasting = t, 0.0, False
        life.visits = {**life.visits, channel.number: t}
        if channel.model.locates:
            life.located, life.viewer, life.hits = t, channel.number, life.hits + 1
        if scan.labels and (label := scan.labels[j]):
            life.vote(label)
        if scan.ids and scan.ids[j]:
            life.hint = scan.ids[j]
        self.takers[j] = life
        if life.published <= t:
            self.statuses[j] = Status.STARTED if started else Status.FUSED
        elif not self.keyed:
            self.statuses[j] = Status.UNCONFIRMED

    def _begin(self, look: Look) -> None:
        scene, scan, model = self.scene, self.scan, self.channel.model
        left = [j for j, life in enumerate(self.takers) if life is None]
        if scan.scores is not None:
            left.sort(key=np.nan_to_num(scan.scores).__getitem__, reverse=True)
        if left and self.keyed:
            left = roles.may_begin(self, left)
        if left and scan.extents is not None and model.scatters:
            left = self._beside_none(look, left)
        if not model.given.starts_tracks:
            self._refuse(left, Status.NO_TRACK)
            left = []
        room = scene.make_room(len(left), scan.t) if left else MAX_TRACKS
        if left[room:]:
            self._refuse(left[room:], Status.TOO_MANY)
            self.channel.notice("too_many", scan.t)
        left = left[:room]
        born = births.begin(scene, look, left, [self.keys[j] for j in left]) if left else None
        if born:
            if model.anchor:
                limits.hold(scene, born.look.bank, slice(None))
            self._add(born)
        self._refuse([j for j in left if self.takers[j] is None], Status.WAITING)
        for j, life in enumerate(self.takers if model.pools else ()):
            births.remember(scene, self.keys[j], births.sighting(look, j, life is not None))

    def _add(self, born: births.Births) -> None:
        scene, t, own = self.scene, self.scan.t, self.scene.own() if self.keyed else {}
        scene.bank = scene.bank.joined(born.look.bank)
        news, turnover = [], self.channel.turnover.with_births(len(born.detections))
        self.channel.turnover, score = turnover, BIRTH + turnover.promise()
        for k, j in enumerate(born.detections):
            identity = Identity(next(self.numbers))
            life = Life(identity, self.keys[j], t, t, -math.inf, self.channel.number, score=score)
            scene.lives.append(life)
            is_other = self.scan.others and self.scan.others[j]
            if self.keyed and life.key not in own and not is_other:
                own[life.key] = len(scene.lives) - 1
                roles.publish(self, life)
            news += [k] * (life.published == t or not self.keyed)
            self._hit(life, j, None)
        if news:
            self.fits.append((born.look, born.fit.take(news), True))

    def _beside_none(self, look: Look, left: list[int]) -> list[int]:
        """Those that lie within no target's extent. The others are further parts of one."""
        assert self.scan.extents is not None
        m, lives = len(self.scene.model.H), self.scene.lives
        level, fixes = min(m, 2), look.model.measured
        centres = self.scene.bank.mean()[:, :level]
        apart: list[int] = []
        for j in left:
            reach = self.scan.extents[j, 0]
            distances = lengths(np.vstack([centres, fixes[apart, :level]]) - fixes[j, :level])[:, 0]
            distances[: len(lives)][[life.coasting for life in lives]] = np.inf
            if not len(distances) or distances.min() >= reach:
                apart.append(j)
            else:
                self._refuse([j], Status.SAME_TARGET)
        return apart

    def _refuse(self, detections: list[int], status: Status) -> None:
        for j in detections:
            self.statuses[j] = self.statuses[j] or status

    def _miss(self) -> None:
        """A track is missed only by the sensor that last saw it, and only where that can see."""
        scene, channel, t = self.scene, self.channel, self.scan.t
        own = [i for i, life in enumerate(scene.lives) if life.viewer == channel.number]
        missed = [i for i in own if scene.lives[i].seen < t]
        in_view = staying = [True] * len(missed)
        is_due = missed or scene.scans % VIEWED == 0
        if is_due and not self.keyed and channel.model.sees and channel.last and own:
            m, sensor = len(scene.model.H), channel.last
            x = scene.bank.mean()
            y = (x[:, :m] - sensor.origin[:m]).dot(sensor.axes[:m])
            found = [i for i in own if scene.lives[i].seen == t and scene.lives[i].confirmed]
            if found:
                channel.view = channel.view.including(y[found])
            if missed:
                in_view = channel.view.sees(y[missed], self.scan.camera).tolist()
            if missed and channel.turnover.proved >= MAPPED:
                velocity = x[missed].dot(scene.modes.drift[:m].T) - sensor.velocity[:m]
                soon = y[missed] + LEAVING * velocity.dot(sensor.axes[:m])
                staying = channel.view.sees(soon, self.scan.camera).tolist()
        for i, sees, stays in zip(missed, in_view, staying, strict=True):
            life = scene.lives[i]
            life.grace = stays * min(COAST * (life.seen - life.born), GRACE * channel.turnover.gap)
            # The one target of a key is never lost to misses: it is all there is to look for.
            life.miss(t, channel.rhythm, sees and not (self.keyed and life.published < math.inf))
