"""Ranges to anchors: recordings, simulations, and the two usual ways to locate a tag."""

from __future__ import annotations

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from mtkf_core import Track, Tracker

AGILITIES = 10.0 ** np.arange(-3.0, 2.1, 0.5)
DEVIATIONS = (0.03, 0.1, 0.3, 1.0, 3.0)
RATE = 40.0  # Hz, of all anchors together


@dataclass(frozen=True)
class Ranges:
    anchors: dict[str, list[float]]
    t: np.ndarray
    names: np.ndarray
    z: np.ndarray
    truth: np.ndarray

    @property
    def origins(self) -> np.ndarray:
        return np.array([self.anchors[name] for name in self.names])

    def tracker(self, **settings: object) -> Tracker:
        sensors = {name: {"measures": "range", "origin": at} for name, at in self.anchors.items()}
        return Tracker({"sensors": sensors, **settings})

    def tracked(self, **settings: object) -> Track:
        return self.tracker(**settings).run(self.t, self.z, self.names)

    def errors(self, positions: np.ndarray, axes: int = 3) -> np.ndarray:
        m = min(self.truth.shape[1], axes)
        return np.linalg.norm(positions[..., :m] - self.truth[:, :m], axis=-1)

    def only(self, kept: np.ndarray) -> Ranges:
        return Ranges(self.anchors, self.t[kept], self.names[kept], self.z[kept], self.truth[kept])


def recorded(folder: Path, tag: str = "1") -> Ranges:
    """anchors.csv has a name and a place; ranges.csv has t, tag, anchor, range and the truth."""
    with (folder / "anchors.csv").open() as file:
        anchors = {name: [*map(float, place)] for name, *place in list(csv.reader(file))[1:]}
    with (folder / "ranges.csv").open() as file:
        rows = np.array([row for row in csv.reader(file) if row[1] == tag])
    values = rows[:, 3:].astype(float)
    return Ranges(anchors, rows[:, 0].astype(float), rows[:, 2], values[:, 0], values[:, 1:])


def simulated(seed: int, count: int, m: int, noise: float = 0.1, seconds: float = 100.0) -> Ranges:
    """Exact anchors around a room, high and low by turns, and a tag that wanders within it."""
    rng, t = np.random.default_rng(seed), np.arange(0.0, seconds, 1.0 / RATE)
    angle = 2.0 * np.pi * (np.arange(count) + 0.2 * rng.standard_normal(count)) / count
    places = np.column_stack(
        [8 * np.cos(angle), 6 * np.sin(angle), np.arange(count) % 2 * 2.5 + 0.3]
    )
    path = gaussian_filter1d(rng.standard_normal((len(t), 3)), 3.0 * RATE, axis=0, mode="wrap")
    truth = (path / path.std(axis=0) * [2.0, 1.5, 0.3] + [0.0, 0.0, 1.3])[:, :m]
    turn = np.arange(len(t)) % count
    z = np.linalg.norm(truth - places[turn, :m], axis=1) + noise * rng.standard_normal(len(t))
    names = np.array([f"a{k}" for k in range(count)])
    return Ranges(
        dict(zip(names.tolist(), places[:, :m].tolist(), strict=True)), t, names[turn], z, truth
    )


def blocked(run: Ranges, during: np.ndarray) -> Ranges:
    """With one anchor's ranges 1 m too long."""
    return replace(run, z=run.z + (during & (run.names == "a1")))


def misplaced(run: Ranges, name: str, seed: int) -> Ranges:
    """With one anchor's place entered 2 m wrong."""
    way = np.random.default_rng(seed).standard_normal(len(run.anchors[name]))
    place = run.anchors[name] + 2.0 * way / np.linalg.norm(way)
    return replace(run, anchors={**run.anchors, name: place.tolist()})


def best_ekf(run: Ranges, deviations: tuple[float, ...] = DEVIATIONS) -> np.ndarray:
    """The positions of the constant-velocity EKF that does best. It starts at the truth."""
    m, grid = run.truth.shape[1], np.meshgrid(AGILITIES, np.square(deviations))
    q, r = grid[0].reshape(-1, 1, 1), grid[1].ravel()
    x, P = np.tile(np.append(run.truth[0], np.zeros(m)), (len(r), 1)), np.eye(2 * m)
    found, eye = [], np.eye(m)
    for dt, origin, z in zip(np.diff(run.t, prepend=run.t[0]), run.origins, run.z, strict=True):
        F = np.eye(2 * m) + dt * np.eye(2 * m, k=m)
        x, P = x @ F.T, F @ P @ F.T + q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], eye)
        distance = np.linalg.norm(x[:, :m] - origin, axis=1)
        u = (x[:, :m] - origin) / distance[:, None]
        PH = np.einsum("kij,kj->ki", P[:, :, :m], u)
        K = PH / (np.sum(PH[:, :m] * u, axis=1) + r)[:, None]
        x, P = x + K * (z - distance)[:, None], P - K[:, :, None] * PH[:, None]
        P = (P + P.swapaxes(1, 2)) / 2
        found.append(x[:, :m])
    tried = np.stack(found, axis=1)
    return tried[np.nanargmin(run.errors(tried).mean(axis=1))]


def trilaterated(run: Ranges) -> np.ndarray:
    """Least squares on each anchor's newest range, from the last fit or the first truth."""
    newest, position, found = {}, run.truth[0], []
    for name, z in zip(run.names, run.z, strict=True):
        newest[name] = z
        if len(newest) > len(position):
            places, ranges = np.array([run.anchors[key] for key in newest]), [*newest.values()]
            position = least_squares(_misses, position, method="lm", args=(places, ranges)).x
        found.append(position)
    return np.array(found)


def _misses(position: np.ndarray, places: np.ndarray, ranges: list[float]) -> np.ndarray:
    return np.linalg.norm(position - places, axis=1) - ranges
