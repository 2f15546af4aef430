"""What the report keeps of ranges: each anchor's place, residuals and calibration."""

from __future__ import annotations

import numpy as np

from mtkf_core import Measurement, Pose, Settings, Track
from mtkf_core.metrics import nees_limit
from mtkf_ros.input.anchors import anchors
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.replay.run import Batch
from mtkf_ros.report.residuals import FEWEST, spread
from mtkf_ros.report.thinning import Thinned
from mtkf_ros.wording import number, percent

EXPLANATION = (
    "A residual is a range less the distance to the truth, or where there is none, to the "
    "prediction. Bias is their median, and spread their RMS about it, without spikes. A blocked "
    "path shows as a stretch of long ranges, and a wrong origin as a residual that changes as the "
    "target moves."
)

Places = dict[int, np.ndarray]  # by an anchor's number on the map: where it was, in two axes


class AnchorHistory:
    """One anchor's ranges, as far as the filter weighed them."""

    def __init__(self, mark: int) -> None:
        self.mark = mark  # its number on the map
        self.rows = Thinned(["given", "given_true"])
        self._true_count = self._nis_count = self._nis_inside = 0

    @property
    def has_truth(self) -> bool:
        return self._true_count >= FEWEST

    def add(
        self, t: np.ndarray, track: Track, given: np.ndarray, true: np.ndarray, places: np.ndarray
    ) -> None:
        """`given` holds the ranges as the settings take them, and `true` the true distances."""
        corrected = np.linalg.norm(track.fix - track.origin, axis=1)
        sight = track.measurement / np.linalg.norm(track.measurement, axis=1, keepdims=True)
        predicted = corrected - np.sum(track.innovation * sight, axis=1) / track.gain
        nis = track.nis
        self._true_count += int(np.isfinite(true).sum())
        self._nis_count += int(np.isfinite(nis).sum())
        self._nis_inside += int(
            ((nis >= nees_limit(1, 0.025)) & (nis <= nees_limit(1, 0.975))).sum()
        )
        self.rows.add(
            {
                "t": t,
                "used": track.used,
                "given": given - predicted,
                "given_true": given - true,
                "correction": corrected - given,
                **dict(zip("xyz", places.T, strict=True)),
            }
        )

    def cells(self) -> dict[str, str]:
        """Its row of the table."""
        rows = self.rows.columns()
        fair = rows["sampled"]
        given = rows["given_true" if self.has_truth else "given"][fair]
        cells = {"on the map": str(self.mark)}
        cells["last place"] = ", ".join(number(rows[axis][-1], 7) for axis in "xyz")
        for name, values in (("as given", given), ("corrected", given + rows["correction"][fair])):
            values = values[np.isfinite(values)]
            bias = float(np.median(values)) if len(values) else np.nan
            cells[f"bias {name}"] = number(bias, 2)
            cells[f"spread {name}"] = number(spread(values - bias), 2)
        cells["NIS in band"] = percent(self._nis_inside / (self._nis_count or np.nan))
        return cells


class Ranges:
    """Takes a replay's batches, and keeps a bounded amount for each anchor."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._anchors = {name: AnchorHistory(k) for k, name in enumerate(anchors(settings), 1)}

    def heard(self) -> dict[str, AnchorHistory]:
        return {name: anchor for name, anchor in self._anchors.items() if anchor.rows.count}

    def places(self, axes: tuple[str, str]) -> Places:
        found = {anchor.mark: anchor.rows.columns() for anchor in self.heard().values()}
        return {mark: np.column_stack([rows[a] for a in axes]) for mark, rows in found.items()}

    def add(self, batch: Batch) -> None:
        if not self._anchors:
            return
        track, names = batch.track, batch.track.sensor
        weighed = track.measures_range & np.isfinite(track.measurement[:, 0])
        for name in set(names[weighed]):
            rows = np.flatnonzero(weighed & (names == name)).tolist()
            own, items = self._settings.sensors[name], [batch.measurements[row] for row in rows]
            given = [i.z[0] / (i.mean_gain or own.mean_gain) - own.range_offset for i in items]
            places = np.array([self._place(item) for item in items])
            true = np.full(len(rows), np.nan)
            if batch.truth is not None:
                true = self._distances(places, batch.truth[rows])
            t = batch.stamps[rows] / NANOSECONDS
            self._anchors[name].add(t, track[rows], np.array(given), true, places)

    def _place(self, item: Measurement) -> tuple[float, ...]:
        """In three axes, since the tracker's own may lack the height."""
        if item.pose is not None and item.pose is not Pose.IDENTITY:
            return item.pose.values[:3]
        return (*(self._settings.sensors[str(item.sensor)].origin or ()), 0.0, 0.0, 0.0)[:3]

    def _distances(self, places: np.ndarray, truth: np.ndarray) -> np.ndarray:
        size, height = truth.shape[1], self._settings.target_height
        rise = 0.0 if size == 3 or height is None else height - places[:, 2]
        return np.hypot(np.linalg.norm(truth - places[:, :size], axis=1), rise)
