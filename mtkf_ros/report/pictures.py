"""Which plots the report has, and what is in each."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mtkf_ros.report.history import History, SensorHistory
from mtkf_ros.report.plot import BLUE, GREY, INK, ORANGE, RED, Limits, Picture, Plot, limits
from mtkf_ros.report.range_pictures import around, draw_anchors, of_anchor
from mtkf_ros.report.ranges import AnchorHistory, Places
from mtkf_ros.report.thinning import Columns, select

SIGMAS = 1.96  # on either side hold 95%
ELLIPSES = 25
STRAYS = 3  # so few stamps, far from all others, are left off the time axis


class Pictures:
    """Draws a replay's plots on one time axis, which counts from `start`."""

    def __init__(self, history: History) -> None:
        self._history = history
        estimates = history.estimates.columns()
        stamps = [estimates["t"]] if estimates else []
        stamps += [drops.columns()["t"] for drops in history.drops.values()]
        self.start, end = _main_span(np.sort(np.concatenate(stamps or [np.zeros(1)])))
        self.duration = end - self.start
        margin = 0.015 * self.duration or 1.0
        self._times = (-margin, self.duration + margin)
        self._estimates = estimates and self._sorted(estimates)

    def maps(self) -> Iterator[Picture]:
        """The track from each side, and a stretch of it from close by."""
        history = self._history
        moving = [name for name in history.axes if np.ptp(self._estimates[name]) > 0.0]
        pairs = list(combinations(moving if len(moving) > 1 else history.axes, 2))
        for pair in pairs:
            title = "Whole track" + (f", {pair[0]} and {pair[1]}" if len(pairs) > 1 else "")
            places = history.ranges.places(pair)
            yield _map(self._estimates, pair, history.estimates.whole, places).finish(title)
        if pairs and 1 < len(history.close_up["t"]) < history.estimates.count:
            near = self._sorted(history.close_up)
            pair = max(pairs, key=lambda names: sum(np.ptp(near[name]) for name in names))
            title = f"Close-up, {near['t'][0]:,.1f} to {near['t'][-1]:,.1f} s"
            yield _map(near, pair, True, {}).finish(title)

    def states(self) -> Iterator[Picture]:
        """The error if there is a truth, each state, and the process noise if it was learned."""
        rows = self._estimates
        if not rows:
            return
        t, sampled, tracks = rows["t"], rows["sampled"], rows["track"]
        yield from self._errors()
        for name in self._history.quantities:
            value, reach = rows[name], SIGMAS * rows[f"{name}_sd"]
            raw, true = (rows.get(f"{name}_{kind}", np.nan * t) for kind in ("raw", "true"))
            usual = np.fmin(reach, np.median(np.nan_to_num(reach[sampled])))
            plot = self._over_time(limits([value - usual, value + usual, raw, true], sampled), name)
            plot.band(t, value - reach, value + reach, "95% band", tracks)
            _fixes(plot, t, raw, rows["used"])
            plot.line(t, true, INK, "truth", tracks, 0.9)
            plot.line(t, value, BLUE, "estimate", tracks)
            yield plot.finish(_state_title(name, self._history))
        q = np.where(rows["process_noise"] > 0.0, rows["process_noise"], np.nan)  # 0: not yet known
        if _varies(q):
            plot = self._over_time(limits([q], sampled, True), "q", True)
            plot.line(t, q, BLUE, parts=tracks)
            yield plot.finish("Learned process noise")

    def sensor(self, sensor: SensorHistory) -> Iterator[Picture]:
        """Its residuals, whatever was learned of it, and its NIS."""
        if not sensor.rows.count:
            return
        yield from _residuals(sensor)
        rows = self._sorted(sensor.rows.columns())
        t, sampled, used = rows["t"], rows["sampled"], rows["used"] > 0.0
        gaps = np.cumsum(np.diff(t, prepend=t[0]) > self._gap(sensor))
        if _varies(rows["gain"]):
            mean, reach = rows["mean_gain"], SIGMAS * rows["gain_std"]
            plot = self._over_time(
                limits([mean - reach, mean + reach, rows["gain"]], sampled), "gain"
            )
            plot.dots(t, rows["gain"], ORANGE, "for this sample")
            plot.line(t, mean, BLUE, "mean")
            plot.band(t, mean - reach, mean + reach, "95% band of the mean")
            yield plot.finish("Gain")
        if _varies(rows["gain_noise"]):
            share = 100.0 * rows["gain_noise"]
            label = "% of speed" if sensor.velocity else "% of distance"
            plot = self._over_time((0.0, limits([share], sampled)[1]), label)
            plot.line(t, share, BLUE)
            yield plot.finish("Learned standard deviation of the gain")
        if _varies(rows["noise"]):
            ends = limits([rows["noise"], rows["additive"]], sampled, True)
            plot = self._over_time(ends, "standard deviation", True)
            plot.line(t[used], rows["noise"][used], BLUE, "whole", gaps[used])
            plot.line(t[used], rows["additive"][used], ORANGE, "additive part", gaps[used])
            yield plot.finish("Noise that the filter assumed")
        if sensor.nis_count:
            low, high = sensor.nis_band
            nis = np.maximum(rows["nis"], 0.1 * low)  # how far below the band is of no interest
            top = max(limits([nis], sampled, True)[1], 10.0 * high)
            plot = self._over_time((0.07 * low, top), "NIS", True)
            plot.band(self._times, [low] * 2, [high] * 2, "95% chi-square band")
            plot.dots(t[used & ~sampled], nis[used & ~sampled], GREY, "extremes")
            plot.dots(t[used & sampled], nis[used & sampled], BLUE, "used")
            plot.crosses(t[~used], nis[~used], "rejected")
            yield plot.finish("Normalised innovation squared")

    def anchor(self, anchor: AnchorHistory) -> Iterator[Picture]:
        """Its residuals and its calibration."""
        return of_anchor(self._sorted(anchor.rows.columns()), anchor.has_truth, self._over_time)

    def drops(self) -> Iterator[Picture]:
        """When measurements were lost, with a row for each reason."""
        drops = self._history.drops
        if drops:
            plot = Plot(self._times, (-len(drops), 0.2), ("time (s)", ""), 80 + 40 * len(drops))
            plot.axes.set_yticks([])
            for row, status in enumerate(sorted(drops)):
                t = drops[status].columns()["t"] - self.start
                plot.axes.text(0.0, -row - 0.2, status, va="center")
                plot.dots(t, np.full(len(t), -row - 0.6), RED, size=4.0)
            yield plot.finish("When measurements were not used")

    def _errors(self) -> Iterator[Picture]:
        rows = self._estimates
        if np.isfinite(rows.get("error", np.nan)).any():
            high = limits([rows["error"], rows["error_raw"]], rows["sampled"])[1]
            plot = self._over_time((0.0, high), "error")
            plot.dots(rows["t"], rows["error_raw"], ORANGE, "raw fix")
            plot.dots(rows["t"], rows["error"], BLUE, "estimate")
            yield plot.finish("Distance from the truth")

    def _over_time(self, ends: Limits, label: str, log: bool = False) -> Plot:
        return Plot(self._times, ends, ("time (s)", label), log=log)

    def _sorted(self, columns: Columns) -> Columns:
        """By track and time, since late rows come out of order."""
        order = np.lexsort([columns[name] for name in ("t", "track") if name in columns])
        rows = select(columns, order)
        rows["t"] = rows["t"] - self.start
        return rows

    def _gap(self, sensor: SensorHistory) -> float:
        """The silence across which a sensor's lines are not drawn."""
        return max(0.02, 5.0 / sensor.rows.count) * self.duration


def _main_span(times: np.ndarray) -> Limits:
    """The first and last of sorted times, without a few strays that would squash the rest."""
    k = min(max(STRAYS, len(times) // 100), (len(times) - 1) // 3)
    first, last = times[k], times[-1 - k]
    reach = 10.0 * (last - first) + 60.0
    near = times[(times >= first - reach) & (times <= last + reach)]
    return float(near[0]), float(near[-1])


def _map(rows: Columns, names: tuple[str, str], joined: bool, anchors: Places) -> Plot:
    """`joined` says that no rows are left out, so that a line between neighbours is the path."""
    centres = np.column_stack([rows[name] for name in names])
    raw = [rows[f"{name}_raw"] for name in names]
    true = [rows.get(f"{name}_true", np.nan * rows["t"]) for name in names]
    deviations = [rows[f"{name}_sd"] for name in names]
    ends = []
    for k in range(2):
        usual = 2.5 * np.median(np.nan_to_num(deviations[k]))
        series = [centres[:, k] - usual, centres[:, k] + usual, raw[k], true[k]]
        ends.append(around(limits(series, rows["sampled"]), anchors, k))
    plot = Plot.to_scale(ends[0], ends[1], names)
    draw_anchors(plot, anchors)
    _fixes(plot, raw[0], raw[1], rows["used"])
    for (x, y), colour, label in ((true, INK, "truth"), (centres.T, BLUE, "estimate")):
        if joined:
            plot.line(x, y, colour, label, rows["track"], 0.9 if colour == INK else 1.2)
        else:
            plot.dots(x, y, colour, label, 1.2)

    cross = rows[f"cov_{names[0]}_{names[1]}"]
    covariances = np.array([[deviations[0] ** 2, cross], [cross, deviations[1] ** 2]]).T
    fair = np.flatnonzero(rows["sampled"] & np.isfinite(covariances).all(axis=(1, 2)))
    chosen = fair[:: -max(len(fair) // ELLIPSES, 1)]
    plot.ellipses(centres[chosen], covariances[chosen])
    return plot


def _residuals(sensor: SensorHistory) -> Iterator[Picture]:
    residuals, sampled, true = sensor.residuals()
    if not len(sampled):
        return
    growth, _ = sensor.growth()
    basis, sight = ("speed", "velocity") if sensor.velocity else ("distance", "line of sight")
    noun = "error" if true else "scatter"
    distances = limits([residuals.distance], sampled)
    for name, signed in (("along", True), ("across", False)):
        values = getattr(residuals, name)
        if np.isfinite(values).any():
            reach = np.abs(limits([values], sampled)).max()
            plot = Plot(distances, (-reach if signed else 0.0, reach), (basis, noun))
            plot.dots(residuals.distance[~sampled], values[~sampled], GREY, "extremes")
            plot.dots(residuals.distance[sampled], values[sampled], ORANGE, "raw fix")
            if growth is not None:
                plot.line(growth.distances, getattr(growth, name), INK, "RMS", width=1.5)
                if signed:
                    plot.line(growth.distances, -growth.along, INK, width=1.5)
            yield plot.finish(f"{noun.capitalize()} {name} the {sight}")


def _fixes(plot: Plot, x: np.ndarray, y: np.ndarray, used: np.ndarray) -> None:
    used = used > 0.0
    plot.dots(x[used], y[used], ORANGE, "raw fix")
    plot.crosses(x[~used], y[~used], "rejected")


def _state_title(name: str, history: History) -> str:
    if history.settings.motion.model == "custom":
        return f"Measured value {name}, from H x" if name in history.axes else f"State {name}"
    return {"": "Position", "v": "Velocity", "a": "Acceleration"}[name[:-1]] + f" {name[-1]}"


def _varies(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite)) and bool(np.ptp(finite) > 1e-9 * np.abs(finite).max())
