"""How large a target is, by the settings and its label."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtkf_core.settings import Settings

# Metres across and upright, for a box whose label the settings do not name.
USUAL = {
    "person": (0.5, 1.7),
    "pedestrian": (0.5, 1.7),
    "cyclist": (1.2, 1.75),
    "bicycle": (1.2, 1.05),
    "motorcycle": (1.4, 1.15),
    "car": (3.0, 1.5),
    "van": (3.5, 2.1),
    "truck": (5.0, 3.0),
    "bus": (7.0, 3.2),
    "dog": (0.6, 0.55),
    "cat": (0.35, 0.3),
    "chair": (0.5, 0.9),
}


def of(settings: Settings, labels: Sequence[str | None], boxes: bool) -> np.ndarray:
    """A row for each label, with 0 for what is not known."""
    rows = []
    for label in labels:
        usual = USUAL.get((label or "").lower(), ()) if boxes else ()
        given = settings.target_extents.get(label or "") or settings.target_extent or ()
        rows.append((*given, *(*usual, 0.0, 0.0)[len(given) :])[:2])
    return np.array(rows, float)
