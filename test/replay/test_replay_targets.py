"""Many targets in a replay: tables, bags, tf, the truth, and the other commands."""

import re
import shlex
from collections import Counter, defaultdict

import numpy as np
import pytest
from replay_support import EPOCH, in_order, messages, ns, write_bag

from mtkf_core import Pose
from mtkf_core.simulation import simulate
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.message_types import message_class
from mtkf_ros.input.conversion import stamp_ns
from mtkf_ros.input.target_frames import frame_of
from mtkf_ros.output.scene import Scene, TrackState
from mtkf_ros.output.scene_messages import SceneMessages

STEPS = 400
PLACES = {"a": (4.0, 1.0), "b": (6.0, -2.0)}


def read(path):
    found = defaultdict(list)
    with BagReader(path) as bag:
        for topic, _, message in bag.messages(list(bag.topics)):
            found[topic].append(message)
    return found


def tags(path, names=("a", "b"), frames=20):
    """A table of two still tags, which are turned by 0 and 1 rad."""
    noise = iter(0.01 * np.random.default_rng(0).standard_normal((2 * frames, 2)))
    rows = [
        f'{k / 10},"{name}",{",".join(map(str, place + next(noise)))},{yaw}'
        for k in range(frames)
        for yaw, (name, place) in enumerate(zip(names, PLACES.values(), strict=True))
    ]
    path.write_text("\n".join(["t,id,x,y,yaw", *rows, ""]))
    return path


@pytest.fixture
def crowd(mtkf):
    def write(name):
        mtkf("simulate", "--scenario", "crowd", "--steps", STEPS, "--output", name)
        return name

    return write


def test_the_crowd_is_followed_alike_from_a_bag_and_a_table(replay, crowd):
    bag = replay(crowd("bag"), "--config", "crowd", "--truth", "/truth")
    table = replay(crowd("in.csv"), "--config", "crowd", "--truth", "in.csv")
    assert list(bag.rows[0])[-1] == "target" and len(bag.rows) == STEPS
    assert bag["target"] == table["target"]
    np.testing.assert_allclose(bag.numbers("x", "y"), table.numbers("x", "y"), rtol=1e-9)

    pairs = Counter(zip(simulate("crowd", 0, STEPS).ids, bag["target"], strict=True))
    people = {who for who, _ in pairs if who}
    kept = sum(max(n for (other, _), n in pairs.items() if other == who) for who in people)
    assert kept > 0.85 * sum(n for (who, _), n in pairs.items() if who)
    assert pairs["", ""] > 0.85 * sum(n for (who, _), n in pairs.items() if not who)
    assert bag.figures("filtered")[0] < 0.8 * bag.figures("raw")[0]
    assert bag.figures("filtered") == table.figures("filtered")
    assert f"{len(set(bag['target'])) - 1} tracks" in bag.out


def test_smoothing_improves_each_track_and_bridges_its_misses(mtkf, crowd):
    command = "replay", crowd("bag"), "--config", "crowd", "--truth", "/truth"
    filtered, smoothed = mtkf(*command), mtkf(*command, "--smooth", "--output", "out")
    assert smoothed.figures("smoothed")[0] < 0.8 * filtered.figures("filtered")[0]
    listed = defaultdict(list)
    for k, array in enumerate(read("out")["/mtkf/targets"]):
        for target in array.targets:
            listed[target.id].append((k, target.status))
    assert all(own[-1][0] - own[0][0] == len(own) - 1 for own in listed.values())
    assert any(status == 2 for own in listed.values() for _, status in own)


def test_a_bags_markers_and_frames_are_those_of_its_targets(mtkf, crowd):
    mtkf("replay", crowd("bag"), "--config=crowd", "--set=publish_tf=true", "--output=out")
    found, shown, ever = read("out"), {}, set()
    assert len(found["/mtkf/noise"]) == STEPS and "/mtkf/estimate" not in found
    frames = {stamp_ns(tf.transforms[0].header): tf.transforms for tf in found["/tf"]}
    for array, markers in zip(found["/mtkf/targets"], found["/mtkf/markers"], strict=True):
        for marker in markers.markers:
            if marker.action == marker.DELETE:
                del shown[marker.ns, marker.id]
            else:
                shown[marker.ns, marker.id] = marker.text
        names = [target.id for target in array.targets]
        assert sorted(filter(None, shown.values())) == sorted(names)
        assert len(shown) == 3 * len(names)
        children = [item.child_frame_id for item in frames.get(stamp_ns(array.header), ())]
        assert children == [f"target_{name}" for name in names]
        ever.update(names)
    assert len(ever) > len(names) > 0


@pytest.mark.parametrize(("size", "limit"), [(1, 3.841), (2, 5.991), (3, 7.815)])
def test_the_ellipsoid_is_the_95_percent_region(size, limit):
    root = np.random.default_rng(size).standard_normal((2 * size, 2 * size))
    target = TrackState("7", None, 0.0, np.arange(2.0 * size), root @ root.T, "tracking", 1.0)
    array = SceneMessages(message_class).markers(Scene(0, "map", size, [target]), 10.0)
    ellipsoid, arrow, text = array.markers
    turn, scale = ellipsoid.pose.orientation, ellipsoid.scale
    axes = Pose.from_quaternion((0, 0, 0), (turn.x, turn.y, turn.z, turn.w)).rotation
    shape = axes @ np.diag([scale.x, scale.y, scale.z]) ** 2 @ axes.T / 4.0
    np.testing.assert_allclose(shape[:size, :size], limit * (root @ root.T)[:size, :size], 1e-3)
    assert (arrow.points[1].x, text.text) == (size, "7")


def test_frames_are_legal_and_distinct_whatever_the_id():
    names = ["3", "a_b", "a b", "a/b", "a:b", "a__b", "_a", "é", "è", "\n", "x" * 99, "x" * 98]
    names.append(frame_of("", "a b")[1:])
    frames = [frame_of("target", name) for name in names]
    assert frames[:2] == ["target_3", "target_a_b"] and len(set(frames)) == len(names)
    assert all(re.fullmatch(r"\w{1,64}", frame, re.ASCII) for frame in frames)


def test_each_id_has_its_own_orientation_and_stays_text(replay, tmp_path):
    source = tags(tmp_path / "tags.csv", ("=1+1", "<b>$\\x$,"))
    options = {"targets": "by_id", "publish_orientation": True, "fields__orientation": "yaw"}
    result = replay(source, "--report", "page.html", "--truth", source, **options)
    assert list(result.rows[0])[-2:] == ["qw", "target"]
    assert result["target"][-2:] == ["'=1+1", "<b>$\\x$,"]
    np.testing.assert_allclose(result.numbers("qz")[-2:, 0], [0.0, np.sin(0.5)], atol=1e-6)
    assert "2 true targets followed, with 0 id switches" in result.out
    page = (tmp_path / "page.html").read_text()
    assert "Lives, with" in page and "&lt;b&gt;$" in page and "<b>$" not in page


def test_a_swap_in_the_truth_counts_as_switches(replay, tmp_path):
    lines = tags(tmp_path / "tags.csv").read_text().splitlines()
    swapped = [line.translate(str.maketrans("ab", "ba")) for line in lines[21:]]
    (tmp_path / "truth.csv").write_text("\n".join(lines[:21] + swapped))
    result = replay("tags.csv", "--truth", "truth.csv", targets="many", fields__id="none")
    assert "2 true targets followed, with 2 id switches" in result.out


def test_an_unreadable_row_does_not_split_its_frame(replay, tmp_path):
    lines = tags(tmp_path / "tags.csv").read_text().splitlines()
    (tmp_path / "torn.csv").write_text("\n".join([*lines[:30], "soon,a,1,1,0", *lines[30:]]))
    whole, torn = (replay(name, targets="many") for name in ("tags.csv", "torn.csv"))
    assert torn.rows.pop(29)["status"] == "unreadable"
    assert torn.rows == whole.rows


@pytest.mark.parametrize("options", [(), ("--smooth",)])
def test_a_wild_stamp_costs_no_id_and_does_not_stretch_the_bag(mtkf, tmp_path, options):
    times = [EPOCH + k / 10 for k in range(12)]
    times.insert(8, EPOCH + 1e8)
    seen = np.random.default_rng(0).normal(list(PLACES.values()), 0.01, (13, 2, 2))
    frames = [messages.poses(ns(t), "map", own) for t, own in zip(times, seen, strict=True)]
    source = write_bag(tmp_path / "in", in_order(frames))
    assert "2 tracks" in mtkf("replay", source, "--set=targets=many", "--output=out", *options).out
    with BagReader("out") as bag:
        assert max(t for _, t, _ in bag.messages(["/mtkf/targets"])) == ns(times[-1])


def tf_bag(path):
    """A robot with a wheel and a camera that sees two tags, and a frame that the node published."""
    records, noise = [], np.random.default_rng(0)
    for k in range(20):
        stamp = ns(EPOCH + k / 10)
        links = [("map", "camera", (1, 0)), ("map", "wheel", (0, 1)), ("map", "target_a", (9, 9))]
        places = noise.normal(list(PLACES.values()), 0.002)
        links += [("camera", f"tag:{n}", place) for n, place in enumerate(places)]
        transforms = messages.transforms([messages.transform(stamp, *link) for link in links])
        records.append(("/tf", EPOCH + k / 10, transforms))
    return write_bag(path, records)


def test_on_tf_the_targets_are_the_children_of_the_sensors_frame(replay, tmp_path):
    run = tf_bag(tmp_path / "tf"), "--topic", "/tf"
    options = {"targets": "by_id", "world_frame": "map", "publish_tf": True}
    assert "set the sensor's `frame`" in replay(*run, **options, status=2).err
    result = replay(*run, frame="/camera", **options)
    assert Counter(result["target"]) == {"tag:0": 20, "tag:1": 20}
    np.testing.assert_allclose(result.numbers("x", "y")[-2:], [(5, 1), (7, -2)], atol=0.01)
    assert set(replay(*run, frame="map", **options)["target"]) == {"camera", "wheel"}


@pytest.mark.parametrize("seat", ["tag:0", "target_a"])
def test_a_targets_transform_is_no_sensors_pose(replay, tmp_path, seat):
    with BagReader(tf_bag(tmp_path / "tf")) as bag:
        records = [(topic, t / 1e9, item) for topic, t, item in bag.messages(["/tf"])]
    records.append(("/seen", EPOCH + 1, messages.point(ns(EPOCH + 1), seat, (1, 1))))
    options = {"targets": "many", "world_frame": "map", "publish_tf": True}
    options |= {"sensors__a__topic": "/tf", "sensors__a__frame": "camera"}
    assert replay(records, sensors__b__topic="/seen", **options).counts["no_transform"] == 1


def test_inspect_offers_a_command_for_all_targets(mtkf, crowd, tmp_path):
    sources = {
        tags(tmp_path / "tags.csv"): "targets=by_id",
        tf_bag(tmp_path / "tf"): "targets=by_id --set frame=camera",
        crowd("in.csv"): "targets=many",
    }
    for source, wanted in sources.items():
        command = mtkf("inspect", source).out.splitlines()[-2]
        assert command.endswith(wanted)
        assert " tracks" in mtkf(*shlex.split(command)[1:], "--duration", 2).out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("replay --set targets=many --output out.tum", "a TUM file holds one target"),
        ("replay --set targets=by_id --set fields.id=none --output out.csv", "has no ids"),
    ],
)
def test_what_cannot_be_done_is_refused(mtkf, tmp_path, command, cause):
    assert cause in mtkf(*command.split(), tags(tmp_path / "tags.csv"), status=2).err
    assert not list(tmp_path.glob("out.*"))


def test_seven_real_tags(replay, shared_data):
    result = replay(shared_data / "detectors/aruco_ros.bag", targets="by_id")
    assert len(set(result["target"]) - {""}) == 7 and "7 tracks" in result.out


def test_two_targets_without_ids_keep_theirs(replay, shared_data):
    source = shared_data / "hard_streams/two_targets_no_ids.csv"
    result = replay(source, "--truth", source, targets="many")
    assert len(set(result["target"]) - {""}) == 2
    assert "1 true target followed, with 0 id switches" in result.out
