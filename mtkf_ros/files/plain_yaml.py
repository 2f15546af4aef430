"""YAML as mappings, lists and scalars, within limits, and with no key lost to a duplicate."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from mtkf_ros.files import FileError

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
# Aliases count as what they stand for.
MAX_VALUES = 100_000

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_OCTAL = re.compile(r"[+-]?0[0-7]+")
_FLOAT = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_CORE_TAGS = tuple(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool"))


def load(text: str, source: str) -> Any:
    """The one document in `text`. Keys are always text. Errors start with `source`."""
    try:
        return _Builder(yaml.parse(text, _PARSER), source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        shown = "".join(text.splitlines()[line - 1 : line])
        hint = ". Indent with spaces, not tabs" if re.match(r" *\t", shown) else f": {shown[:80]!r}"
        raise FileError(f"{source}, line {line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError):
        raise FileError(f"{source} is not YAML: it holds characters that are not text") from None


class _Builder:
    """Builds values from the parser's events, so that a limit stops it before the work is done."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its count and height
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if found is not None and value is not None:
                    raise self._error(event, "a second document starts: remove the '---' above")
                found = value if found is None else found
        return found

    def _error(self, event: Any, problem: str) -> FileError:
        return FileError(f"{self._source}, line {event.start_mark.line + 1}: {problem}")

    def _grow(self, event: Any, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if self._count > MAX_VALUES:
            raise self._error(event, f"more than {MAX_VALUES:,} values, with aliases expanded")
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} levels deep")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor above")
            value, count, height = self._anchors[event.anchor]
            self._grow(event, count, depth + height)
            return value
        count_before, deepest_before = self._count, self._deepest
        self._deepest = 0
        self._grow(event, 1, depth)
        if event.tag not in (None, "!", *_CORE_TAGS):
            raise self._error(event, f"the tag {event.tag} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            key = self._text(event)
            value = self._value(next(self._events), depth)
            if key == "<<":
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise self._error(event, "only a mapping can be merged with <<")
                    merged = other | merged
            elif key in own:
                raise self._error(event, f"{key} is given twice")
            else:
                own[key] = value
        return merged | own

    def _text(self, event: Any) -> str:
        if "\ufffd" in event.value:
            raise self._error(event, "a character is not valid UTF-8: save the file as UTF-8")
        if not event.style and "\xa0" in event.value:
            raise self._error(event, "it holds a no-break space: type an ordinary one")
        return event.value

    def _scalar(self, event: Any) -> Any:
        """Numbers are read as ROS 2 reads them: 1e-6 is one, 1:30 is not, and 010 is eight."""
        text = self._text(event)
        if event.tag == _CORE_TAGS[0] or (event.style and not event.tag):
            return text
        if _INTEGER.fullmatch(text):
            return int(text, 8 if _OCTAL.fullmatch(text) else 10)
        if _FLOAT.fullmatch(text):
            return float(text)
        return _WORDS.get(text.lower(), text)
