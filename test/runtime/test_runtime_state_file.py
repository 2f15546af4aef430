"""What a state file holds, and what it never loses."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from mtkf_core import Settings, Tracker
from mtkf_core.simulation import simulate
from mtkf_ros.files import FileError
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.runtime.state_file import StateFile

GIVEN = {"filter": "mtg", "sensors.eye.topic": "/eye"}

# Dies as it is about to make the call that the second argument counts, of those that change files.
KILLED = f"""
import os, signal, sys
from mtkf_core import Settings, Tracker
from mtkf_ros.runtime.state_file import StateFile

given, calls = Settings.from_dict({GIVEN}), iter(range(100))
tracker = Tracker(given.updated({{"sensors.eye.gain_variance": 0.25}}), compiled=False)

def count(frame, event, function):
    names = "open", "mkdir", "write", "close", "fsync", "chmod", "replace", "rename", "rmdir"
    if event == "c_call" and function.__name__ in names and next(calls) == step:
        os.kill(os.getpid(), signal.SIGKILL)

for step in range(100):
    with open(sys.argv[1], "w") as stream:
        stream.write("sensors.eye.gain_variance: 0.5")
    if not os.fork():
        sys.setprofile(count)
        StateFile(sys.argv[1]).save(tracker, given, force=False)
        os._exit(0)
    status = os.wait()[1]
    print(status, StateFile(sys.argv[1]).load(given)["sensors.eye.gain_variance"], flush=True)
    if not status:
        break
"""


def trained(given):
    tracker, random = Tracker(given, compiled=False), np.random.default_rng(0)
    tracker.run(np.arange(60) / 10, random.normal(1, 0.02, (60, 1)) * [5.0, 2.0])
    return tracker


@pytest.mark.parametrize(
    ("scenario", "name"),
    [("dock", "auto"), ("cameras", "auto"), ("anchors", "auto"), ("cameras", "student_t")],
)
def test_all_that_is_learned_is_loaded_again(tmp_path, scenario, name):
    run = simulate(scenario, 0, 300)
    given = Settings.from_dict({**run.settings, "filter": name})
    tracker = Tracker(given, compiled=False)
    tracker.run(run.times, run.measurements, run.sensors, run.poses)
    file = StateFile(str(tmp_path / "learned.yaml"))
    assert file.load(given) == {}
    file.save(tracker, given, force=False)
    assert tracker.learned_settings()
    assert given.updated(file.load(given)) == given.updated(tracker.learned_settings())


def test_a_run_that_learns_nothing_keeps_what_was_there(tmp_path):
    given, file = Settings.from_dict(GIVEN), StateFile(str(tmp_path / "learned.yaml"))
    file.save(trained(given), given, force=False)
    before = file.path.read_text()
    file.save(Tracker(given.updated(file.load(given)), compiled=False), given, force=False)
    assert file.path.read_text() == before and "gain_variance" in before


def test_other_keys_are_kept_in_the_file_and_not_applied(tmp_path):
    given, file = Settings.from_dict(GIVEN), StateFile(str(tmp_path / "learned.yaml"))
    others = {"world_frame": "old", "sensors.eye.topic": "/old", "sensors.gone.mean_gain": 1.1}
    file.path.write_text("".join(f"{key}: {value}\n" for key, value in others.items()))
    assert file.load(given) == {}
    file.save(trained(given), given, force=False)
    stored = read_settings(file.path)
    assert others.items() < stored.items() and "sensors.eye.gain_variance" in stored


def test_a_value_that_was_only_given_cannot_undo_a_later_edit(tmp_path):
    given = Settings.from_dict({**GIVEN, "sensors.eye.mean_gain": 1.1})
    file = StateFile(str(tmp_path / "learned.yaml"))
    file.save(trained(given), given, force=False)
    assert "sensors.eye.mean_gain" not in file.load(given)


def test_a_save_after_a_reset_leaves_nothing_to_override_a_new_calibration(tmp_path):
    given = Settings.from_dict({"sensors.eye.topic": "/eye"})
    file = StateFile(str(tmp_path / "learned.yaml"))
    file.path.write_text("sensors.eye.delay: 0.08\nsensors.eye.mean_gain: 1.1\n")
    file.save(Tracker(given), given, force=True)
    assert file.load(given) == {}


@pytest.mark.parametrize("others", ["", "sensors.eye.topic: /eye"])
def test_a_file_that_also_gives_the_parameters_keeps_them(tmp_path, others):
    file = StateFile(str(tmp_path / "learned.yaml"))
    file.path.write_text(f"sensors.eye.delay: 0.08\n{others}")
    given = Settings.from_dict(read_settings(file.path))
    file.save(Tracker(given), given, force=False)
    assert file.load(given) == {"sensors.eye.delay": 0.08}


@pytest.mark.parametrize(
    "content",
    [
        b"/**:\n  ros__parameters: [1, 2",
        b"\x00\x9f\x92\x96" * 8,
        b"a shopping list",
        b"milk: 2",
        b"sensors.eye.gain_variance: .nan",
        b"a: {ros__parameters: {frequency: 1}}\nb: {ros__parameters: {frequency: 2}}",
    ],
)
def test_a_damaged_or_foreign_file_is_named_and_replaced_only_by_force(tmp_path, content):
    given, file = Settings.from_dict(GIVEN), StateFile(str(tmp_path / "learned.yaml"))
    file.path.write_bytes(content)
    with pytest.raises(FileError, match="learned.yaml"):
        file.load(given)
    with pytest.raises(FileError, match="learned.yaml"):
        file.save(trained(given), given, force=False)
    assert file.path.read_bytes() == content
    file.save(trained(given), given, force=True)
    assert "sensors.eye.gain_variance" in file.load(given)


def test_a_kill_at_any_point_of_a_save_leaves_the_old_file_or_the_new(tmp_path):
    command = sys.executable, "-c", KILLED, tmp_path / "learned.yaml"
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    *killed, whole = (tuple(line.split()) for line in done.stdout.splitlines())
    assert set(killed) == {(str(int(signal.SIGKILL)), value) for value in ("0.5", "0.25")}
    assert len(killed) > 5 and whole == ("0", "0.25")
