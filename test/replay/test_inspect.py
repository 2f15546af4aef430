"""The commands that `mtkf inspect` offers for a bag, and whether they work."""

import re
import shlex
from functools import cache

import numpy as np
import pytest
from detector_types import (
    camera_info,
    detection2d,
    detection3d,
    header,
    pose,
    stamped_transform,
    write_bag,
    xyz,
)
from reading_support import BOXES, LEVEL, OPTICAL, RADARS, VISION_2D

from mtkf_core import Pose, Tracker
from mtkf_core.measurement import Camera
from mtkf_ros.input.conversion import CAMERA_INFO, POINT, TRANSFORMS

TIMES = 100.0 + np.arange(60) / 10
# The centre of someone 1.7 m tall who walks across the view of a sensor at (0, 0, 1).
PATH = np.array([6.0, -1.0, 0.85]) + np.outer(TIMES - 100.0, [-0.2, 0.4, 0.0])
SEEN = PATH - [0.0, 0.0, 1.0] + np.random.default_rng(0).normal(0.0, 0.01, PATH.shape)
ANCHORS = {1: (0, -4, 2.5), 2: (9, -4, 0.2), 3: (9, 4, 2.5), 4: (0, 4, 0.2)}
CAMERA = Camera(500, 500, 320, 240, 640, 480)


def mounted(child, place=(0, 0, 1), turn=(0, 0, 0, 1)):
    links = [("map", "odom", (0, 0, 0)), ("odom", child, place, turn)]
    transforms = [stamped_transform(header(0, parent), *rest) for parent, *rest in links]
    return "/tf_static", TRANSFORMS, 99, {"transforms": transforms}


def records(kind, make, frame="camera", topic="/seen", points=SEEN):
    return [(topic, kind, t, make(header(t, frame), z)) for t, z in zip(TIMES, points, strict=True)]


def box_of(point):
    x, y, z = point
    return (*CAMERA.project((-y - 0.25, -z - 0.85, x)), *CAMERA.project((-y + 0.25, -z + 0.85, x)))


PIXELS = np.round([box_of(z) for z in SEEN] + np.random.default_rng(1).normal(0, 2, (60, 4)))


def boxes(kind=VISION_2D, frame=OPTICAL):
    return records(kind, BOXES[kind], frame, points=PIXELS)


@cache
def librarys_end():
    """Where the library ends on those boxes, when it is told the camera and its pose."""
    sensor = {"measures": "box", "camera_matrix": [500, 500, 320, 240], "image_size": [640, 480]}
    tracker = Tracker({"target_extent": [0.5, 1.7], "sensors": {"eye": sensor}})
    place = Pose.from_quaternion((0, 0, 1), LEVEL)
    return tracker.run(np.arange(len(TIMES)) / 10, PIXELS, poses=place).state[-1, :2]


def distance(point, place):
    return float(np.linalg.norm(point + [0.0, 0.0, 1.0] - place))


class Offer:
    """What inspect prints for a bag, and the commands in that."""

    def __init__(self, mtkf, folder, rows):
        self._mtkf, self._folder = mtkf, folder
        self.bag = write_bag(folder / "in", sorted(rows, key=lambda row: row[2]))
        self.text = mtkf("inspect", self.bag).out
        self.commands = re.findall(r"(?m)^  mtkf (replay .*)", self.text)

    def error(self, command, *options, end=PATH[-1, :2]):
        """How far a command's last estimate is from `end`."""
        table = self._folder / "out.csv"
        words = *shlex.split(command), *options, "--output", table, "--force"
        ends = self._mtkf(*words, table=table).numbers("x", "y")
        return np.linalg.norm(ends[np.isfinite(ends[:, 0])][-1] - end)

    def write_anchors(self, prefix=""):
        """The table that it asks for."""
        rows = [f"{prefix}{name},{x},{y},{z}" for name, (x, y, z) in ANCHORS.items()]
        (self._folder / "anchors.csv").write_text("\n".join(["anchor,x,y,z", *rows]))


@pytest.fixture
def offer(mtkf, tmp_path):
    return lambda *rows: Offer(mtkf, tmp_path, rows)


def ranging(head, z, has_places=False):
    ranges = [
        {"id": name, "range": distance(z, place), "position": xyz(place) if has_places else {}}
        for name, place in ANCHORS.items()
    ]
    return {"header": head, "ranges": ranges}


def distances(head, z):
    values = [distance(z, place) for place in ANCHORS.values()]
    return {"header": head, "anchor_ids": [str(name) for name in ANCHORS], "distances": values}


@pytest.mark.parametrize(
    ("kind", "make"), [("own_msgs/msg/Ranges", ranging), ("own_msgs/msg/Distances", distances)]
)
def test_ranges_with_ids_are_offered_as_anchors(offer, kind, make):
    found = offer(*records(kind, make))
    (command,) = found.commands
    found.write_anchors()
    assert found.error(command) < 0.1


def test_a_position_that_is_the_anchors_places_it(offer, replay):
    found = offer(*records("own_msgs/msg/Ranges", lambda head, z: ranging(head, z, True)))
    (command,) = found.commands
    assert "is the place of each anchor" in found.text and "--anchors" not in command
    assert found.error(command) < 0.1
    advice = replay(found.bag, "--topic=/seen", status=2).err
    assert "fields.range=ranges[].range" in advice and "fields.position" not in advice


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("Things", {"things": [{"position": xyz((1, 2, 3))}]}, "position never changes"),
        ("Things", {"things": [{"id": "a"}]}, "position is never filled in"),
        ("Ranges", {"ranges": [{"id": 1, "range": -1}]}, "range is mostly negative"),
        ("Heard", {"receiver": "a", "rssi": 100}, "rssi is not in dBm"),
    ],
)
def test_it_says_why_nothing_fits(offer, replay, kind, fields, words):
    found = offer(*records(f"own_msgs/msg/{kind}", lambda head, _: {"header": head, **fields}))
    assert not found.commands and "nothing that can be tracked" in found.text
    assert words in found.text and words in replay(found.bag, "--topic=/seen", status=2).err


def tracked(head, z):
    name = 1 + (head["stamp"]["sec"] > 102)
    others = [detection3d(z + [0, 3, 0], "9"), detection3d(z + [0, -3, 0], "8", "chair")]
    return {"header": head, "detections": [detection3d(z, str(name)), *others]}


def own_tracks(head, z):
    tracks = [{"track_id": k, "position": xyz(z + [0, 3 * k, 0])} for k in range(2)]
    return {"header": head, "tracks": tracks}


@pytest.mark.parametrize(
    ("kind", "make", "one"),
    [
        ("vision_msgs/msg/Detection3DArray", tracked, "label=person"),
        ("own_msgs/msg/Tracks", own_tracks, "lasting_ids=false"),
    ],
)
def test_a_trackers_ids_choose_nothing(offer, kind, make, one):
    every, alone = offer(*records(kind, make)).commands
    assert every.endswith("targets=many") and alone.endswith(one)


def test_a_guessed_id_that_repeats_is_left_out(offer):
    def make(head, z):
        things = [{"id": "15", "position": xyz(z + [0, 3 * k, 0])} for k in range(3)]
        return {"header": head, "things": things}

    every, _ = offer(*records("own_msgs/msg/Things", make)).commands
    assert every.endswith("targets=many") and "fields.id" not in every


def test_a_position_beside_a_box_is_preferred(offer):
    def make(head, z):
        seen = detection2d(box_of(z))
        seen["results"][0]["pose"] = {"pose": pose(z)}
        return {"header": head, "detections": [seen]}

    found = offer(*records(VISION_2D, make))
    assert found.error(*found.commands) < 0.1


@pytest.mark.parametrize("kind", BOXES)
def test_boxes_are_tracked_by_the_camera_of_their_frame(offer, kind):
    once_and_late = "/camera/info", CAMERA_INFO, 103, camera_info(header(103, OPTICAL))
    found = offer(mounted(OPTICAL, turn=LEVEL), once_and_late, *boxes(kind))
    (command,) = found.commands
    assert command.endswith("--topic /seen --set world_frame=odom")
    assert found.error(command, end=librarys_end()) < 1e-6


def test_boxes_with_no_frame_get_a_named_camera(offer):
    info = "/camera/info", CAMERA_INFO, 99, camera_info(header(99, OPTICAL))
    found = offer(mounted(OPTICAL, turn=LEVEL), info, *boxes(frame=""))
    assert found.error(*found.commands, end=librarys_end()) < 1e-6


def test_boxes_with_no_camera_ask_for_its_matrix(offer, replay):
    found = offer(mounted(OPTICAL, turn=LEVEL), *boxes())
    (command,) = found.commands
    command = command.replace("FX, FY, CX, CY", "500, 500, 320, 240")
    assert found.error(command.replace("WIDTH, HEIGHT", "640, 480"), end=librarys_end()) < 1e-6
    assert replay(found.bag, status=2).counts == {"no_camera_info": len(TIMES)}


def test_bearings_of_two_sensors_are_offered_together(offer):
    def make(head, z):
        angles = np.arctan2([z[1], z[2]], [z[0], np.hypot(*z[:2])])
        return {
            "header": head,
            **dict(zip(("azimuth", "elevation"), np.degrees(angles), strict=True)),
        }

    kind = "own_msgs/msg/Direction"
    near = records(kind, make, "near", "/near")
    far = records(kind, make, "far", "/far", SEEN - [3, -5, 0])
    found = offer(mounted("near"), mounted("far", (3, -5, 1)), *near, *far)
    assert "azimuth (deg)" in found.commands[0]
    assert found.error(found.commands[0]) < 0.2


def test_signal_strengths_are_offered_with_their_receivers(offer):
    def heard(name):
        def make(head, z):
            power = -60.0 - 20.0 * np.log10(distance(z, ANCHORS[name]))
            return {"header": head, "receiver": f"r{name}", "rssi": round(power)}

        return records("own_msgs/msg/Heard", make)

    found = offer(*(row for name in ANCHORS for row in heard(name)))
    found.write_anchors("r")
    assert found.error(*found.commands, "--set=target_height=0.85") < 1.5


@pytest.mark.parametrize("kind", RADARS)
def test_a_radar_is_tracked_with_its_doppler(offer, kind):
    def make(head, z):
        return RADARS[kind](head, z, z @ [-0.2, 0.4, 0.0] / np.linalg.norm(z))

    found = offer(mounted("radar"), *records(kind, make, "radar"))
    every, one = found.commands
    assert every.endswith("targets=many") and max(found.error(every), found.error(one)) < 0.1


def test_one_still_sensors_bearings_wait_and_say_why(offer, mtkf):
    def make(head, z):
        return {"header": head, "azimuth": np.arctan2(z[1], z[0]), "elevation": 0.1}

    (command,) = offer(*records("own_msgs/msg/Direction", make)).commands
    result = mtkf(*shlex.split(command), status=2)
    assert "second sensor" in result.err and "anchor" not in result.out + result.err


def test_a_sensor_that_moves_on_tf_gets_a_world_frame(offer):
    def carried(head, place):
        return {"transforms": [stamped_transform(head, "camera", place)]}

    drive = np.outer(TIMES - 100.0, [0.3, 0.0, 0.0])
    moving = records(TRANSFORMS, carried, "odom", "/tf", drive)
    seen = records(POINT, lambda head, z: {"header": head, "point": xyz(z)}, points=SEEN - drive)
    found = offer(*moving, *seen)
    (command,) = (one for one in found.commands if "/seen" in one)
    assert command.endswith("world_frame=odom") and found.error(command) < 0.1


@pytest.mark.parametrize(("rounded", "every"), [(False, "many"), (True, "by_id")])
def test_a_tables_ids_that_repeat_at_one_time_are_no_ids(mtkf, tmp_path, rounded, every):
    """Unless its times are whole seconds, within which each target may be seen several times."""
    times = np.floor(TIMES) if rounded else TIMES
    people = [(15, 0), (7, 2)] if rounded else [(15, 0), (7, 2), (15, 4)]
    rows = [
        f"{t},{name},{x},{y + shift}"
        for t, (x, y, _) in zip(times, SEEN, strict=True)
        for name, shift in people
    ]
    (tmp_path / "in.csv").write_text("\n".join(["t,id,x,y", *rows]))
    command = mtkf("inspect", "in.csv").out.splitlines()[-2]
    assert command.endswith(f"targets={every}") and ("fields.id=none" in command) != rounded


def test_a_table_without_times_is_inspected_at_the_rate_that_it_asks_for(mtkf, tmp_path):
    (tmp_path / "in.csv").write_text("x,y\n1.0,2.0\n1.1,2.0\n1.2,2.1\n")
    assert "--rate HZ" in mtkf("inspect", "in.csv", status=2).err
    assert mtkf("inspect", "in.csv", "--rate=10").out.endswith("mtkf replay in.csv --rate 10\n")
