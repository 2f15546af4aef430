"""A table is never tracked on the wrong columns, or in the wrong unit, without a word."""

import shlex

import numpy as np
import pytest
from range_rigs import NOISE, PLACES, ranges, sensors
from replay_support import EPOCH, filled, write_bag
from test_replay_tables import advice

from mtkf_core import Detection, Frame, Measurement, Settings
from mtkf_ros.files.anchor_table import read_anchors
from mtkf_ros.input.range_check import RangeCheck

TIMES, NAMES, VALUES, TRUTH = ranges(180)
FEW = 84  # enough to settle on the path, but too few to tell feet from metres


@pytest.fixture
def log(tmp_path):
    """Writes a row for each range, with its anchor's name `a`, number `n` and place `ax`, `ay`."""

    def write(header, row, count=FEW):
        lines = [
            row.format(
                t=t, ns=EPOCH * 10**9 + round(t * 1e9), a=a, n=int(a[1]), ax=PLACES[a][0],
                ay=PLACES[a][1], r=r, mm=round(1000 * r), inches=r / 0.0254, feet=r / 0.3048,
                cm=100 * r, dbm=round(-40 - 20 * np.log10(r)), x=x, y=y, u=round(320 + 50 * x), k=k,
            )
            for k, (t, a, r, (x, y)) in enumerate(zip(TIMES, NAMES, VALUES, TRUTH, strict=True))
        ]  # fmt: skip
        (tmp_path / "log.csv").write_text("\n".join([header, *lines[:count]]).strip() + "\n")
        return tmp_path / "log.csv"

    return write


@pytest.fixture
def anchors(tmp_path):
    def write(header="anchor,x,y", scale=1.0, prefix="a"):
        rows = [f"{prefix}{a[1]},{x * scale},{y * scale}" for a, (x, y) in PLACES.items()]
        (tmp_path / "anchors.csv").write_text("\n".join([header, *rows]).strip())
        return "--anchors=anchors.csv"

    return write


def assert_on_the_path(result):
    errors = np.linalg.norm(result.numbers("x", "y") - TRUTH[:FEW], axis=1)
    assert errors[60:].mean() < 2.0 * NOISE


DWM1001 = "%time,field.id,field.x,field.y,field.z,field.distanceFromTag"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (DWM1001, "{ns},{a},{ax},{ay},,{r}"),
        ("t,anchor,x,y,range_mm", "{t},{n},{ax},{ay},{mm}"),
        ("t,beacon,x,y,d", "{t},{a},{ax},{ay},{r}"),
        ("time,id,anchor_x,anchor_y,dist", "{t},{a},{ax},{ay},{r}"),
    ],
)
def test_anchors_places_in_a_log_are_not_the_target(replay, log, header, row):
    source = log(header, row)
    refusal = replay(source, status=2)
    assert "never change" in refusal.err
    assert_on_the_path(replay(source, *advice(refusal)))


def test_inspect_gives_the_places_that_a_log_holds(mtkf, log):
    command = mtkf("inspect", log(DWM1001, "{ns},{a},{ax},{ay},,{r}")).out.splitlines()[-1]
    assert "84 measurements, 7" in mtkf(*shlex.split(command)[1:]).out and "origin" in command


def test_fixed_coordinates_beside_an_unknown_value_draw_a_warning(replay, log):
    result = replay(log("t,x,y,value", "{t},1,2,{r}"))
    assert "never change" in result.err and "fields.range=value" in result.err


def test_a_moving_target_with_a_range_beside_it_is_tracked(replay, log):
    result = replay(log("t,x,y,range", "{t},{x},{y},{r}"))
    assert_on_the_path(result)
    assert "never change" not in result.err


@pytest.mark.parametrize(
    ("header", "row", "prefix"),
    [
        ("", "{t} {n} {r}", ""),
        ("", "{t} {a} {r}", "a"),
        ("", "{t:.6e} {n:.6e} {r:.6e}", ""),
        ("", "{t} 2.0 {n}.0 {r}", ""),
        ("", "{t},{n},{r},{dbm}", ""),
        ("Zeit;Nummer;Abstand", "{t};{n};{r}", ""),
        ("t,id,distance", "{t},{a},{r}", "a"),
    ],
)
def test_ranges_are_offered_where_the_values_fit(replay, log, anchors, header, row, prefix):
    source = log(header, row)
    options = advice(replay(source, status=2))
    assert "--anchors FILE" in replay(source, *options, status=2).err
    assert_on_the_path(replay(source, *options, anchors(prefix=prefix)))


@pytest.mark.parametrize(("row", "key"), [("{t} {n} {mm}", "range"), ("{t} {n} {dbm}", "rssi")])
def test_whole_numbers_are_told_from_the_anchors_numbers(replay, log, anchors, row, key):
    for given in [], [anchors(prefix="")]:
        options = advice(replay(log("", row), *given, status=2))
        assert {f"fields.{key}=3", "fields.sensor=2"} < {*options}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("timestamp,id,marker_x,deltaX", "{t},{n},{u},{mm}"),
        ("timestamp,id,marker_x,deltaX", "{t},7,{x},{y}"),
        ("t,seq,battery,temperature", "{t},{k},{r},{x}"),
        ("t,anchor", "{t},{n}"),
        ("t,range_a,range_b", "{t},{r},{feet}"),
        ("t,u0,v0", "{t},{x},{y}"),
        ("t,lat,lon", "{t},{x},{y}"),
    ],
)
def test_it_is_said_when_nothing_fits(replay, log, header, row):
    error = replay(log(header, row), status=2).err
    assert "Nothing in its columns fits" in error and "--set" not in error


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("range [in]", "{inches}"), ("range (millimeters)", "{mm}"), ("distanceCm", "{cm}")],
)
def test_a_stated_unit_is_converted(replay, log, anchors, heading, cell):
    assert_on_the_path(replay(log(f"t,anchor,{heading}", "{t},{a}," + cell), anchors()))


def test_an_unknown_unit_is_refused_until_fields_gives_another(replay, log, anchors):
    source = log("t,anchor,range [ticks]", "{t},{a},{mm}")
    assert "unit 'ticks'" in replay(source, anchors(), status=2).err
    assert_on_the_path(replay(source, anchors(), fields__range="range [mm]"))


@pytest.mark.parametrize(
    ("cell", "unit"), [("{mm}", "mm"), ("{cm}", "cm"), ("{inches}", "inches"), ("{feet}", "ft")]
)
def test_ranges_in_another_unit_cannot_fit_the_anchors(replay, log, anchors, cell, unit):
    source = log("t,anchor,dist", "{t},{a}," + cell, len(TIMES))
    error = replay(source, anchors(), status=2).err
    assert "cannot fit the anchors" in error and f"'fields.range=dist [{unit}]'" in error
    source = log("t,anchor,dist", "{t},{a}," + cell)
    assert_on_the_path(replay(source, anchors(), fields__range=f"dist [{unit}]"))


def test_a_bags_ranges_are_checked_too(mtkf, tmp_path):
    rows = zip(TIMES, NAMES, VALUES, strict=True)
    kind = "sensor_msgs/msg/Range"
    write_bag(
        tmp_path / "bag", [(f"/uwb/{a}", t, filled(kind, t, range=1e3 * r)) for t, a, r in rows]
    )
    (tmp_path / "c.yaml").write_text(str({"sensors": sensors()}))
    assert "would fit in mm" in mtkf("replay", "bag", "--config=c.yaml", status=2).err
    assert "cannot fit" not in mtkf("replay", "bag", "--config=c.yaml", "--set=mean_gain=1000").err


def test_anchors_in_millimetres_are_converted_or_named(replay, log, anchors):
    source = log("t,anchor,range", "{t},{a},{r}")
    assert "places are in mm" in replay(source, anchors(scale=1000.0), status=2).err
    assert_on_the_path(replay(source, anchors("Anchor ID,X [mm],Y [mm]", 1000.0)))
    assert_on_the_path(replay(source, anchors("")))


def test_ranges_that_are_too_short_in_any_unit_draw_a_warning():
    check = RangeCheck(Settings.from_dict({"sensors": sensors()}))
    for t, name, value in zip(TIMES[:25], NAMES, VALUES, strict=False):
        check.add(Frame(t, [Detection(Measurement(t, [value / 300], name))], name))
    mismatch = check.finish()
    assert "cannot fit the anchors" in mismatch.text and not mismatch.fits_other_unit


def test_one_stuck_anchor_is_no_wrong_unit(replay, log, anchors):
    source = log("t,anchor,range", "{t},{a},{r}", len(TIMES))
    lines = source.read_text().splitlines()
    lines[1::6] = [line.rpartition(",")[0] + ",30.0" for line in lines[1::6]]
    source.write_text("\n".join(lines))
    assert "would fit" not in replay(source, anchors()).err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("anchor,x,y\na0,1,2\na0,1,3\n", "line 3: 'a0' is at [1.0, 3.0]"),
        ("anchor,x,y\na0,1,2\na1,?,3\n", "line 3: x '?'"),
        ("anchor,x,y\na0,n/a,2\na1,1,3\n", "line 2: x 'n/a'"),
        ("anchor,x,y\na0,1,2\n,1,3\n", "line 3: an anchor needs a name"),
        ("x,y\n1,2\n", "needs a column named anchor"),
    ],
)
def test_a_bad_table_of_anchors_is_refused(replay, log, tmp_path, text, words):
    (tmp_path / "places.csv").write_text(text)
    source = log("t,anchor,range", "{t},{a},{r}")
    assert words in replay(source, "--anchors=places.csv", status=2).err


def test_a_spreadsheets_total_is_no_anchor(tmp_path):
    (tmp_path / "a.csv").write_text("anchor,x,y\na0,1,2\na1,3,4\nTotal,4,6\n")
    assert read_anchors([tmp_path / "a.csv"]) == {"a0": [1.0, 2.0], "a1": [3.0, 4.0]}


def test_a_first_row_without_a_range_is_not_the_header(replay, log, anchors):
    source = log("t,anchor,range\n0.0,a0,n/a", "{t},{a},{r}")
    assert replay(source, anchors())["status"][0] == "unreadable"


def test_anchors_of_other_names_are_listed(replay, log, anchors):
    error = replay(log("t,anchor,range", "{t},{a},{r}"), anchors(prefix="b"), status=2).err
    assert "its rows name 'a0', 'a1'" in error


def test_two_nameless_values_may_be_polar(replay, log):
    assert "a range and a bearing" in replay(log("", "{t} {r} {x}"), status=2).err
    assert "a range and a bearing" not in replay(log("", "{t} {r} {cm}"), status=2).err


def test_a_log_of_ranges_may_end_in_a_block_of_zeros(replay, log, anchors):
    source = log("t,anchor,range", "{t},{a},{r}")
    source.write_bytes(source.read_bytes() + bytes(512))
    assert_on_the_path(replay(source, anchors()))


def test_a_minus_negates_a_column(replay, log):
    source = log("t,a,b", "{t},{x},{y}")
    plain, negated = (replay(source, fields__position=f"[a, {b}]") for b in ("b", "-b"))
    np.testing.assert_allclose(
        negated.numbers("x", "y"), plain.numbers("x", "y") * (1, -1), atol=1e-3
    )
    by_number = replay(log("", "{t},{x},{y}"), fields__stamp=1, fields__position="[2, -3]")
    assert by_number["y"] == negated["y"]
    assert (
        "cannot be negated" in replay(source, fields__position=2, fields__stamp="-1", status=2).err
    )
