"""The study's numbers as text: Markdown tables to read, and CSV files to compute with."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence

from mtkf_ros.study.draws import PER_AXIS, SWING, SWING_PERIOD, SWINGING
from mtkf_ros.study.plan import COMPARISON, OPTIONS, PRINTED
from mtkf_ros.study.scores import Interval, Score

# Each average's heading in a table, and its column in a CSV file.
_COLUMNS = {
    "position": ("position ARMSE (m)", "position_armse"),
    "to_oracle": ("/ oracle's", "position_to_oracle"),
    "velocity": ("velocity ARMSE (m/s)", "velocity_armse"),
    "srnfn": ("ASRNFN", "asrnfn"),
    "nees": ("NEES", "nees"),
    "gain_variance": ("sigma", "gain_variance"),
    "iterations": ("passes", "iterations"),
    "microseconds": ("us a step", "microseconds_per_step"),
}
_OVER_TIME = {
    "position": "position_rmse",
    "velocity": "velocity_rmse",
    "srnfn": "srnfn",
    "nees": "nees",
    "gain_variance": "gain_variance",
}
_ACCURACY = ("position", "to_oracle", "nees")
_TABLES = {
    COMPARISON: (
        "The paper's scenario",
        ("position", "to_oracle", "velocity", "srnfn", "nees", "microseconds"),
    ),
    PRINTED: (
        "The algorithms as printed, and with one printed step at a time",
        (*_ACCURACY, "gain_variance", "iterations"),
    ),
    OPTIONS: ("The same filters with other settings", (*_ACCURACY, "iterations")),
    PER_AXIS: ("An independent gain for each axis", _ACCURACY),
    SWINGING: (
        f"A mean gain that swings by {SWING:.0%} every {SWING_PERIOD} steps",
        ("position", "velocity", "nees", "gain_variance"),
    ),
}
_MARKUP = re.compile(r"[\\|*`<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])")  # in a user's file name
_LEGEND = """\
- +- is half of a 95% interval, from resampling whole runs. The ratio to the oracle is paired.
- NEES is 4 for an honest filter; inf means that some covariance was not positive definite.
- sigma is the mean estimate of the gain's variance, which is 2.0.
- ASRNFN is measured against sigma (Hx)(Hx)' + R, with the true sigma and each run's true x.
- Time is CPU time for one run alone, set-up included. Baselines run in NumPy, ours {engine}.
"""


def markdown(scores: Sequence[Score], heading: str, compiled: bool) -> str:
    """Every table, aligned so that it reads in a terminal too."""
    parts = [f"# {heading}\n"]
    for table, (title, measures) in _TABLES.items():
        lines = [["filter", *(_COLUMNS[measure][0] for measure in measures)]]
        lines += [
            [_MARKUP.sub(r"\\\g<0>", score.row.name), *(cell(score.averages[m]) for m in measures)]
            for score in scores
            if score.row.table == table
        ]
        parts += [f"## {title}\n", _aligned(lines)]
    parts.append(_LEGEND.format(engine="under Numba" if compiled else "too"))
    return "\n".join(parts)


def averages_csv(scores: Sequence[Score]) -> str:
    """A line for each row of the tables and each point of the sweeps."""
    names = [name + end for _, name in _COLUMNS.values() for end in ("", "_low", "_high")]
    return _csv(
        ["table", "filter", "swept_value", *names],
        (
            [score.row.table, score.row.name, score.row.swept]
            + [number for measure in _COLUMNS for number in score.averages[measure]]
            for score in scores
        ),
    )


def over_time_csv(scores: Sequence[Score]) -> str:
    """A line for each step of each filter in the comparison."""
    return _csv(
        ["filter", "step", *_OVER_TIME.values()],
        (
            [score.row.name, step, *(float(score.over_time[name][step]) for name in _OVER_TIME)]
            for score in scores
            if score.row.table == COMPARISON
            for step in range(len(score.over_time["position"]))
        ),
    )


def cell(interval: Interval) -> str:
    """Three digits or more of the value, and half the interval's width to the same place."""
    value, half = interval.value, (interval.high - interval.low) / 2.0
    if not math.isfinite(value):
        return "" if math.isnan(value) else "inf"
    if value and not 1e-2 <= abs(value) < 1e5:
        numbers = [re.sub(r"e\+?(-?)0?", r"e\1", text) for text in (f"{value:.1e}", f"{half:.0e}")]
    else:
        places = max(0, 2 - math.floor(math.log10(abs(value) or 1.0)))
        numbers = [f"{number:.{places}f}" for number in (value, half)]
    return " +- ".join(numbers) if half > 1e-9 * abs(value) else numbers[0]


def _aligned(lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _csv(header: list[str], lines: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for line in lines:
        writer.writerow("" if isinstance(v, float) and math.isnan(v) else v for v in line)
    return text.getvalue()
