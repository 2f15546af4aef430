"""The file that `mtkf tune` writes, in a real node."""

import pytest

from mtkf_ros.cli import main
from mtkf_ros.files.settings_reader import read_settings


def test_a_node_starts_with_every_tuned_value(graph, start, monkeypatch):
    pytest.importorskip("rosbags")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    bag, tuned = str(graph.folder / "bag"), graph.folder / "tuned.yaml"
    assert main(["simulate", "--scenario=cameras", "--steps=60", "--output", bag]) == 0
    given = ["--topic=/camera*/target", "--set=world_frame=world", "--set=dimensions=2"]
    assert main(["tune", bag, *given, "--set=filter=auto", "--output", str(tuned)]) == 0

    node = start(None, "--params-file", tuned)
    settings = read_settings(tuned)
    assert settings["sensors.camera2_target.gain_variance"] > 0.0
    for key, value in settings.items():
        held = node.get(key)
        assert (list(held) if isinstance(value, list) else held) == value
