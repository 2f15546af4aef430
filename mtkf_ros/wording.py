"""Numbers, names and advice as people read them."""

from __future__ import annotations

import math
import shlex
from collections.abc import Sequence
from traceback import walk_tb


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent for everyday sizes. Empty for NaN."""
    if math.isnan(value):
        return ""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def percent(share: float) -> str:
    """Two digits, or more where those would round up to the whole."""
    if math.isnan(share):
        return ""
    if 0.99 < share < 1.0:
        return f"{math.floor(1000 * share) / 10}%"
    return number(100.0 * share, 2 if share < 1.0 else 3) + "%"


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Sensors' names, as in "a, b and c"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more sensors"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def pip_install(package: str) -> str:
    """The command, with NumPy held: a newer one would break a ROS 2's other packages."""
    try:
        import numpy
    except ImportError:
        return shlex.join(["pip", "install", package])
    return shlex.join(["pip", "install", package, f"numpy=={numpy.__version__}"])


def outdated_library(error: BaseException) -> str | None:
    """The cure, if this error comes from a transforms3d that uses what NumPy has removed."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    if isinstance(error, AttributeError) and any(m.startswith("transforms3d") for m in modules):
        return f"transforms3d is too old for this NumPy: run `{pip_install('transforms3d>=0.4.2')}`"
    return None


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal or turn the text around."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
