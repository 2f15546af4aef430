"""The report on many targets: every track in its own colour, and when each was seen."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex

from mtkf_core import Settings
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.output.colours import colour
from mtkf_ros.replay.lives import Lives
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.targets import TargetsBatch
from mtkf_ros.report.history import History
from mtkf_ros.report.pictures import Pictures
from mtkf_ros.report.plot import BOTTOM, INK, TOP, Picture, Plot, limits
from mtkf_ros.report.range_pictures import around, draw_anchors
from mtkf_ros.report.thinning import Thinned, select

MOST_NAMED = 30  # tracks; of more, neither the legend nor the timeline has room for the names
LONGEST_NAME = 9  # characters beside the timeline
HEIGHT = 400  # pixels
RAW, STRAY = "#b0b9c6", "#4a5568"


class TargetsHistory(History):
    """Its `estimates` are the rows of confirmed tracks, and `detections` are all."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.lives, self.detections = Lives(), Thinned()

    def add(self, batch: Batch) -> None:
        assert isinstance(batch, TargetsBatch)
        self._numbers = self.lives.add(batch)
        super().add(batch)
        if batch.known.any() or self.detections.count:
            fixes = dict(zip(self.axes, batch.raw.T, strict=False))
            self.detections.add({"t": batch.stamps / NANOSECONDS, "track": self._numbers, **fixes})

    def _tracks(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        return self._numbers, self._numbers >= 0

    def _in_turn(self, rows: np.ndarray) -> np.ndarray:
        found = np.flatnonzero(rows & (self._numbers >= 0))
        return found[np.argsort(self._numbers[found], kind="stable")]


class TargetsPictures(Pictures):
    _history: TargetsHistory

    def maps(self) -> Iterator[Picture]:
        """The tracks from each side, and the timeline."""
        history, fixes = self._history, self._history.detections.columns()
        moving = [name for name in history.axes if _spread(fixes[name])]
        pairs = list(combinations(moving if len(moving) > 1 else history.axes, 2))
        pairs.sort(key=lambda pair: -min(_spread(fixes[name]) for name in pair))
        for pair in pairs:
            anchors = history.ranges.places(pair)
            ends = [around(self._ends(name, fixes), anchors, k) for k, name in enumerate(pair)]
            plot = Plot.to_scale(ends[0], ends[1], pair, HEIGHT)
            draw_anchors(plot, anchors)
            self._draw(plot, *pair, fixes)
            title = "Tracks" + (f", {pair[0]} and {pair[1]}" if len(pairs) > 1 else "")
            yield self._with_names(plot.finish(title))
            if pair == pairs[0]:
                yield from self._timeline()
        if not pairs:
            yield from self._timeline()

    def states(self) -> Iterator[Picture]:
        """The error if there is a truth, and each coordinate."""
        if not self._estimates:
            return
        yield from self._errors()
        fixes = self._sorted(self._history.detections.columns())
        for name in self._history.axes:
            plot = self._over_time(self._ends(name, fixes), name)
            self._draw(plot, "t", name, fixes)
            yield plot.finish(f"Position {name}")

    def _ends(self, name: str, fixes: dict[str, np.ndarray]) -> tuple[float, float]:
        rows = self._estimates or fixes
        fair = np.append(rows["sampled"], fixes["sampled"])
        return limits([np.append(rows[name], fixes[name])], fair)

    def _draw(self, plot: Plot, x: str, y: str, fixes: dict[str, np.ndarray]) -> None:
        own = fixes["track"] >= 0
        plot.dots(fixes[x][own], fixes[y][own], RAW, "raw detection")
        plot.dots(fixes[x][~own], fixes[y][~own], STRAY, "in no confirmed track", 2.0)
        if not (rows := self._estimates):
            return
        points = np.column_stack([rows[x], rows[y]])
        gaps = np.diff(rows["t"]) > self._history.settings.track_timeout
        starts = np.flatnonzero((np.diff(rows["track"]) != 0) | gaps) + 1
        colours = [colour(int(number)) for number in rows["track"][[0, *starts]]]
        lines = LineCollection(np.split(points, starts), colors=colours, linewidths=1.3, zorder=3)
        plot.axes.add_collection(lines, autolim=False)
        last = points[[*(starts - 1), -1]].T
        plot.axes.scatter(*last, s=16, c=colours, edgecolors=INK, linewidths=0.4, zorder=4)

    def _timeline(self) -> Iterator[Picture]:
        """A row for each track, from its first detection to its last, with a mark for each."""
        lives = self._history.lives.recent
        if not lives:
            return
        numbers = [life.number for life in lives.values()]
        low, high = min(numbers) - 0.7, max(numbers) + 0.7
        plot = Plot(self._times, (low, high), ("time (s)", "target"), HEIGHT)
        plot.axes.invert_yaxis()
        if len(lives) <= MOST_NAMED:
            plot.axes.set(ylabel="", yticks=numbers, yticklabels=list(map(_drawable, lives)))
            plot.axes.tick_params("y", labelsize=8 if len(lives) < 20 else 6.5)
        thickness = float(np.clip(0.45 * (HEIGHT - BOTTOM - TOP) / (high - low), 0.6, 7.0))
        first, last = np.array([(life.first, life.last) for life in lives.values()]).T - self.start
        colours = [colour(number) for number in numbers]
        plot.axes.hlines(numbers, first, last, colours, linewidths=thickness, alpha=0.25)
        seen = select(self._estimates, self._estimates["used"] > 0.0)
        marks = [colour(int(number)) for number in seen["track"]]
        plot.axes.scatter(seen["t"], seen["track"], thickness**2, marks, marker="|", lw=0.7)
        yield plot.finish("Lives, with a mark where each was seen")

    def _with_names(self, picture: Picture) -> Picture:
        lives = sorted(self._history.lives.recent.items(), key=lambda item: item[1].number)
        if len(lives) <= MOST_NAMED:
            for name, life in lives:  # with a space, so that no id replaces another entry
                picture.legend[f"{name[:40]} "] = "line", to_hex(colour(life.number))
        return picture


def _drawable(name: str) -> str:
    """The end of an id, in letters that every font has and that start no formula."""
    return re.sub(r"[^\w:.-]", "?", name[-LONGEST_NAME:], flags=re.ASCII)


def _spread(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(finite, (0.02, 0.98)))) if len(finite) else 0.0
