"""The compiled loops: one for `mtg`, `student_t` and `kalman`, and their smoother's."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mtkf_core import algebra
from mtkf_core.algebra.records import VIEWERS
from mtkf_core.compiled import SMOOTHER, fields, operations
from mtkf_core.compiled.matrices import address, mark, release, vector_view
from mtkf_core.engine import classic, smoothing
from mtkf_core.engine.loop import advance
from mtkf_core.engine.setup import unpack
from mtkf_core.settings import DIRECTION_TERMS, FILTERS

_VECTOR, _ROWS = numba.float64[::1], numba.float64[:, ::1]
SIGNATURE = (_VECTOR, _VECTOR, _ROWS, _ROWS, numba.boolean)

for _kernel in algebra.KERNELS:
    operations.helper(_kernel)
for _viewer, _kind in VIEWERS.items():
    fields.register(_viewer, _kind)


@operations.helper
def _row(rows: Any, i: int) -> Any:
    return vector_view(address(rows), i * rows.shape[1], rows.shape[1], 1)


@operations.helper
def _loop(
    fuse: Any,
    place: Any,
    describe: Any,
    parameters: Any,
    flat: Any,
    rows: Any,
    out: Any,
    vetted: bool,
) -> int:
    setup = unpack(vector_view(address(parameters), 0, len(parameters), 1))
    state = vector_view(address(flat), 0, len(flat), 1)
    fill = mark()
    for i in range(len(rows)):
        done = advance(fuse, place, describe, setup, state, _row(rows, i), _row(out, i), vetted)
        release(fill)
        if not done:
            return i
    return len(rows)


def _classic(parameters: Any, state: Any, rows: Any, out: Any, vetted: bool) -> int:
    return _loop(
        classic.fuse, classic.place, classic.describe, parameters, state, rows, out, vetted
    )


def _smoother(parameters: Any, unused: Any, rows: Any, out: Any, back: bool) -> int:
    setup = unpack(vector_view(address(parameters), 0, len(parameters), 1))
    fill = mark()
    for i in range(len(rows)):
        if not back:
            smoothing.forward(setup, _row(rows, i), _row(out, max(i - 1, 0)), _row(out, i))
        elif i > 0:
            k = len(rows) - i
            smoothing.backward(setup, _row(rows, k), _row(out, k), _row(out, k - 1))
        release(fill)
    return len(rows)


def _digest() -> str:
    """Of all the source that goes into the loops. Numba's cache watches this one file alone."""
    package = Path(__file__).parents[1]
    names = (
        "algebra/*.py",
        "models/*.py",
        "measurement/*.py",
        "compiled/*.py",
        "engine/**/*.py",
        "filters/**/*.py",
    )
    files = sorted(file for name in names for file in package.glob(name))
    versions = f"{numba.__version__} {np.__version__} {FILTERS} {DIRECTION_TERMS}".encode()
    return hashlib.sha256(b"".join(map(Path.read_bytes, files)) + versions).hexdigest()[:16]


def _dispatcher(function: Callable[..., int], digest: str) -> Any:
    function.__qualname__ += digest  # which names the cache's files
    try:
        return numba.njit(cache=True, **operations.OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written to
        return numba.njit(**operations.OPTIONS)(function)


_DIGEST = _digest()
_CLASSIC = _dispatcher(_classic, _DIGEST)
_OTHERS = {SMOOTHER: _dispatcher(_smoother, _DIGEST)}


def dispatcher(filter_name: str) -> Any:
    return _OTHERS.get(filter_name, _CLASSIC)
