"""The tables on one sensor, on faulty streams and on ranges, a row at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy import cases, one_sensor, ranges, scores
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.contestants import filterpy, ours
from mtkf_core import Tracker, metrics

Row = tuple[str | float, ...]
SPIKE = 20.0, 24.0  # seconds at which that of range_spike_decays begins, and has died away


def on_one_sensor(shared: Path, seeds: int) -> Iterator[Row]:
    yield (
        "One sensor",
        "Over raw",
        "Worst case",
        "In the 95% region",
        "Over the reference",
        "FilterPy, tuned",
    )
    rigs = one_sensor.load_rigs(shared / "tools")
    for gain, words in ((1.0, ""), (1.04, ", reading 4% long")):
        for name in rigs["RIGS"]:
            yield f"`{name}`{words}", *_scored(one_sensor.rig(rigs, name, seeds, gain))
    for name in ("kitti_lidar", "kitti_mono", "starloc", "starloc_bad_mount"):
        recorded = one_sensor.recorded(shared / "data" / "one_sensor" / f"{name}.csv")
        yield f"`{name}`", *_scored(recorded)
    told = [replace(case, settings={"sensors.s.bearing_drift": 0.1}) for case in recorded]
    yield "The same with `bearing_drift: 0.1`", *_scored(told)
    mrclam = cases.mrclam(shared / "data" / "mrclam7")
    yield "MRCLAM 7, one camera", *_scored(one_sensor.one_camera(mrclam))
    yield "The same with a localiser's errors", *_scored(one_sensor.one_camera(mrclam, True))


def _scored(some: list[Case]) -> Row:
    results = ours("auto")(some)
    return (
        scores.share_of_raw(some, results),
        scores.worst_share_of_raw(some, results),
        scores.coverage(some, results),
        "" if some[0].reference is None else scores.mean_share_of_reference(some, results),
        scores.share_of_raw(some, filterpy(some)),
    )


def on_streams(shared: Path) -> Iterator[Row]:
    yield "Stream", "Largest error, m", "Over raw", "Not used", "Tracks", "Also"
    for path in sorted((shared / "data" / "hard_streams").glob("*.csv")):
        case, tracker = one_sensor.stream(path), Tracker()
        track, m = tracker.process(case.measurements), case.raw.shape[1]
        errors, real = metrics.errors(track.state[:, :m], case.truth), case.raw.any(axis=1)
        also = ", ".join(f"warns of {kind}" for kind in tracker.findings().warnings)
        if path.stem == "depth_steps":
            also = f"median velocity {np.median(track.state[:, 5]):.3f} m/s"
        if path.stem == "range_spike_decays":
            early = errors[(track.t >= SPIKE[0]) & (track.t < SPIKE[0] + 0.45)].max()
            late = errors[track.t > SPIKE[1] + 2.0].max()
            also = f"{early:.3f} m within jump_time, {late:.3f} m from 2 s after"
        share = errors[real].mean() / metrics.errors(case.raw, case.truth)[real].mean()
        counts = str(np.sum(~track.used)), str(track.track_id.max())
        yield f"`{path.stem}`", errors[real].max(), share, *counts, also


def on_recorded_ranges(shared: Path) -> Iterator[Row]:
    yield (
        "Ranges",
        "Mean error, m",
        "Horizontally",
        "In the 95% region",
        "With an estimate",
        "Gains",
        "Trilateration",
        "EKF, tuned",
    )
    for name in ("plaza1", "starloc_8_anchors", "starloc_4_anchors"):
        run = ranges.recorded(shared / "data" / "ranges" / name)
        track, m = run.tracked(), run.truth.shape[1]
        known = np.isfinite(track.state[:, 0])
        gains = [track.mean_gain[run.names == anchor][-1] for anchor in run.anchors]
        yield (
            f"`{name}`",
            *(run.errors(track.state, axes)[known].mean() for axes in (3, 2)),
            metrics.coverage(
                track.state[known, :m], track.covariance[known, :m, :m], run.truth[known]
            ),
            known.mean(),
            f"{min(gains):.3f} to {max(gains):.3f}",
            *(run.errors(peer(run)).mean() for peer in (ranges.trilaterated, ranges.best_ekf)),
        )


def on_simulated_ranges(seeds: int) -> Iterator[Row]:
    yield "Simulated anchors", "Mean over the seeds", "Worst seed"
    found: dict[str, list[float]] = {}
    for seed in range(seeds):
        for label, value in simulated_ranges(seed).items():
            found.setdefault(label, []).append(value)
    for label, values in found.items():
        yield label, np.mean(values), max(values)


def simulated_ranges(seed: int) -> dict[str, float]:
    noise = (0.05, 0.1, 0.2)[seed % 3]
    flat, tall = ranges.simulated(seed, 5, 2, noise), ranges.simulated(seed, 6, 3, noise)
    found, clean = {}, flat.errors(flat.tracked().state)
    for run, label in ((flat, "Five in 2-D"), (tall, "Six in 3-D")):
        error, best = np.nanmean(run.errors(run.tracked().state)), ranges.best_ekf(run, (noise,))
        found[f"{label}: error over an EKF that knows the noise"] = error / run.errors(best).mean()
    during = (flat.t > 50.0) & (flat.t < 55.0)
    errors = flat.errors(ranges.blocked(flat, during).tracked().state)
    found["One of five 1 m long for 5 s: over clean"] = errors[during].mean() / clean[during].mean()
    during = (flat.t > 30.0) & (flat.t < 90.0)
    kept = ~(during & (flat.names == "a1"))
    errors = flat.only(kept).errors(flat.only(kept).tracked().state)
    found["One of five silent for 60 s: over clean"] = (
        errors[during[kept]].mean() / clean[during].mean()
    )
    wrong = ranges.misplaced(tall if seed % 2 else ranges.simulated(seed, 6, 2, noise), "a2", seed)
    tracker = wrong.tracker()
    tracker.run(wrong.t, wrong.z, wrong.names)
    named = [name for name in wrong.anchors if "anchor" in tracker.findings(name).warnings]
    found["One of six entered 2 m wrong: not named"] = float(named != ["a2"])
    return found
