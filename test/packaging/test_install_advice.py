"""No advice may replace the NumPy that a robot's other packages were built for."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from mtkf_core import Tracker
from mtkf_ros.cli import main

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
    assert f"pip install 'rosbags>=0.11' {pin}" in capsys.readouterr().err
