"""People who cross in front of a camera, whose detector gives no ids."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from mtkf_core.simulation.runs import Seed, Simulation, seeded

STEPS = 3000  # about a minute
PERIOD = 0.1  # s between frames
PEOPLE = 5  # in the square at any time
CENTRE, RADIUS = 9.0, 6.0  # m: a round square, straight ahead of the camera
SPEEDS = 0.7, 1.4  # m/s
SWAY = 0.5  # m to either side of a straight path, at most
SHOULDERS = 0.4  # m: whoever is this near the line of sight hides those behind
MISSES = 0.1  # share of the people in view
CLUTTER = 0.5  # false detections a frame
GAIN_NOISE = 0.02  # standard deviations, here and in the next two lines
BEARING_NOISE = 0.004  # rad
ADDITIVE_NOISE = 0.02  # m

# A row's time, who it is, the fix, the true position and the true velocity. A point is x + iy.
Row = tuple[float, str, complex, complex, complex]
NOWHERE = complex(np.nan, np.nan)


def crowd(seed: Seed = 0, steps: int | None = None) -> Simulation:
    """Five people at a time walk across a square, seen at 10 Hz from the world's origin.

    Their paths cross, they hide each other, and the detector misses some and invents others.
    """
    length = STEPS if steps is None else steps
    times, ids, *points = zip(*islice(_rows(seeded(seed, length)), length), strict=True)
    fixes, places, velocities = (np.array(part).view(float).reshape(-1, 2) for part in points)
    return Simulation(
        times=np.array(times),
        sensors=np.full(length, "camera"),
        measurements=fixes,
        poses=None,
        truth=np.hstack([places, velocities]),
        gain_variances=np.full(length, GAIN_NOISE**2),
        settings={
            "targets": "many",
            "dimensions": 2,
            "world_frame": "world",
            "sensors": {"camera": {"topic": "/camera/people"}},
        },
        ids=np.array(ids),
    )


class _Walker:
    """Enters at the square's edge, and sways along a line to somewhere across it."""

    def __init__(self, generator: np.random.Generator, name: int, t: float) -> None:
        edge = np.exp(2j * np.pi * generator.random())
        aside = generator.uniform(-0.6, 0.6)  # rad from the line through the centre
        self.name, self._began = f"person{name}", t
        self._start, self._heading = CENTRE + RADIUS * edge, -edge * np.exp(1j * aside)
        self._speed, self._sway = generator.uniform(*SPEEDS), generator.uniform(-SWAY, SWAY)
        self._frequency = generator.uniform(0.4, 0.9)  # rad/s
        self.leaves = t + 2.0 * RADIUS * np.cos(aside) / self._speed

    def at(self, t: float) -> tuple[complex, complex]:
        """The position and the velocity."""
        age = t - self._began
        angle = self._frequency * age
        offset = self._speed * age + 1j * self._sway * np.sin(angle)
        rate = self._speed + 1j * self._sway * self._frequency * np.cos(angle)
        return self._start + self._heading * offset, self._heading * rate


def _rows(generator: np.random.Generator) -> Iterator[Row]:
    names = count(1)
    people: list[_Walker] = []
    for frame in count():
        t = frame * PERIOD
        people = [one for one in people if t < one.leaves]
        people += [_Walker(generator, next(names), t) for _ in range(PEOPLE - len(people))]
        states = {one.name: one.at(t) for one in people}
        rows: list[Row] = []
        for name, (place, velocity) in states.items():
            hidden = any(_hides(other, place) for other, _ in states.values())
            if generator.random() >= MISSES and not hidden:
                rows.append((t, name, _fix(generator, place), place, velocity))
        for _ in range(generator.poisson(CLUTTER)):
            area, turn = generator.random(2)
            ghost = CENTRE + RADIUS * np.sqrt(area) * np.exp(2j * np.pi * turn)
            rows.append((t, "", ghost, NOWHERE, NOWHERE))
        yield from (rows[k] for k in generator.permutation(len(rows)))


def _hides(front: complex, back: complex) -> bool:
    aside = abs((front * back.conjugate()).imag) / abs(back)
    return abs(front) < abs(back) and aside < SHOULDERS / 2.0


def _fix(generator: np.random.Generator, place: complex) -> complex:
    gain, bearing, x, y = generator.standard_normal(4)
    scale = (1.0 + GAIN_NOISE * gain) * np.exp(1j * BEARING_NOISE * bearing)
    return scale * place + ADDITIVE_NOISE * complex(x, y)
