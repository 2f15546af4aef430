"""`state_file` and ~/save in the live node."""

import numpy as np
import pytest
from graph import fix

from mtkf_ros.files.settings_reader import read_settings

SAVE, RESET = ("std_srvs/srv/Trigger", "/mtkf/save"), ("std_srvs/srv/Empty", "/mtkf/reset")
KEY = "sensors.default.gain_variance"
SETTINGS = {
    "filter": "mtg",
    "state_file": "learned.yaml",
    "sensors.default.reliability": "reliable",
}
GAINS = np.random.default_rng(0).normal(1, 0.02, 40)


def teach(node):
    node.send(*(fix(1 + k / 10, 5 * gain, 2 * gain) for k, gain in enumerate(GAINS)))
    return node.noise[-1].gain_variance


def end(node):
    node.process.child.terminate()
    assert node.process.wait() == 0


def test_it_is_written_at_the_end_and_read_at_the_start_until_a_reset(graph, start):
    node, file = start(SETTINGS), graph.folder / "learned.yaml"
    learned = teach(node)
    guessed = node.noise[0].gain_variance
    assert not file.exists() and learned < guessed / 2
    end(node)
    assert read_settings(file)[KEY] == pytest.approx(learned)

    node = start(SETTINGS)
    node.send(fix(1, 5, 2))
    assert node.noise[0].gain_variance == pytest.approx(learned)
    graph.call(*RESET)
    node.send(fix(1, 5, 2))
    assert node.noise[1].gain_variance == guessed
    assert graph.call(*SAVE).success
    assert read_settings(file)[KEY] == pytest.approx(guessed)


def test_a_damaged_file_is_named_and_replaced_only_when_asked(graph, start):
    file, damaged = graph.folder / "learned.yaml", "/**:\n  ros__parameters: [1, 2"
    file.write_text(damaged)
    node = start(SETTINGS)
    assert str(file) in node.await_status("track", "state_file is not used")["message"]
    teach(node)
    end(node)
    assert file.read_text() == damaged and str(file) in node.process.log

    node = start(SETTINGS)
    learned = teach(node)
    reply = graph.call(*SAVE)
    assert reply.success and str(file) in reply.message
    assert read_settings(file)[KEY] == pytest.approx(learned)
    graph.until(lambda: "state_file" not in node.status("track")["message"], "the warning to go")


def test_save_says_why_it_cannot(graph, start):
    node = start({"filter": "mtg"})
    reply = graph.call(*SAVE)
    assert (reply.success, reply.message) == (False, "state_file is not set")
    end(node)

    process = graph.run("tracker_node", "--ros-args", "-p", "state_file:=no/learned.yaml")
    assert process.wait() == 2
    assert "state_file: " in process.log and "does not exist" in process.log
