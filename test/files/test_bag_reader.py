"""Whole bags, in every format."""

import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_samples import POINT, START, cdr, fixes, read, write_mcap, write_ros1, write_ros2
from blank_messages import new_message
from rosbags.highlevel import AnyReader

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_reader import BagReader, Topic, is_bag
from mtkf_ros.files.message_types import type_store

NUMBERS = list(range(200))
ROOT = Path(__file__).parents[2]


def messages(path, *topics):
    with BagReader(path) as bag:
        return [message for _, _, message in bag.messages(topics)], bag.unreadable


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(storage, mode) for storage in ("MCAP", "SQLITE3") for mode in ("NONE", "FILE", "MESSAGE")]
    + [("MCAP", "STORAGE")],
)
def test_ros2_folder_its_metadata_and_its_bare_file_read_alike(tmp_path, storage, compression):
    folder = write_ros2(tmp_path / "bag", NUMBERS, storage, compression)
    (file,) = folder.glob("bag.*")
    awkward = shutil.copy(file, tmp_path / "a?b#c%20 é")
    for path in (folder, folder / "metadata.yaml", file, awkward):
        assert is_bag(path)
        assert read(path) == (NUMBERS, "")
    with BagReader(folder) as bag:
        assert bag.topics == {"/fix": Topic("/fix", POINT, 200)}


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_ros1(tmp_path, compression):
    assert read(write_ros1(tmp_path / "a.bag", NUMBERS, compression)) == (NUMBERS, "")


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "LZ4"},
        {"compression": "ZSTD"},
        {"use_chunking": False},
        {"use_statistics": False},
        {"repeat_channels": False, "repeat_schemas": False},
    ],
    ids=str,
)
def test_mcap_comes_in_time_order_however_it_was_written(tmp_path, options):
    shuffled = np.random.default_rng(1).permutation(200).tolist()
    assert read(write_mcap(tmp_path / "a.mcap", fixes(shuffled), **options)) == (NUMBERS, "")


def test_equal_log_times_keep_the_recorded_order(tmp_path):
    path = write_mcap(tmp_path / "a.mcap", [("/fix", POINT, START, cdr(n)) for n in NUMBERS[::-1]])
    assert [message.point.x for message in messages(path, "fix")[0]] == NUMBERS[::-1]


def test_split_bag_with_static_transforms_at_its_start(tmp_path):
    kind = "tf2_msgs/msg/TFMessage"
    static = new_message(kind)
    static.transforms = [new_message("geometry_msgs/msg/TransformStamped")]
    static.transforms[0].child_frame_id = "camera"
    first = [("/tf_static", kind, 5, bytes(type_store().serialize_cdr(static, kind)))]
    names = [f"run_{n}.mcap" for n in range(12)]
    for n, name in enumerate(names):
        write_mcap(tmp_path / name, first * (n == 0) + fixes(range(10 * n, 10 * n + 10)))
    metadata = tmp_path / "metadata.yaml"
    information = {"relative_file_paths": [f"run/{name}" for name in names], "message_count": 121}
    metadata.write_text(yaml.safe_dump({"rosbag2_bagfile_information": information}))

    (found,), _ = messages(tmp_path, "/tf_static")
    assert found.transforms[0].child_frame_id == "camera"
    assert read(metadata) == (NUMBERS[:120], "")

    (tmp_path / "run_3.mcap").unlink()
    (tmp_path / "run_11.mcap").write_bytes(b"")
    left = NUMBERS[:30] + NUMBERS[40:110]
    empty = "run_11.mcap could not be read: it is empty"
    assert read(metadata) == (left, f"run_3.mcap is missing; {empty}; 101 of 121 messages are left")

    metadata.write_text("rosbag2_bagfile_information: [")
    numbers, problems = read(metadata)
    assert numbers == left
    assert problems.startswith("metadata.yaml is unreadable")


def test_folder_of_ros1_splits(tmp_path):
    (tmp_path / "run").mkdir()
    write_ros1(tmp_path / "run/a_2024-01-01-10-00-00_0.bag", NUMBERS[:100])
    write_ros1(tmp_path / "run/a_2024-01-01-10-05-00_1.bag", NUMBERS[100:])
    assert read(tmp_path / "run") == (NUMBERS, "")
    write_ros1(tmp_path / "run/other.bag", NUMBERS[:1])
    with pytest.raises(FileError, match=r"several recordings.*other\.bag"):
        BagReader(tmp_path / "run")


def test_our_message_and_both_layouts_of_range_need_no_definition(tmp_path):
    fading, sonar = "mtkf_ros/msg/FadingMeasurement", "sensor_msgs/msg/Range"
    measurement, reading = new_message(fading), new_message(sonar)
    measurement.z, reading.range, reading.variance = np.array([1.5, 2.5]), 3.0, 0.25
    records = [("/z", fading, 1, bytes(type_store().serialize_cdr(measurement, fading)))]
    for topic, distribution in (("/new", "ros2_jazzy"), ("/old", "ros2_humble")):
        data = type_store(distribution).serialize_cdr(reading, sonar)
        records.append((topic, sonar, 2, bytes(data)))
    (z, new, old), _ = messages(write_mcap(tmp_path / "a.mcap", records), "/z", "/new", "/old")
    assert z.z.tolist() == [1.5, 2.5]
    assert (new.range, new.variance, old.range, hasattr(old, "variance")) == (3, 0.25, 3, False)


def test_sqlite_without_a_table_of_definitions(tmp_path):
    file = write_ros2(tmp_path / "bag", NUMBERS, "SQLITE3") / "bag.db3"
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE schema")
    assert read(file) == (NUMBERS, "")


def test_embedded_definitions_are_used_and_faulty_ones_do_no_harm(tmp_path):
    idl = "module a { module msg { struct Idl { uint8 value; }; }; };"
    schemas = {
        "a/msg/Own": ("ros2msg", "uint8 value"),
        "a/msg/Idl": ("ros2idl", f"{'=' * 80}\nIDL: a/msg/Idl\n{idl}"),
        "Json": ("jsonschema", "{}"),
        POINT: ("ros2msg", "]not a definition["),
    }
    types = {"/own": "a/msg/Own", "/idl": "a/msg/Idl", "/json": "Json", "/unknown": "b/msg/B"}
    others = [(topic, name, 1, b"\0\1\0\0\7") for topic, name in types.items()]
    path = write_mcap(tmp_path / "a.mcap", others + fixes(NUMBERS), schemas=schemas)
    assert read(path) == (NUMBERS, "")
    found, unreadable = messages(path, *types, "/absent")
    assert [message and message.value for message in found] == [7, 7, None, None]
    assert unreadable == {"/json": 1, "/unknown": 1}


def test_undecodable_messages_are_counted_in_their_place(tmp_path):
    records = fixes(range(6))
    records[0] = (*records[0][:3], cdr(0)[:20])
    records[2] = (*records[2][:3], b"")
    records[4] = ("/fix", "geometry_msgs/msg/Vector3Stamped", *records[4][2:])
    found, unreadable = messages(write_mcap(tmp_path / "a.mcap", records), "/fix")
    assert [message and message.point.x for message in found] == [None, 1, None, 3, None, 5]
    assert unreadable == {"/fix": 3}


def test_temporary_files_are_removed(tmp_path, monkeypatch):
    folder = write_ros2(tmp_path / "bag", NUMBERS, "SQLITE3", "FILE")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with BagReader(folder):
        assert len(list(tmp_path.iterdir())) == 2
    assert list(tmp_path.iterdir()) == [folder]


def test_what_is_no_bag_is_refused_with_the_cause(tmp_path):
    write_ros2(tmp_path / "inner", [1])
    with pytest.raises(FileError, match="The bags inside it are: inner"):
        BagReader(tmp_path)
    with pytest.raises(FileError, match="does not exist"):
        BagReader(tmp_path / "a.mcap")
    for name in ("a.mcap", "a.csv"):
        (tmp_path / name).write_text("t,x\n")
    assert not is_bag(tmp_path / "a.csv")
    with pytest.raises(FileError, match="not MCAP, SQLite or ROS 1"):
        BagReader(tmp_path / "a.mcap")


def test_without_rosbags_tables_work_and_bags_name_what_to_install(tmp_path):
    script = """
import sys
sys.modules.update(rosbags=None, lz4=None, backports=None, orjson=None)
from mtkf_ros.files import bag_reader, bag_writer, settings_writer, table_reader, table_writer
bag_reader.BagReader(sys.argv[1])
"""
    command = [sys.executable, "-c", script, write_ros2(tmp_path / "bag", [1])]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "pip install 'rosbags" in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "name",
    [
        "bagel_db3_zstd",
        "bagel_mcap_zstd",
        "mrclam7_robot1",
        "plotjuggler_tilt_laser.bag",
        "rl_test1.bag",
        "rosbag2_empty",
        "rosbag2_split_mcap",
        "tiers_uwb.bag",
        "tiers_uwb_ros2",
    ],
)
def test_public_bags_read_as_rosbags_reads_them(shared_data, name):
    path = shared_data / "bags" / name
    with AnyReader([path], default_typestore=type_store("ros2_humble")) as reader:
        expected = {}
        for connection, time, _ in reader.messages():
            expected.setdefault("/" + connection.topic.lstrip("/"), []).append(time)
    with BagReader(path) as bag:
        found = {}
        for topic, time, _ in bag.messages(bag.topics):
            found.setdefault(topic, []).append(time)
        assert found == expected
        assert {t.name: t.count for t in bag.topics.values() if t.count} == {
            topic: len(times) for topic, times in expected.items()
        }
        assert not bag.partial
        # ROS 1's log messages, in a converted bag that embeds no definitions.
        assert set(bag.unreadable) <= {"/rosout", "/rosout_agg"}


def test_old_tf_type_and_the_same_ranges_from_ros1_and_ros2(shared_data):
    with BagReader(shared_data / "bags/plotjuggler_tilt_laser.bag") as bag:
        assert bag.topics["/tf"].type == "tf2_msgs/msg/TFMessage"
        assert next(bag.messages(["/tf"]))[2].transforms[0].child_frame_id
    ranges = []
    for name in ("tiers_uwb.bag", "tiers_uwb_ros2"):
        with BagReader(shared_data / "bags" / name) as bag:
            topic = next(t.name for t in bag.topics.values() if t.type == "sensor_msgs/msg/Range")
            ranges.append([(time, message.range) for _, time, message in bag.messages([topic])])
    assert ranges[0] == ranges[1] != []
