"""Speed, memory and accuracy, each measured side by side with its reference in one run.

Every module named in `__main__` has `measure(quick: bool) -> list[Row]`.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

Contestant = tuple[Callable[[], Any], int]  # and how many measurements a call takes


class Row(NamedTuple):
    measure: str
    value: float
    unit: str = ""
    target: str = ""
    met: bool | None = None  # None: there is no target
    detail: str = ""


def figure(
    measure: str,
    value: float,
    unit: str = "",
    detail: str = "",
    least: float = -math.inf,
    most: float = math.inf,
) -> Row:
    """A row whose value should lie between `least` and `most`, where either is given."""
    limits = {"least": least, "most": most}.items()
    target = " and ".join(f"at {word} {limit:g}" for word, limit in limits if math.isfinite(limit))
    met = bool(least <= value <= most) if target else None
    return Row(measure, value, unit, target, met, detail)


def race(contestants: dict[Any, Contestant], turns: int) -> dict[Any, float]:
    """Microseconds per measurement."""
    best = dict.fromkeys(contestants, math.inf)
    for _ in range(turns + 1):
        for name, (call, count) in contestants.items():
            start = time.process_time()
            call()
            best[name] = min(best[name], 1e6 * (time.process_time() - start) / count)
    return best


def show(rows: Iterable[Row]) -> bool:
    """Print a Markdown table, and each missed target on stderr. Returns whether all are met."""
    missed = []
    print("\n| Measure | Value | Detail |\n|---|---|---|")
    for row in rows:
        value = f"{row.value:.3g}" if abs(row.value) < 999.5 else f"{row.value:,.0f}"
        print(f"| {row.measure} | {f'{value} {row.unit}'.strip()} | {row.detail} |", flush=True)
        if row.met is not None and not row.met:
            missed.append(f"Missed: {row.measure} is {value}, and should be {row.target}")
    for line in missed:
        print(line, file=sys.stderr)
    return not missed
