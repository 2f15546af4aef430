"""The second promise: what users stored with a release opens whole."""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from released import RELEASES, STEADY_FILTERS

from mtkf_core import Settings
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.message_types import type_store
from mtkf_ros.files.settings_reader import read_settings

needs_rosbags = pytest.mark.skipif(not find_spec("rosbags"), reason="needs rosbags")


def stored(pattern):
    """Each release with each of its files that match."""
    files = [file for folder in RELEASES for file in sorted(folder.glob(pattern))]
    return [pytest.param(f.parent, f.name, id=f"{f.parent.name}-{f.name}") for f in files]


def rows(name):
    return list(csv.reader(Path(name).read_text().splitlines()))


def assert_same_table(name, stored_name):
    now, then = rows(name), rows(stored_name)
    assert now[0] == then[0] and [row[:3] for row in now] == [row[:3] for row in then]
    numbers = [[[float(cell or "nan") for cell in row[3:]] for row in t[1:]] for t in (now, then)]
    np.testing.assert_allclose(*numbers, rtol=1e-6, atol=1e-9)


def dotted(tree, prefix=""):
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@pytest.mark.parametrize(("release", "name"), stored("*.yaml"), indirect=["release"])
def test_every_value_of_a_settings_file_is_in_force(release, name):
    given = dict(dotted(yaml.safe_load(Path(name).read_text())["/**"]["ros__parameters"]))
    in_force = Settings.from_dict(read_settings(name)).to_dict()
    assert len(given) > (10 if name == "tuned.yaml" else 3)
    for key, value in given.items():
        assert np.ravel(in_force[key]).tolist() == np.ravel(value).tolist(), key


@needs_rosbags
def test_a_tuned_file_tracks(release, mtkf):
    mtkf("replay cameras_bag --config tuned.yaml --output now.csv")
    now, then = rows("now.csv"), rows("cameras_kalman.csv")
    assert [row[:2] for row in now] == [row[:2] for row in then]
    assert np.allclose(*([float(cell) for cell in t[-1][3:5]] for t in (now, then)), atol=0.5)


@needs_rosbags
@pytest.mark.parametrize(("release", "name"), stored("*_bag"), indirect=["release"])
def test_every_message_of_a_bag_is_read_and_fits_todays_definition(release, name):
    from rosbags.rosbag2 import Reader

    store = type_store()
    with Reader(name) as reader, BagReader(name) as bag:
        for connection, _, data in reader.messages():
            message = store.deserialize_cdr(data, connection.msgtype)
            assert bytes(store.serialize_cdr(message, connection.msgtype)) == data
        read = [message for *_, message in bag.messages(bag.topics) if message is not None]
        assert len(read) == reader.message_count >= 18 and not bag.partial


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


@pytest.mark.parametrize(
    ("release", "line"),
    [
        pytest.param(
            file.parent, line, id=line.split()[-1], marks=[needs_rosbags] * ("_bag" in line)
        )
        for folder in RELEASES
        for file in folder.glob("replays.txt")
        for line in file.read_text().splitlines()
    ],
    indirect=["release"],
)
def test_every_row_is_read_as_it_was(release, mtkf, line):
    """The numbers of `auto` and the association may improve, so positions need only be near."""
    command, name = line.rsplit(maxsplit=1)
    mtkf(f"{command} now.csv")
    now, then = rows("now.csv"), rows(name)
    assert now[0] == then[0] and [row[:2] for row in now] == [row[:2] for row in then]
    assert "unreadable" not in {row[2] for row in now}
    both = [(a[3:5], b[3:5]) for a, b in zip(now[1:], then[1:], strict=True) if a[3] and b[3]]
    ours, theirs = np.array(both, float).swapaxes(0, 1)
    assert len(both) >= 10 and np.median(np.linalg.norm(ours - theirs, axis=1)) < 1.0
