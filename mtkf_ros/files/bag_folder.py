"""Which files make up a bag, and what its metadata.yaml expects of them."""

from __future__ import annotations

import re
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import yaml

from mtkf_ros.files import FileError

METADATA = "metadata.yaml"
ENDINGS = (".mcap", ".db3", ".bag", ".bag.active", ".mcap.zstd", ".db3.zstd", ".mcap.zst")

_MAX_METADATA_BYTES = 1 << 24
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, RecursionError, yaml.YAMLError)


class Contents(NamedTuple):
    """A bag's files in order, how many messages they should hold, and what is amiss."""

    files: list[Path]
    expected_count: int
    problems: list[str]


def find_contents(path: Path) -> Contents:
    """The contents of a bag given as a folder, its metadata.yaml or a single file."""
    if not path.exists():
        raise FileError(f"{path} does not exist")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return Contents([path], 0, [])

    present = _storage_files(path)
    try:
        listed, count = _read_metadata(path / METADATA)
    except _UNREADABLE:
        _require_one_recording(path, present)
        if all(".bag" in file.suffixes for file in present):
            return Contents(present, 0, [])
        state = "unreadable" if (path / METADATA).exists() else "missing"
        return Contents(present, 0, [f"{METADATA} is {state}, as when a recording is killed"])

    found = {name: _locate(path / name) for name in listed}
    files = [file for file in found.values() if file]
    if not files:
        # The files were renamed, and the metadata was not told.
        _require_one_recording(path, present)
        return Contents(present, count, [])
    return Contents(files, count, [f"{name} is missing" for name in found if not found[name]])


def _read_metadata(file: Path) -> tuple[list[str], int]:
    if file.stat().st_size > _MAX_METADATA_BYTES:
        raise ValueError("too large")
    information = yaml.safe_load(file.read_bytes())["rosbag2_bagfile_information"]
    # Early versions put the folder's name before each file's.
    names = [PurePosixPath(name).name for name in information["relative_file_paths"]]
    return names, int(information["message_count"])


def _locate(file: Path) -> Path | None:
    """The listed file, also if it has been compressed or unpacked since."""
    plain = str(file).removesuffix(".zstd")
    return next(filter(Path.is_file, (file, Path(plain), Path(f"{plain}.zstd"))), None)


def _storage_files(folder: Path) -> list[Path]:
    """In recording order: part_2 comes before part_10."""
    files = {file for file in folder.iterdir() if file.name.endswith(ENDINGS) and file.is_file()}
    # A recorder that is killed while compressing leaves the whole original beside the attempt.
    files = {f for f in files if f.with_suffix("") not in files and not f.name.startswith(".")}
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name))


def _require_one_recording(folder: Path, files: list[Path]) -> None:
    if not files:
        bags = sorted(file.parent.name for file in folder.glob(f"*/{METADATA}"))
        hint = f". The bags inside it are: {', '.join(bags)}" if bags else ""
        raise FileError(f"{folder} is not a bag: it holds no .mcap, .db3 or .bag file{hint}")
    if len({_recording(file.name) for file in files}) > 1:
        raise FileError(
            f"{folder} has no usable {METADATA} and holds several recordings. "
            f"Name one of them: {', '.join(file.name for file in files)}"
        )


def _recording(name: str) -> str:
    """What the splits of one recording share. ROS 1 also dates each of them."""
    name = name.removesuffix(".zstd").removesuffix(".active")
    return re.sub(r"(_?\d{4}(-\d\d){5})?_\d+(?=\.\w+$)", "_", name)
