"""Real recordings: late and turned cameras, ranges outdoors, and signal strength."""

from __future__ import annotations

import csv
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import Row, figure
from benchmarks.accuracy import ranges
from benchmarks.field import Given
from mtkf_core import MultiTracker, Pose, Tracker, metrics

DELAYS = {"zigzag_s3": 0.089, "zigzag_s4": 0.09}  # s, as fitted offline against the truth
BEACON_HEIGHT, TAG_HEIGHT = 1.8, 1.0  # m


def hand_eye(given: Given) -> Iterator[Row]:
    """As `mtkf replay` scores it."""
    for frame, words, most in (("camera", "as fitted", 0.6), ("camera_tilted", "5° off", 0.3)):
        with TemporaryDirectory(prefix="mtkf-benchmark-") as folder:
            bag, output = given.data / "bags" / "hand_eye_carried", Path(folder, "out.csv")
            command = [sys.executable, "-m", "mtkf_ros", "replay", bag, f"--output={output}"]
            command += ["--topic=/board", "--truth=/truth", "--set=world_frame=world"]
            summary = subprocess.run(
                [*command, f"--set=frame={frame}"], stdout=subprocess.PIPE, text=True, check=True
            ).stdout
            table = np.genfromtxt(output, delimiter=",", names=True)
        raw = float(re.findall(r"^raw +(\S+)", summary, re.M)[0])
        error, percent = map(float, re.findall(r"^filtered +(\S+) +\S+ +(\S+)%", summary, re.M)[0])
        found = re.findall(r"^Calibration:\n.*?: (.*)", summary, re.M)[0]
        spread = np.sqrt(sum(table[f"cov_{axis}_{axis}"] for axis in "xyz"))[len(table) // 2 :]
        label = f"A carried camera, mount {words}"
        detail = f"{1e3 * error:.1f} mm against {1e3 * raw:.1f} mm; {found}"
        yield figure(f"{label}: over raw", error / raw, "", detail, most=most)
        yield figure(f"{label}: share in the 95% region", percent / 100.0, least=0.8)
        yield figure(f"{label}: deviation in the second half", 1e3 * spread.mean(), "mm", most=25)


def starloc(given: Given) -> Iterator[Row]:
    """The tags of each run together, under `by_id`."""
    for name, words, most in (("starloc", "good", 0.7), ("starloc_bad_mount", "bad", 0.5)):
        scores = []
        for run, frames in given.some([*starloc_runs(given.data, name).items()]):
            rows, tracker = by_id(frames)
            scores.append(rows)
            error, raw, inside = rows.mean(axis=0)
            detail = f"{inside:.2f} in the 95% region; {tracker.findings().calibration}"
            yield figure(f"STAR-loc `{run}`: over raw", error / raw, "", detail)
            if run in DELAYS:
                delay, fitted = 1e3 * tracker.calibration().delay, 1e3 * DELAYS[run]
                detail = f"{fitted:.0f} ms by a fit to the truth"
                yield figure(
                    f"STAR-loc `{run}`: delay", delay, "ms", detail, fitted - 30, fitted + 30
                )
        error, raw, inside = np.concatenate(scores).mean(axis=0)
        yield figure(f"STAR-loc, {words} mount: over raw", error / raw, most=most)
        yield figure(f"STAR-loc, {words} mount: share in the 95% region", inside, least=0.8)


Frames = dict[float, dict[str, np.ndarray]]  # by stamp and tag: the fix, the pose and the truth


def starloc_runs(data: Path, name: str) -> dict[str, Frames]:
    runs: dict[str, Frames] = defaultdict(lambda: defaultdict(dict))
    with (data / "one_sensor" / f"{name}.csv").open() as file:
        for case, t, *values in list(csv.reader(file))[1:]:
            run, tag = case.split("/")
            runs[run][float(t)][tag] = np.array(values, float)
    return runs


def by_id(frames: Frames) -> tuple[np.ndarray, MultiTracker]:
    """For each fix our error, its own, and whether our 95% region holds the tag."""
    tracker, rows = MultiTracker({"targets": "by_id", "dimensions": 3}), []
    for t, tags in sorted(frames.items()):
        a = np.array([*tags.values()])
        pose = Pose.from_quaternion(a[0, 3:6], a[0, 6:10])
        found = {x.id: x for x in tracker.update(t, a[:, :3], pose=pose, ids=list(tags))}
        for tag, row in tags.items():
            x, P, truth = found[tag].state[:3], found[tag].covariance[:3, :3], row[10:]
            errors = metrics.errors([x, pose.position + pose.rotation @ row[:3]], truth)
            rows.append([*errors, metrics.coverage(x, P, truth)])
    return np.array(rows), tracker


def outdoors(given: Given) -> Iterator[Row]:
    for name in given.some(["outdoors_1", "outdoors_2"]):
        run = ranges.recorded(given.data / "ranges" / name)
        for words, height in (("without", None), ("with", TAG_HEIGHT)):
            errors = run.errors(run.tracked(target_height=height).state, axes=2)
            label = f"`{name}`, {words} `target_height`: horizontal error"
            detail = f"{np.isfinite(errors).mean():.1%} of the ranges have an estimate"
            yield figure(label, np.nanmean(errors), "m", detail, most=0.6)


def rssi(given: Given) -> Iterator[Row]:
    """Told only the receivers' places and the beacon's height."""
    walks = given.some(sorted((given.data / "rssi").glob("walk*.csv")))
    errors, inside = np.array([beacon(path) for path in walks]).T
    detail = "by walk: " + ", ".join(f"{error:.2f}" for error in errors)
    yield figure("Signal strength: horizontal error", errors.mean(), "m", detail, most=3.0)
    yield figure("Signal strength: share in the 95% region", inside.mean(), least=0.8)


def beacon(path: Path) -> tuple[float, float]:
    """One walk's mean horizontal error and coverage."""
    anchors, rows = (
        np.loadtxt(table, str, delimiter=",", skiprows=1)
        for table in (path.with_name("anchors.csv"), path)
    )
    sensors = {str(a[0]): {"measures": "rssi", "origin": a[1:].astype(float)} for a in anchors}
    t, z, truth = (rows[:, columns].astype(float) for columns in (0, 2, slice(3, 5)))
    track = Tracker({"target_height": BEACON_HEIGHT, "sensors": sensors}).run(t, z, rows[:, 1])
    known = np.isfinite(track.state[:, 0])
    x, P = track.state[known, :2], track.covariance[known, :2, :2]
    return metrics.errors(x, truth[known]).mean(), metrics.coverage(x, P, truth[known])
