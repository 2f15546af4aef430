"""Output that appears whole or not at all, and replaces nothing unasked."""

from __future__ import annotations

import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

from mtkf_ros.files import FileError, cause

PathLike = str | os.PathLike[str]
Self = TypeVar("Self", bound="Output")

_BAG_ENDINGS = ("metadata.yaml", ".mcap", ".db3", ".db3-wal", ".db3-shm", ".zstd", ".bag")
_FULL = (errno.ENOSPC, errno.EDQUOT)


def check_output(
    path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Raise FileError unless `path` may be written. `inputs` are never replaced."""
    path = Path(path)
    with _writing(path):
        for source in inputs:
            if source is not None and _would_alter(path, Path(source)):
                raise FileError(f"{path}: writing it would alter the input {source}")
        if _is_stream(path):
            return
        if not path.parent.is_dir():
            raise FileError(f"{path}: the folder {path.parent} does not exist")
        if path.is_dir() and not _holds_only_a_bag(path):
            raise FileError(f"{path} exists and is a folder that is not a bag: choose another name")
        if os.path.lexists(path) and not overwrite:
            raise FileError(f"{path} exists: choose another name, or pass --force")


def _would_alter(path: Path, source: Path) -> bool:
    if not source.exists():
        return False
    if source.name == "metadata.yaml":
        source = source.parent
    if path.exists() and any(map(path.samefile, (source, *source.resolve().parents))):
        return True
    inside = source.is_dir() and path.resolve().parent == source.resolve()
    return inside and path.name.endswith(_BAG_ENDINGS)


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or a device, which is written to and never replaced."""
    return path.is_fifo() or path.is_char_device() or str(path) == "/dev/stdout"


def _holds_only_a_bag(folder: Path) -> bool:
    files = list(folder.iterdir())
    if files and not (folder / "metadata.yaml").exists():
        return False
    return all(file.is_file() and file.name.endswith(_BAG_ENDINGS) for file in files)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        full = getattr(error, "errno", None) in _FULL
        why = f"the disk is full ({cause(error)})" if full else cause(error)
        raise FileError(f"{path} could not be written: {why}") from error


class Output:
    """A file or folder built under a hidden name, which gets its own when the `with` block ends.

    A subclass creates `self.staged`, and completes it in `_finish`.
    """

    def __init__(
        self, path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        self.path = Path(path)
        self._overwrite = overwrite
        check_output(path, overwrite, inputs)
        self._closed = False
        self._stage: Path | None = None
        self.staged = self.path
        if not _is_stream(self.path):
            # Through a link, it is the file linked to that is replaced.
            self._target = Path(os.path.realpath(path))
            with _writing(self.path):
                self._stage = Path(tempfile.mkdtemp(".incomplete", ".mtkf-", self._target.parent))
            self.staged = self._stage / "incomplete"

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            self.discard()

    def close(self) -> None:
        """Complete the output and give it its name."""
        if self._closed:
            return
        with _writing(self.path), ExitStack() as cleanup:
            cleanup.callback(self.discard)
            self._finish()
            if self._stage:
                _flush_to_disk(self.staged)
                # Something else may have taken the name meanwhile.
                check_output(self._target, self._overwrite)
                self._take_name(self._stage / "replaced")

    def keep_partial(self) -> Path:
        """Close an interrupted output, readable, under a free name that says it is partial."""
        if self._stage and not self._closed:
            stem, suffix = self.path.stem, self.path.suffix
            names = (f"{stem}.partial{n if n > 1 else ''}{suffix}" for n in count(1))
            paths = map(self.path.with_name, names)
            self.path = self._target = next(path for path in paths if not os.path.lexists(path))
        self.close()
        return self.path

    def discard(self) -> None:
        """Remove whatever has not been given its name."""
        if not self._closed:
            self._closed = True
            with suppress(OSError, sqlite3.Error):
                self._release()
            if self._stage:
                shutil.rmtree(self._stage, ignore_errors=True)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turn a failure to write into a FileError, and leave nothing behind."""
        try:
            with _writing(self.path):
                yield
        except Exception:
            self.discard()
            raise

    def _take_name(self, aside: Path) -> None:
        # A rename replaces a file by a file in one step. A folder has to make way first.
        if self._target.exists() and (self._target.is_dir() or self.staged.is_dir()):
            self._target.rename(aside)
        elif self._target.exists():
            shutil.copymode(self._target, self.staged)
        try:
            self.staged.replace(self._target)
        except BaseException:
            if aside.exists():
                aside.rename(self._target)
            raise

    def _finish(self) -> None:
        """Write what is pending, and close."""

    def _release(self) -> None:
        """Close without caring for what is pending."""


def _flush_to_disk(path: Path) -> None:
    """Some file systems report a full disk only now."""
    for file in path.iterdir() if path.is_dir() else [path]:
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())


class FileOutput(Output):
    """An output of one file, written from start to end."""

    def __init__(
        self, path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        super().__init__(path, overwrite, inputs)
        with self.guard():
            self._stream = self.staged.open("ab")

    def append(self, data: bytes) -> None:
        """Add these bytes at the end."""
        with self.guard():
            self._stream.write(data)

    def _finish(self) -> None:
        self._stream.close()

    def _release(self) -> None:
        if hasattr(self, "_stream"):
            self._stream.close()


def write_bytes(
    path: PathLike, data: bytes, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Write a whole file."""
    with FileOutput(path, overwrite, inputs) as output:
        output.append(data)


def write_text(
    path: PathLike, text: str, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Write a whole file as UTF-8."""
    write_bytes(path, text.encode(errors="backslashreplace"), overwrite, inputs)
