"""One small plot as a PNG. Its title and legend stay outside, so no name is ever drawn."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from mtkf_core.metrics import nees_limit

# Told apart with any colour vision.
BLUE, ORANGE, INK, RED, GREY = "#0b63b6", "#e8930c", "#1c2430", "#c2185b", "#8792a2"
PALE = "#c4dbf2"

WIDTH = 520  # of a plot on the page, in pixels; heights and margins likewise
LEFT, RIGHT, BOTTOM, TOP = 72, 14, 44, 18
SHARPNESS = 2

_STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": "#4a5568",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "#e9edf2",
    "xtick.color": "#4a5568",
    "ytick.color": "#4a5568",
    "agg.path.chunksize": 2000,
}

Limits = tuple[float, float]


class Picture(NamedTuple):
    title: str
    png: bytes
    height: int
    legend: dict[str, tuple[str, str]]  # each label's shape and colour


@contextmanager
def house_style() -> Iterator[None]:
    """Plots look the same whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), np.errstate(all="ignore"):
        yield


def limits(series: Sequence[np.ndarray], sampled: np.ndarray, log: bool = False) -> Limits:
    """A range for every value but the spikes that would squash the rest."""
    series = [np.log10(values) for values in series] if log else series
    fair = [np.sort(values[sampled & np.isfinite(values)]) for values in series]
    # Even a short recording may have one spike at either end.
    trimmed = [v[(k := len(v) // 50 + (len(v) > 7)) : len(v) - k] for v in fair if len(v)]
    low, high = (
        min((v[0] for v in trimmed), default=0.0),
        max((v[-1] for v in trimmed), default=0.0),
    )
    reach = max(1.0, 0.3 * (high - low)) if log else 1.5 * (high - low)
    values = np.concatenate(series)
    near = values[(values >= low - reach) & (values <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    margin = 0.06 * (high - low)
    if log:
        margin = max(margin, 0.5 * (1.0 - (high - low)))
        return 10.0 ** max(low - margin, -200.0), 10.0 ** min(high + margin, 200.0)
    if margin <= 1e-13 * abs(high) or margin < 1e-200:
        margin = 0.05 * abs(high) if abs(high) > 1e-200 else 1.0
    return float(low - margin), float(high + margin)


class Plot:
    """Axes with fixed limits. A point beyond them is marked at the edge, so no spike is hidden."""

    def __init__(
        self, x: Limits, y: Limits, labels: tuple[str, str], height: int = 220, log: bool = False
    ) -> None:
        self._x, self._y, self._height = x, y, height
        self._legend: dict[str, tuple[str, str]] = {}
        self._canvas = FigureCanvasAgg(Figure((WIDTH / 100, height / 100), dpi=100 * SHARPNESS))
        box = LEFT, BOTTOM, WIDTH - LEFT - RIGHT, height - BOTTOM - TOP
        self.axes: Any = self._canvas.figure.add_axes(np.divide(box, (WIDTH, height) * 2).tolist())
        self.axes.set(xlim=x, ylim=y, xlabel=labels[0], ylabel=labels[1], autoscale_on=False)
        self.axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        self.axes.yaxis.set_major_locator(MaxNLocator(height // 45, steps=[1, 2, 5, 10]))
        self.axes.xaxis.set_label_coords(0.5, -26 / box[3])
        self.axes.yaxis.set_label_coords(-55 / box[2], 0.5)
        if log:
            self.axes.set_yscale("log")
            steps = (1.0, 2.0, 5.0) if y[1] < 100.0 * y[0] else (1.0,)
            self.axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=6))
            self.axes.yaxis.set_minor_locator(NullLocator())
            self.axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))

    @classmethod
    def to_scale(cls, x: Limits, y: Limits, labels: tuple[str, str], height: int = 400) -> Plot:
        """With one limit widened, so that a circle is round."""
        wide, high = WIDTH - LEFT - RIGHT, height - BOTTOM - TOP
        step = max((x[1] - x[0]) / wide, (y[1] - y[0]) / high)
        step = max(step, 1e-13 * max(map(abs, (*x, *y))))
        x, y = (
            (0.5 * (sum(ends) - step * pixels), 0.5 * (sum(ends) + step * pixels))
            for ends, pixels in ((x, wide), (y, high))
        )
        return cls(x, y, labels, height)

    def dots(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", size: float = 0.0
    ) -> None:
        inside = self._mark_beyond(x, y, colour)
        if inside.any():
            size = size or float(np.clip(22.0 / inside.sum() ** 0.33, 1.3, 4.0))
            self.axes.plot(x[inside], y[inside], "o", color=colour, ms=size, mew=0)
            self._note(label, "dot", colour)

    def crosses(self, x: np.ndarray, y: np.ndarray, label: str) -> None:
        inside = self._mark_beyond(x, y, RED)
        if inside.any():
            size = 4.5 if inside.sum() < 200 else 2.0
            self.axes.plot(x[inside], y[inside], "x", color=RED, ms=size, mew=size / 4, zorder=3)
            self._note(label, "cross", RED)

    def line(
        self,
        x: np.ndarray,
        y: np.ndarray,
        colour: str,
        label: str = "",
        parts: np.ndarray | None = None,
        width: float = 1.2,
    ) -> None:
        """A line that breaks wherever `parts` changes, with a dot for a point that is alone."""
        if not self._mark_beyond(x, y, colour).any():
            return
        x, y = _broken(parts, _tamed(x, self._x), _tamed(y, self._y))
        self.axes.plot(x, y, color=colour, lw=width)
        alone = _alone(x + y)
        self.axes.plot(x[alone], y[alone], "o", color=colour, ms=1.8 * width, mew=0)
        self._note(label, "line", colour)

    def band(
        self, x: Any, low: Any, high: Any, label: str, parts: np.ndarray | None = None
    ) -> None:
        x, low, high = _broken(
            parts, _tamed(x, self._x), *(np.clip(v, *self._y) for v in (low, high))
        )
        alone = _alone(x + low + high)
        self.axes.fill_between(x, low, high, where=~alone, color=PALE, lw=0.6, zorder=0.4)
        self.axes.vlines(x[alone], low[alone], high[alone], color=PALE, lw=1.2, zorder=0.4)
        self._note(label, "band", PALE)

    def ellipses(self, centres: np.ndarray, covariances: np.ndarray) -> None:
        """The regions that hold 95% of each Gaussian."""
        variances, vectors = np.linalg.eigh(covariances)
        sizes = 2.0 * np.sqrt(nees_limit(2) * variances.clip(0.0))
        sizes = sizes.clip(max=100.0 * (self._x[1] - self._x[0]))
        angles = np.degrees(np.arctan2(vectors[:, 1, 0], vectors[:, 0, 0]))
        shapes = EllipseCollection(
            sizes[:, 0], sizes[:, 1], angles, units="xy", offsets=centres,
            transOffset=self.axes.transData, facecolors=BLUE + "10", edgecolors=BLUE + "70",
            linewidths=0.6, zorder=1,
        )  # fmt: skip
        self.axes.add_collection(shapes, autolim=False)
        self._note("95% ellipse", "ellipse", BLUE)

    def finish(self, title: str) -> Picture:
        self._canvas.draw()
        image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        stream = io.BytesIO()
        image = image.quantize(128, method=2)  # by octree, which is quick but dulls the white
        image.putpalette([255 if value > 250 else value for value in image.getpalette() or ()])
        image.save(stream, "PNG")
        self._canvas.figure.clear()
        del self._canvas.renderer  # megabytes that would wait for the garbage collector
        return Picture(title, stream.getvalue(), self._height, self._legend)

    def _note(self, label: str, shape: str, colour: str) -> None:
        if label:
            self._legend[label] = shape, colour

    def _mark_beyond(self, x: np.ndarray, y: np.ndarray, colour: str) -> np.ndarray:
        """Mark the points that lie off the scale, and say which lie on it."""
        pinned = np.clip(x, *self._x), np.clip(y, *self._y)
        inside = (pinned[0] == x) & (pinned[1] == y)
        beyond = ~(inside | np.isnan(x) | np.isnan(y))
        if beyond.any():
            style = {"ms": 4, "mfc": "white", "mew": 0.9, "clip_on": False, "zorder": 3}
            self.axes.plot(pinned[0][beyond], pinned[1][beyond], "D", color=colour, **style)
            self._note("off the scale", "diamond", GREY)
        return inside


def _tamed(values: Any, ends: Limits) -> np.ndarray:
    """Far enough out to look the same, and near enough for the renderer's integers."""
    reach = 10.0 * (ends[1] - ends[0])
    return np.clip(values, ends[0] - reach, ends[1] + reach)


def _broken(parts: np.ndarray | None, *series: np.ndarray) -> list[np.ndarray]:
    breaks = np.flatnonzero(np.diff(parts)) + 1 if parts is not None else np.zeros(0, int)
    return [np.insert(values.astype(float), breaks, math.nan) for values in series]


def _alone(values: np.ndarray) -> np.ndarray:
    there = np.concatenate([[False], np.isfinite(values), [False]])
    return there[1:-1] & ~there[:-2] & ~there[2:]
