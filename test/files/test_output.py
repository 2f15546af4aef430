"""Nothing is overwritten unasked, and no half-written file passes as whole."""

import resource
from contextlib import contextmanager
from pathlib import Path

import pytest
from bag_samples import POINT, START, STEP, fingerprint, point, read, write_ros2

from mtkf_ros.files import FileError
from mtkf_ros.files.bag_writer import BagWriter
from mtkf_ros.files.output import FileOutput, check_output, write_text


@contextmanager
def file_size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def add_fixes(writer, count):
    writer.add_topic("/fix", POINT)
    for n in range(count):
        writer.write("/fix", START + n * STEP, point(n))


def test_a_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "out.csv"
    write_text(path, "old")
    path.chmod(0o600)
    with pytest.raises(FileError, match=r"exists.*--force"):
        write_text(path, "new")
    assert path.read_text() == "old"
    write_text(path, "new", overwrite=True)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "out.csv"
    with pytest.raises(FileError, match="exists"), FileOutput(path):
        path.write_text("another's")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["another's"]


def test_the_input_is_never_written_under_any_name(tmp_path):
    bag = write_ros2(tmp_path / "bag", [1])
    file = bag / "bag.mcap"
    (tmp_path / "link").symlink_to(bag)
    (tmp_path / "hard.mcap").hardlink_to(file)
    cases = [
        (bag, bag),
        (tmp_path / "link", bag),
        (bag / ".." / "bag", bag / "metadata.yaml"),
        (bag, file),
        (file, bag),
        (bag / "new.mcap", bag),
        (tmp_path / "hard.mcap", file),
    ]
    for output, source in cases:
        with pytest.raises(FileError, match="would alter the input"):
            check_output(output, overwrite=True, inputs=[None, source])
    write_text(bag / "track.csv", "beside the recording", inputs=[bag])


def test_a_bag_replaces_a_bag_but_no_other_folder(tmp_path):
    bag = write_ros2(tmp_path / "bag", [7], "SQLITE3")
    with BagWriter(bag, overwrite=True) as writer:
        add_fixes(writer, 2)
    assert read(bag) == ([0, 1], "")
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["bag", "bag.mcap", "metadata.yaml"]
    (bag / "notes.txt").touch()
    with pytest.raises(FileError, match="a folder that is not a bag"):
        BagWriter(bag, overwrite=True)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileError, match=r"the folder .*absent does not exist"):
        write_text(tmp_path / "absent/out.csv", "")


def test_nothing_shows_before_the_end_and_an_error_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), FileOutput(path, overwrite=True) as output:
        output.append(bytes(100_000))
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_interrupted_output_is_readable_under_a_name_that_says_so(tmp_path):
    for expected in ("out.partial.mcap", "out.partial2.mcap"):
        with BagWriter(tmp_path / "out.mcap") as writer:
            add_fixes(writer, 3)
            kept = writer.keep_partial()
        assert kept == tmp_path / expected
        assert read(kept) == ([0, 1, 2], "")
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", ["out.csv", "bag", "out.mcap", "out.db3"])
def test_a_write_that_fails_changes_nothing(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    before = fingerprint(tmp_path)
    with pytest.raises(FileError, match=f"{name} could not be written"), file_size_limit(40_000):
        if name == "out.csv":
            write_text(path, "x" * 50_000, overwrite=True)
        else:
            with BagWriter(path, overwrite=True) as writer:
                add_fixes(writer, 1000)
    assert fingerprint(tmp_path) == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(not Path("/dev/full").is_char_device(), reason="there is no /dev/full")
def test_a_full_disk_is_named():
    with pytest.raises(FileError, match="the disk is full"):
        write_text("/dev/full", "x")
