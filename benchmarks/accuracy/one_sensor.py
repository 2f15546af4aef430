"""The cases with a single sensor: simulated rigs, recordings, and streams with faults."""

from __future__ import annotations

import csv
import runpy
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.cases import Case
from mtkf_core import Measurement, Pose

POSITION_ERROR, YAW_ERROR = 0.05, np.radians(1.0)  # root mean squares, of a localiser's poses
CORRECTION_PERIOD = 2.0  # seconds
LEAST_FIXES = 30


def load_rigs(tools: Path) -> dict[str, Any]:
    """The simulations in rigs.py, with their reference filter."""
    return runpy.run_path(str(tools / "rigs.py"))


def rig(rigs: dict[str, Any], name: str, seeds: int, gain: float = 1.0) -> list[Case]:
    """The reference knows the noise, and has the agility that does best over all the seeds."""
    runs = [rigs["RIGS"][name](seed, gain) for seed in range(seeds)]
    cases = [_case(*run) for run in runs]
    if gain != 1.0:
        return cases
    tried = np.array([rigs["reference"](*run[:3]) for run in runs])
    truth = np.array([case.truth for case in cases])[:, None]
    best = np.linalg.norm(tried - truth, axis=3).mean(axis=(0, 2)).argmin()
    return [replace(case, reference=one[best]) for case, one in zip(cases, tried, strict=True)]


def recorded(path: Path) -> list[Case]:
    """A table of case, time, fix, the sensor's position and quaternion, and the truth."""
    tables = defaultdict(list)
    with path.open() as file:
        for name, *values in list(csv.reader(file))[1:]:
            tables[name].append([float(value) for value in values])
    cases = []
    for rows in tables.values():
        a, poses = np.array(rows), [Pose.from_quaternion(row[4:7], row[7:11]) for row in rows]
        cases.append(_case(a[:, 0], a[:, 1:4], poses, a[:, 11:14]))
    return cases


def stream(path: Path) -> Case:
    """A table of time, fix and truth. Time counts from the first row."""
    a = np.loadtxt(path, delimiter=",", skiprows=1)
    z, truth = np.hsplit(a[:, 1:], 2)
    return _case(a[:, 0] - a[0, 0], z, [None] * len(a), truth)


def one_camera(cases: list[Case], localised: bool = False) -> list[Case]:
    """MRCLAM's cases, split by camera.

    `localised` adds errors to the poses that drift, and are corrected in steps to new ones.
    """
    rng, found = np.random.default_rng(0), []
    for case in cases:
        for sensor in case.settings["sensors"]:
            own = [k for k, row in enumerate(case.measurements) if row.sensor == sensor]
            if len(own) < LEAST_FIXES:
                continue
            rows = [case.measurements[k] for k in own]
            t = np.array([row.t for row in rows])
            step, since = np.divmod(t / CORRECTION_PERIOD, 1.0)
            left, rate = rng.standard_normal((2, int(step[-1]) + 1, 3))[:, step.astype(int)]
            error = localised * (np.sqrt(2 / 3) * left + since[:, None] * rate)
            error *= [POSITION_ERROR / np.sqrt(2), POSITION_ERROR / np.sqrt(2), YAW_ERROR]
            poses = [_shifted(row.pose, *shift) for row, shift in zip(rows, error, strict=True)]
            found.append(_case(t, np.array([row.z for row in rows]), poses, case.truth[own]))
    return found


def _shifted(pose: Pose, x: float, y: float, yaw: float) -> Pose:
    return Pose(pose.position + [x, y, 0.0], Pose.planar(0.0, 0.0, yaw).rotation @ pose.rotation)


def _case(t: np.ndarray, z: np.ndarray, poses: list[Any], truth: np.ndarray) -> Case:
    m = z.shape[1]
    rows = [Measurement(*row) for row in zip(t.tolist(), z, [None] * len(t), poses, strict=True)]
    places = np.array([(pose or Pose.IDENTITY).values for pose in poses])
    raw = places[:, :m] + np.einsum("nij,nj->ni", places[:, 3:].reshape(-1, 3, 3)[:, :m, :m], z)
    return Case({}, rows, truth, raw)
