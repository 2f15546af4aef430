"""`auto`'s time: without Numba on a follower, on ranges, and beside the last release."""

from __future__ import annotations

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter

from benchmarks import Row, circle
from benchmarks.accuracy import one_sensor, ranges
from benchmarks.accuracy.cases import Case
from benchmarks.core import race
from mtkf_core import Tracker

ROOT = Path(__file__).resolve().parents[1]
TOOLS = ROOT.parent / "shared" / "tools"
RELEASE = "8887fa2"


def measure(quick: bool = False) -> list[Row]:
    turns = 2 if quick else 9
    rows = [_anchor_row(turns)]
    if TOOLS.is_dir():
        rows.append(_follow_row(turns))
    else:
        print(f"The row on `follow` needs {TOOLS}", file=sys.stderr)
    return rows if quick else rows + _release_rows(turns=5)


def _row(label: str, ours: float, theirs: float, most: float) -> Row:
    ratio, detail = ours / theirs, f"{ours:,.1f} µs against {theirs:,.1f} µs"
    return Row(label, ratio, "times", f"at most {most:g}", ratio <= most, detail)


def _follow_row(turns: int) -> Row:
    case = one_sensor.rig(one_sensor.load_rigs(TOOLS), "follow", 1)[0]
    took = race({run: (partial(run, case), len(case.raw)) for run in (_numpy, _kalman)}, turns)
    return _row("`update` on `follow` without Numba, over FilterPy", *took.values(), most=10)


def _numpy(case: Case) -> None:
    tracker = Tracker(compiled=False)
    for item in case.measurements:
        tracker.update(item.t, item.z, pose=item.pose)


def _kalman(case: Case) -> None:
    kalman = KalmanFilter(6, 3)
    kalman.F, kalman.H = np.eye(6) + np.eye(6, k=3) / 15.0, np.eye(3, 6)
    for z in case.raw:
        kalman.predict()
        kalman.update(z)


def _anchor_row(turns: int) -> Row:
    run = ranges.simulated(0, 8, 3)
    took = race({one: (partial(one, run), len(run.t)) for one in (_ranges, _extended)}, turns)
    return _row("`update` with eight anchors, over FilterPy's EKF", *took.values(), most=1)


def _ranges(run: ranges.Ranges) -> None:
    tracker = run.tracker()
    for t, z, name in zip(run.t.tolist(), run.z[:, None], run.names.tolist(), strict=True):
        tracker.update(t, z, name)


def _extended(run: ranges.Ranges) -> None:
    def distance(x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.linalg.norm(x[:3] - origin, keepdims=True)

    def jacobian(x: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.append((x[:3] - origin) / distance(x, origin), np.zeros(3))[None]

    kalman = ExtendedKalmanFilter(6, 1)
    kalman.x, kalman.Q = np.append(run.truth[0], np.zeros(3)), 1e-3 * np.eye(6)
    kalman.F = np.eye(6) + np.eye(6, k=3) / ranges.RATE
    for z, origin in zip(run.z[:, None], run.origins, strict=True):
        kalman.predict()
        kalman.update(z, jacobian, distance, args=(origin,), hx_args=(origin,))


def _release_rows(turns: int) -> list[Row]:
    with TemporaryDirectory(prefix="mtkf-benchmark-") as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "mtkf_core"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        times = [[_circle(checkout) for checkout in (ROOT, Path(folder))] for _ in range(turns)]
    ours, theirs = np.min(times, axis=0)
    return [
        _row(f"`run` with one sensor, over {RELEASE}", ours[0], theirs[0], 1.25),
        _row(f"`run` with 64 sensors, over {RELEASE}", ours[1], theirs[1], 0.1),
    ]


def _circle(checkout: Path) -> list[float]:
    command = [sys.executable, circle.__file__, "1", "64"]
    printed = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": str(checkout)})
    return [float(word) for word in printed.split()]
