"""The sentences that open the report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mtkf_core import Status
from mtkf_ros.replay.lives import TargetsSummary
from mtkf_ros.replay.summary import Summary
from mtkf_ros.report.history import History, SensorHistory
from mtkf_ros.report.residuals import Growth
from mtkf_ros.runtime.tracks import ROUTINE
from mtkf_ros.wording import listed, many, number, percent

MOST_SENSORS = 4  # that get a finding; the table has them all
FEWEST_FOR_VERDICT = 30
TAIL = 0.025  # of the NIS on either side of its band


class Finding(NamedTuple):
    headline: str
    detail: str = ""
    warning: bool = False


def findings(history: History, summary: Summary) -> list[Finding]:
    """The accuracy, each sensor's error, the filter's honesty, and what was not used."""
    found = list(_accuracy(summary))
    found += [Finding("Warning:", f"{warning}.", True) for warning in summary.warnings()]
    found += _calibrations(summary)
    plain = [name for name in history.sensors if name not in history.ranges.heard()]
    busiest = sorted(plain, key=lambda name: -history.sensors[name].rows.count)
    for name in history.sensors:
        if name in busiest[:MOST_SENSORS]:
            found += _sensor(name, history.sensors[name], summary)
    if others := len(busiest[MOST_SENSORS:]):
        found.append(Finding("", f"The table under Sensors covers {many(others, 'more sensor')}."))
    found += [*_honesty(history, summary), _use(summary)]
    silent = [name for name, counts in summary.counts.items() if not _used(counts)]
    if silent and summary.used:
        found.append(Finding(f"Nothing was used of {_listed(silent)}.", warning=True))
    return found + [Finding("Note:", f"{note}.", True) for note in summary.notes]


def _accuracy(summary: Summary) -> Iterator[Finding]:
    score = summary.score
    if score is None:
        return
    headline, worse = f"The mean error is {number(score.mean)}", False
    if score.raw_mean > 0.0:
        change = score.mean / score.raw_mean - 1.0
        worse = change > 0.02
        verdict = f"{percent(abs(change))} {'more' if worse else 'less'} than"
        if abs(change) <= 0.02:
            verdict = "about the same as"
        elif change >= 1.0:
            verdict = f"{number(1.0 + change, 2)} times"
        headline += f", {verdict} the raw fixes' {number(score.raw_mean)}"
    detail = f"Measured against the truth at {many(score.count, 'measurement')}."
    small = score.count >= FEWEST_FOR_VERDICT and score.coverage < 0.85
    if not math.isnan(score.coverage):
        detail = f"The 95% region holds the truth {percent(score.coverage)} of the time"
        detail += ", so the covariance is too small." if small else "."
    yield Finding(headline + ".", detail, worse or small)
    if isinstance(summary, TargetsSummary):
        yield Finding(*summary.identity())


def _calibrations(summary: Summary) -> Iterator[Finding]:
    verdicts = summary.calibrations()
    if len(verdicts) > MOST_SENSORS:
        yield Finding("Calibrations are applied.", "The table under Sensors says what they are.")
        return
    for text, names in verdicts.items():
        yield Finding(f"Calibration of {_listed(names)}:", f"{text}.")


def _sensor(name: str, sensor: SensorHistory, summary: Summary) -> Iterator[Finding]:
    growth, true = sensor.growth()
    if growth is None:
        return
    headline, detail = _growth(growth, "error" if true else "scatter", sensor.velocity)
    noise, given = summary.noise[name], summary.settings.sensors[name]
    # A gain that the geometry does not show stays at its prior, and that is no finding.
    if noise is not None and 0.0 < noise.gain_uncertainty < 0.5 * given.gain_uncertainty:
        std = abs(noise.mean_gain) * noise.gain_uncertainty
        detail += f" Mean gain {noise.mean_gain:#.4g} ± {std:.1g}."
    yield Finding(f"{name}: {headline}.", detail.strip())


def _growth(growth: Growth, noun: str, velocity: bool) -> tuple[str, str]:
    error, basis = (f"speed {noun}", "speed") if velocity else (f"range {noun}", "distance")
    near, far = number(growth.distances[0], 2), number(growth.distances[-1], 2)
    size, share = number(growth.size, 2), percent(growth.share)
    if growth.size <= 1e-13 * growth.distances[-1]:
        return f"no measurable {error}", ""
    if growth.law == "proportional":
        return f"{error} {share} of {basis}", "The noise is multiplicative."
    if growth.law == "constant":
        return f"{error} {size} at any {basis} from {near} to {far}", "The noise is additive."
    if growth.law == "other":
        first, last = number(growth.along[0], 2), number(growth.along[-1], 2)
        headline = f"{error} {first} at a {basis} of {near}, and {last} at {far}"
        return headline, f"That is neither constant nor in proportion to {basis}."
    headline = f"{error} {size}" + (f", or {share} of {basis}" if 1e-4 < growth.share < 0.5 else "")
    return headline, "Whether it grows is unclear."


def _honesty(history: History, summary: Summary) -> Iterator[Finding]:
    sensors = {name: sensor for name, sensor in history.sensors.items() if sensor.nis_count}
    surprising = [name for name, s in sensors.items() if _too_many(s.nis_above, s.nis_count)]
    dull = [name for name, s in sensors.items() if _too_many(s.nis_below, s.nis_count)]
    names = surprising or dull or list(sensors)
    count = sum(sensors[name].nis_count for name in names)
    if count < FEWEST_FOR_VERDICT:
        return
    above = sum(sensors[name].nis_above for name in names) / count
    below = sum(sensors[name].nis_below for name in names) / count
    detail = (
        f"Their NIS is above its band {percent(above)} of the time and below it {percent(below)}; "
        "2.5% each is ideal."
    )
    subject = "The samples" + ("" if len(names) == len(sensors) else f" of {_listed(names)}")
    if surprising:
        heavy = summary.settings.filter == "student_t"
        detail += " student_t allows for that with its heavy tails." if heavy else ""
        headline = f"{subject} stray further from the prediction than its covariance says."
        yield Finding(headline, detail, not heavy)
    elif dull:
        yield Finding(f"{subject} lie closer to the prediction than the filter expects.", detail)
    else:
        yield Finding(f"{subject} stray from the prediction about as far as expected.", detail)


def _too_many(outside: int, count: int) -> bool:
    """Four times the expected share, and more than chance would give."""
    return outside > max(4.0 * TAIL * count, TAIL * count + 4.0 * math.sqrt(TAIL * count), 3.0)


def _use(summary: Summary) -> Finding:
    total, used = summary.total, summary.used
    headline = f"{used:,} of {many(total, 'measurement')} {'was' if used == 1 else 'were'} used"
    headline += f", in {many(summary.tracks, 'track')}." if used else "."
    if not summary.causes:
        return Finding(headline)
    sensor, status = max(summary.causes, key=lambda key: summary.counts[key[0]][key[1]])
    detail = (
        f"Most often lost: {sensor}, {summary.counts[sensor][status]:,} as {status} "
        f"({summary.causes[sensor, status]})."
    )
    routine = sum(counts[status] for counts in summary.counts.values() for status in ROUTINE)
    return Finding(headline, detail, used < 0.9 * (total - routine))


def _used(counts: Counter[Status]) -> bool:
    return any(status.used and count for status, count in counts.items())


def _listed(names: list[str]) -> str:
    return listed(names, MOST_SENSORS)
