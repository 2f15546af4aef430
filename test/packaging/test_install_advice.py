"""No advice may replace the NumPy that a robot's other packages were built for."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mtkf_core import Tracker
from mtkf_ros.cli import main
from mtkf_ros.files import FileError
from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.message_types import ROSBAGS

ROOT = Path(__file__).parents[2]
SAFE = re.compile(r"(/bin/|scripts/env )pip install|numpy==")  # its own environment, or a pin


def test_every_line_keeps_numpy_or_has_an_environment_of_its_own():
    patterns = "README.md", "docs/*.md", "config/*", "mtkf_*/**/*.py", "benchmarks/**/*.py"
    files = [file for pattern in patterns for file in ROOT.glob(pattern)]
    lines = [line for file in files for line in file.read_text().splitlines()]
    advice = [line for line in lines if re.search(r"pip3? install", line)]
    assert advice and [line for line in advice if not SAFE.search(line)] == []


def test_the_messages_pin_the_numpy_in_use(monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("MTKF_NUMBA", "0")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # so that the command sets nothing itself
    pin = f"numpy=={np.__version__}"
    with pytest.raises(RuntimeError, match=re.escape(f"pip install numba {pin}")):
        Tracker(compiled=True)
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert main(["replay", str(ROOT / "test/promises/0.1.0/paper_bag")]) == 2
    assert f"pip install 'rosbags>=0.11.9' {pin}" in capsys.readouterr().err


def test_the_advice_asks_for_the_versions_that_pip_installs():
    for requirement in ROSBAGS, "transforms3d>=0.4.2":
        assert f'"{requirement}"' in (ROOT / "setup.py").read_text()


def test_a_rosbags_that_cannot_abort_a_bag_is_named(monkeypatch, tmp_path):
    monkeypatch.delattr(pytest.importorskip("rosbags.rosbag2").Writer, "abort")
    with pytest.raises(FileError, match="too old.*rosbags>=0.11.9"):
        BagWriter(tmp_path / "bag")
    assert not list(tmp_path.iterdir())


def test_a_transforms3d_that_needs_an_older_numpy_gets_one_line(tmp_path):
    (tmp_path / "transforms3d.py").write_text("import numpy\nnumpy.a_name_that_was_removed\n")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    command = [sys.executable, "-m", "mtkf_ros", "replay", "any.csv"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "pip install 'transforms3d>=0.4.2' numpy==" in line
