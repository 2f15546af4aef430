"""Switches each rule of `auto` off in turn, and prints by how much each case's error grows.

The cases are few and short, so a change of a few percent is chance.
"""

from __future__ import annotations

import argparse
import logging
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import cases, one_sensor, ranges, scores
from benchmarks.accuracy.contestants import ours
from benchmarks.crowd import kitti
from benchmarks.field import people, recordings, references, tool

# For each rule, the constants under mtkf_core that switch it off, and their values.
RULES: dict[str, dict[str, Any]] = {
    "outliers": {"estimation.noise.LEAST_OUTLIERS": 1e-12, "estimation.noise.MOST_OUTLIERS": 1e-11},
    "manoeuvre_floor": {"estimation.modes.MANOEUVRE": 0.0},
    "slow_error_leeway": {"estimation.modes.BRISK": math.inf},
    "wandering_unmixed": {"estimation.modes.LOYALTY": 1.0},
    "slow_sensors": {"tracking.scene.FRAME": math.inf},
    "calibration": {"estimation.calibration.ODDS": math.inf},
    "block_selection": {"estimation.calibration.ODDS": -math.inf},
    "evidence_cap": {"estimation.calibration.MOST": math.inf},
    "evidence_fading": {"estimation.calibration.MEMORY": math.inf},
    "calibration_drift": {"estimation.calibration.DRIFT_TIME": math.inf},
    "early_review": {"estimation.calibration.NEWS": math.inf},
    "distrust_motion": {"tracking.trust.SLOWER": 0.0},
    "trust_shared": {"tracking.trust.SHARED": 0.0},
    "settling": {"tracking.trust.SETTLED": 1e-9},
    "slow_error_blur": {"tracking.learning.BLUR": 0.0},
    "depth_balance": {"sensors.position.USUAL_OFF_AXIS": 0.0},
    "stamp_jitter": {"sensors.position.FIRST_JITTER": 0.0},
    "anchor_slow_error": {"sensors.ranges.SLOW": 1e-6},
    "second_noise_guess": {"tracking.runner.NEW_GUESS": math.inf},
    "lasting_outliers": {"tracking.roles.PATIENCE": math.inf},
    "remembered_rest": {"tracking.life.REMEMBERED": 0.0},
    "pose_jumps": {"tracking.jumps.EVIDENCE": math.inf},
    "field_of_view": {"tracking.view.MARGIN": math.inf},
    "junior_claims": {"tracking.association.JUNIOR": 1.0},
    "ageing": {"tracking.turnover.AGEING": 0.0},
    "promise": {"tracking.turnover.MOST_PROMISE": 0.0},
    "leaving": {"tracking.step.LEAVING": 0.0},
    "score_doubt": {"tracking.doubt.LEAST": 1e9},
    "rounding": {"sensors.position.ROUNDING": 0.0},
    "backlog": {"tracking.rhythm.BUNCHED": 0.0},
    "probation": {"estimation.calibration.PROBATION": 0.0},
    "first_step": {"tracking.association.FIRST_STEP": 0.0},
    "labels": {"tracking.association.OTHER_LABEL": 0.0},
}


def losses(data: Path) -> dict[str, Callable[[], float]]:
    """Each case's error, as a function that runs it. Among many targets that is 100 less IDF1."""
    rigs, faults = tool("field_rigs"), tool("field_faults")

    def rig(rows: Any, count: int) -> float:
        return rigs.score(*(column[:count] for column in rows))[0]

    def of_raw(some: list[cases.Case]) -> float:
        return scores.share_of_raw(some, ours("auto")(some))

    def of_fault(name: str) -> float:
        return 1.0 + sum(max(value, 0) / most for value, most in faults.CASES[name](0).values())

    plaza = ranges.recorded(data / "ranges" / "plaza1")
    plaza = plaza.only(np.arange(len(plaza.t)) < 600)
    tags = recordings.starloc_runs(data, "starloc_bad_mount")["loop-2d_s1"]
    frames, truth = people.crowd(data, 0)
    street = tool("score_tracks").Scene(data / "kitti" / "0017", "mono", "Pedestrian")
    return {
        "dock": partial(rig, rigs.observe(rigs.dock(0), 0, 0.08, 0.003, (2.0, 3.0)), 500),
        "follow": partial(rig, rigs.observe(rigs.follow(0), 0), 500),
        "random rig": partial(rig, rigs.random_rig(2)[:5], 600),
        "paper": partial(of_raw, cases.paper(1, dirty=True)),
        "tag jumps": partial(of_raw, [one_sensor.stream(data / "hard_streams" / "tag_jumps.csv")]),
        "MRCLAM": partial(of_raw, cases.mrclam(data / "mrclam7")[:1]),
        "STAR-loc": lambda: recordings.by_id(tags)[0][:, 0].mean(),
        "Plaza": lambda: np.nanmean(plaza.errors(plaza.tracked().state)),
        "walkers": lambda: 100 - references.idf1([(people.followed(frames), truth)], people.REACH),
        "KITTI": lambda: 100 - kitti.scored([street], kitti.ours)["IDF1"],
        "look away": partial(of_fault, "look_away"),
        "map jumps": partial(of_fault, "map_jumps"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", help=f"of {', '.join(RULES)}")
    parser.add_argument(
        "--shared", type=Path, default="../shared", metavar="FOLDER", help="with data/ and tools/"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.rules) - set(RULES):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(RULES)}")
    if not all((arguments.shared / name).is_dir() for name in ("data", "tools")):
        parser.error(f"{arguments.shared} does not hold data/ and tools/: give --shared")
    sys.path.append(str(arguments.shared / "tools"))
    logging.getLogger("mtkf").setLevel(logging.ERROR)
    runs = losses(arguments.shared / "data")
    print(f"| Rule switched off | {' | '.join(runs)} |\n{'|---' * (len(runs) + 1)}|")
    usual = np.array([run() for run in runs.values()])
    print(f"| None: the error | {' | '.join(f'{value:.3g}' for value in usual)} |", flush=True)
    for rule in arguments.rules or RULES:
        with switched_off(rule):
            growth = np.array([run() for run in runs.values()]) / usual - 1.0
        cells = ["" if abs(share) < 0.005 else f"{share:+.0%}" for share in growth]
        print(f"| `{rule}` | {' | '.join(cells)} |", flush=True)


def switched_off(rule: str) -> ExitStack:
    """A context. It raises AttributeError if the core has no such constant."""
    stack = ExitStack()
    for name, value in RULES[rule].items():
        stack.enter_context(patch(f"mtkf_core.{name}", value))
    return stack


if __name__ == "__main__":
    main()
