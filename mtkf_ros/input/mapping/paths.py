"""Field paths such as `markers[].pose.position`, checked against a type and then followed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from typing import Any

from mtkf_core import Status
from mtkf_ros.input.conversion import Refusal
from mtkf_ros.input.mapping.items import MAX_DETECTIONS

# A type's layout: a dict of its fields' layouts, a list of its items' one, float or str.
Schema = Any
Step = str | int | None  # a field, an index, or None for every item
Getter = Callable[[Any], Any]

MAX_LEAVES = 1000  # that are looked through for a guess
_PATH = re.compile(r"-?[A-Za-z]\w*(\[\d{0,9}\])?(\.[A-Za-z]\w*(\[\d{0,9}\])?)*", re.ASCII)


class Each(list[Any]):
    """What `[]` gives: a value for each item, as opposed to one value that is a list."""


def parse(path: str) -> list[Step]:
    """A path's steps, whatever its sign. ValueError if it is none."""
    if not _PATH.fullmatch(path):
        raise ValueError(f"{path!r} is not a field path, such as markers[].pose.position")
    return [
        name or (int(index) if index else None)
        for name, index in re.findall(r"(\w+)|\[(\d*)\]", path)
    ]


def find(schema: Schema, steps: Sequence[Step]) -> Schema:
    """The layout at a path's end. ValueError, with what there is instead, if it leads nowhere."""
    for depth, step in enumerate(steps):
        where = spelt(steps[:depth]) or "the message"
        if isinstance(schema, list) and isinstance(step, str):
            raise ValueError(f"{where} is an array: write {where}[] for each item, or {where}[0]")
        if isinstance(schema, list):
            schema = schema[0]
        elif not isinstance(step, str):
            raise ValueError(f"{where} is no array, but {described(schema)}")
        elif isinstance(schema, dict) and step in schema:
            schema = schema[step]
        else:
            raise ValueError(f"{where} has no field {step!r}: it is {described(schema)}")
    return schema


def has(schema: Schema, steps: Sequence[Step]) -> bool:
    """Whether a path leads anywhere in this layout."""
    try:
        find(schema, steps)
    except ValueError:
        return False
    return True


def spelt(steps: Sequence[Step]) -> str:
    words = (f".{s}" if isinstance(s, str) else f"[{'' if s is None else s}]" for s in steps)
    return "".join(words).lstrip(".")


def described(schema: Schema) -> str:
    if isinstance(schema, dict):
        names = (name + "[]" * isinstance(inner, list) for name, inner in schema.items())
        return f"made of {', '.join(names)}"
    if isinstance(schema, list):
        return f"an array, of which each item is {described(schema[0])}"
    return "text" if schema is str else "a number"


def leaves(schema: Schema) -> list[str]:
    """The paths of a type's single values. Within an array, further ones give their first item."""

    def below(schema: Schema, steps: list[Step]) -> Iterator[str]:
        if isinstance(schema, dict):
            for name, inner in schema.items():
                yield from below(inner, [*steps, name])
        elif isinstance(schema, list):
            yield from below(schema[0], [*steps, 0 if None in steps else None])
        else:
            yield spelt(steps)

    return list(islice(below(schema, []), MAX_LEAVES))


def getter(steps: Sequence[Step], convert: Getter) -> Getter:
    """Gives a message's converted value, an Each of them, or None where an index is too large."""
    if not steps:
        return convert
    step, rest = steps[0], getter(steps[1:], convert)
    if isinstance(step, str):
        return lambda value: rest(getattr(value, step))
    if step is None:
        return lambda items: Each(map(rest, within_limit(items)))
    return lambda items: rest(items[step]) if step < len(items) else None


def combined(build: Callable[..., Any], getters: Sequence[Getter]) -> Getter:
    """Gives `build` of these getters' values: item by item, where some go through arrays."""

    def zipped(values: Sequence[Any]) -> Any:
        lengths = {len(value) for value in values if type(value) is Each}
        if not lengths:
            return build(*values)
        if len(lengths) > 1:
            listed = " and ".join(map(str, sorted(lengths)))
            raise Refusal(Status.WRONG_LENGTH, f"its arrays have unequal lengths, {listed}")
        columns = (value if type(value) is Each else repeat(value) for value in values)
        return Each(map(zipped, zip(*columns, strict=False)))

    return lambda message: zipped([get(message) for get in getters])


def flat(value: Any) -> list[Any]:
    """A getter's values as one list."""
    return [leaf for item in value for leaf in flat(item)] if type(value) is Each else [value]


def within_limit(items: Any) -> Any:
    if len(items) > MAX_DETECTIONS:
        cause = f"it holds {len(items):,} detections, and the limit is {MAX_DETECTIONS:,}"
        raise Refusal(Status.TOO_MANY, cause)
    return items
