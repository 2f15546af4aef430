"""The whole state of `auto`: its tracks, its sensors and their calibration."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtkf_core.estimation import imm
from mtkf_core.estimation.bank import Bank
from mtkf_core.estimation.calibration import CalibrationFilter
from mtkf_core.estimation.modes import FRAME, Habits, Modes
from mtkf_core.models import Model
from mtkf_core.sensors import Corrections, Scan, Sighting, anchors
from mtkf_core.settings import Settings, values
from mtkf_core.tracking import life as lives
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.life import Life
from mtkf_core.tracking.survey import Survey

MAX_TRACKS = 1000


class Scene:
    """Tuples, dictionaries and arrays are replaced and not changed, all but those of the bank."""

    def __init__(self, settings: Settings, model: Model, track_id: int = 0) -> None:
        self.settings, self.model = settings, model
        self.clear(track_id)

    def clear(self, track_id: int) -> None:
        """Forget everything. The one target's ids go on from `track_id`."""
        self.modes, self.calibration = Modes(self.model, self.settings.motion), CalibrationFilter()
        self.bank = Bank.zeros(0, self.modes.count, self.modes.size, 0, 0)
        self.lives: list[Life] = []  # in the order of the bank
        self.channels: list[Channel] = []
        self.delays = np.zeros(0)  # of the channels, at the calibration's estimate
        self.delay_columns = np.zeros(0, int)
        self.time = -math.inf  # of the bank
        self.seen: dict[int, float] = {}  # each sensor's newest stamp
        self.scans = 0
        self.spare = 0  # how many more values the sensors measure than a position has
        self.first_id = self.track_id = track_id  # of the one target, which each restart raises
        self.latest: np.ndarray | None = None  # its output row for the last detection used
        self.habits = Habits()
        self.surveys: dict[tuple[int, str], Survey] = {}
        self.opening: tuple[Scan, ...] | None = ()  # the first scans, while they are few
        self.pending: dict[str | None, tuple[Sighting, ...]] = {}  # to start tracks from, by key
        self.mirror: anchors.Layout | None = None  # of anchors that alone see, and lie flat

    def copy(self) -> Scene:
        other = copy.copy(self)
        other.bank, other.calibration = self.bank.copy(), self.calibration.copy()
        other.lives = [life.copy() for life in self.lives]
        other.channels = [channel.copy() for channel in self.channels]
        return other

    def use(self, settings: Settings, model: Model) -> None:
        """Go on with other values of the live settings."""
        if settings is not self.settings:
            self.settings, self.model = settings, model
            self.modes = Modes(model, settings.motion, self.modes.states)

    def advance(self, t: float, slow_error: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """Predict all tracks to `t`."""
        if self.lives and t > self.time:
            wanders = any(channel.poses.moved and channel.model.sees for channel in self.channels)
            dt = t - self.time
            self.bank = imm.predict(self.bank, self.modes, dt, self.stretch, wanders, slow_error)
        self.time = t

    @property
    def stretch(self) -> float:
        """By how much even the fastest sensor is slower than the modes' times are meant for."""
        periods = [channel.rhythm.period for channel in self.channels]
        return max(min(periods, default=FRAME) / FRAME, 1.0)

    def timeout(self, for_many: bool = False) -> float:
        """`track_timeout`. Its default is shorter in a crowd, and longer for a slow sensor."""
        given = self.settings.track_timeout
        if values.is_set(given):
            return given
        periods = [lives.PERIODS * channel.rhythm.period for channel in self.channels]
        return max([lives.LOST if for_many else given, *periods])

    def expire(self, t: float) -> None:
        """End the tracks that have been silent for too long."""
        soonest = min(self.settings.track_timeout, lives.LOST)
        if all(t - life.seen <= soonest and life.score > lives.DROP for life in self.lives):
            return
        timeout, lost = self.timeout(), self.timeout(for_many=True)
        remembered = timeout
        if not values.is_set(self.settings.track_timeout):
            remembered = max(lives.REMEMBERED, timeout)

        def lives_on(life: Life) -> bool:
            if life.published == math.inf:
                return t - life.seen <= lost and (life.confirmed or life.score > lives.DROP)
            return life.missed <= lost and t - life.seen <= (
                remembered if life.resting else timeout
            )

        self.keep([lives_on(life) for life in self.lives])

    def make_room(self, count: int, t: float) -> int:
        """For how many new tracks there is room, if need be at the cost of remembered ones."""
        if len(self.lives) + count > MAX_TRACKS:
            timeout = self.timeout()
            self.keep([t - life.seen <= timeout for life in self.lives])
        return MAX_TRACKS - len(self.lives)

    def keep(self, kept: Sequence[bool]) -> None:
        if not all(kept):
            self.bank = self.bank[np.array(kept)]
            self.lives = [life for life, keep in zip(self.lives, kept, strict=True) if keep]

    def own(self) -> dict[str | None, int]:
        """With one target or ids, the place of each key's published track."""
        return {life.key: i for i, life in enumerate(self.lives) if life.published < math.inf}

    def channel(self, sensor: int, kind: Any = None) -> Channel | None:
        """The sensor's channel of this kind, or the one that it used last."""
        found = [c for c in self.channels if c.sensor == sensor and kind in (c.kind, None)]
        return max(found, key=lambda channel: channel.rhythm.time, default=None)

    def add_channel(self, sensor: int, kind: str, t: float) -> Channel:
        channel = Channel.of(len(self.channels), sensor, kind, self.surveys[sensor, kind])
        self.channels.append(channel)
        self.modes = self.modes.including(channel.model.track_states)
        self.declare(t)
        return channel

    def declare(self, t: float) -> None:
        """Make room for each channel's calibration terms and states."""
        calibration, modes = self.calibration, self.modes
        calibration.declare([channel.blocks() for channel in self.channels])
        sizes = len(calibration.estimate), len(self.channels)
        self.bank = self.bank.widened(modes.mean, modes.variance, *sizes)
        for channel, columns in zip(self.channels, calibration.columns, strict=True):
            blocks = channel.model.blocks
            channel.columns = slice(columns[blocks[0].name].start, columns[blocks[-1].name].stop)
            channel.selects = np.eye(modes.size)[modes.columns(channel.model.track_states)]
        self.delay_columns = np.array([columns["delay"].start for columns in calibration.columns])
        self.review(t)

    def review(self, t: float) -> None:
        """Renew the calibration, and move the tracks to what they would be with it."""
        calibration = self.calibration
        change = calibration.review(t, [channel.distance for channel in self.channels])
        self.bank.x += self.bank.J.dot(change)
        for channel in self.channels:
            channel.corrections = Corrections.of(
                calibration.values(channel.number, calibration.estimate)
            )
            channel.report = None
        self.delays = np.array([channel.corrections.delay for channel in self.channels])
        active = [
            c.model.rank
            for c in self.channels
            if c.last is None or t - c.rhythm.time <= self.timeout()
        ]
        self.spare = sum(active) - len(self.model.H)
        self.find_mirror(t)

    def find_mirror(self, t: float) -> None:
        self.mirror, heard = None, [c for c in self.channels if c.last and c.model.locates]
        places = [c.last.origin[: len(self.model.H)] for c in heard if c.last and c.model.anchor]
        others = any(not c.model.anchor and t - c.rhythm.time <= anchors.FRESH for c in heard)
        if places and not others:
            layout = anchors.layout(self.settings, np.array(places))
            self.mirror = layout if layout.flat and layout.spans else None
