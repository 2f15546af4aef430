"""Reading and writing ROS 2 parameter files."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import yaml

from mtkf_core import Settings
from mtkf_ros.files import FileError, plain_yaml
from mtkf_ros.files.settings_reader import matches, parse_assignments, read_sections, read_settings
from mtkf_ros.files.settings_writer import format_settings, write_settings

CLEAN = """# caméra
/**:
  ros__parameters:
    use_sim_time: true
    filter: mtg
    sensors:
      camera: {mean_gain: 5.5}
"""
FLAT = {"filter": "mtg", "sensors.camera.mean_gain": 5.5}
NODES = """
/**: {ros__parameters: {a: 1, b: 1, c: 1}}
mtkf: {ros__parameters: {b: 2}}
robot:
  mtkf: {ros__parameters: {b: 3, d: 010}}
/*/mtkf: {ros__parameters: {c: 4, e: 1e-6, f: "1:30", g: off}}
"""
AWKWARD = {
    "tolerance": 1e-6,
    "frequency": 1e22,
    "max_iterations": 20,
    "publish_tf": False,
    "world_frame": "y",
    "target_frame": "1e3",
    "initial_state": [1, 2.5],
    "motion.F": np.arange(36).reshape(6, 6) / 7,
    "initial_covariance": list(np.arange(20) / 7),
    "sensors.no.mean_gain": np.float64(0.1),
    "sensors.no.degrees_of_freedom": math.inf,
    "sensors.7.topic": "~/in: #1",
    'sensors.caméra "a": #b.frame': "a\\b\n'c' " * 20,
}
WRITTEN = {key: np.ravel(v).tolist() if np.ndim(v) else v for key, v in AWKWARD.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, node=None):
        path = tmp_path / "settings.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_settings(path, node)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        f"---\n{CLEAN}---\n",
        CLEAN.replace("/**", "mtkf"),
        CLEAN.replace("/**", "/robot/mtkf"),
        CLEAN.replace("/**", "/**/mtkf"),
        CLEAN.replace("/**", "/robot/*"),
        "filter: mtg\nsensors.camera:\n  mean_gain: 5.5",
        '{"filter": "mtg", "sensors": {"camera": {"mean_gain": 5.5}}}',
    ],
    ids=range(13),
)
def test_the_clean_files_result(read, content, caplog):
    assert read(content) == FLAT
    assert not caplog.text


@pytest.mark.parametrize("parser", [yaml.SafeLoader, plain_yaml._PARSER])
def test_values_keys_and_aliases(read, monkeypatch, parser):
    monkeypatch.setattr(plain_yaml, "_PARSER", parser)
    text = """
a: [1e-6, 50, "5", 1:30, .inf, 2024-01-01, Off, ~]
sensors: {on: &shared {b: 1, c: 2}, 07: {c: 3, <<: *shared}, bare: {}}
"""
    assert read(text) == {
        "a": [1e-6, 50, "5", "1:30", math.inf, "2024-01-01", False, None],
        **{"sensors.on.b": 1, "sensors.on.c": 2, "sensors.07.b": 1, "sensors.07.c": 3},  # noqa: PIE800
        "sensors.bare": {},
    }


def test_sections_apply_by_name_and_the_rest_are_named(read, caplog):
    assert read(NODES) == read(NODES, "/mtkf") == {"a": 1, "b": 2, "c": 1}
    assert "the settings for /robot/mtkf, /*/mtkf are left out" in caplog.text
    assert read(NODES, "/robot/mtkf")["b"] == 3


def test_a_file_for_another_node(read, caplog):
    other = CLEAN.replace("/**", "tracker")
    with pytest.raises(FileError, match="settings for /tracker, and none for the node /mtkf"):
        read(other, "/mtkf")
    assert read(other) == FLAT
    assert "using the settings of /tracker" in caplog.text
    with pytest.raises(FileError, match="/tracker, /second, and none"):
        read(other + CLEAN.replace("/**", "second"))
    with pytest.raises(FileError, match="several trackers, /a/mtkf, /b/mtkf"):
        read(CLEAN.replace("/**", "/a/mtkf") + CLEAN.replace("/**", "/b/mtkf"))


def test_the_node_can_keep_ros_own_parameters(tmp_path):
    (tmp_path / "a.yaml").write_text(CLEAN, "utf-8")
    sections = read_sections(tmp_path / "a.yaml", keep_ros_own=True)
    assert sections == {"/**": {**FLAT, "use_sim_time": True}}


def test_wildcards():
    patterns = ["/**", "/*", "/*/n", "/**/n", "/a/**", "/a/*", "/a/b/n", "/n"]
    assert [p for p in patterns if matches(p, "/n")] == ["/**", "/*", "/**/n", "/n"]
    assert [p for p in patterns if matches(p, "/a/b/n")] == ["/**", "/**/n", "/a/**", "/a/b/n"]


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30))
CHAIN = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))
REFUSED = {
    "line 8: filter is given twice": CLEAN + "    filter: auto\n",
    "sensors.camera.mean_gain is given twice": CLEAN + "    sensors.camera.mean_gain: 1\n",
    "with two underscores": CLEAN.replace("__", "_"),
    "must stand under ros__parameters": "/**:\n  filter: mtg\n",
    "frequency is not under ros__parameters": CLEAN + "  frequency: 1.0\n",
    "line 5: .*spaces, not tabs": CLEAN.replace("    filter", "\tfilter"),
    "no-break space": CLEAN.replace("filter: mtg", "filter\xa0: mtg"),
    "line 1: .*save the file as UTF-8": "world_frame: caméra".encode("cp1252"),
    "a second document": f"{CLEAN}---\n{CLEAN}",
    "not a settings file": "t,x\n1,2\n",
    "not text": b"a: \x01\x02",
    "tag .*python/name:len is not supported": "a: !!python/name:len ''",
    "no finished anchor": "a: &a [*a]",
    "larger than 1,048,576 bytes": "#" * (plain_yaml.MAX_BYTES + 1),
    "more than 100,000 values": BOMB,
    "line 1: nested more than 32": "[" * 40 + "]" * 40,
    "line 1: .*nest": "[" * 500_000,
    "line 3[0-9]: nested more than 32": CHAIN,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, message):
    with pytest.raises(FileError, match=rf"settings\.yaml.*{message}"):
        read(REFUSED[message])


def test_assignments():
    given = ["a=1e-6", "b := [1, 2.5]", "c=/x=y #1", "d=true", "e='5'", "f=~/in", "g=1", "g=null"]
    expected = {"a": 1e-6, "b": [1, 2.5], "c": "/x=y #1", "d": True, "e": "5", "f": "~/in"}
    assert parse_assignments(given) == {**expected, "g": None}
    for wrong in ("filter", "=1", "filter=", "a=[1,"):
        with pytest.raises(FileError, match="--set"):
            parse_assignments([wrong])


def test_written_values_read_back_whatever_the_comments_hold(read):
    comments = {"tolerance": "a\nfilter: auto\u2028b: 1\x00", "sensors.no": "word " * 40}
    text = format_settings({**AWKWARD, "unset": None, "empty": []}, comments, "top\rc: 1")
    assert read(text) == WRITTEN
    assert "    # a\n    # filter: auto\n" in text
    assert max(len(line) for line in text.splitlines() if "# word" in line) <= 100


def test_settings_survive_a_round_trip(read):
    settings = Settings.from_dict({**FLAT, "dimensions": 2, "initial_state": [1, 2, 3, 4]})
    assert Settings.from_dict(read(format_settings(settings.to_dict()))) == settings


def test_ros2_reads_the_same_values(tmp_path):
    pytest.importorskip("rclpy")
    script = """
import json, sys, rclpy
for file in sys.argv[1:]:
    rclpy.init(args=["--ros-args", "--params-file", file])
    node = rclpy.create_node(
        "mtkf", namespace="robot", automatically_declare_parameters_from_overrides=True
    )
    values = {key: p.value for key, p in node.get_parameters_by_prefix("").items()}
    values.pop("use_sim_time"), values.pop("start_type_description_service", None)
    print(json.dumps(values, default=list))
    node.destroy_node()
    rclpy.shutdown()
"""
    files = [tmp_path / name for name in ("awkward.yaml", "empty.yaml", "nodes.yaml")]
    write_settings(files[0], AWKWARD, {"tolerance": "a comment"}, "é")
    write_settings(files[1], {})
    files[2].write_text(NODES)
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "97"}
    command = [sys.executable, "-c", script, *files]
    result = subprocess.run(command, env=os.environ | local, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    found = [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
    assert found == [WRITTEN, {}, read_settings(files[2], "/robot/mtkf")]
