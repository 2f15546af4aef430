import shlex
import shutil

import pytest
from released import RELEASES

from mtkf_ros.cli import main


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """A copy of what a release recorded, as the working folder."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    return tmp_path / "release"


@pytest.fixture
def mtkf(capsys, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # so that the command sets nothing itself

    def run(line):
        status, printed = main(shlex.split(line)), capsys.readouterr()
        assert status == 0, f"mtkf {line}\n{printed.err}"
        return printed.out

    return run
