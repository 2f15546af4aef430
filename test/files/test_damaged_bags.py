"""What is intact is read, the bag is flagged, and the input stays as it is."""

import re
import shutil
import sqlite3
import struct
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from bag_samples import START, STEP, cdr, fixes, read, write_mcap, write_ros1, write_ros2

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.storage.sqlite_pages import table_rows

NUMBERS = list(range(600))
WRITERS = {
    "mcap": lambda path: write_mcap(path, fixes(NUMBERS)),
    "mcap, one chunk": lambda path: write_mcap(path, fixes(NUMBERS), chunk_size=1 << 20),
    "mcap, no chunks": lambda path: write_mcap(path, fixes(NUMBERS), use_chunking=False),
    "mcap, zstd": lambda path: write_mcap(path, fixes(NUMBERS), "ZSTD"),
    "mcap, lz4": lambda path: write_mcap(path, fixes(NUMBERS), "LZ4"),
    "sqlite": lambda path: write_ros2(path, NUMBERS, "SQLITE3") / "bag.db3",
    "ros1": lambda path: write_ros1(path, NUMBERS),
    "ros1, bz2": lambda path: write_ros1(path, NUMBERS, "BZ2"),
}


def cut(file, fraction):
    data = file.read_bytes()
    file.write_bytes(data[: int(len(data) * fraction)])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_gives_its_beginning(tmp_path, kind):
    file = WRITERS[kind](tmp_path / "bag")
    counts = []
    for fraction in (0.999, 0.6):
        cut(file, fraction)
        numbers, problems = read(file)
        assert numbers == NUMBERS[: len(numbers)]
        assert "is cut short" in problems
        counts.append(len(numbers))
    assert counts[0] >= 540
    assert 200 <= counts[1] < 600


@pytest.mark.parametrize("kind", WRITERS)
def test_any_damage_gives_messages_or_a_clear_refusal(tmp_path, kind):
    file = WRITERS[kind](tmp_path / "bag")
    whole = file.read_bytes()
    random = np.random.default_rng(2)
    opened = 0
    for at in [*random.integers(20, len(whole), 12), *range(20, 120, 25)]:
        for tail in (b"", random.bytes(40) + whole[at + 40 :]):
            file.write_bytes(whole[:at] + tail)
            try:
                bag = BagReader(file)
            except FileError as error:
                assert str(file) in str(error)
                continue
            with bag:
                count = sum(1 for _ in bag.messages(bag.topics))
                assert count == 600 or bag.partial
                opened += 1
    assert opened >= 10


def test_every_whole_message_of_a_cut_chunk_is_kept(tmp_path):
    file = WRITERS["mcap, one chunk"](tmp_path / "bag")
    data = file.read_bytes()
    end = data.index(cdr(123)) + len(cdr(123))
    for length, count in ((end, 124), (end - 1, 123)):
        file.write_bytes(data[:length])
        assert read(file)[0] == NUMBERS[:count]


def test_a_chunk_that_fails_its_checksum_is_left_out(tmp_path):
    file = WRITERS["mcap"](tmp_path / "bag")
    file.write_bytes(file.read_bytes().replace(cdr(300), cdr(301)))
    numbers, problems = read(file)
    assert 300 not in numbers
    assert len(set(numbers)) == len(numbers) > 570
    assert "is damaged" in problems


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_cut_zstd_file(tmp_path, storage):
    folder = write_ros2(tmp_path / "bag", range(6000), storage, "FILE")
    cut(next(folder.glob("*.zstd")), 0.7)
    numbers, problems = read(folder)
    assert numbers == list(range(len(numbers)))
    assert "unpacked only in part" in problems
    assert 2000 < len(numbers) < 6000


@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_no_metadata(tmp_path, compression):
    folder = write_ros2(tmp_path / "bag", NUMBERS, "SQLITE3", compression)
    (folder / "metadata.yaml").unlink()
    if compression == "NONE":
        (folder / "bag.db3.zstd").write_bytes(b"\x28\xb5\x2f\xfd")
    assert read(folder) == (NUMBERS, "metadata.yaml is missing, as when a recording is killed")


def test_messages_in_a_killed_recorders_write_ahead_log(tmp_path):
    folder = write_ros2(tmp_path / "live", NUMBERS[:100], "SQLITE3")
    with closing(sqlite3.connect(folder / "live.db3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(START + n * STEP, cdr(n)) for n in NUMBERS[100:]]
        database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows)
        database.commit()
        killed = shutil.copytree(folder, tmp_path / "killed")
    assert read(killed) == (NUMBERS, "live.db3 was never closed")


@pytest.mark.parametrize("table", ["messages", "timestamp_idx"])
def test_sqlite_rows_outlive_the_pages_that_point_to_them(tmp_path, table):
    file = WRITERS["sqlite"](tmp_path / "bag")
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = ?"
        (root,) = database.execute(query, [table]).fetchone()
    with file.open("r+b") as stream:
        stream.seek((root - 1) * 4096)
        stream.write(bytes(4096))
    assert read(file) == (NUMBERS, "bag.db3 is damaged")


def test_sqlite_rows_of_any_length_are_read_from_the_pages(tmp_path):
    random = np.random.default_rng(3)
    rows = [(-(7**n), random.bytes(size)) for n, size in enumerate([0, 9, 4055, 4062, 8200, 70000])]
    with closing(sqlite3.connect(tmp_path / "a.db3")) as database:
        database.execute("CREATE TABLE rows(number, data)")
        database.executemany("INSERT INTO rows VALUES (?, ?)", rows)
        database.commit()
    assert [tuple(values) for _, values in sorted(table_rows(tmp_path / "a.db3"))] == rows


@pytest.mark.parametrize("compression", [b"none", b"lz4"])
def test_ros1_recorder_killed_inside_a_chunk(tmp_path, compression):
    """It leaves no index, and a last chunk whose sizes are still 0."""
    file = write_ros1(tmp_path / "a.bag", range(5))
    data = re.sub(rb"index_pos=.{8}", b"index_pos=" + bytes(8), file.read_bytes(), flags=re.S)
    chunk = len(data) - len(data[4096:].lstrip(b" "))
    body = chunk + 8 + struct.unpack_from("<I", data, chunk)[0]
    records = data[body : body + struct.unpack_from("<I", data, body - 4)[0]]
    fields = (b"op=\x05", b"compression=" + compression, b"size=" + bytes(4))
    header = b"".join(struct.pack("<I", len(field)) + field for field in fields)
    records = lz4.frame.compress(records) if compression == b"lz4" else records
    file.write_bytes(data[:chunk] + struct.pack("<I", len(header)) + header + bytes(4) + records)
    assert read(file) == (list(range(5)), "a.bag is cut short, or was never closed")


@pytest.mark.parametrize(
    "name",
    [
        "mrclam7_robot1/mrclam7_robot1.mcap",
        "rosbag2_split_mcap/wbag_0.mcap",
        "tiers_uwb_ros2/over_parallel_2023-03-24-18-17-29.db3",
        "plotjuggler_tilt_laser.bag",
    ],
)
def test_half_of_a_public_bag(shared_data, tmp_path, name):
    file = shutil.copyfile(shared_data / "bags" / name, tmp_path / "half")
    cut(file, 0.5)
    with BagReader(shared_data / "bags" / name) as whole, BagReader(file) as half:
        topic = max(half.topics.values(), key=lambda topic: topic.count)
        times = [time for _, time, _ in half.messages([topic.name])]
        assert half.partial
        assert len(times) == topic.count > 0.3 * whole.topics[topic.name].count
        assert set(times) <= {time for _, time, _ in whole.messages([topic.name])}
