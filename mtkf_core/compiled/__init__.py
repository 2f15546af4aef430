"""The filters compiled with Numba, where it is installed, from the source that NumPy runs.

`python -m mtkf_core.compiled [FILTER...]` fills the cache. MTKF_NUMBA=0 turns compiling off.
A MultiTracker needs `auto` and nothing more.
"""

from __future__ import annotations

import logging
import os
from functools import cache
from pathlib import Path
from typing import Any

logger = logging.getLogger("mtkf")

OLDEST_NUMBA = (0, 59)
WORTH_COMPILING = 50_000  # fewer measurements are done in NumPy before a compilation would be
SMOOTHER = "smoother"  # stands in for a filter's name


def available() -> bool:
    """Whether a Tracker can use compiled code."""
    return os.environ.get("MTKF_NUMBA") != "0" and _numba_works()


def is_cached(filter_name: str) -> bool:
    """Whether this filter's compiled code is ready, so that loading it compiles nothing."""
    if not available():
        return False
    from mtkf_core.compiled import entries

    loop = entries.dispatcher(filter_name)
    if loop.signatures or loop.stats.cache_path is None:
        return bool(loop.signatures)
    files = {file.name for file in Path(loop.stats.cache_path).glob(f"*.{loop.__qualname__}-*.nbc")}
    try:
        # Only Numba's own index knows for which processor and source each file was made.
        key = loop._cache._index_key(entries.SIGNATURE, loop.targetctx.codegen())
        return bool(files) and loop._cache._cache_file._load_index().get(key) in files
    except (AttributeError, TypeError):  # a Numba that keeps it otherwise
        return bool(files)


def load(filter_name: str, scratch: int = 0) -> Any:
    """The compiled loop of a filter, with room for `scratch` floats of temporaries."""
    from mtkf_core.compiled import entries, matrices

    matrices.reserve(scratch)
    loop = entries.dispatcher(filter_name)
    if not is_cached(filter_name):
        logger.warning(f"compiling {filter_name}, which happens once and takes up to a minute")
    return loop.compile(entries.SIGNATURE)


@cache
def _numba_works() -> bool:
    try:
        import numba
    except ImportError:  # also what Numba raises beside a NumPy that it does not support
        return False
    return tuple(numba.version_info.short) >= OLDEST_NUMBA and not getattr(
        numba.config, "DISABLE_JIT", False
    )
