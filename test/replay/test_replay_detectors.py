"""Each detector's type from message to estimate, and the choice among its detections."""

import shlex
import sqlite3
from itertools import count

import numpy as np
import pytest
from detector_types import (
    aruco,
    detection3d,
    header,
    pose,
    stamped_transform,
    transform,
    write_bag,
    write_definitions,
    xyz,
)
from reading_support import BOXES, RADARS
from replay_support import assert_same, walk

from mtkf_core import Pose, Settings, Tracker
from mtkf_ros.files.bag_reader import BagReader
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.input.mapping.items import MAX_DETECTIONS
from mtkf_ros.input.mapping.presets import PRESETS
from mtkf_ros.input.pipeline import Pipeline

TIMES, _, FLAT = walk(12)
TIMES = TIMES + 100.0
FIXES = np.c_[FLAT, np.full(12, 2.0)].astype(np.float32).astype(float)
DECOY = (-4.0, 1.0, 2.0)
TURN = (0.0, 0.0, 0.6, 0.8)
TF, ARUCO = "tf2_msgs/msg/TFMessage", "ros2_aruco_interfaces/msg/ArucoMarkers"
VISION, POSES = "vision_msgs/msg/Detection3DArray", "geometry_msgs/msg/PoseArray"
ZED, LANDMARKS = "zed_msgs/msg/ObjectsStamped", "landmark_msgs/msg/LandmarkArray"
POLAR = {"fields__range": "landmarks[].range", "fields__bearing": "landmarks[].bearing"}

# For each type with ids: its array, and the item for a header, an id and a position.
ARRAYS = {
    TF: ("transforms", lambda h, n, z: stamped_transform(h, str(n), z, TURN)),
    "aruco_opencv_msgs/msg/ArucoDetection": (
        "markers",
        lambda h, n, z: {"marker_id": n, "pose": pose(z, TURN)},
    ),
    "aruco_msgs/msg/MarkerArray": (
        "markers",
        lambda h, n, z: {"header": h, "id": n, "pose": {"pose": pose(z, TURN)}, "confidence": 1},
    ),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": (
        "detections",
        lambda h, n, z: {"id": n, "pose": {"pose": {"pose": pose(z, TURN)}}},
    ),
    "apriltag_ros/msg/AprilTagDetectionArray": (
        "detections",
        lambda h, n, z: {"id": [n], "pose": {"pose": {"pose": pose(z, TURN)}}},
    ),
    "fiducial_msgs/msg/FiducialTransformArray": (
        "transforms",
        lambda h, n, z: {"fiducial_id": n, "transform": transform(z, TURN)},
    ),
    VISION: ("detections", lambda h, n, z: detection3d(z, str(n), turn=TURN)),
    "depthai_ros_msgs/msg/SpatialDetectionArray": (
        "detections",
        lambda h, n, z: {"tracking_id": str(n), "position": xyz(z)},
    ),
    "depthai_ros_msgs/msg/TrackDetection2DArray": (
        "detections",
        lambda h, n, z: {"tracking_id": str(n), "results": [{"pose": {"pose": pose(z)}}]},
    ),
    "yolo_msgs/msg/DetectionArray": (
        "detections",
        lambda h, n, z: {"id": str(n), "bbox3d": {"center": pose(z), "frame_id": "camera"}},
    ),
    ZED: ("objects", lambda h, n, z: {"label_id": n, "position": z}),
    "mtkf_ros/msg/TargetArray": ("targets", lambda h, n, z: {"id": str(n), "pose": pose(z, TURN)}),
}
OTHERS = {
    ARUCO: lambda h, z: aruco(h, {3: (DECOY,), 0: (z, TURN)}),
    "geometry_msgs/msg/TransformStamped": lambda h, z: stamped_transform(h, "0", z, TURN),
    POSES: lambda h, z: {"header": h, "poses": [pose(z, TURN)]},
    "geometry_msgs/msg/Pose": lambda h, z: pose(z, TURN),
    "geometry_msgs/msg/Point": lambda h, z: xyz(z),
}


def fields_of(kind, t, z):
    if kind in OTHERS:
        return OTHERS[kind](header(t), z)
    name, item = ARRAYS[kind]
    items = {name: [item(header(t), 3, DECOY), item(header(t), 0, z)]}
    return (
        items
        if kind == TF
        else {"header": header(t, "image" if "yolo" in kind else "camera"), **items}
    )


@pytest.fixture
def bag(tmp_path):
    """Writes one topic's messages, logged at TIMES, after any other records."""
    numbers = count()

    def write(kind, messages, topic="/seen", before=()):
        records = [(topic, kind, t, fields) for t, fields in zip(TIMES, messages, strict=False)]
        return write_bag(tmp_path / f"in{next(numbers)}", [*before, *records])

    return write


def each(make):
    return [make(t, z) for t, z in zip(TIMES, FIXES, strict=True)]


def positions(result):
    return result.numbers("x", "y", "z")[np.isin(result["status"], ["started", "fused"])]


def expected(fixes=FIXES, pose=None):
    return Tracker(compiled=False).run(TIMES - 100.0, fixes, poses=pose).state[:, : fixes.shape[1]]


def frames_of(path, **settings):
    pipeline = Pipeline(Settings.from_dict({"sensors.default": settings}))
    with BagReader(path) as reader:
        pipeline.connect("default", reader.topics["/seen"].type, reader.schema("/seen"))
        found = reader.messages(["/seen"])
        return [f for _, t, item in found for _, f in pipeline.receive("default", item, t)]


def test_every_preset_has_a_case():
    assert PRESETS.keys() <= {*ARRAYS, *OTHERS, *BOXES, *RADARS}


@pytest.mark.parametrize("kind", [*ARRAYS, *OTHERS])
def test_each_type_gives_the_librarys_estimates(replay, bag, kind):
    chosen = {"id": 0} if kind in ARRAYS or kind == ARUCO else {}
    source = bag(kind, each(lambda t, z: fields_of(kind, t, z)))
    result = replay(source, "--topic=/seen", publish_orientation=True, **chosen)
    assert_same(result.numbers("x", "y", "z"), expected())
    has_header = not kind.endswith(("/Pose", "/Point"))
    assert ("in frame camera" in result.out) == has_header
    assert result.err.count("no header") == (not has_header)
    assert ("12 left out by id: '3' (12)" in result.out) == bool(chosen)
    turns = result.numbers("qx", "qy", "qz", "qw")
    if any(word in kind for word in ("depthai", "yolo", "zed", "Point")):
        assert np.isnan(turns).all()
    else:
        assert_same(turns, [TURN] * 12)


def test_several_ids_are_listed_and_not_blended(replay, bag):
    messages = each(lambda t, z: aruco(header(t), {7: (z,)} if t < 100.85 else {9: (DECOY,)}))
    result = replay(bag(ARUCO, messages), status=2)
    assert "'7' (9), '9' (3)" in result.err and "targets: by_id" in result.err
    assert not result.rows
    assert "by id: '7' (9), '9' (3)" in replay(bag(ARUCO, messages), id=8, status=2).err
    assert len(replay(bag(ARUCO, messages), fields__id="none").rows) == 12


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_without_ids_the_likeliest_is_followed(replay, bag, options):
    def message(t, z):
        poses = [pose(z)] + [pose(DECOY)] * int(t > 100.25)
        return {"header": header(t), "poses": poses[:: -1 if round(10 * t) % 2 else 1]}

    result = replay(bag(POSES, each(message)), *options)
    alone = replay(bag(POSES, each(lambda t, z: OTHERS[POSES](header(t), z))), *options)
    assert result.counts["other_target"] == 9
    np.testing.assert_allclose(positions(result), positions(alone), atol=0.01 if options else 1e-9)


def test_labels_and_scores_select_and_are_counted(replay, bag):
    def message(t, z):
        others = [detection3d(DECOY, label="chair"), detection3d(DECOY, score=0.3)]
        return {"header": header(t), "detections": [*others, detection3d(z)]}

    result = replay(bag(VISION, each(message)), label="[person, dog]", min_score=0.5)
    assert_same(result.numbers("x", "y", "z"), expected())
    assert "12 left out by label: 'chair' (12); 12 left out by min_score" in result.out
    error = replay(bag(POSES, [{"header": header(1)}]), min_score=0.5, status=2).err
    assert "min_score is set, but it has no score" in error


def test_zeds_scores_become_shares_and_its_missing_id_is_none(bag):
    seen = {"label": "Person", "label_id": -1, "confidence": 70, "position": (1, 2, 3)}
    (frame,) = frames_of(bag(ZED, [{"header": header(1), "objects": [seen]}]), min_score=0.7)
    assert frame.detections[0][1:4] == (None, "Person", pytest.approx(0.7))


def test_an_empty_array_is_an_empty_frame_and_no_fault(replay, bag):
    messages = each(lambda t, z: aruco(header(t), {1: (z,)}))
    messages[0] = messages[5] = messages[6] = {}  # as detectors send it, with no header at all
    messages[7] = aruco(header(TIMES[7]), {})
    frames = frames_of(bag(ARUCO, messages))
    assert [len(frame.detections) for frame in frames] == [0, 1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1]
    assert frames[7].pose is Pose.IDENTITY
    result = replay(bag(ARUCO, messages))
    assert result.counts == {"started": 1, "fused": 7}
    assert "stamps are 0" not in result.err and "is empty" not in result.err


def test_depthais_pixels_are_not_taken_for_metres(bag, caplog):
    def message(t, z):
        box = {"center": pose((320, 240, 0)), "size": xyz((80, 200, 0.01))}
        seen = {"bbox": box, "results": [{"pose": {"pose": pose(z * (t > 100))}}]}
        return {"header": header(t), "detections": [seen]}

    found = [frame.detections[0].measurement.z for frame in frames_of(bag(VISION, each(message)))]
    assert found == [(0, 0, 0), *map(tuple, FIXES[1:])]
    assert caplog.text.count("holds pixels") == 1


def test_boxes_on_the_ground_are_not_taken_for_pixels(bag):
    message = {"header": header(1, "map"), "detections": [detection3d((320, 240, 0))]}
    assert frames_of(bag(VISION, [message]))[0].detections[0].measurement.z == (320, 240, 0)


@pytest.mark.parametrize(
    ("frame", "z", "settings", "words"),
    [
        ("left_optical_frame", (1, 1, 0.5), {"dimensions": 2}, "drops z"),
        ("base_link", (0.1, 0, 0.7), {"dimensions": 2}, "drops z"),
        ("left_optical_frame", (320, 240, 0), {}, "may hold pixels"),
    ],
)
def test_axes_that_look_wrong_are_named_once(replay, bag, frame, z, settings, words):
    messages = each(lambda t, _: {"header": header(t, frame), "poses": [pose(z)]})
    assert replay(bag(POSES, messages), **settings).err.count(words) == 1


def test_tf_is_an_input_and_gives_the_sensors_pose(replay, bag):
    def message(t, z):
        mount = stamped_transform(header(t, "map"), "camera", (10, 0, 0), TURN)
        return {"transforms": [stamped_transform(header(t), "tag36h11:0", z), mount]}

    source = bag(TF, each(message), "/tf")
    result = replay(source, "--topic=/tf", id="tag36h11:0", world_frame="map")
    assert_same(positions(result), expected(pose=Pose.from_quaternion((10, 0, 0), TURN)))


def test_a_targets_own_transform_never_places_its_sensor(replay, bag):
    dock = {"transforms": [stamped_transform(header(0, "tag"), "dock", (1, 0, 0))]}
    messages = each(lambda t, z: {"transforms": [stamped_transform(header(t), "tag", z)]})
    source = bag(TF, messages, "/tf", [("/tf_static", TF, 1, dock)])
    result = replay(source, "--topic=/tf", id="tag", world_frame="dock", status=2)
    assert result.counts == {"no_transform": 12}
    assert "both" in replay(source, "--topic=/tf", id="tag", world_frame="tag", status=2).err


def landmarks(frame="camera", factor=1.0):
    def message(t, z):
        seen = {"id": 5, "range": np.hypot(*z[:2]), "bearing": factor * np.arctan2(z[1], z[0])}
        return {"header": header(t, frame), "landmarks": [seen]}

    return each(message)


def test_a_range_and_a_bearing_make_a_point(replay, bag):
    def near(result, *columns):
        return np.allclose(result.numbers(*columns), expected(FIXES[:, :2]), atol=0.02)

    assert near(replay(bag(LANDMARKS, landmarks()), "--topic=/seen", **POLAR), "x", "y")
    degrees = bag(LANDMARKS, landmarks(factor=180 / np.pi))
    assert "(deg)" in replay(degrees, "--topic=/seen", **POLAR).err
    told = {**POLAR, "fields__bearing": "landmarks[].bearing (deg)"}
    assert near(replay(degrees, "--topic=/seen", **told), "x", "y")
    optical = replay(bag(LANDMARKS, landmarks("eye_optical")), "--topic=/seen", **POLAR)
    assert np.allclose(optical.numbers("z", "x") * [1, -1], FIXES[:, :2], atol=0.3)


def test_an_unknown_type_draws_the_options_that_read_it(mtkf, replay, bag):
    source = bag(LANDMARKS, landmarks())
    shown = mtkf("inspect", source).out
    assert "12 messages in 1.1 s, 10 Hz" in shown and "ids: '5' (12)" in shown
    assert "12 used" in mtkf(*shlex.split(shown.splitlines()[-1])[1:]).out
    options = shlex.split(replay(source, "--topic=/seen", status=2).err.splitlines()[-1])
    assert len(replay(source, "--topic=/seen", *options, id=5).rows) == 12
    tags = bag("apriltag_msgs/msg/AprilTagDetectionArray", [{}])
    assert "read the topic /tf" in replay(tags, "--topic=/seen", status=2).err


@pytest.mark.parametrize(
    ("key", "path", "words"),
    [
        ("position", "poses[].postion", "no field 'postion': it is made of position, orientation"),
        ("position", "pose", "made of header, marker_ids[], poses[]"),
        ("position", "poses.position", "write poses[] for each item"),
        ("position", "poses[]", "must be a point or numbers"),
        ("id", "header[]", "is no array"),
        ("score", "header.frame_id", "must be a number, but is text"),
        ("id", "__class__", "is not a field path"),
        ("position", "exit()", "is not a field path"),
        ("positon", "poses[].position", "fields.position'?"),
    ],
)
def test_a_wrong_path_is_refused_with_what_there_is(replay, bag, key, path, words):
    assert words in replay(bag(ARUCO, [{}]), f"--set=fields.{key}={path}", status=2).err


def test_ranges_go_to_the_sensors_that_they_name(replay, bag, tmp_path):
    def message(t, _):
        rings = [{"anchor": name, "millimetres": [3000.0, 3001.0]} for name in ("a", "b", "c")]
        return {"micros": round(t * 1e6) + 5, "rings": rings}

    config = tmp_path / "anchors.yaml"
    config.write_text(
        "sensors: {a: {}, b: {}, hub: {topic: /seen, fields: {sensor: 'rings[].anchor', "
        "range: 'rings[].millimetres[0] (mm)', stamp: micros (us), frame: mount}}}"
    )
    result = replay(bag("own_msgs/msg/Sweep", each(message)), "--config", config)
    assert result["sensor"][:3] == ["a", "b", "hub"]
    assert result["status"][:3] == ["started", "fused", "unknown_sensor"]
    assert (result["t"][0], float(result["x"][-1])) == ("100.000005000", pytest.approx(3.0))
    assert "the settings lack: 'c' (12)" in result.out


def test_faulty_messages_are_counted_and_change_nothing(replay, bag):
    messages = each(lambda t, z: aruco(header(t), {1: (z,)}))
    clean = replay(bag(ARUCO, messages[:3] + messages[6:]), id=1)
    messages[3] = aruco(header(TIMES[3]), dict.fromkeys(range(10_000), (DECOY,)))
    messages[4] = aruco(header(TIMES[4]), {1: ((np.nan, 0, 0), (np.nan,) * 4)})
    messages[5]["marker_ids"] = [1, 2]
    result = replay(bag(ARUCO, messages), id=1)
    assert result["status"][3:6] == ["too_many", "invalid", "wrong_length"]
    assert result.rows[:3] + result.rows[6:] == clean.rows
    assert f"limit is {MAX_DETECTIONS:,}" in result.out and "lengths, 1 and 2" in result.out


@pytest.mark.parametrize(
    "name", ["<img src=x>", "=1+1", "$(id) 'a\" b", "\x1b[2J", "[0010]", "5E10"]
)
def test_an_id_stays_text_in_pages_and_commands(mtkf, bag, tmp_path, name):
    def message(t, z):
        things = [{"id": one, "position": xyz(z)} for one in (name, name + "!")]
        return {"header": header(t), "things": things}

    shown = mtkf("inspect", bag("own_msgs/msg/Things", each(message))).out
    command = shlex.split(shown.splitlines()[-1])[1:]
    is_markup = name.startswith("<")
    result = mtkf(*command, *["--report=page.html"] * is_markup)
    assert "12 measurements, 12 used" in result.out
    assert "\x1b" not in shown + result.out
    if is_markup:
        page = (tmp_path / "page.html").read_text()
        assert "&lt;img src=x&gt;" in page and name not in page


def test_a_plain_topic_is_still_chosen_but_detections_are_named(replay, bag):
    fix = ("/fix", "geometry_msgs/msg/PointStamped", 1, {"header": header(1), "point": xyz(DECOY)})
    source = bag(ARUCO, each(lambda t, z: aruco(header(t), {1: (z,)})), before=[fix])
    for options in [], ["--topic=*"]:
        result = replay(source, *options)
        assert result["sensor"] == ["/fix"]
        assert "there are detections on /seen" in result.err


def test_msg_path_serves_a_bag_without_definitions(mtkf, replay, bag, tmp_path):
    source = bag(LANDMARKS, landmarks())
    whole = replay(source, "--topic=/seen", **POLAR)
    database = sqlite3.connect(next(source.glob("*.db3")))
    database.executescript("DELETE FROM message_definitions")
    database.close()
    error = replay(source, "--topic=/seen", **POLAR, status=2).err
    assert LANDMARKS in error and "--msg-path" in error
    assert "--msg-path" in mtkf("inspect", source).out

    folder = write_definitions(tmp_path / "ws/src", "landmark_msgs")
    options = "--topic=/seen", "--msg-path", tmp_path / "ws"
    assert replay(source, *options, **POLAR).rows == whole.rows
    (folder / "landmark_msgs/msg/Landmark.msg").write_text("int32 [ id")
    assert "Landmark.msg is no message definition" in replay(source, *options, status=2).err
    (folder / "landmark_msgs/msg/Landmark.msg").unlink()
    assert "has no landmark_msgs/msg/Landmark.msg" in replay(source, *options, status=2).err


def test_tune_keeps_the_fields_and_the_selection(mtkf, bag, tmp_path):
    given = {"fields.position": ["landmarks[].range", "landmarks[].bearing"], "id": "5"}
    given["fields.id"] = "landmarks[].id"
    options = [f"--set={key}={value}".replace("'", "") for key, value in given.items()]
    records = [
        ("/seen", LANDMARKS, k, {**one, "header": header(k)})
        for k, one in enumerate(2 * landmarks(), 1)
    ]
    source = write_bag(tmp_path / "in", records)
    fixed = "--set=filter=kalman", "--set=motion.model=static", "--set=motion.process_noise=1"
    mtkf("tune", source, "--topic=/seen", "--output=tuned.yaml", *options, *fixed)
    tuned = Settings.from_dict(read_settings(tmp_path / "tuned.yaml")).to_dict()
    assert {key: tuned[f"sensors.seen.{key}"] for key in given} == given
    assert "24 used" in mtkf("replay", source, "--config=tuned.yaml").out


@pytest.mark.parametrize(
    ("name", "topic", "settings", "rows"),
    [
        ("aruco_ros.bag", "/aruco_marker_publisher/markers", {"id": 4}, 225),
        ("aruco_ros.bag", "/aruco_marker_publisher/markers", {"id": 2}, 218),
        ("fiducials.bag", "/fiducial_transforms", {"id": 103}, 1),
        ("pose_array.bag", "/leg_cluster_positions", {}, 116),
        ("bare_pose.bag", "/dwm1001/tag/D3B8/position", {}, 876),
        ("own_type", "/camera/landmarks", POLAR, 38),
    ],
)
def test_real_detectors_bags(replay, shared_data, tmp_path, name, topic, settings, rows):
    folder = write_definitions(tmp_path / "src", "landmark_msgs")
    options = "--topic", topic, "--msg-path", folder
    result = replay(shared_data / "detectors" / name, *options, filter="kalman", **settings)
    assert len(result.rows) == rows
    assert result.counts.keys() <= {"started", "fused", "other_target"}
