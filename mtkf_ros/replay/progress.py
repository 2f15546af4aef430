"""A progress bar on standard error, for runs that last long enough to need one."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, int], None]]:
    """Gives a function to call with the share that is done and the measurements so far."""
    try:
        from tqdm import tqdm
    except ImportError:  # a stock ROS 2 lacks it, and can still replay tables
        yield lambda share, count: None
        return
    pace = 0.2 if sys.stderr.isatty() else 10.0  # a log file wants few updates
    with tqdm(
        desc=label,
        total=1.0,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
        delay=pace,
        mininterval=pace,
        miniters=0,
        leave=False,
    ) as bar:

        def show(share: float, count: int) -> None:
            bar.set_postfix_str(f"{count:,} measurements", refresh=False)
            bar.update(min(share, 1.0) - bar.n)

        yield show
