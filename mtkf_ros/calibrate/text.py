"""A calibration in words and as a table, for the terminal and the page alike."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator

import numpy as np

from mtkf_core.calibrating import ANGLE, GAIN, PLACE
from mtkf_ros.calibrate.outcome import Outcome
from mtkf_ros.input.mapping.selection import quoted
from mtkf_ros.wording import listed, many, number

WIDTH = 100
HEADER = ["", "value", "+-", "unit", ""]
ALONG = 0.9  # the share of a direction, squared, at which it counts as an axis or as upright
MANY_OUTLIERS = 0.25  # as a share of the detections
SPARSE = 0.15  # s between poses, across which interpolation cuts the corners of a path
ALTERNATIVE = (
    "Correcting the transform is an alternative to the settings mount_error and mount_offset, not "
    "an addition: with both, the correction is made twice. The delay and the gain are settings in "
    "either case."
)
UNCERTAINTY = (
    "+- is one standard deviation. The mount is given about and along the axes that tf gives the "
    "sensor."
)


def lines(outcomes: list[Outcome], notes: list[str]) -> Iterator[str]:
    for outcome in outcomes:
        yield from _wrapped(f"{outcome.name}: {usage(outcome)} {improvement(outcome)}")
        yield ""
        cells = [HEADER, *rows(outcome)]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for name, value, std, unit, remark in cells:
            figures = f"{value:>{sizes[1]}}  {std:>{sizes[2]}}"
            yield f"  {name:{sizes[0]}}  {figures}  {unit:{sizes[3]}}  {remark}".rstrip()
        for headline, detail in warnings(outcome):
            yield from ("", *_wrapped(f"{headline} {detail}"))
        yield from ("", *_wrapped(transform(outcome)))
        yield from (f"  {outcome.urdf()}", f"  {outcome.publisher()}", "")
    for paragraph in (UNCERTAINTY, ALTERNATIVE, *(f"Note: {note}" for note in notes)):
        yield from _wrapped(paragraph)


def usage(outcome: Outcome) -> str:
    result, dropped = outcome.result, outcome.source.dropped
    total = len(outcome.source.seen) + sum(dropped.values())
    text = (
        f"The fit used {result.inliers.sum():,} of {many(total, 'detection')}, "
        f"{many(len(result.places), 'target')} and {many(result.oriented, 'orientation')}."
    )
    fates = [f"{count:,} {why}" for why, count in dropped.most_common()]
    return f"{text} Unusable: {', '.join(fates)}." if fates else text


def improvement(outcome: Outcome) -> str:
    before, after = (
        number(1e3 * one.typical) for one in (outcome.result.before, outcome.result.after)
    )
    return f"The median error of a detection was {before} mm, and is now {after} mm."


def rows(outcome: Outcome) -> list[list[str]]:
    """The cells under HEADER."""
    terms, deviations, degree = outcome.result.terms, outcome.deviations, math.degrees(1.0)
    kinds = [("delay", 1e3, "ms", 1)]
    kinds += [(f"mount_error about {axis}", degree, "deg", 2) for axis in "xyz"]
    kinds += [(f"mount_offset along {axis}", 1e3, "mm", 1) for axis in "xyz"]
    if outcome.result.has_gain:
        kinds.append(("mean_gain", outcome.mean_gain, "", 4))
    found = []
    for term, (name, factor, unit, digits) in enumerate(kinds):
        value = factor if term == GAIN.start else factor * terms[term]
        std = max(abs(factor) * deviations[term], 10.0**-digits)
        cells = [name, f"{round(value, digits) + 0.0:.{digits}f}", f"{std:.{digits}f}", unit, ""]
        if outcome.hidden[term] > 0.99:
            cells[2], cells[4] = "", "not seen: left as it was"
        elif outcome.hidden[term] > 0.01:
            cells[4] = "seen in part"
        elif term == GAIN.start and (fitted := outcome.result.doubtful_gain):
            cells[4] = f"left as it was: the fit's {fitted * factor:.4f} is within the errors"
        found.append(cells)
    return found


def transform(outcome: Outcome) -> str:
    parent, child = outcome.frames()
    if outcome.source.link:
        return f"The corrected transform from {parent} to {child}, for a URDF or as a command:"
    return (
        f"No static transform leads to {parent}, so this adds a frame where the sensor truly is. "
        f"To use it, set the sensor's frame to {child}:"
    )


def warnings(outcome: Outcome) -> Iterator[tuple[str, str]]:
    """What was not revealed and how to reveal it, and what else weakens the result."""
    result, hidden, ids = outcome.result, outcome.hidden, outcome.source.ids
    if hidden[0] > 0.5:
        advice = "Speed up and slow down, and turn quickly from side to side."
        yield "The delay cannot be seen in this motion, and is left as it was.", advice
    if hidden[ANGLE].any():
        what = _part(outcome, "mount_error", ANGLE, "angle about", "yaw")
        advice = "Move the sensor sideways and up or down as well as towards the target."
        if what == "yaw":
            advice = "Carry or drive the sensor to other places, and do not only turn it."
        yield f"The mount's {what} cannot be seen in this motion, and is left as it was.", advice
    if hidden[PLACE].any():
        what = _part(outcome, "mount_offset", PLACE, "place along", "height")
        advice = "Turn the sensor further and about two different axes, with the target in view."
        if what == "height":
            advice = (
                "A sensor that turns only about the vertical cannot show it. Measure it by hand, "
                "or tilt the sensor as you record, if tf follows the tilt."
            )
        yield f"The mount's {what} cannot be seen in this motion, and is left as it was.", advice
    if hidden[GAIN][0] > 0.5:
        advice = "Move the sensor further towards the target and away from it."
        yield "The gain cannot be seen in this motion, and is left as it was.", advice
    if result.other_delay is not None:
        advice = "The motion repeats itself. Record again, and move less regularly."
        yield f"A delay of {1e3 * result.other_delay:.0f} ms fits as well.", advice
    if result.moved:
        names = [quoted(ids[target]) for target in result.moved if target < len(ids)]
        which = f" ({', '.join(names)})" if names else ""
        verb = "was" if len(result.moved) == 1 else "were"
        yield (
            f"{many(len(result.moved), 'target')} moved{which}, and {verb} left out.",
            "The result rests on the others.",
        )
    if (period := np.median(np.diff(outcome.source.path.times))) > SPARSE:
        advice = "Unless it moved slowly, the result is less sure than it looks. Record more poses."
        yield f"The sensor has a pose only every {number(period, 2)} s.", advice
    placed = np.isfinite(result.after.vectors[:, 0]).sum()
    if (outliers := placed - result.inliers.sum()) > MANY_OUTLIERS * placed:
        advice = "Check that the target stood still throughout, and that no other has its id."
        yield f"{outliers:,} of {placed:,} detections do not fit.", advice


def _part(outcome: Outcome, block: str, part: slice, phrase: str, if_upright: str) -> str:
    """Which directions of the mount's angle or place were not seen, as in "height"."""
    directions = [one.direction[part] for one in outcome.result.unseen if one.block == block]
    if len(directions) == 3:
        return phrase.split()[0]
    ups = outcome.source.path.at(outcome.result.seen.times).axes[:, 2]  # along the sensor's axes
    if len(directions) == 1 and np.mean((ups @ directions[0]) ** 2) > ALONG:
        return if_upright
    axes = [axis for axis, share in zip("xyz", outcome.hidden[part], strict=True) if share > ALONG]
    if len(axes) < len(directions):
        axes = [f"({', '.join(f'{round(v, 2) + 0.0:.2f}' for v in one)})" for one in directions]
    return f"{phrase} {listed(axes)}"


def _wrapped(paragraph: str) -> list[str]:
    return textwrap.wrap(paragraph, WIDTH, break_long_words=False, break_on_hyphens=False)
