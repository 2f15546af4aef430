"""The table that compares the filters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.accuracy import cases, contestants, scores

COLUMNS = {
    **{f"`{name}`": contestants.ours(name) for name in ("auto", "mtg", "student_t")},
    "FilterPy, tuned": contestants.filterpy,
}
SMOOTHERS = [contestants.ours(name, smoothed=True) for name in ("auto", "mtg", "student_t")]
Line = tuple[str, Iterable[float]]  # a measure, and a value for each column


def on_mrclam(folder: Path) -> Iterator[Line]:
    clean = cases.mrclam(folder)
    results = [run(clean) for run in COLUMNS.values()]
    yield "MRCLAM: mean error over raw", (scores.share_of_raw(clean, r) for r in results)
    yield (
        "MRCLAM: share in the 95% ellipse",
        (scores.coverage(clean, r) for r in results),
    )
    results = [run(clean) for run in SMOOTHERS]
    yield (
        "MRCLAM, smoothed: mean error over raw",
        (scores.share_of_raw(clean, r) for r in results),
    )
    yield (
        "MRCLAM, smoothed: share in the 95% ellipse",
        (scores.coverage(clean, r) for r in results),
    )
    wrong = [cases.with_wrong_fixes(case, seed) for seed, case in enumerate(clean)]
    shares = (scores.share_of_raw(wrong, run(wrong)) for run in COLUMNS.values())
    yield "MRCLAM with wrong fixes added: mean error over raw", shares


def on_starloc(folder: Path) -> Iterator[Line]:
    tags = cases.starloc(folder)
    shares = (scores.worst_share_of_raw(tags, run(tags)) for run in COLUMNS.values())
    yield "STAR-loc: mean error over raw, worst tag", shares


def on_simulations(runs: int) -> Iterator[Line]:
    clean = cases.paper(runs)
    results = [run(clean) for run in COLUMNS.values()]
    shares = (scores.share_of_reference(clean, r) for r in results)
    yield "Paper: ARMSE over the oracle's", shares
    yield "Paper: mean NEES (ideal 4)", (scores.mean_nees(clean, r) for r in results)
    shares = (scores.share_of_reference(clean, run(clean)) for run in SMOOTHERS)
    yield "Paper, smoothed: ARMSE over the oracle filter's", shares
    dirty = cases.paper(runs, dirty=True)
    shares = (scores.share_of_reference(dirty, run(dirty)) for run in COLUMNS.values())
    yield "Paper with outliers and fades: ARMSE over the clean oracle's", shares

    for place, origin in (("near the origin", (0.0, 0.0)), ("at (5e5, 4e6)", (5e5, 4e6))):
        sets = [cases.additive(max(runs // 10, 1), model, origin) for model in cases.ADDITIVE]
        shares = (
            max(scores.share_of_reference(one, run(one), cases.SETTLING) for one in sets)
            for run in COLUMNS.values()
        )
        yield f"Additive noise {place}: RMSE over the ideal filter's", shares
    for way, before, after in (("up", 0.2, 2.0), ("down", 2.0, 0.2)):
        steps = cases.gain_step(max(runs // 5, 1), before, after)
        shares = (scores.share_within_two(run(steps), after) for run in list(COLUMNS.values())[:3])
        yield f"σ steps tenfold {way}: share of runs with σ̂ within a factor of 2", shares


def rows(mrclam: Path | None, starloc: Path | None, runs: int) -> Iterator[tuple[str | float, ...]]:
    yield "Measure", *COLUMNS
    for part in (
        on_mrclam(mrclam) if mrclam else (),
        on_starloc(starloc) if starloc else (),
        on_simulations(runs) if runs > 0 else (),
    ):
        for measure, values in part:
            yield measure, *values
