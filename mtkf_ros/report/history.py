"""What the report keeps of a replay: thinned rows for the plots, and exact counts."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np

from mtkf_core import Settings, Track
from mtkf_core.metrics import nees_limit
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.replay.run import Batch
from mtkf_ros.report.ranges import Ranges
from mtkf_ros.report.residuals import FEWEST, Growth, Residuals, scatter, unbroken
from mtkf_ros.report.thinning import Columns, Thinned, select

MOST_STATES = 12  # of a custom model
MOST_AXES = 3
CLOSE_UP = 100  # rows


class SensorHistory:
    """What was learned of one sensor over time, and how its samples fitted."""

    def __init__(self) -> None:
        self.rows = Thinned(
            ["gain", "gain_noise", "noise", "additive", "nis", "scatter_along", "scatter_across"]
            + ["true_along", "true_across"]
        )
        self.velocity = False
        self.nis_band = (0.0, np.inf)  # holds 95% of an honest filter's values
        self.nis_count = self.nis_below = self.nis_above = 0
        self._tail: list[np.ndarray] = []

    def add(self, t: np.ndarray, track: Track, sight: np.ndarray, truth: np.ndarray) -> None:
        """Take rows that the filter saw. `sight` holds each fix as seen from the sensor."""
        size, nis = sight.shape[1], track.nis
        self.velocity = bool(track.measures_velocity[-1])
        self.nis_band = low, high = nees_limit(size, 0.025), nees_limit(size, 0.975)
        self.nis_count += int(np.isfinite(nis).sum())
        self.nis_below += int((nis < low).sum())
        self.nis_above += int((nis > high).sum())

        def deviation(covariance: np.ndarray) -> np.ndarray:
            """As a distance, and of used samples alone: a rejected one's noise may be inflated."""
            whole = np.sqrt(np.trace(covariance, axis1=1, axis2=2)) / np.abs(track.mean_gain)
            return np.where(track.used, whole, np.nan)

        columns = {
            "t": t,
            "used": track.used,
            "mean_gain": track.mean_gain,
            "gain": np.where(track.used, track.gain, np.nan),
            "gain_std": np.abs(track.mean_gain) * track.gain_uncertainty,
            "gain_noise": np.sqrt(track.gain_variance) / np.abs(track.mean_gain),
            "noise": deviation(track.noise_covariance),
            "additive": deviation(track.additive_covariance),
            "nis": nis,
        }
        true_sight = truth - track.origin
        found = {"true": Residuals.split(sight - true_sight, true_sight)}
        found["scatter"], columns["span"] = self._scatter([t, track.origin, sight])
        for kind, residuals in found.items():
            columns.update({f"{kind}_{name}": part for name, part in residuals._asdict().items()})
        self.rows.add(columns)

    def residuals(self) -> tuple[Residuals, np.ndarray, bool]:
        """The kept residuals, which of them are a fair sample, and whether they use the truth."""
        columns = self.rows.columns()
        rows = np.isfinite(columns["true_along"])
        true = bool((rows & columns["sampled"]).sum() >= FEWEST)
        if not true:
            rows = np.isfinite(columns["scatter_along"]) & unbroken(columns["span"])
        kind = "true" if true else "scatter"
        found = Residuals(*(columns[f"{kind}_{name}"][rows] for name in Residuals._fields))
        return found, columns["sampled"][rows], true

    def growth(self) -> tuple[Growth | None, bool]:
        """How the error depends on distance, and whether that was measured against the truth."""
        if not self.rows.count:
            return None, False
        residuals, sampled, true = self.residuals()
        return Growth.of(residuals.where(sampled)), true

    def _scatter(self, parts: list[np.ndarray]) -> tuple[Residuals, np.ndarray]:
        """A value for each row: that of the fix before it, whose neighbours it completes."""
        tail = self._tail or [np.full((2, *part.shape[1:]), np.nan) for part in parts]
        joined = [np.concatenate(pair) for pair in zip(tail, parts, strict=True)]
        self._tail = [part[-2:].copy() for part in joined]
        return scatter(*joined)


class History:
    """The estimates, the sensors and the drops of one replay.

    Each plotted quantity has the columns NAME, NAME_sd, and where they exist NAME_raw and
    NAME_true. The `axes` are the quantities that a position sensor measures.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.sensors = {name: SensorHistory() for name in settings.sensors}
        self.ranges = Ranges(settings)
        self.drops: dict[str, Thinned] = defaultdict(Thinned)
        self.estimates = Thinned()
        self.close_up: Columns = {}
        self.axes: list[str] = []
        self.quantities: list[str] = []
        self.state_count = 0

    def add(self, batch: Batch) -> None:
        track, t = batch.track, batch.stamps / NANOSECONDS
        dropped = ~track.used
        statuses = track[dropped].status
        for status in set(statuses):
            self.drops[status].add({"t": t[dropped][statuses == status]})
        with np.errstate(all="ignore"):
            self.ranges.add(batch)
            sight = _sight(batch)
            if batch.known.any():
                self._add_estimates(batch, t, sight)
            seen = np.isfinite(sight).all(axis=1)
            truth = np.full(sight.shape, np.nan)
            if seen.any() and batch.truth is not None:
                truth = np.where(track.measures_velocity[:, None], np.nan, batch.truth)
            names = track.sensor
            for name in set(names[seen]):
                rows = self._in_turn(seen & (names == name))
                if len(rows):
                    self.sensors[name].add(t[rows], track[rows], sight[rows], truth[rows])

    def _tracks(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The number of each row's track, and which rows have an estimate to show."""
        return batch.track.track_id, batch.known

    def _in_turn(self, rows: np.ndarray) -> np.ndarray:
        """The numbers of the marked rows, in an order that makes neighbours of one target."""
        return np.flatnonzero(rows)

    def _add_estimates(self, batch: Batch, t: np.ndarray, sight: np.ndarray) -> None:
        track, size = batch.track, batch.track.dimensions
        states = track.state_names[:MOST_STATES]
        measured = [f"z{k}" for k in range(batch.position.shape[1])]
        self.axes = list(states[:size] or measured)[:MOST_AXES]
        self.quantities = list(dict.fromkeys([*self.axes, *states]))
        self.state_count = len(track.state_names)

        columns = {}
        for k, name in enumerate(states):
            columns[name] = track.state[:, k]
            columns[f"{name}_sd"] = np.sqrt(track.covariance[:, k, k])
            if size <= k < 2 * size:
                speeds = sight[:, k - size]
                columns[f"{name}_raw"] = np.where(track.measures_velocity, speeds, np.nan)
        for k, name in enumerate(self.axes):
            columns[name] = batch.position[:, k]
            columns[f"{name}_sd"] = np.sqrt(batch.position_covariance[:, k, k])
            columns[f"{name}_raw"] = batch.raw[:, k]
            if batch.truth is not None:
                columns[f"{name}_true"] = batch.truth[:, k]
        if batch.truth is not None:
            absent = np.isnan(batch.truth)
            for name, values in (("error", batch.position), ("error_raw", batch.raw)):
                distance = np.linalg.norm(np.where(absent, 0.0, values - batch.truth), axis=1)
                columns[name] = np.where(absent[:, 0], np.nan, distance)
        columns["process_noise"] = track.process_noise
        if not self.estimates.count:
            self.estimates = Thinned([*columns, "used"])
        numbers, shown = self._tracks(batch)
        columns.update(t=t, track=numbers, used=track.used)
        for (i, first), (j, second) in combinations(enumerate(self.axes), 2):
            columns[f"cov_{first}_{second}"] = batch.position_covariance[:, i, j]

        if shown.any():
            columns = columns if shown.all() else select(columns, shown)
            self.estimates.add(columns)
            self._keep_close_up(columns)

    def _keep_close_up(self, columns: Columns) -> None:
        """The end of the last track that is long enough, or else of the longest."""
        ids = columns["track"]
        edges = np.flatnonzero(np.diff(ids, prepend=-1, append=-1))
        lengths = np.diff(edges).clip(max=CLOSE_UP)
        best = len(lengths) - 1 - int(np.argmax(lengths[::-1]))
        if lengths[best] >= len(self.close_up.get("t", ())):
            self.close_up = select(columns, edges[best + 1] - np.arange(lengths[best], 0, -1))
            self.close_up["sampled"] = np.ones(lengths[best], bool)


def _sight(batch: Batch) -> np.ndarray:
    """Each measurement along the world's axes, over the mean gain that it was given."""
    track, sensors = batch.track, batch.settings.sensors
    sight = batch.raw - track.origin
    rows = np.flatnonzero(track.measures_velocity)
    items = [batch.measurements[row] for row in rows.tolist()]
    gains = [item.mean_gain or sensors[str(item.sensor)].mean_gain for item in items]
    sight[rows] = track.measurement[rows] / np.array(gains)[:, None]
    return sight
