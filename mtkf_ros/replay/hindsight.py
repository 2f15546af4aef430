"""The smoothed tracks at each frame, also those that the frame missed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtkf_core import Frame, Target, Track


class Hindsight:
    """A track lasts from its first row to its last, and is interpolated between two of them."""

    def __init__(
        self, frames: Sequence[Frame], track: Track, names: Sequence[str | None], timeout: float
    ) -> None:
        self._labels = [detection.label for frame in frames for detection in frame.detections]
        self._names, self._t = names, track.t
        self._states, self._covariances = track.state, track.covariance
        self._usable = track.used & np.isfinite(track.state[:, 0])
        self._next: dict[int, int] = {}  # the row that follows each in its track
        self._alive: dict[str, tuple[int, float]] = {}  # a track's last row, and its first time
        last: dict[str, int] = {}
        for row in np.flatnonzero(self._usable).tolist():
            if (name := names[row]) is not None:
                if name in last and abs(self._t[row] - self._t[last[name]]) <= timeout:
                    self._next[last[name]] = row
                last[name] = row

    def after(self, t: float, rows: slice) -> list[Target]:
        """The tracks at the frame that has these rows. Each frame must be asked for in turn."""
        self._alive = {name: own for name, own in self._alive.items() if own[0] in self._next}
        for row in range(rows.start, rows.stop):
            if (name := self._names[row]) is not None and self._usable[row]:
                self._alive[name] = row, self._alive.get(name, (row, t))[1]
        return [self._at(t, name, *own, rows.start) for name, own in self._alive.items()]

    def _at(self, t: float, name: str, row: int, born: float, first_row: int) -> Target:
        state, covariance = self._states[row], self._covariances[row]
        status = "started" if t == born else "tracking"
        if row < first_row:
            later = self._next[row]
            gap = self._t[later] - self._t[row]
            share = min(max((t - self._t[row]) / gap, 0.0), 1.0) if gap else 0.0
            state = state + share * (self._states[later] - state)
            covariance = covariance + share * (self._covariances[later] - covariance)
            status = "coasting" if share else status
        return Target(name, self._labels[row], t, state, covariance, status, t - born)
