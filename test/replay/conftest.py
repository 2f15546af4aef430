"""Runs the `mtkf` command inside the test's process, in an empty folder."""

from itertools import count

import pytest
from replay_support import Result, write_bag

from mtkf_ros.cli import main


@pytest.fixture
def mtkf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # so that the command sets nothing itself

    def run(*args, status=0, table=None):
        result = Result(main([str(arg) for arg in args]), *capsys.readouterr(), table)
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def replay(mtkf, tmp_path):
    """Replays a path, or a list of bag records, into a table. Keywords are settings."""
    numbers = count()

    def run(source, *args, status=0, **settings):
        number = next(numbers)
        if isinstance(source, list):
            source = write_bag(tmp_path / f"bag{number}", source)
        changes = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
        table = tmp_path / f"out{number}.csv"
        return mtkf(
            "replay", source, *args, "--output", table, *changes, status=status, table=table
        )

    return run
