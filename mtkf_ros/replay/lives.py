"""What a replay of many targets came to: each track's life, beside the usual summary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mtkf_core import Settings
from mtkf_ros.input.conversion import NANOSECONDS
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.summary import Summary, _table
from mtkf_ros.replay.targets import TargetsBatch
from mtkf_ros.wording import many

REMEMBERED = 10_000  # tracks; beyond that, the one unseen for longest is forgotten
LISTED = 12  # in the summary
LONGEST_NAME = 40  # characters


@dataclass
class Life:
    """When a track was first and last seen, in seconds of the stamps."""

    number: int
    label: str | None
    first: float
    last: float
    detections: int = 0


class Lives:
    """The confirmed tracks by name."""

    def __init__(self) -> None:
        self.count = self.detections = 0
        self.recent: dict[str, Life] = {}

    def add(self, batch: TargetsBatch) -> np.ndarray:
        """Gives the number of each row's track, counted from 0, or -1."""
        numbers = np.full(len(batch), -1)
        times, used = (batch.stamps / NANOSECONDS).tolist(), batch.track.used.tolist()
        rows = [(row, str(batch.names[row])) for row in np.flatnonzero(batch.named).tolist()]
        # Tracks that begin together are numbered as their names count.
        for t, _, name, row in sorted((times[row], len(name), name, row) for row, name in rows):
            life = self.recent.pop(name, None) or Life(
                self.count, batch.detections[row].label, t, t
            )
            self.count = max(self.count, life.number + 1)
            life.first, life.last = min(life.first, t), max(life.last, t)
            life.detections += used[row]
            self.detections += used[row]
            self.recent[name], numbers[row] = life, life.number
        for name in list(self.recent)[:-REMEMBERED]:
            del self.recent[name]
        return numbers


class TargetsSummary(Summary):
    """Counts only confirmed tracks, and against a truth also the id switches."""

    def __init__(self, settings: Settings, smoothed: bool = False) -> None:
        super().__init__(settings, smoothed)
        self.lives = Lives()
        self.switches = self.unmatched = 0
        self._followers: dict[int, str | None] = {}  # each true target's last track

    @property
    def tracks(self) -> int:
        return self.lives.count

    def add(self, batch: Batch) -> None:
        assert isinstance(batch, TargetsBatch)
        super().add(batch)
        self.lives.add(batch)
        if batch.reference is not None and batch.named.any():
            for row in np.flatnonzero(batch.named).tolist():
                target, name = batch.matches[0][row], batch.names[row]
                self.unmatched += target is None
                if target is not None:
                    self.switches += self._followers.get(target, name) != name
                    self._followers[target] = name

    def identity(self) -> tuple[str, str]:
        """Two sentences on how well the tracks kept to the true targets."""
        switches = f"{self.switches:,} id switch{'es' * (self.switches != 1)}"
        return (
            f"{many(len(self._followers), 'true target')} followed, with {switches}.",
            f"Of the tracks' detections, {self.unmatched:,} matched no true target.",
        )

    def _headline(self) -> list[str]:
        """Without a last state, which would be any track's."""
        lines = super()._headline()[:2]
        lines[1] = f"targets {self.settings.targets}, {lines[1]}"
        longest = sorted(self.lives.recent.items(), key=lambda item: -item[1].detections)[:LISTED]
        if not longest:
            return lines
        start = min(life.first for life in self.lives.recent.values())
        rows = [
            [name[:LONGEST_NAME], (life.label or "")[:LONGEST_NAME], f"{life.detections:,}"]
            + [f"{t - start:.1f}" for t in (life.first, life.last)]
            for name, life in sorted(longest, key=lambda item: item[1].number)
        ]
        labelled = "label" * any(row[1] for row in rows)
        lines += ["", *_table(["target", labelled, "detections", "from (s)", "to (s)"], rows)]
        if others := self.tracks - len(rows):
            lines.append(f"and {others:,} more")
        return lines

    def _errors(self) -> list[str]:
        lines = super()._errors()
        return lines and [*lines, " ".join(self.identity())]
