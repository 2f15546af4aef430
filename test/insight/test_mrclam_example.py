"""The example that turns the MRCLAM download into bags."""

import math

import numpy as np
import pytest

from examples.mrclam_to_bags import main, read_data_set
from mtkf_ros.files.bag_reader import BagReader

START = 1248446182
BARCODES = {1: 5, 2: 14, 3: 41, 4: 32, 5: 23, 6: 63}


@pytest.fixture
def download(tmp_path):
    """Four seconds in the published layout. Robot 2 turns through ±π, and Vicon loses robot 3."""
    folder = tmp_path / "MRCLAM_Dataset3"
    folder.mkdir()

    def write(name, rows):
        lines = ["# A title", *(" \t ".join(f"{value:.3f}" for value in row) for row in rows)]
        (folder / name).write_bytes(" \r\n".join(lines).encode())

    write("Barcodes.dat", BARCODES.items())
    for robot in range(1, 6):
        times = [t for t in np.arange(0.0, 4.1, 0.2) if robot != 3 or not 1.1 < t < 2.9]
        yaws = [(3.0 + 0.4 * t * (robot == 2) + math.pi) % math.tau - math.pi for t in times]
        poses = [(START + t, robot + t, -robot, yaw) for t, yaw in zip(times, yaws, strict=True)]
        write(f"Robot{robot}_Groundtruth.dat", poses)
        write(f"Robot{robot}_Measurement.dat", [])
    sightings = [(0.731, 5, 2.0, 0.5), (0.513, 5, 3.0, 0.0), (0.6, 63, 1, 0), (0.9, 99, 1, 0)]
    write("Robot2_Measurement.dat", [(START + t, *rest) for t, *rest in sightings])
    return folder


def contents(path):
    with BagReader(path) as bag:
        found = {topic: [] for topic in bag.topics}
        for topic, stamp, message in bag.messages(list(bag.topics)):
            found[topic].append((stamp - START * 10**9, message))
    return found


def test_each_robot_gets_a_bag_with_its_own_sightings(download, tmp_path, capsys):
    assert main([str(download), "--output", str(tmp_path / "new" / "bags")]) == 0
    names = sorted(path.name for path in (tmp_path / "new" / "bags").iterdir())
    assert names == [f"mrclam3_robot{robot}" for robot in range(1, 6)]
    assert "mrclam3_robot1: 2 fixes" in capsys.readouterr().out

    bag = contents(tmp_path / "new" / "bags" / "mrclam3_robot1")
    assert "/robot1/detection" not in bag and bag["/robot3/detection"] == []
    assert [stamp for stamp, _ in bag["/robot2/detection"]] == [513_000_000, 731_000_000]
    fix = bag["/robot2/detection"][1][1]
    assert fix.header.frame_id == "robot2/camera"
    assert (fix.point.x, fix.point.y) == pytest.approx((2 * math.cos(0.5), 2 * math.sin(0.5)))
    assert [truth.point.x for _, truth in bag["/truth"]] == pytest.approx(np.linspace(1, 5, 81))

    for stamp, message in bag["/tf"]:
        moves = {item.child_frame_id: item.transform.rotation for item in message.transforms}
        assert ("robot3/base_link" in moves) == (not 1e9 < stamp < 3e9)
        turn = moves["robot2/base_link"]
        error = 2 * math.atan2(turn.z, turn.w) - (3.0 + 0.4 * stamp / 1e9)
        assert math.cos(error) == pytest.approx(1.0, abs=1e-5)


def test_nothing_is_written_unless_every_bag_may_be(download, tmp_path, capsys):
    arguments = [str(download), "--output", str(tmp_path / "bags")]
    assert main([*arguments, "--target", "4"]) == 0
    assert main(arguments) == 2
    assert "mrclam3_robot4 exists" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "bags").iterdir()] == ["mrclam3_robot4"]
    assert main([*arguments, "--force"]) == 0


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("Barcodes.dat", None, "does not exist"),
        ("Barcodes.dat", "1 5\n", "no barcode for robot 2"),
        ("Robot4_Groundtruth.dat", "# nothing\n", "has no poses"),
        ("Robot2_Measurement.dat", "1.0 5 2.0\n", "not 4 columns of numbers"),
    ],
)
def test_a_damaged_download_is_refused_by_name(download, tmp_path, capsys, name, text, cause):
    (download / name).unlink()
    if text:
        (download / name).write_text(text)
    assert main([str(download), "--output", str(tmp_path / "bags")]) == 2
    error = capsys.readouterr().err
    assert name in error and cause in error


def test_data_set_7_gives_what_the_sample_bag_holds(shared_data):
    data = read_data_set(shared_data / "mrclam7")
    with BagReader(shared_data / "bags" / "mrclam7_robot1") as bag:
        for robot in range(2, 6):
            fixes = [(t, m.point) for _, t, m in bag.messages([f"/robot{robot}/detection"])]
            seen = data.seen(robot, 1)
            assert [t for t, _ in fixes] == [int(t) * 10**6 for t in seen[:, 0]]
            assert [math.atan2(p.y, p.x) for _, p in fixes] == pytest.approx(seen[:, 3])
        truth = [(m.point.x, m.point.y) for _, _, m in bag.messages(["/truth"])]
    # The sample bag's stamps stray from the 20 Hz grid by up to a millisecond.
    np.testing.assert_allclose(data.poses[1][:, :2], truth, atol=5e-4)
