"""Runs the `mtkf` command inside the test's process, in an empty folder."""

import pytest

from mtkf_ros.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def run(*args, status=0, **settings):
        """Keywords are settings, with `__` for the dots. Gives what the command printed."""
        changes = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
        ended = main([*map(str, args), *changes])
        printed = capsys.readouterr()
        assert ended == status, printed.err
        return printed

    return run
