"""Runs the `mtkf` command inside the test's process, in an empty folder."""

import pytest

from mtkf_ros.cli import main


@pytest.fixture
def mtkf(tmp_path, monkeypatch, capsys):
    """Gives both streams, with each run of white space as one blank."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def run(*args, status=0):
        ended, printed = main(list(map(str, args))), "".join(capsys.readouterr())
        assert ended == status, printed
        return " ".join(printed.split())

    return run
