"""The interface of a measurement model.

The shapes of arrays are written with T tracks, M modes, N detections, d measured values and p
calibration terms.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from mtkf_core.models import Model
from mtkf_core.sensors.geometry import Corrections, SensorState, lengths
from mtkf_core.sensors.scan import Scan
from mtkf_core.settings import SensorSettings, Settings, values

DELAY_UNCERTAINTY = 0.1  # s
# Prior standard deviations, in units of gain_uncertainty.
MOUNT_ERROR = 2.0  # radians: wide enough to learn 15°,
USUAL_MOUNT = 0.55  # though most mounts are within this share of that
MOUNT_OFFSET = 0.25  # of the sensor's usual distance from its targets
GAIN_DRIFT, BEARING_DRIFT = 0.7, 0.15


class Block(NamedTuple):
    """Calibration terms that are applied together or not at all, with their Gaussian prior."""

    name: str
    given: Sequence[float]
    spread: Sequence[float]  # standard deviations
    by_distance: bool = False  # whether `spread` is a share of the sensor's usual distance
    alike: float = 0.0  # the correlation with the same block of another sensor of its kind
    usual: float = 1.0  # a factor on `spread` in what the published covariance allows for
    balance: float = 0.0  # by how much the log gain falls with each unit that is learned of it


class TrackState(NamedTuple):
    """A value that each track holds for this model, as a Gauss-Markov process."""

    name: str  # sensors that use the same name share the value
    mean: float
    variance: float
    seconds: float  # its correlation time. Infinite for a constant
    first_variance: float | None = None  # in a new track, if that is not `variance`


class Linearization(NamedTuple):
    """A scan and what each track predicts of it. The innovation is `measured − predicted`."""

    measured: np.ndarray  # (N, d)
    predicted: np.ndarray  # (T, M, d)
    H: np.ndarray  # the Jacobian by the state: (T, M, d, states), or (d, states) if it is constant
    G: np.ndarray  # (T, M, d, p): the Jacobian of `predicted − measured` by the calibration
    parts: dict[str, np.ndarray]  # (T, d, d) or (d, d) each. R sums them times learned variances
    # (T, k, k, p), or without T: how the calibration turns and scales each vector of k states.
    gauge: np.ndarray | None = None
    stated: np.ndarray | None = None  # (N, d, d): a part of R that the messages give
    fixed: np.ndarray | None = None  # (N, d, d): a part of R that is not learned
    used: np.ndarray | None = None  # (N, d): 0 for a value that is missing, else 1
    considered: int | None = None  # a state that this sensor cannot tell from the target's motion


class Sighting(NamedTuple):
    """One detection as a model keeps it to start a track from."""

    t: float
    sensor: int
    kind: str
    origin: np.ndarray  # the sensor's
    value: np.ndarray  # its row of `measured`
    fits: bool = False  # whether a track has explained it


class Start(NamedTuple):
    """The prior of a new track, which then takes its first detection as it takes any other."""

    position: np.ndarray
    covariance: np.ndarray | None  # None: no prior is needed, since the detection says it all
    distance: float  # from the sensor, which sets the scale of the target's first speed
    states: Sequence[tuple[float, float]] = ()  # mean and variance of the model's `track_states`


class MeasurementModel(ABC):
    """z = h(x, calibration) + noise, for one sensor. A model never changes once it is made."""

    locates: ClassVar[bool] = True  # whether it says anything of where the target is
    pools: ClassVar[bool] = False  # whether a track starts from several of its detections
    waits_for: ClassVar[str] = ""  # why a track cannot start from them yet
    sees: ClassVar[bool] = False  # whether it has a field of view
    scatters: ClassVar[bool] = False  # whether it measures some point of a target that has a size
    anchor: ClassVar[bool] = False  # whether it is blind to direction, so that mirror images fit

    blocks: tuple[Block, ...]
    track_states: tuple[TrackState, ...] = ()
    # The standard deviations of the slow error that changes with the viewpoint, along the line
    # of sight and across it, as shares of the distance.
    drift: tuple[float, float] = (0.0, 0.0)
    axis: str | None = None  # that it looks along, as in the settings
    shape = np.ones((1, 1))  # of its additive noise's covariance
    on_map = False  # whether its values are coordinates on a map, whose length means nothing

    def __init__(self, settings: Settings, name: str, motion: Model) -> None:
        self.settings, self.name, self.motion = settings, name, motion
        self.given: SensorSettings = settings.sensors[name]
        self.m, self.n = motion.H.shape
        self.set_up()

    @abstractmethod
    def set_up(self) -> None:
        """Declare `blocks`, and whatever else differs from the defaults above."""

    @abstractmethod
    def linearize(
        self,
        x: np.ndarray,
        scan: Scan,
        sensor: SensorState,
        corrections: Corrections,
        noise: Mapping[str, float],
    ) -> Linearization:
        """`x` is (T, M, states): the motion model's states, and then `track_states`."""

    @abstractmethod
    def initiate(
        self,
        newest: Sighting,
        recent: Sequence[Sighting],
        scan: Scan,
        index: int,
        axes: np.ndarray,
    ) -> Start | None:
        """Where detection `index` of `scan` puts a new target, with the help of `recent` ones."""

    @abstractmethod
    def first_noise(self, distance: float, step: float | None) -> dict[str, float]:
        """A guess at each variance, from the usual step between two detections if it is known."""

    @property
    def rank(self) -> int:
        """How many directions of the position or the velocity one detection pins down."""
        return self.m

    def distance(self, z: np.ndarray) -> float:
        """How far a target is that gives this row of a scan. NaN if it does not say."""
        return math.nan

    def reference(self, sensor: SensorState) -> np.ndarray | float:
        """What to take from `measured` to make it relative to the sensor."""
        return 0.0

    def surveyed(self, z: np.ndarray, scan: Scan, step: float | None) -> MeasurementModel:
        """This model, or a copy that has taken in what the sensor's first detections show."""
        return self

    def warning(self, states: np.ndarray) -> str:
        """What looks wrong with the sensor, given a track's `track_states`."""
        return ""

    def _changed(self, **attributes: object) -> MeasurementModel:
        other = copy.copy(self)
        vars(other).update(attributes)
        other.set_up()
        return other

    def _axis_of(self, z: np.ndarray) -> str:
        heading = (z / lengths(z)).sum(axis=0) * self.given.mean_gain
        along = int(np.abs(heading).argmax())
        return self.given.axis or ("-" if heading[along] < 0.0 else "") + "xyz"[along]

    def _uncertainty(self) -> float:
        return 0.0 if self.on_map else self.given.gain_uncertainty

    def _rigid_blocks(self) -> tuple[Block, ...]:
        """In the order of `geometry.rigid_jacobian`'s columns."""
        given, u, none = self.given, self._uncertainty(), (0.0,) * 3
        delay = given.delay_uncertainty
        if delay is None:
            delay = DELAY_UNCERTAINTY if u else 0.0
        return (
            Block("delay", [given.delay], [delay]),
            Block(
                "mount_error", given.mount_error or none, [MOUNT_ERROR * u] * 3, usual=USUAL_MOUNT
            ),
            Block("mount_offset", given.mount_offset or none, [MOUNT_OFFSET * u] * 3, True),
        )

    def _drifts(self) -> tuple[float, float]:
        given, u = self.given, self._uncertainty()
        radial = GAIN_DRIFT * u if given.gain_drift is None else given.gain_drift
        across = BEARING_DRIFT * u if given.bearing_drift is None else given.bearing_drift
        return (0.0, 0.0) if self.on_map else (radial, across)

    def _additive(self, size: int) -> tuple[float | None, np.ndarray]:
        """The additive variance that the settings give, and the shape of its covariance."""
        given = self.given.additive_covariance
        R = values.covariance(given or (1.0,), size)
        variance = float(R.trace()) / size
        return variance if given else None, R / variance

    def _with_given(self, guesses: dict[str, float], size: int) -> dict[str, float]:
        """The guesses, with those variances replaced that the settings give."""
        gain, additive = self.given.gain_variance, self._additive(size)[0]
        bearing = self.given.bearing_variance
        if bearing is None and gain is not None and additive is not None:
            bearing = 0.0  # the two give the whole noise
        given = {"gain": gain, "bearing": bearing, "additive": additive}
        return guesses | {k: v for k, v in given.items() if k in guesses and v is not None}
