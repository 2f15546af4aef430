"""`auto` with the faults and sensors that robots have, on recordings and in simulations."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple


class Given(NamedTuple):
    """What every part takes."""

    shared: Path  # holds data/ and tools/
    size: float = 1.0  # a factor on the number of runs

    @property
    def data(self) -> Path:
        return self.shared / "data"

    def runs(self, usual: int) -> range:
        return range(max(round(self.size * usual), 1))

    def some(self, items: list[Any]) -> list[Any]:
        """Evenly spread over the list, and all of it from a size of 1."""
        count = min(len(self.runs(len(items))), len(items))
        return [items[k * len(items) // count] for k in range(count)]


def tool(name: str) -> Any:
    """A module of tools/, which the command has put on the path."""
    return import_module(name)
