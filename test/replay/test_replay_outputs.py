"""The table, the bag, the summary and the score; and `mtkf simulate`."""

import shlex

import numpy as np
import pytest
from replay_support import (
    FILTERS,
    QUARTER_TURN,
    assert_same,
    fading,
    in_order,
    point,
    tf,
    walk,
    write_bag,
    write_table,
)
from rosbags.highlevel import AnyReader

import mtkf_core
from mtkf_core import Measurement, Settings, Tracker
from mtkf_core.simulation import simulate
from mtkf_ros.output import messages
from mtkf_ros.replay import run

TIMES, TRUTH, FIXES = walk(100)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "BATCH", 32)
    return write_table(tmp_path / "in.csv", TIMES, FIXES)


def read_bag(path):
    topics = {}
    with AnyReader([path]) as reader:
        for link, _, data in reader.messages():
            topics.setdefault(link.topic, []).append(reader.deserialize(data, link.msgtype))
    return topics


@pytest.mark.parametrize("name", FILTERS)
def test_the_table_holds_the_librarys_estimates(replay, table, name):
    result, track = replay(table, filter=name), Tracker({"filter": name}).run(TIMES, FIXES)
    assert ",".join(result.rows[0]).startswith("t,sensor,status,x,y,vx,vy,cov_x_x,cov_x_y,")
    upper = [c[np.triu_indices(4)] for c in track.covariance]
    assert_same(result.numbers(), np.c_[track.state, upper, track.gain, track.gain_variance])


def test_the_score_is_that_of_the_rows(replay, table, tmp_path):
    truth = write_table(tmp_path / "truth.csv", TIMES[10::4], TRUTH[10::4])
    result = replay(table, "--truth", truth, filter="mtg", mean_gain=1.01)
    error = (result.numbers("x", "y") - TRUTH)[10:99]
    distance = np.linalg.norm(error, axis=1)
    raw = np.linalg.norm(FIXES / 1.01 - TRUTH, axis=1)[10:99]
    xx, xy, yy = result.numbers("cov_x_x", "cov_x_y", "cov_y_y")[10:99].T
    ex, ey = error.T
    held = (yy * ex**2 - 2 * xy * ex * ey + xx * ey**2) / (xx * yy - xy**2) <= 5.9915
    assert "at 89 measurements" in result.out
    assert result.figures("raw") == pytest.approx([raw.mean(), np.mean(raw**2) ** 0.5], rel=1e-3)
    expected = [distance.mean(), np.mean(distance**2) ** 0.5, 100 * held.mean()]
    assert result.figures("filtered") == pytest.approx(expected, rel=1e-3)


def test_the_truth_is_moved_into_the_world_frame_and_its_gaps_are_not_scored(replay):
    records = [("/tf_static", 0, tf(0, "map", "mocap", (10, 0), QUARTER_TURN))]
    records += [("/truth", t, point(t, (2, 0), "mocap")) for t in (1, 1.25, 1.5, 1.75, 9, 9.25)]
    records += [("/a", t, point(t, (10, 2.5))) for t in (1.1, 5, 9)]
    result = replay(records, "--truth=/truth", filter="kalman")
    assert "at 2 measurements" in result.out
    assert result.figures("raw") == [0.5, 0.5]


def test_a_truth_that_cannot_serve_is_explained(replay, table, tmp_path):
    truth = write_table(tmp_path / "truth.csv", TIMES + 1000, TRUTH)
    assert "from 1000.000 to 1009.900 s" in replay(table, "--truth", truth).out
    assert "absent.csv" in replay(table, "--truth=absent.csv", status=2).err
    assert "--truth" in replay(in_order([point(1, (1,))]), "--truth=/lost", status=2).err


def test_the_summary_shows_what_was_learned(replay, table):
    result = replay(table, filter="mtg")
    lines = [line.split() for line in result.out.splitlines() if line.startswith("default")]
    assert lines[0] == ["default", "100", "99", "1"]
    assert float(lines[1][2]) == pytest.approx(float(result["gain_variance"][-1]), rel=1e-3)


def test_the_summary_and_the_bag_show_autos_calibration(mtkf, tmp_path):
    mtkf("simulate", "--output=sim", "--scenario=cameras", "--steps=400")
    # With a delay, replay would look up other poses than those that the tracker below is given.
    punctual = {f"sensors.camera{k}.delay_uncertainty": 0.0 for k in (1, 2, 3)}
    options = [f"--set={key}={value}" for key, value in punctual.items()]
    out = mtkf("replay", "sim", "--config=cameras", "--output=out", *options).out
    drawn = simulate("cameras", 0, 400)
    tracker = Tracker(drawn.settings | punctual)
    tracker.run(np.round(drawn.times, 9), drawn.measurements, drawn.sensors, drawn.poses)
    noise = tracker.noise("camera2")

    lines = [line.split()[1:] for line in out.splitlines() if line.startswith("camera2")]
    learned, calibration = ([float(w) for w in ws if w not in ("+-", "deg")] for ws in lines[1:])
    expected = [
        noise.mean_gain,
        noise.mean_gain * noise.gain_uncertainty,
        noise.gain_variance,
        np.degrees(noise.bearing_variance**0.5),
        *np.diag(noise.additive_covariance) ** 0.5,
        *np.diag(noise.noise_covariance) ** 0.5,
    ]
    assert learned == pytest.approx(expected, rel=0.05)
    assert noise.gain_direction.any() and "mount error" not in out and "range offset" not in out
    assert calibration == pytest.approx(noise.gain_direction, abs=0.006)
    assert f"process noise {tracker.latest.process_noise:.4g}" in out

    sent = read_bag(tmp_path / "out")["/mtkf/noise"]
    last = [item for item in sent if item.sensor == "camera2" and item.status == "fused"][-1]
    for name in ("mean_gain", "gain_direction", "range_offset", "mount_error", "bearing_variance"):
        np.testing.assert_allclose(getattr(last, name), getattr(noise, name), 1e-4, 1e-9)


def test_a_name_cannot_steer_the_terminal(replay):
    assert "\x1b" not in replay(in_order([point(1, (1,), "\x1b[2Jmap")])).out


def test_smoothing_gives_the_librarys_smoothed_track(replay, table):
    samples = [Measurement(t, z) for t, z in zip(TIMES, FIXES, strict=True)]
    result = replay(table, "--smooth")
    assert_same(result.numbers("x", "y", "vx", "vy"), mtkf_core.smooth(Settings(), samples).state)
    assert result["x"][50] != replay(table)["x"][50]


def test_the_report_is_written(replay, table, tmp_path):
    replay(table, "--report=page.html", "--truth", table)
    assert "in.csv" in (tmp_path / "page.html").read_text()


def test_a_tum_file_holds_the_positions(mtkf, replay, table, tmp_path):
    mtkf("replay", table, "--output=track.tum")
    rows = np.loadtxt(tmp_path / "track.tum")
    assert_same(rows[:, :3], replay(table).numbers("t", "x", "y"))


def test_the_bag_holds_the_nodes_messages(mtkf, replay, tmp_path):
    items = [fading(1, (np.nan, 0)), *(fading(2 + t, z) for t, *z in np.c_[TIMES, FIXES][:5])]
    source = write_bag(tmp_path / "in", in_order(items))
    mtkf("replay", source, "--output=out", "--set=publish_tf=true")
    rows, topics = replay(source), read_bag(tmp_path / "out")
    estimates, odometry = topics["/mtkf/estimate"], topics["/mtkf/odometry"][-1]
    assert [noise.status for noise in topics["/mtkf/noise"]] == rows["status"]
    assert_same([item.state for item in estimates], rows.numbers("x", "y", "vx", "vy")[1:])
    assert [item.status for item in estimates[:2]] == [estimates[0].STARTED, estimates[0].TRACKING]
    assert (messages.COASTING, messages.LOST) == (estimates[0].COASTING, estimates[0].LOST)
    header = odometry.header
    assert (header.frame_id, header.stamp.sec, header.stamp.nanosec) == ("map", 2, 400_000_000)
    assert_same(
        [
            odometry.pose.pose.position.y,
            odometry.twist.twist.linear.x,
            odometry.pose.covariance[6],
            odometry.twist.covariance[7],
            topics["/tf"][-1].transforms[0].transform.translation.x,
            topics["/mtkf/noise"][-1].gain_variance,
        ],
        rows.numbers("y", "vx", "cov_x_y", "cov_vy_vy", "x", "gain_variance")[-1],
    )
    assert odometry.pose.covariance[35] == messages.UNKNOWN_VARIANCE


@pytest.mark.parametrize("name", ["a.csv", "a.tum", "a", "a.mcap"])
def test_an_output_is_replaced_only_by_force_and_comes_out_the_same(mtkf, table, tmp_path, name):
    def content():
        files = [tmp_path / name, *(tmp_path / name).glob("*")]
        return [file.read_bytes() for file in sorted(files) if file.is_file()]

    mtkf("replay", table, "--output", name)
    first = content()
    assert "--force" in mtkf("replay", table, "--output", name, "--set=filter=mtg", status=2).err
    assert content() == first
    mtkf("replay", table, "--output", name, "--set=filter=mtg", "--force")
    assert content() != first
    mtkf("replay", table, "--output", name, "--force")
    assert content() == first


@pytest.mark.parametrize(
    "options",
    [
        ["--output=in.csv"],
        ["--report=in.csv"],
        ["--truth=truth.csv", "--output=truth.csv"],
        ["--output=a", "--report=a"],
        ["--report=a.pdf"],
        ["--output=a.json"],
        ["--output=no/folder.csv"],
    ],
)
def test_even_force_writes_over_no_input(mtkf, table, tmp_path, options):
    write_table(tmp_path / "truth.csv", TIMES, TRUTH)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    mtkf("replay", table, "--force", *options, status=2)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("paper", "my sim.csv"), ("paper", "sim"), ("per_axis", "sim.db3"), ("cameras", "sim")],
)
def test_a_simulation_replays_with_the_command_that_it_prints(mtkf, replay, scenario, name):
    out = mtkf("simulate", "--output", name, "--scenario", scenario, "--seed=3", "--steps=200").out
    result = replay(*shlex.split(out.splitlines()[1])[2:])
    drawn = simulate(scenario, 3, 200)
    times = np.round(drawn.times, 9)
    track = Tracker(drawn.settings).run(times, drawn.measurements, drawn.sensors, drawn.poses)
    np.testing.assert_allclose(result.numbers("x", "y", "vx", "vy"), track.state, 1e-6, 1e-6)
    error = np.linalg.norm(track.state[:, :2] - drawn.truth[:, :2], axis=1).mean()
    assert result.figures("filtered")[0] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(("scenario", "name"), [("paper", "sim"), ("cameras", "sim.csv")])
def test_a_simulation_replays_without_settings(mtkf, replay, scenario, name):
    mtkf("simulate", "--output", name, "--scenario", scenario, "--steps=300")
    result = replay(name, "--truth", name if "." in name else "/truth")
    assert len(result.rows) == 300
    assert result.figures("filtered")[0] < result.figures("raw")[0]


@pytest.mark.parametrize("option", ["--steps=0", "--seed=-1", "--scenario=x", "--output=a.tum"])
def test_simulate_refuses_a_wrong_call(mtkf, tmp_path, option):
    mtkf("simulate", "--output=a.csv", option, status=2)
    assert not list(tmp_path.iterdir())


def test_a_bearing_has_no_raw_fix_to_score(replay, tmp_path):
    places = {"left": (0.0, 0.0), "right": (10.0, 0.0)}
    rows = [
        f"{t},{name},{np.arctan2(y - place[1], x - place[0])}"
        for t, (x, y) in zip(TIMES, TRUTH, strict=True)
        for name, place in places.items()
    ]
    (tmp_path / "seen.csv").write_text("\n".join(["t,sensor,bearing", *rows]))
    origins = {f"sensors__{name}__origin": list(place) for name, place in places.items()}
    truth = write_table(tmp_path / "truth.csv", TIMES, TRUTH)
    result = replay(
        "seen.csv", "--truth", truth, dimensions=2, fields__bearing="bearing", **origins
    )
    assert result.figures("filtered")[0] < 0.5
    assert "\nraw " not in result.out
