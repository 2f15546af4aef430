"""The second promise: what users stored with a release opens whole."""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from released import STEADY_FILTERS

from mtkf_core import Settings
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.message_types import type_store
from mtkf_ros.files.settings_reader import read_settings

needs_rosbags = pytest.mark.skipif(not find_spec("rosbags"), reason="needs rosbags")


def rows(name):
    return list(csv.reader(Path(name).read_text().splitlines()))


def assert_same_table(name, stored):
    now, then = rows(name), rows(stored)
    assert now[0] == then[0] and [row[:3] for row in now] == [row[:3] for row in then]
    numbers = [[[float(cell or "nan") for cell in row[3:]] for row in t[1:]] for t in (now, then)]
    np.testing.assert_allclose(*numbers, rtol=1e-6, atol=1e-9)


def dotted(tree, prefix=""):
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def test_every_value_of_a_tuned_file_is_in_force(release):
    stored = dict(dotted(yaml.safe_load(Path("tuned.yaml").read_text())["/**"]["ros__parameters"]))
    in_force = Settings.from_dict(read_settings("tuned.yaml")).to_dict()
    assert len(stored) > 10
    for key, value in stored.items():
        assert np.ravel(in_force[key]).tolist() == np.ravel(value).tolist(), key


@needs_rosbags
def test_a_tuned_file_tracks(release, mtkf):
    mtkf("replay cameras_bag --config tuned.yaml --output now.csv")
    now, then = rows("now.csv"), rows("cameras_kalman.csv")
    assert [row[:2] for row in now] == [row[:2] for row in then]
    assert np.allclose(*([float(cell) for cell in t[-1][3:5]] for t in (now, then)), atol=0.5)


@needs_rosbags
@pytest.mark.parametrize("name", ["paper_bag", "cameras_bag", "estimates_bag"])
def test_every_message_of_a_bag_is_read_and_fits_todays_definition(release, name):
    from rosbags.rosbag2 import Reader

    store = type_store()
    with Reader(name) as reader, BagReader(name) as bag:
        for connection, _, data in reader.messages():
            message = store.deserialize_cdr(data, connection.msgtype)
            assert bytes(store.serialize_cdr(message, connection.msgtype)) == data
        read = [message for *_, message in bag.messages(bag.topics) if message is not None]
        assert len(read) == reader.message_count >= 60 and not bag.partial


@pytest.mark.parametrize("kind", STEADY_FILTERS)
@pytest.mark.parametrize(
    ("source", "scenario"),
    [
        ("paper.csv", "paper"),
        pytest.param("paper_bag", "paper", marks=needs_rosbags),
        pytest.param("cameras_bag", "cameras", marks=needs_rosbags),
    ],
)
def test_a_recording_gives_the_same_table(release, mtkf, source, scenario, kind):
    mtkf(f"replay {source} --config {scenario} --set filter={kind} --output now.csv")
    assert_same_table("now.csv", f"{scenario}_{kind}.csv")


def test_an_output_table_serves_as_input_and_as_truth(release, mtkf):
    printed = mtkf("replay paper_mtg.csv --truth paper_kalman.csv --output now.csv")
    now, then = rows("now.csv"), rows("paper_mtg.csv")
    assert now[0] == then[0] and [row[0] for row in now] == [row[0] for row in then]
    assert "unreadable" not in printed and "RMSE" in printed
