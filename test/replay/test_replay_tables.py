"""What loggers write gives the track of its clean form, at once or with the options shown."""

import csv
import shlex

import numpy as np
import pytest
from replay_support import EPOCH, finish, start, walk, write_table

TIMES, _, FIXES = walk(10)
ROWS = [(k, EPOCH * 10**9 + k * 10**8, *z) for k, z in enumerate(FIXES.tolist())]


def table(header, row):
    lines = [
        row.format(
            k=k, ns=ns, ms=ns // 10**6, sec=EPOCH, nsec=k * 10**8, t=f"{EPOCH}.{k}", x=x, y=y,
            late=ns + 3 * 10**7 * (k % 2), r=np.hypot(x, y), cm=100 * np.hypot(x, y),
            deg=np.degrees(np.arctan2(y, x)), more=",9,0.5,0.5" * (k % 3),
        )
        for k, ns, x, y in ROWS
    ]  # fmt: skip
    return "\n".join([header, *lines]).strip() + "\n"


STAMP = "%time,field.header.seq,field.header.stamp,field.header.frame_id"
TAG = "field.tags0.id,field.tags0.position.x,field.tags0.position.y"
AT_ONCE = {
    "rostopic": (f"{STAMP},field.point.x,field.point.y", "{late},{k},{ns},eye,{x},{y}"),
    "rostopic, stamps 0": (f"{STAMP},field.point.x,field.point.y", "{ns},{k},0,eye,{x},{y}"),
    "rostopic, no header": ("%time,field.x,field.y", "{ns},{x},{y}"),
    "plotjuggler": (
        "__time,/volts,/a/pose/position/x,/a/pose/position/y",
        "{t},,{x},{y}\n{t}5,9,,",
    ),
    "plotjuggler's stamps": (
        "__time,/a/header/stamp/nanosec,/a/header/stamp/sec,/a/point/x,/a/point/y",
        "{k}.5,{nsec}.000000,{sec}.000000,{x},{y}",
    ),
    "unit in a name": ("TIME_MS,X,Y", "{ms},{x},{y}"),
    "two columns of time": ("sec,nanosec,x,y", "{sec},{nsec},{x},{y}"),
    "numbered rows": ("id,t,x,y", "{k},{t},{x},{y}"),
    "one id": ("t,tag,x,y", "{t},4,{x},{y}"),
}
ON_ADVICE = {
    "ros2 topic echo": ("", "{sec},{nsec},eye,{x},{y}"),
    "no header": ("", "{t} {x} {y}"),
    "own names": ("Run 3, 12 May\nTime;Quality;EAST;north", "{t};0.5;{x};{y}"),
    "prefixed": ("t,vel_x,vel_y,pos_x,pos_y", "{t},1.5,1.5,{x},{y}"),
    "nanoseconds": ("timestamp,x,y", "{ns},{x},{y}"),
    "all at once": ("Zeit,angle,Range (cm)", "{ms},{deg},{cm}"),
    "degrees": ("t,Bearing [\u00b0],dist", "{t},{deg},{r}"),
    "a row of units": ("t,azimuth,range\ns,deg,cm", "{t},{deg},{cm}"),
    "two positions": ("__time,/a/point/x,/a/point/y,/b/point/x,/b/point/y", "{t},{x},{y},1.5,1.5"),
    "ids": ("t,Marker ID,x,y", "{t},4.0,{x},{y}\n{t},9.0,0.5,0.5"),
    "rostopic, growing array": (f"{STAMP},{TAG}", "{late},{k},{ns},eye,4,{x},{y}{more}"),
    "plotjuggler's array": (
        "__time,/t/m[0]/id,/t/m[0]/p/x,/t/m[0]/p/y,/t/m[1]/id,/t/m[1]/p/x,/t/m[1]/p/y",
        "{t},,,,4,{x},{y}\n{t},9,0.5,0.5,,,",
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(header, row):
        (tmp_path / "log.csv").write_text(table(header, row))
        return tmp_path / "log.csv"

    return save


def advice(result):
    (line,) = [line for line in result.err.splitlines() if line.startswith("  --set")]
    return shlex.split(line)


def assert_same_track(result, clean):
    assert result["t"] == clean["t"]
    np.testing.assert_allclose(result.numbers(), clean.numbers(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", [*AT_ONCE, *ON_ADVICE])
def test_the_track_of_the_clean_table(replay, saved, kind):
    clean = replay(saved("t,x,y", "{t},{x},{y}"))
    source = saved(*(AT_ONCE | ON_ADVICE)[kind])
    options = advice(replay(source, status=2)) if kind in ON_ADVICE else []
    assert_same_track(replay(source, *options), clean)


@pytest.mark.parametrize("kind", ["own names", "ros2 topic echo", "ids"])
def test_inspect_prints_a_command_that_works(mtkf, saved, kind):
    command = mtkf("inspect", saved(*ON_ADVICE[kind])).out.splitlines()[-1]
    assert "10 measurements, 10 used" in mtkf(*shlex.split(command)[1:]).out


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("t,x,y", "{sec},{x},{y}\n1{k},1,1\n1{k},1,1\n1{k},1,1", "whole seconds that repeat"),
        ("t,ns,x,y", "{k},1,{x},{y}\n{k},{nsec}2,{x},{y}", "'fields.stamp=[t, ns]'"),
        ("t,who,x,y", "{t},ann,{x},{y}\n{t},bo,1,1", "--set fields.id=who"),
    ],
)
def test_rows_that_share_a_time_are_all_used_but_draw_a_warning(replay, saved, header, row, words):
    result = replay(saved(header, row), filter="kalman")
    assert words in result.err
    assert "other_target" not in result.counts


def test_one_bad_cell_does_not_move_the_advice(replay, saved):
    source = saved(*ON_ADVICE["ros2 topic echo"])
    options = advice(replay(source, status=2))
    source.write_text(f"{EPOCH}.0,0.0,eye,n/a,1.5\n" + source.read_text())
    assert advice(replay(source, status=2)) == options


def test_ids_in_a_legacy_code_page_stay_apart(replay, saved):
    source = saved("t,id,x,y", "{t},\u0430,{x},{y}\n{t},\u0431,1,1")
    source.write_bytes(source.read_text().encode("cp1251"))
    result = replay(source, *advice(replay(source, status=2)))
    assert len(result.rows) == 10 and "not UTF-8" in result.err


def test_ids_are_printed_in_any_locale(saved):
    source = saved("t,id,x,y", "{t},\u00e9,{x},{y}")
    assert "'\\xe9' (10)" in finish(start("inspect", source, env={"PYTHONIOENCODING": "ascii"})).out


def test_a_wrong_column_lists_those_there_are(replay, saved):
    error = replay(saved(*ON_ADVICE["prefixed"]), fields__position="[a, b]", status=2).err
    assert "no column 'a', but 't', 'vel_x'" in error


def test_rows_whose_columns_have_shifted_are_refused(replay, saved):
    header = f"{STAMP},field.ids0,field.poses0.x,field.poses0.y"
    result = replay(saved(header, "{ns},{k},{ns},eye,4,{x},{y}{more}"))
    assert result.counts["unreadable"] == 6


def test_rows_in_another_frame_are_not_blended(replay, saved):
    row = "{ns},{k},{ns},eye,{x},{y}\n{ns},{k},{ns},ear,1,1"
    assert replay(saved(AT_ONCE["rostopic"][0], row))["status"][1::2] == ["no_transform"] * 10


def test_rows_go_to_the_sensors_that_they_name(replay, saved, tmp_path):
    (tmp_path / "c.yaml").write_text("sensors: {a1: {}, a2: {mean_gain: 2}}")
    source = saved("t,tag,anchor,range", "{t},1,a1,3\n{t},1,a2,6\n{t},2,a2,9\n{t},1,a9,1")
    options = advice(replay(source, status=2))
    result = replay(source, *options, "--config=c.yaml", id=1)
    assert result["sensor"][:2] == ["a1", "a2"]
    assert result.counts == {"started": 1, "fused": 19, "unknown_sensor": 10}
    assert float(result["x"][-1]) == pytest.approx(3.0)


def test_the_truth_is_that_of_the_id_that_is_tracked(replay, saved):
    source = saved("t,id,x,y,true_x,true_y", "{t},1,1,1,1,1\n{t},2,5,5,5,5.5")
    assert replay(source, "--truth", source, id=2).figures("raw") == [0.5, 0.5]


@pytest.mark.parametrize("sensors", ["{camera: {}}", "{camera: }", "{camera: {fields: {}}}"])
def test_a_sensor_without_keys_is_a_sensor(replay, tmp_path, sensors):
    source = write_table(tmp_path / "in.csv", TIMES, FIXES)
    (tmp_path / "c.yaml").write_text(f"motion: {{}}\nsensors: {sensors}")
    assert set(replay(source, "--config=c.yaml")["sensor"]) == {"camera"}
    assert set(replay(source, sensors=sensors)["sensor"]) == {"camera"}


@pytest.mark.parametrize(
    ("name", "clean_row"),
    [
        ("own_column_names", lambda row: row[:3]),
        ("plotjuggler", lambda row: row[2] and [row[0], *row[2:]]),
        ("rostopic_echo_p", lambda row: [f"{row[2][:-9]}.{row[2][-9:]}", *row[4:]]),
        ("ros2_topic_echo", lambda row: [f"{row[0]}.{row[1]:0>9}", *row[3:6]]),
        ("tags_by_id", lambda row: row[1].endswith(":0") and [row[0], *row[2:]]),
        (
            "range_and_angle",
            lambda row: [
                row[0],
                *(float(row[2]) * f(np.radians(float(row[1]))) for f in (np.cos, np.sin)),
            ],
        ),
    ],
)
def test_the_sample_tables(replay, shared_data, tmp_path, name, clean_row):
    source = shared_data / "detectors" / f"{name}.csv"
    rows = list(csv.reader(source.read_text().splitlines()))[name != "ros2_topic_echo" :]
    rows = list(filter(None, map(clean_row, rows)))
    lines = [",".join(map(str, row)) for row in ["txyz"[: len(rows[0])], *rows]]
    (tmp_path / "clean.csv").write_text("\n".join(lines))
    at_once = name in ("plotjuggler", "rostopic_echo_p")
    options = [] if at_once else advice(replay(source, status=2))
    assert_same_track(replay(source, *options), replay(tmp_path / "clean.csv"))
