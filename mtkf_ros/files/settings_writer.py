"""Commented parameter files, in the narrow YAML that ROS 2's own parser loads.

It takes no alias, null, empty or nested list, nor a list that mixes 1 and 1.5, and it reads a
bare y or n as a boolean.
"""

from __future__ import annotations

import math
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from mtkf_ros.files.output import PathLike, write_text
from mtkf_ros.files.settings_reader import PARAMETERS

_WIDTH = 100
_INDENT = "  "


def format_settings(
    values: Mapping[str, Any],
    comments: Mapping[str, str] | None = None,
    header: str = "",
    node: str = "/**",
) -> str:
    """A parameter file of these dotted keys. Those that are None or empty are left out.

    `comments` go above their key or group, such as "sensors.camera", and `header` at the top.
    """
    tree: dict[str, Any] = {}
    for key, value in _leaves(values, ""):
        *groups, name = key.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[name] = value
    # ROS 2 refuses a node without parameters, so an empty file states one of its defaults.
    body = _lines(tree or {"use_sim_time": False}, comments or {}, "", _INDENT * 2)
    top = [*_comment(header, ""), f"{_key(node)}:", f"{_INDENT}{PARAMETERS}:"]
    return "\n".join([*top, *body, ""])


def write_settings(
    path: PathLike,
    values: Mapping[str, Any],
    comments: Mapping[str, str] | None = None,
    header: str = "",
    node: str = "/**",
    overwrite: bool = False,
    inputs: Iterable[PathLike | None] = (),
) -> None:
    """Write what `format_settings` gives."""
    write_text(path, format_settings(values, comments, header, node), overwrite, inputs)


def plain_names(sensors: Iterable[str]) -> dict[str, str]:
    """A sensor that is named after its topic gets a name that suits a ROS parameter."""
    names = {name: name for name in sensors}
    for name in names:
        if name.startswith("/"):
            plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "sensor"
            while plain in names.values():
                plain += "_"
            names[name] = plain
    return names


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        elif value is not None and np.size(value):
            yield prefix + key, value


def _lines(
    tree: dict[str, Any], comments: Mapping[str, str], prefix: str, indent: str
) -> Iterator[str]:
    for position, (name, value) in enumerate(tree.items()):
        comment = _comment(comments.get(prefix + name, ""), indent)
        if comment and position:
            yield ""
        yield from comment
        start = f"{indent}{_key(name)}:"
        if isinstance(value, dict):
            yield start
            yield from _lines(value, comments, f"{prefix}{name}.", indent + _INDENT)
        elif np.ndim(value):
            yield from _list(f"{start} [", np.ravel(value).tolist())
        else:
            yield f"{start} {_scalar(np.asarray(value).item())}"


def _comment(text: str, indent: str) -> list[str]:
    """No character of `text` can end the comment, or make the file unreadable."""
    lines = []
    for paragraph in text.splitlines():
        printable = "".join(letter if letter.isprintable() else " " for letter in paragraph)
        width = max(40, _WIDTH - len(indent) - 2)
        wrapped = textwrap.wrap(printable, width, break_long_words=False, break_on_hyphens=False)
        lines += wrapped or [""]
    return [f"{indent}# {line}".rstrip() for line in lines]


def _list(start: str, items: list[Any]) -> Iterator[str]:
    """A square matrix that does not fit on a line gets a line for each row."""
    cells = [_scalar(float(item) if type(item) is int else item) for item in items]
    side = math.isqrt(len(cells))
    if len(start + ", ".join(cells)) < _WIDTH:
        side = len(cells)
    elif side * side != len(cells):
        side = 3
    rows = [", ".join(cells[at : at + side]) for at in range(0, len(cells), side)]
    yield from (start + f",\n{' ' * len(start)}".join(rows) + "]").split("\n")


def _key(name: str) -> str:
    is_plain = re.fullmatch(r"[A-Za-z_/][A-Za-z0-9_/*]*", name) and yaml.safe_load(name) == name
    return name if is_plain else _scalar(name)


def _scalar(value: Any) -> str:
    if isinstance(value, float) and 0 < abs(value) < sys.float_info.min:
        value = 0.0  # ROS 2 would read a subnormal number as text
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, width=math.inf, allow_unicode=True)
    return text.partition("\n")[0]
