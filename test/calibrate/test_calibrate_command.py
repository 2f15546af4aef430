"""`mtkf calibrate`, from a bag or a table to its text, its settings file and its page."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from calibrate_support import TAG, Rig, driven, parked, waves
from scipy.spatial.transform import Rotation

from mtkf_core import Settings
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import message_class
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.output.messages import Messages

OPTICAL = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
LEVER = np.array([0.2, 0.0, 0.0])
RIG = Rig(seconds=12.0, on_carrier=OPTICAL)
WORLD, OUTPUT = "--set=world_frame=odom", "--output=out.yaml"

messages = Messages(message_class)


def ns(t):
    return 1_700_000_000 * 10**9 + round(t * 1e9)


def tf(t, parent, child, place, turn):
    return messages.transforms([messages.transform(ns(t), parent, child, place, turn.as_quat())])


def carried(rig, *cameras):
    """Records of tf, in which `base` moves in `odom` so that the cameras follow the rig's path."""
    times, origins, turns = rig.carrier()
    places = origins - turns.apply(LEVER)
    return [
        *(("/tf_static", times[0], tf(0.0, "base", one, LEVER, rig.on_carrier)) for one in cameras),
        *(("/tf", t, tf(t, "odom", "base", places[k], turns[k])) for k, t in enumerate(times)),
    ]


def detected(rig, topic="/tag", frame="camera"):
    seen = rig.seen(True)
    rows = zip(seen.times, seen.z, seen.orientations, strict=True)
    return [(topic, t, messages.pose(ns(t), frame, z, turn)) for t, z, turn in rows]


def bag(records, name="bag"):
    with BagWriter(name) as writer:
        for topic, kind in {topic: item.__msgtype__ for topic, _, item in records}.items():
            writer.add_topic(topic, kind)
        for topic, t, message in sorted(records, key=lambda record: record[1]):
            writer.write(topic, ns(t), message)
    return name


def tables(rig, z=None, header="t,id,x,y,z"):
    seen, (times, origins, turns) = rig.seen(), rig.carrier()
    rows = np.column_stack([seen.times + 9.0, seen.targets, seen.z if z is None else z])
    poses = np.column_stack([times + 9.0, origins, (turns * rig.on_carrier).as_quat()])
    options = {"delimiter": ",", "comments": "", "fmt": "%.9g"}
    np.savetxt("seen.csv", rows[np.argsort(seen.times, kind="stable")], header=header, **options)
    np.savetxt("poses.csv", poses, header="t,x,y,z,qx,qy,qz,qw", **options)
    return "seen.csv", "--poses=poses.csv"


def written():
    return Settings.from_dict(read_settings(Path("out.yaml")))


def assert_holds(sensor, rig):
    assert sensor.delay == pytest.approx(rig.delay, abs=0.003)
    assert sensor.mount_error == pytest.approx(rig.mount_error, abs=0.01)
    assert sensor.mount_offset == pytest.approx(rig.mount_offset, abs=0.02)
    assert sensor.mean_gain == pytest.approx(rig.gain, abs=0.01)


def urdf(printed):
    found = re.search(r'<origin xyz="(.*?)" rpy="(.*?)"/>', printed).groups()
    place, (roll, pitch, yaw) = (np.array(text.split(), float) for text in found)
    return place, Rotation.from_euler("ZYX", [yaw, pitch, roll])


def test_the_settings_and_the_transform_each_correct_an_early_camera_on_its_side(mtkf):
    rig = replace(RIG, delay=-0.9, mount_error=(0.2, -0.1, 1.6))
    printed = mtkf("calibrate", bag(carried(rig, "camera") + detected(rig)), WORLD, OUTPUT)
    assert_holds(written().sensors["tag"], rig)
    assert "not an addition" in printed and "an alternative to" in Path("out.yaml").read_text()

    place, turn = urdf(printed)
    true_turn = OPTICAL * Rotation.from_rotvec(rig.mount_error).inv()
    np.testing.assert_allclose(place, LEVER + OPTICAL.apply(rig.mount_offset), atol=0.02)
    assert (turn * true_turn.inv()).magnitude() < 0.01
    options = dict(re.findall(r"--([a-z-]+) (\S+)", printed))
    assert (options["frame-id"], options["child-frame-id"]) == ("base", "camera")
    assert [float(options[axis]) for axis in "xyz"] == place.tolist()
    assert (Rotation.from_quat([options[f"q{k}"] for k in "xyzw"]) * turn.inv()).magnitude() < 1e-4

    mtkf("replay", "bag", "--config=out.yaml", "--output=track.csv")
    track = np.genfromtxt("track.csv", delimiter=",", names=True)
    misses = np.column_stack([track[axis] for axis in "xyz"])[30:-20] - TAG
    assert np.linalg.norm(misses, axis=1).mean() < 0.04


def test_a_second_calibration_starts_from_the_first_and_replaces_it(mtkf):
    mtkf("calibrate", bag(carried(RIG, "camera") + detected(RIG)), WORLD, "--output=first.yaml")
    printed = mtkf("calibrate", "bag", "--config=first.yaml", "--set=coast_time=0.3", OUTPUT)
    before, after = map(float, re.search(r"was (\S+) mm, and is now (\S+) mm", printed).groups())
    assert before == pytest.approx(after, rel=0.05)
    assert_holds(written().sensors["tag"], RIG)
    assert written().coast_time == 0.3


def test_a_planar_robot_is_told_that_the_height_cannot_be_seen(mtkf):
    rig = replace(RIG, motion=driven)
    records = carried(rig, "camera") + detected(rig)
    printed = mtkf("calibrate", bag(records), WORLD, OUTPUT, "--set=mount_offset=[0, 0.03, 0]")
    assert "The mount's height cannot be seen" in printed
    assert "mount_offset along y 30.0 mm not seen" in printed
    assert_holds(written().sensors["tag"], replace(rig, mount_offset=(0.1, 0.03, 0.08)))
    assert written().sensors["tag"].mount_offset[1] == 0.03
    assert urdf(printed)[0][2] == -0.03


def test_each_sensor_gets_its_own_and_one_that_cannot_is_named(mtkf):
    rear = replace(RIG, delay=0.5, mount_error=(0.0, 3.0, 0.0), gain=0.9, targets=((-3, 1, 0),))
    records = carried(RIG, "camera", "rear") + detected(RIG) + detected(rear, "/rear", "rear")
    records += [("/tf_static", -1.5, tf(0.0, "odom", "wall", TAG, OPTICAL))]
    records += detected(RIG, "/wall", "wall")
    topics = "--topic=/tag", "--topic=/rear", "--topic=/wall"
    printed = mtkf("calibrate", bag(records), *topics, WORLD, OUTPUT)
    assert_holds(written().sensors["tag"], RIG)
    assert_holds(written().sensors["rear"], rear)
    assert "/wall cannot be calibrated: tf has 'wall' fixed in 'odom'" in printed
    assert (written().sensors["wall"].topic, written().sensors["wall"].delay) == ("/wall", 0.0)


def test_a_gap_in_one_link_of_tf_is_not_bridged(mtkf):
    def drift(t):
        return tf(t, "map", "odom", (0.0, 0.0, 0.0), Rotation.identity())

    records = [one for one in carried(RIG, "camera") if not 4.0 < one[1] < 7.0] + detected(RIG)
    records += [("/tf", t, drift(t)) for t in np.arange(-1.5, 13.5, 0.1)]
    printed = mtkf("calibrate", bag(records), "--set=world_frame=map", OUTPUT, "--report=out.html")
    assert_holds(written().sensors["tag"], RIG)
    assert "of 180 detections" in printed and "do not fit" not in printed
    assert "outlier</span>" not in Path("out.html").read_text()


def test_an_array_without_ids_serves_as_several_targets(mtkf):
    rig = replace(RIG, targets=(TAG, (2.5, -1.5, 0.0)))
    seen = rig.seen()
    arrays = [
        ("/tag", t, messages.poses(ns(t), "camera", seen.z[seen.times == t][:: 1 - 2 * (k % 2)]))
        for k, t in enumerate(np.unique(seen.times))
    ]
    printed = mtkf("calibrate", bag(carried(rig, "camera") + arrays), WORLD, OUTPUT)
    assert "2 targets and 0 orientations" in printed
    assert_holds(written().sensors["tag"], rig)


def test_a_table_of_tags_with_poses_names_the_tag_that_moved(mtkf):
    rig = replace(RIG, targets=(TAG, (2.5, -1.5, 0.0), lambda times: TAG + waves(times, 5, 3)))
    printed = mtkf("calibrate", *tables(rig), OUTPUT)
    assert "1 target moved ('2')" in printed and "sensor_calibrated" in printed
    assert_holds(written().sensors["default"], rig)
    assert written().targets == "by_id"
    mtkf("replay", *tables(rig), "--config=out.yaml", "--duration=1")


def test_boxes_give_the_delay_and_the_mount(mtkf):
    rig = replace(RIG, gain=1.0, noise=(0.0, 0.001, 0.0))
    z = rig.seen().z
    centres, half = 500.0 * z[:, :2] / z[:, 2:] + 1000.0, 100.0 / z[:, 2:]
    source = tables(rig, np.hstack([centres - half, centres + half]), "t,id,left,top,right,bottom")
    mtkf("calibrate", *source, "--set=camera_matrix=[500, 500, 1000, 1000]", OUTPUT)
    assert_holds(written().sensors["default"], rig)


def test_the_page_shows_before_and_after_and_keeps_names_as_text(mtkf):
    frame = "<b>camera"
    printed = mtkf(
        "calibrate", bag(carried(RIG, frame) + detected(RIG, frame=frame)), WORLD, "--report=a.html"
    )
    page = Path("a.html").read_text()
    assert page.count("<img") == 6 and "before</span>" in page and "after</span>" in page
    assert "&lt;origin xyz=" in page and "&lt;b&gt;camera" in page and frame not in page
    assert "--child-frame-id '<b>camera'" in printed


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        (
            lambda: detected(replace(RIG, targets=(lambda t: waves(t, 5, 3) + TAG,))),
            [WORLD],
            "moved",
        ),
        (lambda: detected(RIG), [], "--set world_frame=odom"),
        (lambda: detected(RIG), ["--set=world_frame=map"], "tf has no 'map'"),
        (lambda: detected(RIG)[:20], [WORLD], "30 are needed"),
        (lambda: detected(RIG), [WORLD, "--start=100"], "no usable detections"),
        (lambda: detected(RIG) + detected(RIG, frame="base"), [WORLD], "frames base and camera"),
        (lambda: [("/uwb", 0.0, messages.distance(ns(0), "camera", 2.0))], [WORLD], "no mount"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_and_nothing_is_written(mtkf, records, options, words):
    source = bag(carried(RIG, "camera") + records())
    assert words in mtkf("calibrate", source, *options, OUTPUT, "--report=out.html", status=2)
    assert [path.name for path in Path().iterdir()] == ["bag"]


def test_a_table_needs_poses_that_change(mtkf):
    assert "--poses" in mtkf("calibrate", tables(RIG)[0], status=2)
    assert "never moved" in mtkf("calibrate", *tables(replace(RIG, motion=parked)), status=2)


def test_sparse_poses_get_a_warning(mtkf):
    source = tables(RIG)
    header, *rows = Path("poses.csv").read_text().splitlines()
    assert "only every" not in mtkf("calibrate", *source)
    Path("poses.csv").write_text("\n".join([header, *rows[::15]]))
    assert "a pose only every 0.3 s" in mtkf("calibrate", *source)


def test_nothing_is_replaced_unasked(mtkf):
    source = tables(RIG)
    Path("out.yaml").write_text("mine")
    assert "--force" in mtkf("calibrate", *source, OUTPUT, status=2)
    assert "--force" in mtkf("calibrate", *source, "--report=out.yaml", status=2)
    assert "same file" in mtkf(
        "calibrate", *source, OUTPUT, "--report=out.yaml", "--force", status=2
    )
    assert "the input" in mtkf("calibrate", *source, "--output=poses.csv", "--force", status=2)
    assert Path("out.yaml").read_text() == "mine"
    mtkf("calibrate", *source, OUTPUT, "--force")
    assert_holds(written().sensors["default"], RIG)


@pytest.mark.parametrize(("name", "delay"), [("drone", -0.418), ("carried", -0.021)])
def test_real_cameras_are_found_from_a_rough_mount(mtkf, shared_data, name, delay):
    source = shared_data / "bags" / f"hand_eye_{name}"
    rough = "--set=world_frame=world", "--set=frame=camera_rough"
    place, turn = urdf(mtkf("calibrate", source, "--topic=/board", *rough, OUTPUT))
    with BagReader(source, []) as reader:
        links = [one for _, _, tf in reader.messages(["/tf_static"]) for one in tf.transforms]
    (true,) = (one.transform for one in links if one.child_frame_id == "camera")
    true_turn = Rotation.from_quat([getattr(true.rotation, axis) for axis in "xyzw"])
    assert written().sensors["board"].delay == pytest.approx(delay, abs=0.01)
    assert np.degrees((turn * true_turn.inv()).magnitude()) < 1.0
    assert np.linalg.norm(place - [getattr(true.translation, axis) for axis in "xyz"]) < 0.015
