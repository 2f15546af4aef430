"""Ranges to anchors, from bags and from tables."""

import re
import shlex
from itertools import count

import numpy as np
import pytest
import yaml
from range_rigs import NOISE, PLACES, misplaced, path, ranges, sensors, write_folder
from replay_support import ROOT, Result, assert_same, filled, point, tf

from examples import replay_ranges
from mtkf_core import Tracker

RANGE = "sensor_msgs/msg/Range"
ROUTED = {"fields__range": "range", "fields__sensor": "anchor"}
TIMES, NAMES, VALUES, TRUTH = ranges(120)
SENT = VALUES.astype(np.float32)  # as a Range holds them


@pytest.fixture
def config(tmp_path):
    numbers = count()

    def write(sensors, **settings):
        file = tmp_path / f"settings{next(numbers)}.yaml"
        tree = {"/**": {"ros__parameters": {**settings, "sensors": sensors}}}
        file.write_text(yaml.safe_dump(tree))
        return f"--config={file}"

    return write


@pytest.fixture
def example(capsys):
    def run(folder, *options, status=0):
        result = Result(replay_ranges.main([str(folder), *options]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def table(tmp_path):
    return write_folder(tmp_path / "run", TIMES, NAMES, VALUES, TRUTH) / "ranges.csv"


def records(topic="/uwb/{}", frame="{}", values=VALUES, **fields):
    rows = zip(TIMES, NAMES, values, strict=True)
    return [
        (topic.format(name), t, filled(RANGE, t, frame.format(name), range=value, **fields))
        for t, name, value in rows
    ]


def expected(values=SENT, **options):
    return Tracker({"sensors": sensors()}).run(TIMES - TIMES[0], values, NAMES, **options).state


def states(result):
    return result.numbers("x", "y", "vx", "vy")


@pytest.mark.parametrize("frame", ["{}", "tag", ""])
def test_anchors_with_an_origin_need_no_tf_whatever_their_frame(replay, config, frame):
    result = replay(records(frame=frame), config(sensors(), world_frame="map"))
    assert_same(states(result), expected())
    assert result["status"][:6] == [*["waiting"] * 5, "started"]
    assert np.linalg.norm(states(result)[60:, :2] - TRUTH[60:], axis=1).mean() < 1.5 * NOISE
    assert "Warning" not in result.out and "frame" not in result.err


def test_tf_places_anchors_and_they_may_move(replay, config):
    drift = np.outer(TIMES, [0.3, 0.0])
    rows = zip(TIMES, NAMES, drift, strict=True)
    mounts = [("/tf", t, tf(t, "map", name, PLACES[name] + shift)) for t, name, shift in rows]
    given = config(sensors(origin=None), world_frame="map", dimensions=2)
    result = replay(mounts + records(), given)
    error = np.linalg.norm(states(result)[:, :2] - TRUTH - drift, axis=1)
    assert error[60:].mean() < 1.5 * NOISE


@pytest.mark.parametrize("fields", [{}, {"range": "range"}])
def test_one_topic_for_all_anchors_keeps_the_messages_limits(replay, config, fields):
    values = VALUES.copy()
    values[100:105] = 0.1, 31.0, np.inf, -np.inf, np.nan
    items = records("/uwb", values=values, min_range=0.2, max_range=30.0)
    items.append(("/uwb", 9.0, filled(RANGE, 9.0, "stranger", range=1.0)))
    hub = {"topic": "/uwb", "fields": {"sensor": "header.frame_id", **fields}}
    result = replay(items, config({"hub": hub, **sensors(topic=None)}))
    assert result["sensor"] == [*NAMES, "hub"]
    assert result["status"][100:106] == [*["out_of_range"] * 4, "invalid", "fused"]
    assert result["status"][-1] == "unknown_sensor" and "lack: 'stranger' (1)" in result.out


def test_the_messages_variance_counts_and_infinity_needs_no_limits(replay, config):
    values = SENT.copy()
    result = replay(records(variance=0.25), config(sensors()))
    assert_same(states(result), expected(values, covariances=[0.25] * len(TIMES)))
    assert not np.allclose(states(result)[10], expected()[10])
    values[50] = np.inf
    assert replay(records(values=values), config(sensors()))["status"][50] == "out_of_range"


def test_humbles_range_is_read_too(replay, shared_data):
    bag = next(path for path in sorted(shared_data.glob("bags/tiers_uwb*")) if path.is_dir())
    listed = replay(bag, status=2).err
    topic = re.search(rf"(/\S+) +{RANGE}", listed)[1]
    result = replay(bag, "--topic", topic, "--duration=5", measures="range", origin=[0.0])
    assert result.counts["fused"] > 0.8 * len(result.rows) > 5


def test_ranges_and_a_camera_feed_one_track(replay, config):
    random = np.random.default_rng(1)
    fixes = TRUTH + random.normal(0.0, 0.3, TRUTH.shape) - (1.0, -5.0)
    seen = [
        ("/camera", t, point(t, z, "lens")) for t, z in zip(TIMES[::4], fixes[::4], strict=True)
    ]
    camera = {"camera": {"topic": "/camera", "origin": [1.0, -5.0]}}
    errors = []
    for given in (camera, {**camera, **sensors()}):
        result = replay(seen + records(), config(given, dimensions=2))
        truth = path(np.array(result["t"], float))
        errors.append(np.linalg.norm(states(result)[:, :2] - truth, axis=1)[-40:].mean())
        assert result.counts["started"] == 1 and "no_transform" not in result.counts
    assert errors[1] < 0.5 * errors[0] < 0.2


def test_a_table_gives_what_the_tracker_does(replay, config, table):
    assert_same(states(replay(table, config(sensors()), **ROUTED)), expected(VALUES))


def test_what_a_range_needs_is_named(replay, config, table):
    plain = config(sensors(measures=None))
    assert "`measures: range`" in replay(records(), plain, status=2).err
    assert "`measures: range`" in replay(table, plain, status=2, **ROUTED).err
    points = [("/uwb/a0", 1.0, point(1.0, (1, 2)))]
    assert "name it with fields.range" in replay(points, config(sensors()), status=2).err
    nowhere = config(sensors(origin=None))
    assert "needs its `origin`" in replay(table, nowhere, status=2, **ROUTED).err


def test_without_a_track_the_summary_says_what_is_missing(replay, config):
    one = [record for record in records() if record[0] == "/uwb/a0"]
    late = [record for record in records() if record[0] == "/uwb/a1"][:1]
    late[0][2].range = np.inf
    out = replay(one + late, config(sensors()), status=2).out
    assert "no track: a position needs ranges from 2 anchors" in out
    assert "they come from a0. Nothing usable comes from a1" in out
    in_line = config(sensors({name: [float(k), 0.0, 1.0] for k, name in enumerate(PLACES)}))
    assert "Check each anchor's origin" in replay(records(), in_line, status=2).out


def test_a_wrong_origin_is_named(example, tmp_path):
    out = example(write_folder(tmp_path / "run", *ranges(), misplaced())).out
    assert re.findall(r"Warning: (\w+): .*check its origin", out) == ["a2"]


def test_one_of_several_tags_is_followed_and_smoothing_helps(example, tmp_path):
    times, names, values, truth = ranges(240)
    both = np.repeat(times, 2), np.repeat(names, 2), np.repeat(values, 2), np.repeat(truth, 2, 0)
    both[2][1::2] += 3.0
    folder = write_folder(tmp_path / "run", *both, tags=["7", "9"] * len(times))
    result = example(folder)
    assert "240 measurements" in result.out and "left out by id: '9'" in result.out
    assert "\nraw " not in result.out
    smoothed = example(folder, "--smooth").figures("smoothed")[0]
    assert smoothed < 0.7 * result.figures("filtered")[0] < NOISE


@pytest.mark.parametrize(
    ("name", "seconds", "bound"),
    [("plaza1", 400, 1.0), ("starloc_8_anchors", 35, 0.27), ("starloc_4_anchors", 15, 0.5)],
)
def test_one_command_replays_a_public_recording(example, shared_data, name, seconds, bound):
    result = example(shared_data / "ranges" / name, f"--duration={seconds}")
    assert result.figures("filtered")[0] < bound


def test_the_anchors_scenario_replays_as_a_bag_and_as_a_table(mtkf):
    errors = []
    for name in "run", "run.csv":
        hint = mtkf("simulate", "--scenario=anchors", "--steps=200", "--output", name).out
        errors.append(mtkf(*shlex.split(hint.splitlines()[1])[1:]).figures("filtered")[0])
    from_file = mtkf("replay", "run", "--config", ROOT / "config/anchors.yaml", "--truth=/truth")
    assert errors == pytest.approx(2 * from_file.figures("filtered")[:1], rel=0.01)
    assert errors[0] < 0.2


def test_several_tags_get_a_track_each(example, tmp_path):
    times, names, values, truth = ranges(240)
    opposite = np.linalg.norm(-truth - [PLACES[name] for name in names], axis=1)
    opposite += np.random.default_rng(1).normal(0.0, NOISE, len(times))
    both = np.stack([values, opposite], 1).ravel(), np.stack([truth, -truth], 1).reshape(-1, 2)
    rows = np.repeat(times, 2), np.repeat(names, 2), *both
    tags = ["7", "9"] * len(times)
    tags[-1] = "heard once"
    folder = write_folder(tmp_path / "run", *rows, tags=tags)
    result = example(folder, "--set", "targets=by_id")
    assert "2 true targets followed, with 0 id switches" in result.out
    assert result.figures("filtered")[0] < 1.5 * NOISE and "Calibration:" in result.out
    assert "no track" not in result.out


def test_any_message_may_hold_a_range_for_each_anchor(replay, config):
    kind, rounds = "sensor_msgs/msg/JointState", VALUES.reshape(-1, len(PLACES))
    items = [
        ("/uwb", t, filled(kind, t, "tag", name=list(PLACES), position=1000.0 * values))
        for t, values in zip(TIMES[::6], rounds, strict=True)
    ]
    hub = {"topic": "/uwb", "fields": {"range": "position[] (mm)", "sensor": "name[]"}}
    result = replay(items, config({"hub": hub, **sensors(topic=None)}))
    track = Tracker({"sensors": sensors()}).run(np.repeat(TIMES[::6], 6), VALUES, NAMES)
    np.testing.assert_allclose(states(result)[-1], track.state[-1], atol=1e-6)
    assert result["sensor"] == NAMES


def test_it_is_said_when_another_sensors_frame_becomes_that_of_the_origins(replay, config):
    items = [*records()[:12], ("/camera", 0.2, point(0.2, TRUTH[6], "lens"))]
    given = {"camera": {"topic": "/camera"}, **sensors()}
    assert "each origin is taken to be in 'lens'" in replay(items, config(given)).err
    assert "each origin" not in replay(items, config(given, world_frame="lens")).err


def test_signal_strength_gives_no_raw_fix_to_score(mtkf, tmp_path):
    folder = write_folder(tmp_path / "run", TIMES, NAMES, -60.0 - 20.0 * np.log10(VALUES), TRUTH)
    table = folder / "ranges.csv"
    table.write_text(table.read_text().replace("range", "rssi"))
    out = mtkf("replay", table, "--anchors", folder / "anchors.csv", "--truth", table).out
    assert "\nfiltered " in out and "\nraw " not in out
