"""Draw the README's picture: the simulator's `dock` scenario before and after tracking.

python examples/draw_docking.py [FILE.png]
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mtkf_core import Tracker
from mtkf_core.simulation import simulate

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "docking.png"
CENTIMETRES = 100.0


def draw(path: Path) -> None:
    """Plot the error of the tag's position over time, for the raw detections and the estimates."""
    run = simulate("dock")
    tracker = Tracker(run.settings)
    track = tracker.run(run.times, run.measurements, poses=run.poses)
    raw = [
        pose.position + pose.rotation @ z
        for pose, z in zip(run.poses, run.measurements, strict=True)
    ]
    panels = {
        "Before: the detections, placed by tf": (np.array(raw), "#e8910c"),
        "After: the tracker's estimates": (track.state[:, :3], "#0b63c5"),
    }

    figure = Figure(figsize=(10.0, 3.6), layout="constrained")
    plots = figure.subplots(1, 2, sharey=True)
    for plot, (title, (positions, colour)) in zip(plots, panels.items(), strict=True):
        sideways = CENTIMETRES * (positions[:, 1] - run.truth[:, 1])
        plot.axhline(0.0, color="black", linewidth=0.8, label="where the tag is")
        plot.plot(run.times, sideways, ".", color=colour, markersize=4)
        plot.set_title(title, loc="left", fontweight="bold")
        plot.set_xlabel("time (s)")
        plot.spines[["top", "right"]].set_visible(False)
    plots[0].set_ylabel("sideways error (cm)")
    plots[0].legend(frameon=False, loc="lower right")
    for name, applied in ("delay", track.delay != 0.0), ("mount", track.mount_error.any(axis=1)):
        if applied.any():
            t = run.times[applied.argmax()]
            height = 0.95 if name == "delay" else 0.86
            plots[1].axvline(t, 0.22, height + 0.04, color="grey", linestyle=":")
            plots[1].text(t, height, f" finds the {name}", transform=plots[1].get_xaxis_transform())
    found = tracker.findings().calibration.removeprefix("corrected: ").replace("; ", "\n")
    note = f"It reports at the end:\n{found}"
    plots[1].text(1.0, 0.03, note, transform=plots[1].transAxes, ha="right", va="bottom")
    figure.savefig(path, dpi=120)


if __name__ == "__main__":
    draw(Path(sys.argv[1]) if len(sys.argv) > 1 else PICTURE)
