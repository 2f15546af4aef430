"""`auto`'s time and memory: one target beside FilterPy's IMM, and many beside Norfair.

It runs on NumPy alone, so Numba changes none of these figures.
"""

from __future__ import annotations

import time
from functools import partial

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from benchmarks import Row, circle, figure, race
from benchmarks.accuracy import ranges
from benchmarks.crowd import memory, speed
from mtkf_core import Measurement, Tracker, simulation

IMM_NOISES = (1e-6, 0.03, 1.5)  # the process noise of FilterPy's three models


def measure(quick: bool = False) -> list[Row]:
    steps, turns = (150, 1) if quick else (900, 5)
    run = simulation.simulate("dock", 0, steps)
    rows = list(map(Measurement, run.times.tolist(), run.measurements, [None] * steps, run.poses))
    fixes = [row.pose.position + row.pose.rotation @ row.z for row in rows]
    anchors = ranges.simulated(0, 8, 3, seconds=steps / ranges.RATE)
    contestants = {
        "auto": partial(_updates, rows),
        "IMM": partial(_imm, fixes, run.times[1] - run.times[0]),
        "anchors": anchors.tracked,
    }
    took = race({name: (call, steps) for name, call in contestants.items()}, turns)
    label = "One target and a moving camera: the time of FilterPy's IMM over ours"
    detail = f"{took['IMM']:.0f} µs against {took['auto']:.0f} µs"
    return [
        figure(label, took["IMM"] / took["auto"], "times", detail, least=1.2),
        _slowest(rows, turns),
        figure("A range from one of eight anchors", took["anchors"], "µs"),
        circle.row("auto", (1, 2, 4, 8) if quick else (1, 2, 4, 8, 16), steps, 1),
        *speed.measure(quick),
        *memory.measure(quick),
    ]


def _updates(rows: list[Measurement]) -> list[float]:
    """The seconds that each takes."""
    tracker, clock = Tracker(), [time.thread_time()]
    for row in rows:
        tracker.update(row.t, row.z, pose=row.pose)
        clock.append(time.thread_time())
    return np.diff(clock).tolist()


def _imm(fixes: list[np.ndarray], dt: float) -> None:
    """It is given the fixes in the world, and their noise."""
    filters = [KalmanFilter(6, 3) for _ in IMM_NOISES]
    for kalman, q in zip(filters, IMM_NOISES, strict=True):
        kalman.F, kalman.H = np.eye(6) + dt * np.eye(6, k=3), np.eye(3, 6)
        kalman.Q = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3))
        kalman.x, kalman.R = np.append(fixes[0], np.zeros(3)), 0.05**2 * np.eye(3)
    imm = IMMEstimator(filters, np.full(3, 1 / 3), 0.01 + 0.97 * np.eye(3))
    for z in fixes:
        imm.predict()
        imm.update(z)


def _slowest(rows: list[Measurement], turns: int) -> Row:
    """Each update's fastest turn counts, so that the machine's own pauses do not."""
    took = 1e3 * np.min([_updates(rows) for _ in range(turns)], axis=0)
    detail = f"{took.max():.2g} ms, at update {took.argmax() + 1}"
    ratio = took.max() / np.median(took)
    return figure("The slowest update over the median", ratio, "times", detail, most=50)
