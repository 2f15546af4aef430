"""A cache counts only if Numba would load it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mtkf_core import compiled

ASK = "from mtkf_core import compiled; print(compiled.is_cached('kalman'))"


@pytest.fixture
def copy(tmp_path):
    """The package with its cache, as in a container's image."""
    package = Path(compiled.__file__).parents[1]
    if not (compiled.is_cached("kalman") and any(package.glob("compiled/__pycache__/*.nbc"))):
        pytest.skip("needs Numba, and its cache filled by `python -m mtkf_core.compiled`")
    return shutil.copytree(package, tmp_path / "mtkf_core")


def is_cached(package, **variables):
    command, environment = [sys.executable, "-c", ASK], {**os.environ, **variables}
    return subprocess.check_output(command, cwd=package.parent, env=environment) == b"True\n"


def test_a_cache_from_another_processor_does_not_count(copy):
    assert is_cached(copy)
    assert not is_cached(copy, NUMBA_CPU_NAME="generic")


def test_a_cache_without_its_index_does_not_count(copy):
    for index in copy.rglob("*.nbi"):
        index.unlink()
    assert not is_cached(copy)
