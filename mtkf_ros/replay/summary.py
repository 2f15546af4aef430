"""What a replay came to: counts by status, what was learned of each sensor, and the errors."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from mtkf_core import Estimate, Findings, Settings, Status, Track
from mtkf_core.sensors import MODELS
from mtkf_ros.input.anchors import WaitingAnchors
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.truth import Score
from mtkf_ros.wording import many, printable


class Summary:
    """Takes a replay's batches, and keeps a fixed amount of each."""

    def __init__(self, settings: Settings, smoothed: bool = False) -> None:
        self.settings, self.smoothed = settings, smoothed
        self.counts: dict[str, Counter[Status]] = {name: Counter() for name in settings.sensors}
        self.causes: dict[tuple[str, Status], str] = {}
        self.noise: dict[str, Estimate | None] = dict.fromkeys(settings.sensors)
        self.findings: dict[str, Findings] = {}
        self.latest: Estimate | None = None
        self.world_frame: str | None = None
        self.notes: list[str] = []
        self._first_stamps: dict[tuple[str, Status], int | None] = {}
        self._state_names: Sequence[str] = ()
        self._fix_score, self._other_score = Score(), Score()
        self._scored_axes = 0
        self._wait = WaitingAnchors(settings)
        self._earliest, self._newest = math.inf, -math.inf

    @property
    def total(self) -> int:
        """How many measurements were read."""
        return sum(sum(counts.values()) for counts in self.counts.values())

    @property
    def used(self) -> int:
        return sum(own[Status.STARTED] + own[Status.FUSED] for own in self.counts.values())

    @property
    def tracks(self) -> int:
        return sum(counts[Status.STARTED] for counts in self.counts.values())

    @property
    def span(self) -> float:
        """The seconds from the earliest measurement that was used to the latest."""
        return max(self._newest - self._earliest, 0.0)

    @property
    def score(self) -> Score | None:
        """The errors at the position fixes, or where there are none, at the other measurements."""
        return next((score for score in (self._fix_score, self._other_score) if score.count), None)

    def add(self, batch: Batch) -> None:
        track = batch.track
        rows = list(zip(track.sensor.tolist(), track.status.tolist(), strict=True))
        for (sensor, word), count in Counter(rows).items():
            status = Status(word)
            self.counts[sensor][status] += count
            if not status.used and (sensor, status) not in self.causes:
                first = rows.index((sensor, word))
                self.causes[sensor, status] = _cause(status, batch, first)
                self._first_stamps[sensor, status] = batch.row_stamps[first]
        used = np.flatnonzero(track.used)
        for sensor, last in dict(zip(track.sensor[used].tolist(), used, strict=True)).items():
            self.noise[sensor] = track[int(last)]
        if len(used):
            self.latest, self._state_names = track[int(used[-1])], track.state_names
            self._earliest = min(self._earliest, track.t[used].min())
            self._newest = max(self._newest, track.t[used].max())
        self.findings = batch.findings
        self._add_wait(track[int(used[-1]) :] if len(used) else track)
        self._add_errors(batch)

    def calibrations(self) -> dict[str, list[str]]:
        """Each verdict on a calibration, with the sensors that were used and share it."""
        found: dict[str, list[str]] = {}
        for name, findings in self.findings.items():
            if findings.calibration and self.noise[name] is not None:
                found.setdefault(findings.calibration, []).append(name)
        return found

    def gain_and_noise(self, sensor: str) -> Estimate | None:
        """The sensor's last used estimate. None for a receiver, which has no gain or distance."""
        return None if self.settings.sensors[sensor].measures == "rssi" else self.noise[sensor]

    def warnings(self) -> list[str]:
        """What looks wrong at the end of the recording."""
        found = [
            f"{name}: {text}"
            for name, findings in self.findings.items()
            for text in findings.warnings.values()
        ]
        if missing := self._wait.missing():
            found.append(f"there is no track{' at the end' * bool(self.used)}: {missing}")
        return found

    def text(self) -> str:
        """The summary as the command prints it."""
        title = "fixed noise" if self.settings.filter == "kalman" else "learned noise"
        parts = [
            self._headline(),
            self._counts(),
            self._drops(),
            self._learned(title, _noise),
            self._learned("calibration", _calibration),
            self._calibrations(),
            self._errors(),
            [f"Warning: {warning}" for warning in self.warnings()],
            [f"Note: {note}" for note in self.notes],
        ]
        return "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines)

    def _add_wait(self, track: Track) -> None:
        for sensor, word, t in zip(track.sensor, track.status, track.t.tolist(), strict=True):
            self._wait.note(sensor, Status(word), t)

    def _add_errors(self, batch: Batch) -> None:
        if not batch.known.any() or batch.truth is None:
            return
        axes = int(np.isfinite(batch.truth).any(axis=0).sum())
        if not axes:
            return
        self._scored_axes = axes
        scored = batch.known & np.isfinite(batch.truth[:, 0])
        fix = np.isfinite(batch.raw[:, 0])
        for score, rows in ((self._fix_score, scored & fix), (self._other_score, scored & ~fix)):
            if rows.any():
                score.add(
                    batch.position[rows, :axes],
                    batch.position_covariance[rows, :axes, :axes],
                    batch.raw[rows, :axes],
                    batch.truth[rows, :axes],
                )

    def _headline(self) -> list[str]:
        frame = f" in frame {self.world_frame}" if self.world_frame else ""
        lines = [
            f"{many(self.total, 'measurement')}, {self.used:,} used, "
            f"{many(self.tracks, 'track')}{frame}",
            f"filter {self.settings.filter}{', smoothed' if self.smoothed else ''}, "
            f"motion {self.settings.motion.model}",
        ]
        if self.latest is not None and self.latest.state is not None:
            lines[1] += f", process noise {_number(self.latest.process_noise)}"
            state = zip(self._state_names[:6], self.latest.state, strict=False)
            lines.append("last state: " + ", ".join(f"{k} {value:.7g}" for k, value in state))
        return lines

    def _counts(self) -> list[str]:
        seen = [s for s in Status if any(counts[s] for counts in self.counts.values())]
        rows = [
            [name, *(f"{n:,}" for n in (sum(counts.values()), *(counts[s] for s in seen)))]
            for name, counts in self.counts.items()
        ]
        return _table(["sensor", "read", *map(str, seen)], rows)

    def _drops(self) -> list[str]:
        lines = []
        for (sensor, status), cause in sorted(self.causes.items()):
            if status is Status.WAITING:  # every start has some, and a lasting wait is a warning
                continue
            stamp = self._first_stamps[sensor, status]
            when = "" if stamp is None else f" at {stamp / NANOSECONDS:.3f} s"
            count = self.counts[sensor][status]
            first = ", the first" if count > 1 else ""
            lines.append(f"  {sensor}: {count:,} {status}{first}{when}: {cause}")
        return lines and ["Not used:", *lines]

    def _calibrations(self) -> list[str]:
        lines = [f"  {', '.join(names)}: {text}" for text, names in self.calibrations().items()]
        return lines and ["Calibration:", *lines]

    def _learned(self, title: str, describe: Callable[[Estimate], dict[str, str]]) -> list[str]:
        """A row for each sensor, without the columns that this filter leaves empty."""
        rows = {name: describe(one) for name in self.noise if (one := self.gain_and_noise(name))}
        headings = next(iter(rows.values()), {})
        kept = [key for key in headings if any(cells[key] for cells in rows.values())]
        body = [[name, *(cells[key] for key in kept)] for name, cells in rows.items()]
        return _table([title, *kept], body) if kept else []

    def _errors(self) -> list[str]:
        score = self.score
        if score is None:
            return []
        name = "smoothed" if self.smoothed else "filtered"
        rows = [[name, _number(score.mean), _number(score.rmse), f"{score.coverage:.1%}"]]
        if score is self._fix_score:
            rows.insert(0, ["raw", _number(score.raw_mean), _number(score.raw_rmse), ""])
        return [
            f"Against the truth, at {many(score.count, 'measurement')} "
            f"in {many(self._scored_axes, 'dimension')}:",
            *_table(["", "mean error", "RMSE", "95% coverage"], rows),
        ]


def _cause(status: Status, batch: Batch, row: int) -> str:
    measurement = batch.measurements[row]
    if status is Status.WRONG_LENGTH and not measurement.reason:
        length, needed = len(measurement.z), batch.position.shape[1]
        if length == needed or (needed < length <= 3 and measurement.pose is not None):
            return f"its covariance is no scalar, diagonal or matrix for {many(length, 'value')}"
        return f"it has {many(length, 'value')}, and the tracker takes {needed}"
    if status is Status.WAITING and measurement.measures in MODELS:
        return MODELS[measurement.measures].waits_for or status.reason
    return measurement.reason or status.reason


def _noise(noise: Estimate) -> dict[str, str]:
    gain = _number(noise.mean_gain)
    if noise.gain_uncertainty > 0.0:
        gain += f" +- {abs(noise.mean_gain) * noise.gain_uncertainty:.2g}"
    bearing = math.degrees(math.sqrt(noise.bearing_variance))
    return {
        "mean gain": gain,
        "gain variance": _number(noise.gain_variance),
        "bearing sd": f"{bearing:.2g} deg" if bearing > 0.0 else "",
        "additive sd": _deviations(noise.additive_covariance, noise.measures_range),
        "total noise sd": _deviations(noise.noise_covariance, noise.measures_range),
    }


def _calibration(noise: Estimate) -> dict[str, str]:
    mount = _signed(np.degrees(noise.mount_error[-1 if noise.dimensions == 2 else 0 :]))
    return {
        "range offset": f"{noise.range_offset:+.3g}" if abs(noise.range_offset) > 0.0 else "",
        "mount error": mount and f"{mount} deg",
        "direction terms": _signed(noise.gain_direction),
    }


def _signed(values: np.ndarray) -> str:
    rounded = np.nan_to_num(values).round(2) + 0.0  # which is never -0
    return " ".join(f"{value:+.2f}" for value in rounded) if rounded.any() else ""


def _deviations(covariance: np.ndarray, is_range: bool) -> str:
    """For each axis, or for a range along its line of sight."""
    variances = [np.trace(covariance)] if is_range else np.diagonal(covariance)[:3]
    return " ".join(f"{math.sqrt(variance):.3g}" for variance in variances if variance >= 0.0)


def _number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (header, *rows)
    ]
