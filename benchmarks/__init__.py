"""Speed, memory and accuracy, each measured side by side with its reference in one run.

Every module named in `__main__` has `measure(quick: bool) -> list[Row]`.
"""

from __future__ import annotations

from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    value: float
    unit: str
    target: str = ""
    met: bool | None = None  # None: there is no target
    detail: str = ""
