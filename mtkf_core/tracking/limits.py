"""What anchors leave open, and the settings or a convention decide: the height, and the side."""

from __future__ import annotations

from typing import Any

import numpy as np

from mtkf_core.estimation import update
from mtkf_core.estimation.bank import Bank
from mtkf_core.tracking.scene import Scene

NEAREST = 0.03  # of the anchors' extent: nearer their plane, ranges say nothing across it
RANGE_ERROR = 0.01  # of their extent
HEIGHT_VARIANCE = 1e-4  # m², of a height that the settings give


def hold(scene: Scene, bank: Bank, tracks: Any) -> None:
    """Keep these tracks at the given height, or else on the chosen side of flat anchors."""
    m, mirror, h = len(scene.model.H), scene.mirror, np.zeros(scene.modes.size)
    if _is_pinned(scene):
        h[2] = 1.0
        miss = scene.settings.target_height - bank.x[tracks][..., 2]
        update.constrain(bank, tracks, h, miss, HEIGHT_VARIANCE)
    elif mirror is not None:
        h[:m], least = mirror.side, NEAREST * mirror.extent
        short = least - (bank.x[tracks][..., :m] - mirror.centre).dot(mirror.side)
        if (short > 0.0).any():
            update.constrain(bank, tracks, h, np.where(short > 0.0, short, np.nan), least**2 / 4.0)


def is_open(scene: Scene) -> bool:
    """Whether a target has a mirror image that only a convention rules out."""
    return not (scene.mirror is None or _is_pinned(scene) or scene.settings.target_side)


def ambiguity(scene: Scene, positions: np.ndarray) -> np.ndarray | float:
    """What the covariance must gain across flat anchors. An open mirror image lies at 2σ."""
    mirror = scene.mirror
    if mirror is None or _is_pinned(scene):
        return 0.0
    square = (positions - mirror.centre).dot(mirror.side)[:, None, None] ** 2
    # An error s in ranges of about r hides a height of √(2 r s), which no linearisation shows.
    hidden = 2.0 * RANGE_ERROR * mirror.extent**2
    variance = hidden * hidden / (square + hidden) + square * is_open(scene)
    return variance * np.outer(mirror.side, mirror.side)


def _is_pinned(scene: Scene) -> bool:
    return len(scene.model.H) == 3 and scene.settings.target_height is not None
