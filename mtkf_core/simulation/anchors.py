"""A radio tag that wanders through a hall, and its ranges to five anchors."""

from __future__ import annotations

import numpy as np

from mtkf_core.simulation.runs import Seed, Simulation, Waves, seeded

# Each anchor's place in metres, its gain, and its offset in metres.
ANCHORS = {
    "anchor1": ((-10.0, -7.0), 1.04, 0.10),
    "anchor2": ((10.0, -7.0), 1.03, 0.25),
    "anchor3": ((10.0, 7.0), 1.05, 0.15),
    "anchor4": ((-10.0, 7.0), 1.04, 0.05),
    "anchor5": ((0.0, 9.0), 1.03, 0.20),
}
STEPS = 3000  # two minutes
PERIOD = 0.04  # s from one anchor's turn to the next one's
GAIN_NOISE = 0.002  # standard deviations, here and in the next line
ADDITIVE_NOISE = 0.04  # m
BLOCKED = 2.0  # a path is blocked while a wave of deviation 1 is above this: 2% of the time
DETOUR = 0.8  # m, that a blocked path adds


def anchors(seed: Seed = 0, steps: int | None = None) -> Simulation:
    """The anchors answer in turn, each with a gain and an offset of its own.

    Now and then a path is blocked for a second or two, and its ranges are too long.
    """
    count = STEPS if steps is None else steps
    generator = seeded(seed, count)
    tag = Waves(generator, channels=2, deviation=2.2, periods=(15.0, 50.0))
    obstacles = Waves(generator, len(ANCHORS), deviation=1.0, periods=(8.0, 25.0))
    gain_noise, noise = generator.standard_normal((count, 2)).T

    rows = np.arange(count)
    times, turn = PERIOD * rows, rows % len(ANCHORS)
    places, gains, offsets = (np.array(part)[turn] for part in zip(*ANCHORS.values(), strict=True))
    distances = np.linalg.norm(tag.value(times) - places, axis=1)
    distances += DETOUR * (obstacles.value(times)[rows, turn] > BLOCKED)
    ranges = (gains + GAIN_NOISE * gain_noise) * (distances + offsets) + ADDITIVE_NOISE * noise
    return Simulation(
        times=times,
        sensors=np.array(list(ANCHORS))[turn],
        measurements=ranges[:, None],
        poses=None,
        truth=np.hstack([tag.value(times), tag.rate(times)]),
        gain_variances=np.full(count, GAIN_NOISE**2),
        settings={
            "world_frame": "world",
            "sensors": {
                name: {"topic": f"/{name}/range", "measures": "range", "origin": list(place)}
                for name, (place, _, _) in ANCHORS.items()
            },
        },
    )
