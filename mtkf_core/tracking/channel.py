"""All that is known of one sensor's detections of one kind, which outlives every track."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from mtkf_core.estimation.noise import Noise
from mtkf_core.sensors import Block, Corrections, MeasurementModel, SensorState
from mtkf_core.tracking.doubt import Doubt
from mtkf_core.tracking.poses import Poses
from mtkf_core.tracking.repeats import Repeats
from mtkf_core.tracking.rhythm import Rhythm
from mtkf_core.tracking.survey import Survey
from mtkf_core.tracking.swing import Swing
from mtkf_core.tracking.turnover import Turnover
from mtkf_core.tracking.view import Clutter, FieldOfView

_GIVEN = {"gain": "gain_variance", "bearing": "bearing_variance", "additive": "additive_covariance"}


@dataclass
class Channel:
    number: int  # its place in the scene
    sensor: int  # and in the settings
    kind: str
    model: MeasurementModel
    noise: Noise
    guess: float | None  # the step between detections that `noise` began from
    distance: float  # the usual one to its targets

    # Kept in step with the calibration by the scene.
    corrections: Corrections = Corrections.of({})  # at its estimate
    columns: slice = field(init=False)  # of the model's G among all calibration terms
    selects: np.ndarray = field(init=False)  # picks the model's states from a state
    report: np.ndarray | None = None  # what its output rows say of the calibration

    poses: Poses = Poses()
    last: SensorState | None = None  # at its newest scan
    rhythm: Rhythm = Rhythm()
    view: FieldOfView = FieldOfView()
    clutter: Clutter = Clutter()
    turnover: Turnover = Turnover()
    doubt: Doubt = Doubt()
    swing: Swing = Swing()
    repeats: Repeats = Repeats()

    taught: int = 0  # how many scans its noise was learned from
    states_covariance: bool = False  # whether its messages do
    refusals: int = 0  # scans in a row that its target's track has refused
    refused_since: float = math.inf
    strangers: int = 0  # scans in a row at a distance of quite another size
    misfit: float = 0.0  # the mean length of its innovations
    best_misfit: float = math.inf  # the least of those, over its distance
    swerve: float = 0.0  # by how much its pose usually departs from steady motion
    before_step: Poses | None = None  # its poses before the newest, if that one may be a jump
    noticed: tuple[tuple[str, float], ...] = ()  # kinds of trouble, each with its newest stamp

    @classmethod
    def of(cls, number: int, sensor: int, kind: str, survey: Survey) -> Channel:
        distance = survey.distance if survey.distance > 0.0 else 1.0
        return cls(number, sensor, kind, survey.model, first_noise(survey), survey.step, distance)

    def copy(self) -> Channel:
        other = copy.copy(self)
        other.noise = self.noise.copy()
        return other

    def blocks(self) -> tuple[Block, ...]:
        """The model's, with a delay for a model that has none: every stamp can be late."""
        blocks, given = self.model.blocks, self.model.given
        if any(block.name == "delay" for block in blocks):
            return blocks
        return (*blocks, Block("delay", [given.delay], [given.delay_uncertainty or 0.0]))

    def notice(self, kind: str, t: float) -> None:
        self.noticed = tuple({**dict(self.noticed), kind: t}.items())


def first_noise(survey: Survey) -> Noise:
    model = survey.model
    given = [name for name, key in _GIVEN.items() if getattr(model.given, key) is not None]
    return Noise(model.first_noise(survey.distance, survey.step), given)
