"""The comparison as a table, and the chosen candidate as a commented parameter file."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from mtkf_core import Settings, Status
from mtkf_core.settings import SensorSettings
from mtkf_ros.files.settings_writer import plain_names
from mtkf_ros.tune.comparison import Comparison
from mtkf_ros.tune.search import PROCESS_NOISE
from mtkf_ros.tune.trial import Score
from mtkf_ros.tune.tuning import Tuning, rounded
from mtkf_ros.wording import many, number, percent, printable


def table(comparison: Comparison) -> list[str]:
    """A line for each candidate, the best first, and one for the settings as they were."""
    best, chosen, given = comparison.best.score, comparison.chosen, comparison.settings

    def cells(settings: Settings, noise: str, score: Score) -> list[str]:
        lead, std = best.lead(score)
        behind = "" if score is best else f"{lead:.3f} +- {std:.3f}"
        figures = [f"{score.mean:.3f}", behind, f"{score.rejected:,}", f"{score.restarts:,}"]
        return [settings.filter, settings.motion.model, noise, *figures]

    rows = [["", "filter", "motion", "process noise", "log-likelihood", "behind best"]]
    rows[0] += ["rejected", "restarts"]
    for item in sorted(comparison.candidates, key=lambda item: -item.score.mean):
        noise = item.settings.motion.process_noise
        shown = "learned" if noise is None else number(noise)
        rows.append(["*" * (item is chosen), *cells(item.settings, shown, item.score)])
    rows.append(["", *cells(given, "untuned", comparison.untuned)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([*map(str.ljust, row[:3], widths), *map(str.rjust, row[3:], widths[3:])])
        for row in rows
    ]


def verdict(comparison: Comparison) -> list[str]:
    """What was chosen and why, and what was not open to choice."""
    chosen, best = comparison.chosen, comparison.best
    if len(comparison.candidates) == 1:
        lines = [f"Tuned {chosen.name}."]
    elif chosen is best:
        lines = [f"Chose {chosen.name}, which predicts best."]
    else:
        lines = [f"Chose {chosen.name}: {best.name} does not predict clearly better."]
    fixed = [key for key in ("filter", "motion.model", PROCESS_NOISE) if key in comparison.given]
    if fixed:
        lines.append(f"Kept as given: {', '.join(fixed)}.")
    return lines + [f"Left out {names}: {why}." for names, why in comparison.left_out.items()]


def sensor_lines(final: Tuning, counts: dict[str, Counter[Status]]) -> dict[str, str]:
    """What the recording showed of each sensor, in a sentence."""
    settings, lines = final.start.updated({**final.learned, **final.searched}), {}
    for name, sensor in settings.sensors.items():
        used = sum(count for status, count in counts[name].items() if status.used)
        facts = [f"{used:,} of {many(sum(counts[name].values()), 'measurement')} used"]
        calibration = _calibration(sensor)
        facts += [
            calibration[key] for key in calibration if f"sensors.{name}.{key}" in final.learned
        ]
        if len(facts) == 1 and used and settings.filter == "auto" and sensor.gain_uncertainty > 0.0:
            facts.append("calibration taken as given")
        if used and sensor.gain_variance is not None:
            share = math.sqrt(sensor.gain_variance) / abs(sensor.mean_gain)
            facts.append(f"gain noise {percent(share)}")
        if used and sensor.bearing_variance and settings.filter == "auto":
            facts.append(
                f"bearing noise {number(math.degrees(sensor.bearing_variance**0.5), 2)} deg"
            )
        lines[name] = ", ".join(facts) + ("." if used else ", so nothing was learned.")
    return lines


def _calibration(sensor: SensorSettings) -> dict[str, str]:
    """Each key of the calibration, with its value in words."""
    uncertainty = abs(sensor.mean_gain) * sensor.gain_uncertainty
    turn = math.degrees(math.hypot(*sensor.mount_error or ()))
    return {
        "mean_gain": f"mean gain {sensor.mean_gain:.4g} +- {uncertainty:.1g}",
        "range_offset": f"range offset {number(sensor.range_offset, 2)}",
        "delay": f"delay {number(1000.0 * sensor.delay)} ms",
        "mount_error": f"mount turned by {number(turn, 2)} deg",
        "mount_offset": f"mount moved by {number(math.hypot(*sensor.mount_offset or ()), 2)}",
        "reference_power": f"{number(sensor.reference_power)} dBm at 1 m",
        "path_loss_exponent": f"path-loss exponent {number(sensor.path_loss_exponent, 2)}",
    }


def entries(
    given: dict[str, Any], final: Tuning, sensors: dict[str, str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's keys and their comments: what was given, chosen, searched for or learned."""
    settings, before = final.settings, Settings.from_dict(given).to_dict()
    names = plain_names(settings.sensors)
    values: dict[str, Any] = {}
    comments = {f"sensors.{names[name]}": text for name, text in sensors.items()}
    explained: set[str] = set()
    for key, value in settings.to_dict().items():
        if not (key in given or key in ("filter", "motion.model") or value != before.get(key)):
            continue
        path = key.split(".", 2)
        notes = [] if path[-1] in explained or path[-1] == "topic" else [settings.describe(key)]
        explained.add(path[-1])
        if key in given and final.learned.get(key, value) != value:
            notes.append(f"Kept as given. The recording suggests {rounded(final.learned[key])}.")
        if key == PROCESS_NOISE and key in final.searched:
            notes.append(
                "Fitted to how the target moved in the recording: raise it for a livelier one."
            )
        if path[0] == "sensors":
            key = f"sensors.{names[path[1]]}.{path[2]}"
        values[key] = value[0] if isinstance(value, list) and len(value) == 1 else value
        comments[key] = "\n".join(notes)
    # A sensor exists only through its keys, so one that has none keeps a default.
    for name, sensor in settings.sensors.items():
        if not any(key.startswith(f"sensors.{names[name]}.") for key in values):
            values[f"sensors.{names[name]}.mean_gain"] = sensor.mean_gain
    return values, comments


def shown(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))
