"""Message definitions from --msg-path, for bags that hold none."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.message_types import type_store


class MessageFolders:
    """The definitions in PACKAGE/msg/*.msg below some folders, parsed only as they are needed."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self._folders = folders
        self._files: dict[str, Path] = {}
        self._stores: dict[str, Any] = {}
        for folder in folders:
            if not folder.is_dir():
                raise FileError(f"--msg-path: {folder} is not a folder")
            for file in _message_files(folder):
                self._files.setdefault(f"{_package_of(file)}/msg/{file.stem}", file)

    def store(self, type_name: str) -> Any:
        """A store with this type and those that it holds, or None if no file defines it."""
        from rosbags.typesys import Stores, get_typestore

        if type_name in self._files and type_name not in self._stores:
            types: dict[str, Any] = {}
            self._gather(type_name, types)
            store = self._stores[type_name] = get_typestore(Stores.EMPTY)
            try:
                store.register(types)
                store.get_msgdef(type_name)
            except Exception as error:  # as of a type that holds itself
                raise FileError(
                    f"{self._files[type_name]} cannot be used: {cause(error)}"
                ) from None
        return self._stores.get(type_name)

    def advice(self, type_name: str) -> str:
        """What to do about a type that nothing defines."""
        file = f"{type_name}.msg"
        if self._folders:
            return f"--msg-path {', '.join(map(str, self._folders))} has no {file}"
        return f"the bag does not define {type_name}: pass --msg-path with a folder above {file}"

    def _gather(self, name: str, types: dict[str, Any]) -> None:
        from rosbags.typesys import get_types_from_msg

        if name in types:
            return
        standard, file = type_store().fielddefs, self._files.get(name)
        if file is None and name not in standard:
            raise FileError(self.advice(name))
        try:
            text = file.read_text("utf-8-sig", "replace") if file else None
            types[name] = standard[name] if text is None else get_types_from_msg(text, name)[name]
        except Exception as error:
            raise FileError(f"{file} is no message definition: {cause(error)[:200]!r}") from None
        for _, (node, detail) in types[name][1]:
            node, detail = detail[0] if node.name in ("ARRAY", "SEQUENCE") else (node, detail)
            if node.name == "NAME":
                self._gather(detail, types)


def _message_files(folder: Path) -> Iterator[Path]:
    """Also in linked folders, as workspaces have, though in each only once."""
    seen = set()
    for root, below, names in os.walk(folder.absolute(), followlinks=True):
        real = os.path.realpath(root)
        below[:] = [] if real in seen else sorted(name for name in below if name[0] != ".")
        seen.add(real)
        if Path(real).name == "msg":
            yield from (Path(root, name) for name in sorted(names) if name.endswith(".msg"))


def _package_of(file: Path) -> str:
    """The name in package.xml, since a checkout's folder may have another."""
    folder = file.parent.resolve().parent
    with suppress(OSError, ElementTree.ParseError):
        return (ElementTree.parse(folder / "package.xml").findtext("name") or folder.name).strip()
    return folder.name
