"""`mtkf calibrate --report`: the result, and each sensor's detections before and after."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mtkf_ros.calibrate import text
from mtkf_ros.calibrate.outcome import Outcome
from mtkf_ros.report.page import Html, aside, document, grid, table, tag
from mtkf_ros.report.plot import BLUE, INK, ORANGE, Limits, Picture, Plot, limits
from mtkf_ros.wording import many

EXPLANATION = (
    "An error is where one detection puts its target, less where all of them together put it. The "
    "targets stood still, so a good calibration leaves a small cloud. Loops and swings that remain "
    "are errors that no delay, mount or gain explains, such as a lens's distortion or drift in tf."
)
PATH_POINTS = 3000


def render(name: str, outcomes: list[Outcome], notes: list[str]) -> str:
    return document(f"{name} · mtkf calibrate", _sections(name, outcomes, notes))


def _sections(name: str, outcomes: list[Outcome], notes: list[str]) -> Iterator[Html]:
    yield tag("header", tag("h1", name), aside(f"calibration of {many(len(outcomes), 'sensor')}"))
    if notes:
        items = [tag("li", note, class_="warning") for note in notes]
        yield tag("ul", *items, class_="findings")
    for outcome in outcomes:
        items = [tag("li", tag("b", text.improvement(outcome)), " ", text.usage(outcome))]
        items += [
            tag("li", tag("b", headline), " ", detail, class_="warning")
            for headline, detail in text.warnings(outcome)
        ]
        yield tag(
            "section",
            tag("h2", outcome.name),
            tag("ul", *items, class_="findings"),
            table(["", "value", "±", "unit", ""], text.rows(outcome), (0, 3, 4)),
            aside(text.UNCERTAINTY.replace("+-", "±")),
            tag("p", text.transform(outcome)),
            *(tag("p", tag("code", line)) for line in (outcome.urdf(), outcome.publisher())),
            aside(text.ALTERNATIVE),
            grid(_pictures(outcome)),
        )
    yield tag("footer", aside(EXPLANATION))


def _pictures(outcome: Outcome) -> Iterator[Picture]:
    result = outcome.result
    before, after = 1e3 * result.before.vectors, 1e3 * result.after.vectors
    yield _map(outcome)
    ends = [_limits(before[:, axis], after[:, axis]) for axis in range(3)]
    plot = Plot.to_scale(ends[0], ends[1], ("x, mm", "y, mm"))
    plot.dots(before[:, 0], before[:, 1], ORANGE, "before")
    plot.dots(after[:, 0], after[:, 1], BLUE, "after")
    yield plot.finish("Errors from above")

    t = result.seen.times - result.seen.times.min()
    for axis, name in enumerate("xyz"):
        plot = Plot(_limits(t), ends[axis], ("time, s", "mm"))
        plot.dots(t, before[:, axis], ORANGE, "before")
        plot.dots(t, after[:, axis], BLUE, "after")
        yield plot.finish(f"Error in {name}")
    sizes = np.linalg.norm(after, axis=1)
    plot = Plot(_limits(t), (0.0, _limits(sizes)[1]), ("time, s", "mm"))
    plot.dots(t[result.inliers], sizes[result.inliers], BLUE, "used")
    plot.crosses(t[~result.inliers], sizes[~result.inliers], "outlier")
    yield plot.finish("Size of the error that remains")


def _map(outcome: Outcome) -> Picture:
    path, result = outcome.source.path, outcome.result
    times = result.seen.times - result.terms[0]
    origins = path.origins[(times.min() <= path.times) & (path.times <= times.max())]
    origins = origins[:: len(origins) // PATH_POINTS + 1]
    fixes = result.places[result.seen.index] + result.after.vectors
    x, y = (_limits(origins[:, k], fixes[:, k]) for k in range(2))
    plot = Plot.to_scale(x, y, ("x, m", "y, m"))
    plot.line(origins[:, 0], origins[:, 1], INK, "sensor", width=0.8)
    plot.dots(fixes[:, 0], fixes[:, 1], BLUE, "detections, after")
    return plot.finish("The sensor's path and its targets, from above")


def _limits(*series: np.ndarray) -> Limits:
    ends = [limits([values], np.ones(len(values), bool)) for values in series]
    return min(low for low, _ in ends), max(high for _, high in ends)
