"""Progress on standard error: a bar on a terminal, and otherwise a line now and then."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np

Show = Callable[[float, int], None]  # takes the share that is done, and the measurements so far

LINE_PERIOD = 5.0  # seconds

logger = logging.getLogger("mtkf")


@contextmanager
def progress(label: str) -> Iterator[Show]:
    """Gives the function to call as the work goes on. A short run shows nothing."""
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        yield _lines(label)
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    with tqdm(desc=label, total=1.0, bar_format=layout, delay=0.2, miniters=0, leave=False) as bar:

        def show(share: float, count: int) -> None:
            bar.set_postfix_str(f"{count:,} measurements", refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield show


def _lines(label: str) -> Show:
    shown = time.monotonic()

    def show(share: float, count: int) -> None:
        nonlocal shown
        if time.monotonic() - shown >= LINE_PERIOD:
            shown = time.monotonic()
            logger.info(f"{label}: {min(share, 1.0):.0%}, {count:,} measurements")

    return show


@contextmanager
def quiet() -> Iterator[None]:
    """For a tracker that would repeat what another said, or speak of settings on trial."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)
