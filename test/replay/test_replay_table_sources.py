"""Several tables, several kinds of row in one, and tables without a usable time."""

import argparse
import math

import numpy as np
import pytest
from range_rigs import NOISE, PLACES, ranges
from replay_support import EPOCH, assert_same, walk, write_table
from test_replay_table_guesses import FEW, assert_on_the_path
from test_replay_tables import advice

from mtkf_core import Camera, Status
from mtkf_ros.files import FileError
from mtkf_ros.replay.inputs import add_input_arguments, open_input

TIMES, NAMES, VALUES, TRUTH = ranges(FEW)
RANGES = list(zip(TIMES, NAMES, VALUES, strict=True))
ANCHORS = "--anchors=anchors.csv"
CAMERA = "--set=camera_matrix=[600, 600, 320, 240]", "--set=image_size=[640, 480]"


@pytest.fixture(autouse=True)
def save(tmp_path, monkeypatch):
    def write(name, header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines).strip() + "\n")
        return name

    monkeypatch.chdir(tmp_path)
    write("anchors.csv", "anchor,x,y", [(name, *place) for name, place in PLACES.items()])
    return write


def read(*arguments):
    """The settings and the frames that the tracker would get."""
    add_input_arguments(parser := argparse.ArgumentParser())
    with open_input(parser.parse_args([*map(str, arguments)])) as recording:
        return recording.settings, [frame for _, frame in recording.frames()]


def measurements(*arguments):
    return [one.measurement for frame in read(*arguments)[1] for one in frame.detections]


def test_a_table_for_each_anchor_gives_what_one_table_does(replay, save):
    whole = replay(save("all.csv", "t,anchor,range", RANGES), ANCHORS)
    files = [
        save(f"uwb_{name}.csv", "t,range", [(t, r) for t, a, r in RANGES if a == name])
        for name in reversed(PLACES)
    ]
    merged = replay(files[0], *files[1:], ANCHORS)
    assert merged["sensor"] == NAMES
    assert_same(merged.numbers(), whole.numbers())
    assert_on_the_path(merged)


def test_logs_that_each_hold_their_anchors_place(mtkf, save, tmp_path):
    header = "t,id,x,y,distanceFromTag"
    files = [
        save(f"log{k}.csv", header, [(t, a, *PLACES[a], r) for t, a, r in RANGES if a == name])
        for k, name in enumerate(PLACES)
    ]
    options = advice(mtkf("replay", *files, status=2))
    assert_on_the_path(mtkf("replay", *files, *options, "--output=o.csv", table=tmp_path / "o.csv"))


def test_a_column_for_each_anchor(save):
    rows = [(t, *values) for t, values in zip(TIMES[::6], VALUES.reshape(-1, 6), strict=True)]
    table = save("wide.csv", "t," + ",".join(f"range_{name}" for name in PLACES), rows)
    assert [(m.sensor, *m.z) for m in measurements(table, ANCHORS)] == [r[1:] for r in RANGES]


def test_undeclared_tables_are_sensors_named_after_their_files_and_in_one_unit(save):
    left = save("left.csv", "t,x,y", [(0, 1, 2), (2, 1, 2)])
    right = save("right.v2.csv", "t [ms],x [mm],y [mm]", [(1000, 1000, 2000), (3000, "?", 0)])
    found = measurements(left, right)
    assert [(m.t, m.sensor) for m in found] == [*enumerate(["left", "right_v2"] * 2)]
    assert found[1].z == (1.0, 2.0) and found[3].reason.startswith("right.v2.csv, line 3")
    assert [*read(left, right)[0].sensors] == ["left", "right_v2"]
    assert {m.sensor for m in measurements(left, right, "--set=sensors.eye.mean_gain=2")} == {"eye"}


@pytest.mark.parametrize("wild", [1e9, -1e9, "n/a"])
def test_one_bad_stamp_holds_no_table_back(save, wild):
    even = save("even.csv", "t,x", [(wild if t == 4 else t, t) for t in range(0, 10, 2)])
    odd = save("odd.csv", "t,x", [(t, t) for t in range(1, 10, 2)])
    assert [m.z[0] for m in measurements(even, odd) if m.z[0] != 4] == [0, 1, 2, 3, 5, 6, 7, 8, 9]


def test_what_cannot_be_merged_is_refused(mtkf, save):
    a, b = (save(f"{name}.csv", "t,x", [(0, 1), (1, 1)]) for name in "ab")
    mtkf("simulate", "--steps=3", "--output=bag")
    cases = {
        "bag is a bag": [a, "bag"],
        "given twice": [a, "./a.csv"],
        "c.csv does not exist": [a, "c.csv"],
        "named after its sensor": [a, b, "--set=sensors={left: {}, right: {}}"],
        "input": [a, b, "--output=b.csv", "--force"],
        "are for tables": ["bag", "--rate=10"],
    }
    for words, arguments in cases.items():
        assert words in mtkf("replay", *arguments, status=2).err


@pytest.mark.parametrize(
    ("camera", "options"),
    [
        ("camera", []),
        ("", []),
        ("camera", ["--set=sensors.camera.mean_gain=1"]),
        ("camera", ["--set=fields.range=range", "--set=fields.sensor=source"]),
    ],
)
def test_one_table_mixes_ranges_and_positions(replay, save, camera, options):
    rows = [(t, a, r, "", "") for t, a, r in RANGES]
    rows[3::4] = [(t, camera, "", *z) for t, z in zip(TIMES[3::4], TRUTH[3::4], strict=True)]
    rows[8] = (TIMES[8], "a9", 1.0, "", "")
    table = save("mixed.csv", "t,source,range,x,y", rows)
    found = measurements(table, ANCHORS, *options)
    assert [len(m.z) for m in found] == [1, 1, 1, 2] * 21
    assert {m.sensor for m in found[3::4]} == {camera or "default"}
    assert [m.fault for m in found if m.fault] == [Status.UNKNOWN_SENSOR]
    assert_on_the_path(replay(table, ANCHORS, *options))


def test_a_table_of_ranges_and_one_of_positions(replay, save, tmp_path):
    fixes = TRUTH + np.random.default_rng(0).normal(0.0, NOISE, TRUTH.shape)
    camera = write_table(tmp_path / "camera.csv", TIMES + 0.01, fixes)
    result = replay(save("uwb.csv", "t,anchor,range", RANGES), camera, ANCHORS)
    assert result["sensor"][::2] == NAMES and set(result["sensor"][1::2]) == {"camera"}
    assert result.counts["fused"] > 2 * FEW - 10


@pytest.mark.parametrize("start", [0, EPOCH])
def test_the_truth_has_its_time_in_the_inputs_unit_or_in_seconds(replay, save, start):
    times, truth, fixes = walk(30)
    stamps = [start * 10**9 + round(1e9 * t) for t in times]
    table = save("in.csv", "t,x,y,true_x,true_y", zip(stamps, *fixes.T, *truth.T, strict=True))
    others = [
        save(name, "t,x,y", zip(column, *truth.T, strict=True))
        for name, column in (("ns.csv", stamps), ("s.csv", start + times))
    ]
    expected = np.linalg.norm(fixes - truth, axis=1).mean()
    for name in table, *others:
        result = replay(table, "--truth", name, fields__stamp="t [ns]")
        assert result.figures("raw")[0] == pytest.approx(expected, rel=0.05)


def test_a_truth_in_other_units_than_the_input(replay, save, tmp_path):
    times, truth, _ = walk(30)
    table = save("in.csv", "t,x [m],y [m]", zip(EPOCH + times, *truth.T, strict=True))
    stamps = [EPOCH * 10**9 + round(1e9 * t) for t in times]
    save("truth.csv", "timestamp,p_x [mm],p_y [mm]", zip(stamps, *(1e3 * truth.T), strict=True))
    save("plain.csv", "timestamp,x [cm],y [cm]", zip(stamps, *(1e2 * truth.T), strict=True))
    for name in "truth.csv", "plain.csv":
        assert replay(table, "--truth", name).figures("raw")[0] < 1e-4
    error = replay(table, "--truth", save("odd.csv", "t,a,b", [(0, 0.5, 1.5)] * 3), status=2).err
    assert "Name its columns t, x" in error and "--set" not in error


@pytest.mark.parametrize("size", [1, 2])
def test_rows_without_a_time_take_a_rate(replay, save, tmp_path, size):
    times, _, fixes = walk(20)
    clean = replay(write_table(tmp_path / "clean.csv", times, fixes[:, :size]))
    table = save("log.csv", "x,y"[: 2 * size - 1], fixes[:, :size])
    assert "--rate" in replay(table, status=2).err
    timed = replay(table, "--rate=10", "--truth", table)
    assert timed.rows == clean.rows and timed.figures("raw")[0] == 0.0


@pytest.mark.parametrize(("name", "options"), [("frame", []), ("n", ["--set=fields.stamp=n"])])
def test_a_rate_applies_to_a_column_that_counts_frames(save, name, options):
    table = save("log.csv", f"{name},x,y", [(0, 1, 2), (0, 3, 4), (3, 1, 2)])
    assert [m.t for m in measurements(table, "--rate=30", *options)] == [0.0, 0.0, 0.1]


@pytest.mark.parametrize("rate", ["0", "-1", "nan", "inf", "fast"])
def test_a_bad_rate_is_refused(replay, rate):
    assert "needs a rate in Hz" in replay("anchors.csv", f"--rate={rate}", status=2).err


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ("left,top,right,bottom", []),
        ("x_min,y_min,x_max,y_max", []),
        ("bbox.xmin,bbox.ymin,bbox.xmax,bbox.ymax", []),
        ("x1,y1,x2,y2", ["--set=measures=box"]),
        ("a,b,c,d", ["--set=fields.box=[a, b, c, d]"]),
    ],
)
def test_boxes(save, columns, options):
    boxes = [(10, 20, 110, 220), (110, 20, 10, 220), (700, 20, 800, 220)]
    table = save("in.csv", f"t,{columns},class", [(t, *b, "person") for t, b in enumerate(boxes)])
    settings, frames = read(table, *CAMERA, *options)
    found = [frame.detections[0].measurement for frame in frames]
    assert settings.sensors["default"].measures == found[0].measures == "box"
    assert found[0].z == boxes[0] and frames[0].detections[0].label == "person"
    assert found[0].camera == frames[0].camera == Camera(600, 600, 320, 240, 640, 480)
    assert [m.fault for m in found] == [None, Status.BAD_BOX, Status.OUTSIDE_IMAGE]
    with pytest.raises(FileError, match="camera_matrix"):
        read(table, *options)


def test_bearings_are_directions(save):
    flat = save("flat.csv", "t,bearing (deg)", [(0, 90), (1, 0)])
    tilted = save("tilted.csv", "t,azimuth,elevation", [(0, 0, math.pi / 6), (1, 0, 0)])
    assert measurements(flat)[0].z == pytest.approx((0.0, 1.0))
    assert measurements(flat, "--set=fields.bearing=-bearing")[0].z == pytest.approx((0.0, -1.0))
    first = measurements(tilted)[0]
    assert first.z == pytest.approx((math.sqrt(0.75), 0.0, 0.5)) and first.measures == "bearing"
    with pytest.raises(FileError, match=r"too much for radians(.|\n)*bearing \(deg\)"):
        read(save("bare.csv", "t,bearing", [(0, 90), (1, 0)]))


def test_signal_strength_needs_only_the_receivers_places(save):
    table = save("in.csv", "t,receiver,RSSI (dBm)", [(t, a, -60 - r) for t, a, r in RANGES])
    assert {own.measures for own in read(table, ANCHORS)[0].sensors.values()} == {"rssi"}
    found = [(m.sensor, m.z, m.measures) for m in measurements(table, ANCHORS)]
    assert found == [(a, (-60 - r,), "rssi") for _, a, r in RANGES]
    with pytest.raises(FileError, match="--anchors"):
        read(table)


@pytest.mark.parametrize(
    ("heading", "options", "rate"),
    [
        ("range_rate", [], 36.0),
        ("Doppler [km/h]", [], 10.0),
        ("v", ["--set=fields.range_rate=-v"], -36.0),
        ("doppler", ["--set=fields.range_rate=none"], None),
    ],
)
def test_a_range_rate_beside_a_position(save, heading, options, rate):
    table = save("in.csv", f"t,x,y,{heading}", [(0, 1, 2, 36), (1, 2, 2, "")])
    assert [m.range_rate for m in measurements(table, *options)] == [pytest.approx(rate), None]


def test_a_sensors_poses_come_from_a_table(replay, save):
    half = math.sqrt(0.5)
    rows = [(0, 0, 0, 0, 0, 0, 0, 1), (1, 2, 0, 0, 0, 0, -half, -half)]
    poses = save("poses.csv", "t,x,y,z,qx,qy,qz,qw", rows)
    table = save("in.csv", "t,x,y,z", [(0.5, 1, 0, 0), (9, 1, 0, 0)])
    result = replay(table, "--poses", poses)
    assert result.numbers("x", "y")[0] == pytest.approx((1.0 + half, half), abs=0.01)
    assert result["status"] == ["started", "no_transform"]
    assert "qx, qy" in replay(table, "--poses", table, status=2).err


def test_kittis_boxes_and_the_beacon_walks_are_read_as_they_are(shared_data):
    scene, walks = shared_data / "kitti" / "0000", shared_data / "rssi"
    camera = "--set=camera_matrix=[721.5, 721.5, 609.6, 172.9]", "--set=image_size=[1242, 375]"
    boxes = measurements(scene / "boxes.csv", "--poses", scene / "poses.csv", *camera)
    assert boxes[0].z == (296.02, 160.17, 452.3, 288.37) and not any(m.fault for m in boxes)
    assert boxes[0].pose.rotation[:, 2] == pytest.approx([1.0, 0.0, 0.0])
    heard = measurements(walks / "walk1.csv", "--anchors", walks / "anchors.csv")
    assert len({m.sensor for m in heard}) == 12 and {m.measures for m in heard} == {"rssi"}


def test_a_table_of_bearings_for_each_of_two_cameras_gives_a_position(replay, save):
    origins = {"left": (-6.0, -8.0), "right": (6.0, -8.0)}
    random, files = np.random.default_rng(0), []
    for name, origin in origins.items():
        angles = np.arctan2(*(TRUTH - origin).T[::-1]) + random.normal(0.0, 0.003, len(TIMES))
        files.append(save(f"{name}.csv", "t,bearing", zip(TIMES, angles, strict=True)))
    places = {f"sensors__{name}__origin": list(origin) for name, origin in origins.items()}
    positions = replay(*files, **places).numbers("x", "y")[1::2]
    assert np.linalg.norm(positions - TRUTH, axis=1)[60:].mean() < 0.3


def test_a_table_of_boxes_gives_the_distance_by_the_targets_height(replay, save):
    half_width, half_height = 600 * 0.25 / 5.0, 600 * 0.85 / 4.75  # its near side is the tallest
    box = np.array([320 - half_width, 240 - half_height, 320 + half_width, 240 + half_height])
    boxes = box + np.random.default_rng(0).normal(0.0, 1.0, (20, 4))
    table = save("in.csv", "t,left,top,right,bottom", np.column_stack([TIMES[:20], boxes]))
    result = replay(table, *CAMERA, target_extent=[0.5, 1.7])
    assert result.numbers("x", "y", "z")[-1] == pytest.approx([0.0, 0.0, 5.0], abs=0.4)


def test_smoothing_keeps_the_size_that_a_label_gives_to_a_box(replay, save):
    boxes = [290, 133, 350, 347] + np.random.default_rng(0).normal(0.0, 1.0, (8, 4))
    rows = [(t, "person", *box) for t, box in zip(TIMES, boxes, strict=False)]
    table = save("in.csv", "t,class,left,top,right,bottom", rows)
    depths = replay(table, *CAMERA, "--smooth").numbers("z")
    assert depths == pytest.approx(5.0, abs=0.4)


def test_a_table_of_poses_is_read_at_the_stamp_less_the_delay(save):
    poses = save("poses.csv", "t,x,y,z,qx,qy,qz,qw", [(t, t, 0, 0, 0, 0, 0, 1) for t in range(3)])
    table = save("in.csv", "t,x,y,z", [(0.1, 1, 0, 0), (1.5, 1, 0, 0)])
    early, later = measurements(table, "--poses", poses, "--set=delay=0.4")
    assert (later.pose.position[0], later.pose_age) == pytest.approx((1.1, 0.4))
    assert (early.pose.position[0], early.pose_age) == pytest.approx((0.1, 0.0))


def test_a_truth_may_repeat_a_position_but_not_have_several_at_once(replay, save):
    table = save("in.csv", "t,x,y", [(t, 1.0, 2.0) for t in TIMES[:3]])
    for step in (0.0, 1.0):
        rows = [(t, f"r{k}", 1.0 + step * k, 2.0) for t in TIMES[:20] for k in range(3)]
        warnings = replay(table, "--truth", save("truth.csv", "t,who,x,y", rows)).err
        assert ("several positions" in warnings) == bool(step) and "fields.id" not in warnings


def test_the_summary_gives_receivers_no_gain(replay, save):
    rows = [(t, name, -60.0 - 20.0 * math.log10(value)) for t, name, value in RANGES[:14]]
    result = replay(save("in.csv", "t,anchor,rssi", rows), ANCHORS)
    assert result.counts["started"] == 1 and "mean gain" not in result.out
