"""The simulated robots of tools/field_rigs.py, and the faults of tools/field_faults.py."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import Row, figure
from benchmarks.field import Given, tool

LATE = {"delay": 0.08, "jitter": 0.003}
FAULTS = {
    "no fault": {},
    "80 ms late, second half": LATE,
    "80 ms late and 3.6° off, second half": {**LATE, "mount": (2.0, 3.0)},
}


def scenes(given: Given) -> Iterator[Row]:
    rigs = tool("field_rigs")
    for name, limits in rigs.LIMITS.items():
        runs, coverages = [(rigs.SCENES[name](seed), seed) for seed in given.runs(5)], []
        for (words, fault), most in zip(FAULTS.items(), limits, strict=True):
            scores = [rigs.score(*rigs.observe(*run, **fault)) for run in runs]
            whole, half, inside = np.mean(scores, axis=0)
            if name != "watch" or "mount" not in fault:  # one fixed camera cannot see its mount
                coverages.append(inside)
            label, detail = f"`{name}`, {words}: over raw", f"{inside:.2f} in the 95% region"
            yield figure(label, half if fault else whole, "", detail, most=most)
        yield figure(f"`{name}`: least share in the 95% region", min(coverages), least=0.8)


def random_rigs(given: Given) -> Iterator[Row]:
    rigs, seeds = tool("field_rigs"), given.runs(100)
    ratios, _, inside = np.array([rigs.score(*rigs.random_rig(seed)[:5]) for seed in seeds]).T
    label = f"{len(seeds)} random rigs"
    yield figure(f"{label}: mean over raw", ratios.mean(), most=0.5)
    yield figure(f"{label}: the worst", ratios.max(), "", f"seed {ratios.argmax()}", most=1.5)
    yield figure(f"{label}: share over 1.1 of raw", np.mean(ratios > 1.1), most=0.03)
    yield figure(f"{label}: share with a coverage under 0.5", np.mean(inside < 0.5), most=0.03)


def faults(given: Given) -> Iterator[Row]:
    for name, case in tool("field_faults").CASES.items():
        runs = [case(seed) for seed in given.runs(5)]
        for key, (_, most) in runs[0].items():
            yield figure(f"`{name}`: {key}", np.mean([run[key][0] for run in runs]), most=most)
