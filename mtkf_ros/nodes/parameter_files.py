"""Parameter files on the command line, read as `mtkf replay` reads them.

ROS 2's own parser refuses [1, 0.5], rows of a matrix and empty values, and passes over a file for
another node without a word. So it is given a clean copy of each file.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from mtkf_core.settings import keys
from mtkf_ros.files.settings_reader import matches, read_sections

Sections = dict[str, dict[str, Any]]
_EMPTY: tuple[Any, ...] = (None, [], {})

logger = logging.getLogger("mtkf")


class ParameterFiles:
    """The files that a command line names with --params-file."""

    def __init__(self, arguments: list[str]) -> None:
        self._arguments = arguments
        self._sections: dict[int, Sections] = {
            index: read_sections(path, keep_ros_own=True)
            for index, path in enumerate(arguments)
            if index and arguments[index - 1] == "--params-file"
        }

    @contextmanager
    def clean_arguments(self) -> Iterator[list[str]]:
        """The command line with a temporary copy in the place of each file."""
        arguments = list(self._arguments)
        with TemporaryDirectory(prefix="mtkf_") as folder:
            for index, sections in self._sections.items():
                arguments[index] = f"{folder}/{index}.yaml"
                Path(arguments[index]).write_text(_for_ros(sections), encoding="utf-8")
            yield arguments

    def report_unused(self, node_name: str) -> list[str]:
        """Log and return a sentence for each file whose settings are all for other nodes."""
        sentences = []
        for index, sections in self._sections.items():
            owners = [name for name, values in sections.items() if _has_settings(values)]
            if not any(matches(name, node_name) for name in owners):
                others = [name for name in owners or sections if not matches(name, node_name)]
                if others:
                    sentences.append(
                        f"{self._arguments[index]} has settings for {', '.join(others)} but none "
                        f"for {node_name}, so they are not used: key them as /** or {node_name}"
                    )
                    logger.warning(sentences[-1])
        return sentences


def _has_settings(values: dict[str, Any]) -> bool:
    groups = {key.partition(".")[0] for key in keys(labels=["any"])}
    return any(name.partition(".")[0] in groups for name in values)


def _for_ros(sections: Sections) -> str:
    document = {}
    for name, values in sections.items():
        given = {
            key: "" if value in _EMPTY else _plain(value)
            for key, value in values.items()
            if value not in _EMPTY or re.fullmatch(r"sensors\.[^.]+", key)  # it exists by its name
        }
        if given:
            document[name] = {"ros__parameters": given}
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def _plain(value: Any) -> Any:
    """A value that a ROS 2 parameter can hold. Text stands in for the rest."""
    if isinstance(value, list):
        items = [item for row in value for item in (row if isinstance(row, list) else [row])]
        kinds = {type(item) for item in items}
        if kinds == {bool}:
            return items
        return [float(item) if kinds <= {int, float} else str(item) for item in items]
    return value if isinstance(value, bool | int | float) else str(value)


class _Dumper(yaml.SafeDumper):
    """Quotes all text, since ROS 2 would read a bare y as true."""

    def represent_str(self, data: str) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')


_Dumper.add_representer(str, _Dumper.represent_str)
