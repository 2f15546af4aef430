"""The anchors on a map, and each one's plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from mtkf_ros.report.plot import BLUE, ORANGE, Limits, Picture, Plot, limits
from mtkf_ros.report.ranges import Places
from mtkf_ros.report.thinning import Columns

GREEN = "#0a7d5a"
MARGIN = 0.07  # of a map's width, which leaves room for an anchor's number


def around(ends: Limits, anchors: Places, axis: int) -> Limits:
    """The limits of one of a map's axes, widened to hold the anchors."""
    if not anchors:
        return ends
    values = np.concatenate([places[:, axis] for places in anchors.values()])
    margin = MARGIN * np.ptp([*values, *ends])
    return min(ends[0], values.min() - margin), max(ends[1], values.max() + margin)


def draw_anchors(plot: Plot, anchors: Places) -> None:
    """Each at its last place with its number, and with its path if it moved."""
    marks: dict[tuple[float, float], list[str]] = {}
    for mark, places in anchors.items():
        if np.ptp(places, axis=0).any():
            plot.dots(places[:, 0], places[:, 1], GREEN, size=1.2)
        x, y = places[-1]
        # From the side, anchors often hide each other.
        near = MARGIN * np.ptp(plot.axes.get_xlim()) / 2.0
        spot = next((s for s in marks if np.hypot(s[0] - x, s[1] - y) < near), (x, y))
        marks.setdefault(spot, []).append(str(mark))
        plot.dots(places[-1:, 0], places[-1:, 1], GREEN, "anchor", 7.0)
    for spot, texts in marks.items():
        style = {"textcoords": "offset points", "ha": "center", "color": GREEN}
        plot.axes.annotate(", ".join(texts), spot, (0, 6), **style)


def of_anchor(
    rows: Columns, has_truth: bool, over_time: Callable[[Limits, str], Plot]
) -> Iterator[Picture]:
    """Its residuals before and after the calibration, and what that has changed."""
    t, used, sampled = rows["t"], rows["used"] > 0.0, rows["sampled"]
    given, correction = rows["given_true" if has_truth else "given"], rows["correction"]
    is_corrected = np.abs(correction).max() > 1e-9
    plot = over_time(limits([given, given + correction], sampled), "residual")
    plot.dots(t[used], given[used], ORANGE, "as given")
    if is_corrected:
        plot.dots(t[used], (given + correction)[used], BLUE, "corrected")
    plot.crosses(t[~used], given[~used], "rejected")
    yield plot.finish(f"Range less the {'true' if has_truth else 'predicted'} distance")
    if is_corrected:
        plot = over_time(limits([correction], sampled), "correction")
        plot.dots(t, correction, BLUE)
        yield plot.finish("What the calibration adds to each range")
