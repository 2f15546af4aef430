"""The report's HTML. Whatever is not marked as `Html` is escaped on its way in."""

from __future__ import annotations

import base64
import html
import math
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources

import numpy as np

from mtkf_core import Settings
from mtkf_core.settings import keys
from mtkf_ros.replay.summary import Summary
from mtkf_ros.report import ranges
from mtkf_ros.report.findings import findings
from mtkf_ros.report.history import MOST_STATES, History, SensorHistory
from mtkf_ros.report.pictures import Pictures
from mtkf_ros.report.plot import WIDTH, Picture, house_style
from mtkf_ros.report.targets import TargetsHistory, TargetsPictures
from mtkf_ros.wording import many, number, percent, printable

OPEN_SENSORS = 4  # with more, each one's plots are folded away
# The browser itself then refuses to run or fetch anything.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
RESIDUALS = (
    "Error is a raw fix less the truth. Scatter, used where there is no truth, is how far a fix "
    "lies from the line through its two neighbours, scaled to the noise of one fix; it leaves "
    "out errors that persist. Multiplicative noise opens like a funnel along the line of sight."
)


class Html(str):
    """Text that is markup already."""


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """An element. A trailing underscore is dropped from an attribute's name."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    if name in ("img", "meta"):
        return Html(f"<{name}{pairs}>")
    inner = "".join(c if isinstance(c, Html) else html.escape(printable(c)) for c in children)
    return Html(f"<{name}{pairs}>{inner}</{name}>" + ("" if name in ("b", "i") else "\n"))


def new_history(settings: Settings) -> History:
    return History(settings) if settings.targets == "one" else TargetsHistory(settings)


def render(name: str, history: History, summary: Summary) -> str:
    return document(f"{name} · mtkf replay", _sections(name, history, summary))


def document(title: str, sections: Iterator[Html]) -> str:
    """A whole page. The sections are made here, so that their plots get the house style."""
    style = resources.files("mtkf_ros.report").joinpath("style.css").read_text("utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", title),
        tag("style", Html(style)),
    )
    with house_style():
        body = tag("body", tag("main", *sections))
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _sections(name: str, history: History, summary: Summary) -> Iterator[Html]:
    settings, is_many = summary.settings, isinstance(history, TargetsHistory)
    pictures = (TargetsPictures if is_many else Pictures)(history)
    facts = [
        *([f"targets {settings.targets}"] if is_many else []),
        f"filter {settings.filter}" + (", smoothed" if summary.smoothed else ""),
        f"motion {settings.motion.model}",
        *([f"frame {summary.world_frame}"] if summary.world_frame else []),
        f"{number(pictures.duration, 4)} s",
    ]
    yield tag("header", tag("h1", name), tag("p", " · ".join(facts), class_="aside"))
    items = [
        tag("li", tag("b", headline), " ", detail, class_="warning" if warning else None)
        for headline, detail, warning in findings(history, summary)
    ]
    yield tag("section", tag("h2", "Findings"), tag("ul", *items, class_="findings"))

    if maps := list(pictures.maps()):
        yield tag("section", tag("h2", "Tracks" if is_many else "Track"), grid(maps))
    if states := list(pictures.states()):
        cut = f"These are the first {MOST_STATES} of {history.state_count} states."
        notes = [aside(cut)] if history.state_count > MOST_STATES else []
        yield tag("section", tag("h2", "States"), *notes, grid(states))
    yield tag("section", tag("h2", "Sensors"), *_sensors(history, summary, pictures))
    if history.ranges.heard():
        yield tag("section", tag("h2", "Anchors"), *_anchors(history, pictures))
    yield tag("section", tag("h2", "Drops by reason"), *_drops(summary, pictures))
    yield tag("section", tag("h2", "Settings"), _settings(summary))

    footer = (
        f"Lengths are in the recording's unit. Time counts from the stamp {pictures.start:.3f}."
    )
    if not history.estimates.whole:
        footer += (
            " The plots show a random sample of the rows, and the lowest and highest values in "
            "each short stretch of time. The counts and the mean errors cover every row."
        )
    yield tag("footer", aside(footer))


def _sensors(history: History, summary: Summary, pictures: Pictures) -> Iterator[Html]:
    rows = [_sensor_cells(name, sensor, summary) for name, sensor in history.sensors.items()]
    header = list(dict.fromkeys(key for row in rows for key, cell in row.items() if cell))
    yield table(header, [[row.get(key, "") for key in header] for row in rows])
    if verdicts := summary.calibrations():
        cells = [[", ".join(names), text] for text, names in verdicts.items()]
        yield table(["sensor", "calibration"], cells, (0, 1))
    plotted = {name: sensor for name, sensor in history.sensors.items() if sensor.rows.count}
    if plotted:
        yield aside(
            f"The table has the last values, and the noise of all axes together. {RESIDUALS}"
        )
    for name, sensor in plotted.items():
        title = tag("summary", tag("h3", name))
        shown = "" if len(plotted) <= OPEN_SENSORS else None
        yield tag("details", title, grid(pictures.sensor(sensor)), open=shown)


def _anchors(history: History, pictures: Pictures) -> Iterator[Html]:
    heard = history.ranges.heard()
    rows = [{"anchor": name, **anchor.cells()} for name, anchor in heard.items()]
    yield table(list(rows[0]), [list(row.values()) for row in rows])
    yield aside(ranges.EXPLANATION)
    for name, anchor in heard.items():
        shown = "" if len(heard) <= OPEN_SENSORS else None
        title = tag("summary", tag("h3", name))
        yield tag("details", title, grid(pictures.anchor(anchor)), open=shown)


def _sensor_cells(name: str, sensor: SensorHistory, summary: Summary) -> dict[str, str]:
    counts, noise = summary.counts[name], summary.gain_and_noise(name)
    cells = {
        "sensor": name,
        "read": f"{sum(counts.values()):,}",
        "used": f"{sum(count for status, count in counts.items() if status.used):,}",
    }
    if noise is not None:
        gain = abs(noise.mean_gain)
        std = f" ± {gain * noise.gain_uncertainty:.1g}" if noise.gain_uncertainty > 0.0 else ""
        cells["mean gain"] = number(noise.mean_gain, 4) + std
        cells["gain noise"] = percent(math.sqrt(noise.gain_variance) / gain)
        cells["additive noise"] = number(np.sqrt(np.trace(noise.additive_covariance)) / gain, 2)
        if noise.bearing_variance > 0.0:
            cells["bearing noise"] = number(math.degrees(noise.bearing_variance**0.5), 2) + "°"
        if noise.range_offset:
            cells["range offset"] = number(noise.range_offset, 2)
        if noise.mount_error.any():
            turns = np.degrees(noise.mount_error[-1 if noise.dimensions == 2 else 0 :])
            cells["mount error"] = " ".join(f"{turn:+.2f}°" for turn in turns)
    growth, true = sensor.growth()
    if growth is not None:
        share = f" ({percent(growth.share)})" if 1e-4 < growth.share < 0.5 else ""
        basis = "speed" if sensor.velocity else "range"
        cells[f"{basis} {'error' if true else 'scatter'}"] = number(growth.size, 2) + share
    if sensor.nis_count:
        inside = sensor.nis_count - sensor.nis_above - sensor.nis_below
        cells["NIS in band"] = percent(inside / sensor.nis_count)
    return cells


def _drops(summary: Summary, pictures: Pictures) -> Iterator[Html]:
    if not summary.causes:
        yield tag("p", f"None of {many(summary.total, 'measurement')} was dropped.")
        return
    rows = []
    for (sensor, status), cause in sorted(summary.causes.items()):
        counts = summary.counts[sensor]
        share = percent(counts[status] / sum(counts.values()))
        rows.append([sensor, str(status), f"{counts[status]:,}", share, cause])
    yield table(["sensor", "reason", "count", "share", "cause of the first"], rows, (0, 1, 4))
    yield grid(pictures.drops())


def _settings(summary: Summary) -> Html:
    known = keys(summary.settings.sensors, summary.settings.target_extents)
    rows = [
        [key, str(value)]
        for key, value in summary.settings.to_dict().items()
        if value != known[key].default
    ]
    if not rows:
        return tag("p", "Every setting had its default.")
    return table(["changed from its default", "value"], rows, (0, 1))


def table(header: Sequence[str], rows: list[list[str]], words: Sequence[int] = (0,)) -> Html:
    """The columns in `words` hold text, and the others numbers."""

    def row(kind: str, cells: Sequence[str]) -> Html:
        styles = ["words" if k in words else None for k in range(len(cells))]
        return tag("tr", *(tag(kind, c, class_=s) for c, s in zip(cells, styles, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), class_="scroll")


def grid(pictures: Iterable[Picture]) -> Html:
    return tag("div", *map(_figure, pictures), class_="grid")


def _figure(picture: Picture) -> Html:
    legend = [
        tag("span", tag("i", class_=shape, style=f"color:{colour}"), label)
        for label, (shape, colour) in picture.legend.items()
    ]
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    return tag(
        "figure",
        tag("figcaption", tag("b", picture.title), tag("div", *legend, class_="legend")),
        tag("img", alt=picture.title, width=WIDTH, height=picture.height, src=source),
    )


def aside(text: str) -> Html:
    return tag("p", text, class_="aside")
