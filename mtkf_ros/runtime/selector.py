"""Which track goes on the topics that hold one target."""

from __future__ import annotations

import math

import numpy as np

from mtkf_core import Estimate, Settings
from mtkf_ros.output.scene import Scene, TrackState

NEAREST = "nearest"
# Another track takes over at this share of the selected one's distance, so that noise does not
# switch between two that are about as near.
NEARER = 0.9


class Selector:
    """Applies `selected_target`. Nearest counts from whichever sensor is closest."""

    def __init__(self) -> None:
        self._origins: dict[str, np.ndarray] = {}

    def note(self, row: Estimate) -> None:
        """Learn from a measurement that was used where its sensor is."""
        if not row.measures_velocity:
            self._origins[row.sensor] = row.origin

    def choose(self, scene: Scene, settings: Settings, current: str | None) -> TrackState | None:
        """`current` is the id of the track that was chosen last."""
        wanted, tracks = settings.selected_target, scene.tracks
        if settings.targets == "one":
            return tracks[0] if tracks else None
        if wanted != NEAREST:
            return next((track for track in tracks if track.id == wanted), None)

        def rank(track: TrackState) -> tuple[bool, float]:
            position = track.state[: scene.dimensions]
            distances = (math.dist(position, at[: len(position)]) for at in self._origins.values())
            share = NEARER if track.id == current else 1.0
            return not is_fresh(track, settings), share * min(distances, default=0.0)

        return min(tracks, key=rank, default=None)


def is_fresh(track: TrackState, settings: Settings) -> bool:
    """Whether the track was seen within `coast_time`."""
    return settings.coast_time is None or track.unseen <= settings.coast_time
