"""The first promise: a program written against a release keeps working."""

import inspect
import runpy
import shutil
from pathlib import Path

import pytest
import released


def lines(name):
    return Path(name).read_text().splitlines()


def test_every_name_is_there_and_takes_the_same_calls(release):
    objects = released.samples()
    for line in lines("python.txt"):
        name, is_called, listed = line.rstrip(")").partition("(")
        found, words = released.find(name, objects), listed.split()
        if is_called:
            names = [word.rstrip("=") for word in words]
            in_order = names[: [*names, "*"].index("*")]
            now = [word.rstrip("=") for word in released.arguments(found)]
            assert now[: len(in_order)] == in_order and {*names} - {"*"} <= {*now}, line
            needed = [word for word in words if word != "*" and not word.endswith("=")]
            inspect.signature(found).bind(**dict.fromkeys(needed))


def test_every_flag_setting_and_status_is_there(release):
    assert set(lines("options.txt")) - set(released.options()) == set()


def test_the_messages_are_frozen(release):
    """A field more changes the type's hash, and cuts off subscribers as surely as one less."""
    then = lines("messages.txt")
    files = {line.split()[0] for line in then}
    assert [line for line in released.messages() if line.split()[0] in files] == then


def test_the_manuals_examples_run(release):
    """The node's example spins until it is stopped, so test/node runs that one."""
    examples = [file for file in sorted(release.glob("*.example")) if file.stem != "node"]
    assert examples
    for example in examples:
        assert runpy.run_path(str(example))


def test_the_manuals_commands_run(release, mtkf):
    for needed in "rosbags", "matplotlib", "tqdm":
        pytest.importorskip(needed)
    shutil.copy("paper.example", "mine.py")
    for line in lines("commands.txt"):
        mtkf(line)
        if "--compare mine.py:fixed_sigma" in line:
            assert "fixed_sigma" in Path("study/tables.md").read_text()
