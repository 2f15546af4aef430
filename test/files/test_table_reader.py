"""Tables as people save them give the clean file's rows, or a message with the cause."""

import math
import os
import threading

import pytest

from mtkf_ros.files import FileError
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.files.table_text import MAX_LINE_LENGTH

CLEAN = "t,x,y\n0.5,1234.5,-2.25\n1.25,1.125,3\n"
ROWS = [(500_000_000, (1234.5, -2.25), ""), (1_250_000_000, (1.125, 3.0), "")]


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with TableReader(path, **options) as table:
            return [row[1:] for row in table]

    return read


SAVED = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Caméra\n{CLEAN}".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# t [s]  x [m]  y [m]\n 0.5  1234.5  -2.25\n1.25 1.125 3\n",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"t","x","y"\n"0,5","1234,5","-2,25"\n"1,25","1,125",3\n',
    "thousands": 't,x,y\n0.5,"1,234.5",-2.25\n1.25,1.125,3\n',
    "german thousands": "t;x;y\n0,5;1.234,5;-2,25\n1,25;1,125;3\n",
    "typeset": "t;x;y\n0,5;1\u202f234,5;\u22122,25\n1,25;1,125\xa0;3\n",
    "title": "Run 3, 12 May,,\nx against t\n,,\n" + CLEAN,
    "case, units and padding": " Time (s), X [m] ,Y\n0.5, 1234.5, -2.25\n 1.25 ,1.125,3\n",
    "row of units": "t,x,y\nms,m,m\n500,1234.5,-2.25\n1250,1.125,3\n",
    "rule": "| t | x | y |\n|---|--:|---|\n| 0.5 | 1234.5 | -2.25 |\n| 1.25 | 1.125 | 3 |\n",
    "dashes for units": CLEAN.replace("y\n", "y\n-,-,-\n"),
    "empty rows": "\nt,x,y\n\n0.5,1234.5,-2.25,,\n,,\n  \n1.25,1.125,3\n\n",
    "empty z": "t,x,y,z\n0.5,1234.5,-2.25,\n1.25,1.125,3\n",
    "comments and a second header": "t,x,y\n0.5,1234.5,-2.25\n# 1,2,3\nt,x,y\n1.25,1.125,3\n",
    "other columns": 'T,y,note,x,t\n20,-2.25,"a,\n""b""",1234.5,0.5\n21,3,5" disk,1.125,1.25\n',
    "accounting": CLEAN.replace("-2.25", "(2.25)"),
    "digits in the header": "x over t\n" + CLEAN.replace("y", "y,q1"),
    "exponents": "t,x,y\n5.000000000000000000e-01,1.2345E3,-2.25\n125e-2,1.125,+3\n",
}


@pytest.mark.parametrize("kind", SAVED)
def test_the_clean_files_result(read, kind):
    assert read(SAVED[kind]) == ROWS


@pytest.mark.parametrize(
    ("heading", "cell", "stamp"),
    [
        ("t", "1700000000.123456789", 1_700_000_000_123_456_789),
        ("t", "1.700000000123456789e9", 1_700_000_000_123_456_789),
        ("t [ns]", "1700000000123456789", 1_700_000_000_123_456_789),
        ("t", "0.29999999999999998", 300_000_000),
        ("t", "-0.5", -500_000_000),
        ("t", "2023-11-14T22:13:20.123456789Z", 1_700_000_000_123_456_789),
        ("t", "2023-11-14 22:13:20,5", 1_700_000_000_500_000_000),
        ("t", "2023-11-15T03:43:20+05:30", 1_700_000_000_000_000_000),
        ("t", "2023-11-14T14:13:20-0800", 1_700_000_000_000_000_000),
        ("t", "14.11.2023 22:13:20", 1_700_000_000_000_000_000),
        ("t", "14/11/2023 22:13:20", 1_700_000_000_000_000_000),
        ("t", "11/14/2023 22:13:20", 1_700_000_000_000_000_000),
        ("t", "14 Nov 2023 22:13:20", 1_700_000_000_000_000_000),
        ("t", "01:00:01.25", 3_601_250_000_000),
    ],
)
def test_times_are_exact(read, heading, cell, stamp):
    assert read(f"{heading};x\n{cell};1\n") == [(stamp, (1.0,), "")]


def test_thousands_follow_the_files_notation(read):
    assert read("t;x\n999,5;1.234,5\n1.000;2.000\n")[1] == (10**12, (2000.0,), "")
    assert read("t;x\n1;1,234\n") == [(10**9, (1.234,), "")]


@pytest.mark.parametrize(
    ("row", "stamp", "problem"),
    [
        ("1,,2", 10**9, "x is empty"),
        ("1,2", 10**9, "y is empty"),
        ("1,n/a,2", 10**9, "x 'n/a' is not a number"),
        ('1,"1,234",2', 10**9, "x '1,234' may be 1.234 or 1234"),
        ("1,5,2,5,3,5", 10**9, "it has 6 cells, the header 3"),
        (",1,2", None, "t is empty"),
        ("nan,1,2", None, "t 'nan' is neither seconds"),
        ("1e999999,1,2", None, "t '1e999999' is too large"),
        ("2023-02-30T00:00:00,1,2", None, "is no date"),
        ("#N/A,1,2", None, "t '#N/A' is neither seconds"),
        ('1,"2,3', 10**9, "y is empty"),
        pytest.param("\0" * 3 * MAX_LINE_LENGTH, None, "a line of 100000", id="zeros"),
    ],
)
def test_a_bad_row_is_a_row_and_spoils_no_other(read, row, stamp, problem):
    first, bad, last = read(CLEAN.replace("\n1.25", f"\n{row}\n1.25"))
    assert [first, last] == ROWS
    assert bad[0] == stamp
    assert problem in bad[2]
    assert stamp is None or any(map(math.isnan, bad[1]))


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(read):
    rows = read('t,x,note\n1,1,"open\n2,2,\n3,3,close"\n')
    assert [values for _, values, _ in rows] == [(1,), (2,), (3,)]


def test_a_first_row_of_missing_values_is_not_taken_for_units(read):
    assert len(read("t,x\nnan,n/a\n1,1\n")) == 2


def test_non_finite_numbers_are_left_for_the_tracker_to_judge(read):
    ((_, values, problem),) = read("t,x,y\n1,NaN,-inf\n")
    assert (str(values), problem) == ("(nan, -inf)", "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("t,x\n\n", "has no rows"),
        ("0.5,1,2\n", "no header that names the columns t and x.*'0.5,1,2'"),
        ("t,east,north\n1,2,3\n", "It has 't,east,north'"),
        ("t,x,x\n1,2,3\n", "several columns are named x"),
        ("t,x,z\n1,2,3\n", "a column z but no y"),
        ("t [h],x\n1,2\n", "the time unit 'h'"),
        ("t,x [m],y [mm]\n1,2,3\n", "different units"),
        ("t,x\n0,5,1,5\n", "Line 2: .*decimal commas need semicolons"),
        ("t\tx\n1\t1,234\n", "may be 1.234 or 1234"),
        ("t,x\n01/02/2024 10:00:00,1\n", "the day or the month first"),
        ("t,x\n1700000000123456789,1\n", r"'t \[ns\]'"),
        (b"PK\x03\x04", "a workbook.*save it as CSV"),
        (bytes(range(256)), "neither a bag nor a table"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(FileError, match=rf"table\.csv.*{message}"):
        read(content)


def test_a_spreadsheets_day_numbers_draw_a_warning(read, caplog):
    read("t,x\n45355.40,1\n45355.41,1\n")
    assert not caplog.text
    read("t,x\n45355.416666,1\n45355.416678,1\n")
    assert "count of days" in caplog.text


def test_truth_columns_and_tum(read):
    both = "t,x,y,true_x,true_y\n1,2,3,4,5\n"
    assert read(both)[0][1] == (2, 3)
    assert read(both, prefer="true_")[0][1] == (4, 5)
    assert read(CLEAN, prefer="true_") == ROWS
    assert read("# poses\n1.5 2 3 4 0 0 0 1\n", "a.tum") == [(1_500_000_000, (2, 3, 4), "")]


def test_line_numbers_progress_and_a_second_pass_over_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["title\n" + CLEAN], daemon=True).start()
    with TableReader(pipe) as table:
        assert table.dimensions == 2
        assert [row[0] for row in table] == [3, 4]
        assert table.text.position == table.text.size == len(CLEAN) + 6
        assert [row[1:] for row in table] == ROWS
