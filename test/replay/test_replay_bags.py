"""Bags of every kind, the public recordings among them."""

import shutil

import numpy as np
import pytest
from replay_support import EPOCH, assert_same, fading, in_order, ns, point, tf, walk, write_bag
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from mtkf_ros.files.message_types import type_store

TIMES, _, FIXES = walk(60)
RECORDS = [
    ("/tf_static", EPOCH, tf(0, "map", "camera", (10, 0))),
    *in_order([fading(1 + t, z, "camera") for t, z in zip(TIMES, FIXES, strict=True)]),
]
DETECTIONS = [f"--topic=/robot{number}/detection" for number in (2, 3, 4, 5)]


def record(path, records=RECORDS, storage="MCAP", compression=None, spoil=None):
    """Write with rosbags alone. `spoil` is the index of a message to cut short."""
    store, writer = type_store(), Writer(path, version=9, storage_plugin=StoragePlugin[storage])
    if compression:
        writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in records}
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for k, (topic, t, message) in enumerate(records):
            data = bytes(store.serialize_cdr(message, kinds[topic]))
            writer.write(links[topic], ns(t), data[:9] if k == spoil else data)
    return path


@pytest.fixture
def expected(replay):
    return replay(RECORDS, world_frame="map").rows


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("SQLITE3", None), ("SQLITE3", "FILE"), ("SQLITE3", "MESSAGE"), ("MCAP", "STORAGE")],
)
def test_storage_and_compression_make_no_difference(
    replay, tmp_path, expected, storage, compression
):
    bag = record(tmp_path / "in", storage=storage, compression=compression)
    assert replay(bag, world_frame="map").rows == expected
    (bare,) = bag.glob("in*")
    assert replay(shutil.copy(bare, tmp_path), world_frame="map").rows == expected


def test_a_split_bag_without_metadata_has_its_static_transform_in_the_first_file(
    replay, tmp_path, expected
):
    (tmp_path / "split").mkdir()
    for k, part in enumerate((RECORDS[:21], RECORDS[21:])):
        (file,) = record(tmp_path / f"part{k}", part).glob("*.mcap")
        file.rename(tmp_path / "split" / f"split_{k}.mcap")
    whole = replay("split", world_frame="map")
    assert whole.rows == expected and "partial" in whole.out
    later = replay("split", "--start=3.95", world_frame="map")
    assert later["t"] == [row["t"] for row in expected[40:]]
    assert_same(later.numbers("x", "y")[0], FIXES[40] + (10, 0))


def test_a_truncated_recording_is_read_as_far_as_it_goes(replay, tmp_path, expected):
    (file,) = record(tmp_path / "in").glob("*.mcap")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    result = replay(tmp_path / "in", world_frame="map")
    assert 10 < len(result.rows) < 60
    assert result.rows == expected[: len(result.rows)]
    assert "partial" in result.out


def test_a_message_that_cannot_be_decoded_keeps_its_row(replay, tmp_path):
    result = replay(record(tmp_path / "in", spoil=10), world_frame="map")
    assert result["status"][9] == "unreadable"
    without = replay(RECORDS[:10] + RECORDS[11:], world_frame="map")
    assert result.rows[:9] + result.rows[10:] == without.rows


@pytest.mark.parametrize("topic", ["/targte", "/tf_static"])
def test_a_wrong_topic_lists_the_usable_ones(replay, topic):
    error = replay(RECORDS, "--topic", topic, status=2).err
    assert topic in error and "/target  mtkf_ros/msg/FadingMeasurement, 60 messages" in error


def test_what_is_no_recording_is_refused(replay, tmp_path):
    (tmp_path / "noise.mcap").write_bytes(bytes(range(256)))
    (tmp_path / "empty").mkdir()
    (tmp_path / "header.csv").write_text("t,x,y\n")
    for name in ("noise.mcap", "empty", "header.csv", "absent"):
        result = replay(name, status=2)
        assert name in result.err
    assert not list(tmp_path.glob("out*")) and not list(tmp_path.glob(".*"))


def test_a_bag_of_estimates_can_be_replayed_in_turn(mtkf, replay, tmp_path):
    source = write_bag(tmp_path / "in", in_order([point(t, (1, 2, 3)) for t in (1, 2)]))
    mtkf("replay", source, "--output=estimates")
    assert_same(replay("estimates").numbers("x", "y", "z"), [[1, 2, 3]] * 2)


def test_mtg_is_no_worse_than_the_raw_fixes_of_mrclam(replay, shared_data):
    bag = shared_data / "bags" / "mrclam7_robot1"
    settings = {"filter": "mtg", "dimensions": 2, "world_frame": "world"}
    result = replay(bag, *DETECTIONS, "--truth=/truth", **settings)
    assert len(result.rows) == 1001 and "at 1,001 measurements" in result.out
    assert np.isfinite(result.numbers("x", "y")).all()
    assert result.figures("filtered")[0] <= result.figures("raw")[0] < 0.15


def test_auto_lowers_the_error_of_mrclam_and_smoothing_lowers_it_further(replay, shared_data):
    bag, options = shared_data / "bags" / "mrclam7_robot1", [*DETECTIONS, "--truth=/truth"]
    filtered = replay(bag, *options, dimensions=2, world_frame="world")
    assert filtered.figures("filtered")[0] < 0.6 * filtered.figures("raw")[0]
    assert "at 1,001 measurements" in filtered.out
    options.append("--duration=60")
    filtered = replay(bag, *options, dimensions=2, world_frame="world")
    smoothed = replay(bag, *options, "--smooth", dimensions=2, world_frame="world")
    # A delay that is learned changes how long a fix waits for its transform, and so the order.
    assert sorted(smoothed["t"]) == sorted(filtered["t"])
    assert smoothed.figures("smoothed")[0] < filtered.figures("filtered")[0]


@pytest.mark.parametrize(
    ("topic", "count", "first"),
    [("/uwb/tof/n_1/n_5/distance", 634, 2.551553964614868), ("/platform_01", 505, 2.69)],
)
def test_tiers_is_the_same_as_ros_1_and_without_definitions(
    replay, shared_data, topic, count, first
):
    old = replay(shared_data / "bags" / "tiers_uwb.bag", "--topic", topic, filter="mtg")
    new = replay(shared_data / "bags" / "tiers_uwb_ros2", "--topic", topic, filter="mtg")
    assert old.rows == new.rows and len(old.rows) == count
    assert old.counts["fused"] > 0.95 * count
    assert float(old["x"][0]) == pytest.approx(first)
    assert old["t"][0].startswith("1679674649.7")


def test_wheel_odometry_from_ros_1(replay, shared_data):
    bag = shared_data / "bags" / "rl_test1.bag"
    assert len(replay(bag, filter="kalman").rows) == 3952
    result = replay(bag, "--duration=20")
    assert result.counts["fused"] > 0.96 * len(result.rows) > 150
    assert "in frame odom" in result.out
    assert 0.3 < np.linalg.norm(result.numbers("vx", "vy"), axis=1).max() < 3.0


def test_twists_with_repeated_stamps_and_old_tf(replay, shared_data):
    bag = shared_data / "bags" / "plotjuggler_tilt_laser.bag"
    result = replay(bag, "--topic=velocity")
    assert len(result.rows) == 712 and result["t"][0] == result["t"][1]
    assert result.counts["fused"] > 690
    assert "in frame base_imu" in result.out


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("bagel_db3_zstd", "/rosout"),
        ("bagel_mcap_zstd", "/rosout"),
        ("rosbag2_split_mcap", "/AAA"),
        ("rosbag2_empty", "empty"),
    ],
)
def test_a_bag_with_nothing_to_track_says_what_it_holds(replay, shared_data, name, words):
    error = replay(shared_data / "bags" / name, status=2).err
    assert "no usable topic" in error and words in error


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("mrclam7_robot1", "/robot5/detection"),
        ("tiers_uwb.bag", "/platform_01"),
        ("tiers_uwb_ros2", "/uwb/tof/n_1/n_5/distance"),
        ("rl_test1.bag", "odom"),
        ("plotjuggler_tilt_laser.bag", "/velocity"),
    ],
)
def test_a_killed_recording_of_a_public_bag_gives_its_first_rows(
    replay, shared_data, tmp_path, name, topic
):
    source = shared_data / "bags" / name
    (file,) = source.glob("*.[dm][bc]*") if source.is_dir() else [source]
    (tmp_path / "killed").mkdir()
    (tmp_path / "killed" / file.name).write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    whole, part = (replay(bag, "--topic", topic, filter="mtg") for bag in (source, "killed"))
    assert len(whole.rows) / 3 < len(part.rows) < len(whole.rows)
    assert part.rows == whole.rows[: len(part.rows)]
    assert "partial" in part.out and "partial" not in whole.out
