"""Settings from ROS 2 parameter files and from `--set KEY=VALUE`, as flat dotted keys."""

from __future__ import annotations

import logging
import math
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from mtkf_ros.files import FileError, cause
from mtkf_ros.files.plain_yaml import MAX_BYTES, load
from mtkf_ros.files.text import detect_encoding

logger = logging.getLogger("mtkf")

NODE_NAME = "mtkf"
PARAMETERS = "ros__parameters"

# Every ROS 2 node has these, and they are no settings of the tracker.
_ROS_OWN = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")
_MISSPELT_PARAMETERS = re.compile(r"ros_*param\w*", re.I)
_HOLDS_NAMES = re.compile(r"(^|\.)(id|label|fields\.\w+)$")
_BARE_NAME = re.compile(r"""[^\[{"',~\s][^"',]*""")


def read_settings(path: str | os.PathLike[str], node: str | None = None) -> dict[str, Any]:
    """The settings that a file gives the node with this full name. Later sections win.

    Without a name, it is the node "mtkf" in any namespace, or else the file's only node.
    """
    sections = read_sections(path)
    node = node or _likeliest_node(sections, path)
    applied = [pattern for pattern in sections if matches(pattern, node)]
    others = ", ".join(name for name, values in sections.items() if values and name not in applied)
    settings = {key: value for pattern in applied for key, value in sections[pattern].items()}
    if others and not settings:
        raise FileError(
            f"{path} has settings for {others}, and none for the node {node}: "
            "put them under /**, which stands for every node"
        )
    if others:
        logger.warning(f"{path}: the settings for {others} are left out, as the node is {node}")
    return settings


def read_sections(
    path: str | os.PathLike[str], keep_ros_own: bool = False
) -> dict[str, dict[str, Any]]:
    """Each node name or pattern in a file, with its settings. Plain YAML is for every node.

    The parameters that every ROS 2 node has, such as use_sim_time, are kept only on request.
    """
    path = Path(path)
    tree = load(_read_text(path), str(path))
    if tree is None:
        logger.warning(f"{path} is empty, so every setting has its default")
        return {}
    if not isinstance(tree, dict):
        raise FileError(f"{path} is not a settings file: it has no lines of the form 'key: value'")
    found = _sections(tree, "", path) if _has_parameters(tree, path) else [("/**", tree)]
    sections: dict[str, dict[str, Any]] = {}
    for pattern, parameters in found:
        sections.setdefault(pattern, {}).update(
            (key, value)
            for key, value in _flatten(parameters, path).items()
            if keep_ros_own or not _ROS_OWN.fullmatch(key)
        )
    return sections


def matches(pattern: str, node: str) -> bool:
    """Whether a section is for this node. `*` is one part of a name, `**` any number of them."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = re.sub(r"(\*\*/)+\*\*", "**", pattern).strip("/").split("/")
    expression = "".join(wildcards.get(part) or f"/{re.escape(part)}" for part in parts)
    return re.fullmatch(expression, "/" + node.strip("/")) is not None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from "KEY=VALUE", or ROS's "KEY:=VALUE". Values are read as in a file."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        key = key.removesuffix(":").strip()
        if not (key and equals and text):
            raise FileError(f"--set {assignment}: expected KEY=VALUE, such as filter=mtg")
        settings[key] = _assigned(key, text)
    return settings


def as_options(settings: Mapping[str, str | Sequence[str]]) -> str:
    """The `--set` options for these names, quoted for a shell."""
    words = []
    for key, value in settings.items():
        names = [value] if isinstance(value, str) else list(value)
        text = names[0] if len(names) == 1 else f"[{', '.join(names)}]"
        if not all(map(_BARE_NAME.fullmatch, names)) or not text.isprintable():
            quoted = names[0] if len(names) == 1 else names
            text = yaml.safe_dump(
                quoted, default_style='"', default_flow_style=True, width=math.inf
            ).strip()
        words += ["--set", f"{key}={text}"]
    return shlex.join(words)


def _assigned(key: str, text: str) -> Any:
    if _HOLDS_NAMES.search(key) and text != "~":
        # YAML would read the id 0010 as 8 and 5E10 as a float, and refuse [a[].x, a[].y].
        if text[0] not in "[{\"'":
            return text
        names = [name.strip() for name in text[1:-1].split(",")]
        if text[0] + text[-1] == "[]" and all(map(_BARE_NAME.fullmatch, names)):
            return names
    # Anything but a list, a mapping, a quotation or one word is text, "#" and ": " included.
    is_yaml = text[0] in "[{\"'" or re.fullmatch(r"~|[+-]?[\w.][\w.+-]*", text)
    return load(text, f"--set {key}") if is_yaml else text


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise FileError(f"{path} does not exist") from None
    except OSError as error:
        raise FileError(f"{path} could not be read: {cause(error)}") from error
    encoding = detect_encoding(data, path, "a settings file")
    if len(data) > MAX_BYTES:
        raise FileError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for settings")
    # In a comment, bytes of a legacy code page do no harm. Elsewhere `load` refuses them.
    return data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\x00")


def _has_parameters(tree: dict[str, Any], path: Path) -> bool:
    for key in tree:
        if key != PARAMETERS and _MISSPELT_PARAMETERS.fullmatch(key):
            raise FileError(f"{path}: {key} must be spelt {PARAMETERS}, with two underscores")
    below = [_has_parameters(value, path) for value in tree.values() if isinstance(value, dict)]
    if PARAMETERS in tree or any(below):
        return True
    for key in tree:
        if key.startswith("/*"):
            raise FileError(f"{path}: the settings under {key} must stand under {PARAMETERS}")
    return False


def _sections(tree: dict[str, Any], name: str, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """The keys above ros__parameters are a node's namespaces and name."""
    for key, value in tree.items():
        if key == PARAMETERS and isinstance(value, dict | None):
            yield name or "/**", value or {}
        elif key == PARAMETERS:
            raise FileError(f"{path}: {PARAMETERS} must hold lines of the form 'key: value'")
        elif isinstance(value, dict) and _has_parameters(value, path):
            yield from _sections(value, f"{name}/{key.strip('/')}".rstrip("/"), path)
        else:
            raise FileError(f"{path}: {key} is not under {PARAMETERS}: check its indentation")


def _flatten(tree: dict[str, Any], path: Path, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        key = prefix + name
        nested = isinstance(value, dict) and value
        entries = _flatten(value, path, f"{key}.") if nested else {key: value}
        if twice := flat.keys() & entries.keys():
            raise FileError(f"{path}: {min(twice)} is given twice")
        flat.update(entries)
    return flat


def _likeliest_node(sections: dict[str, dict[str, Any]], path: str | os.PathLike[str]) -> str:
    def example(pattern: str) -> str:
        """A node that the pattern is for, called "mtkf" if it leaves the name open."""
        return re.sub(r"/\*+$", f"/{NODE_NAME}", pattern).replace("/**", "")

    nodes = [example(name) for name, values in sections.items() if values and name != "/**"]
    nodes = list(dict.fromkeys(nodes))
    ours = [node for node in nodes if node.endswith(f"/{NODE_NAME}")]
    if len(ours) > 1:
        ours = [node for node in ours if node != f"/{NODE_NAME}" or node in sections]
    if len(ours) > 1 and f"/{NODE_NAME}" not in ours:
        raise FileError(f"{path} has settings for several trackers, {', '.join(ours)}: keep one")
    if len(ours) == 1:
        return ours[0]
    if not ours and len(nodes) == 1:
        logger.warning(f"{path}: using the settings of {nodes[0]}, its only node")
        return nodes[0]
    return f"/{NODE_NAME}"
