"""Other programs read what replay writes."""

import numpy as np
import pytest
from mcap.reader import make_reader
from replay_support import assert_same, walk, write_table
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

TIMES, TRUTH, FIXES = walk(60)


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "in.csv", 1000 + TIMES, FIXES)


@pytest.mark.parametrize("name", ["track.tum", "track"])
def test_evo_gives_the_error_that_the_summary_does(mtkf, table, tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there on import
    files = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync

    poses = np.column_stack([1000 + TIMES, TRUTH, np.zeros((60, 4)), np.ones(60)])
    np.savetxt("truth.tum", poses)
    summary = mtkf("replay", table, "--output", name, "--truth=truth.tum")
    if name.endswith(".tum"):
        track = files.read_tum_trajectory_file(name)
    else:
        with Reader(tmp_path / name) as reader:
            track = files.read_bag_trajectory(reader, "/mtkf/odometry")
    assert track.check()[0] and track.num_poses == 60
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(
        sync.associate_trajectories(files.read_tum_trajectory_file("truth.tum"), track)
    )
    found = error.get_all_statistics()
    assert summary.figures("filtered")[:2] == pytest.approx([found["mean"], found["rmse"]], 1e-3)


def test_the_mcap_library_and_the_embedded_definitions_suffice(mtkf, replay, table, tmp_path):
    mtkf("replay", table, "--output=track.mcap")
    store, found = get_typestore(Stores.EMPTY), {}
    with (tmp_path / "track.mcap").open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        for schema in reader.get_summary().schemas.values():
            store.register(get_types_from_msg(schema.data.decode(), schema.name))
        for schema, channel, record in reader.iter_messages():
            message = store.deserialize_cdr(record.data, schema.name)
            found.setdefault(channel.topic, []).append(message)
    rows = replay(table)
    assert [noise.status for noise in found["/mtkf/noise"]] == rows["status"]
    assert_same([item.state[:2] for item in found["/mtkf/estimate"]], rows.numbers("x", "y"))
    assert_same(
        [[item.pose.pose.position.y] for item in found["/mtkf/odometry"]], rows.numbers("y")
    )
