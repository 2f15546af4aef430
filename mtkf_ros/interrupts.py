"""SIGINT and SIGTERM for the `mtkf` command: one KeyboardInterrupt, at a safe moment."""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass
class _State:
    received: int = 0
    raised: bool = False
    postponed: bool = False


_state = _State()


def received() -> int:
    """The number of the signal that asked the command to stop, or 0."""
    return _state.received


@contextmanager
def handled(restore: bool = True) -> Iterator[None]:
    """Raise KeyboardInterrupt for the first signal. Later ones would only break the clean-up."""
    _state.received, _state.raised = 0, False
    previous = {number: signal.signal(number, _handle) for number in SIGNALS}
    report = sys.unraisablehook

    def rearm(unraisable: Any) -> None:
        # Python discards an exception that falls in a finaliser or in a callback from C.
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            _state.raised = False
        else:
            report(unraisable)

    sys.unraisablehook = rearm
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler if restore else signal.SIG_IGN)
        _state.received = 0
        sys.unraisablehook = report


@contextmanager
def postponed() -> Iterator[None]:
    """Let a piece of work finish before a signal takes effect."""
    _state.postponed = True
    try:
        yield
    finally:
        _state.postponed = False
    _raise_if_due()


def _handle(number: int, _frame: Any) -> None:
    _state.received = _state.received or number
    _raise_if_due()


def _raise_if_due() -> None:
    if _state.received and not _state.raised and not _state.postponed:
        _state.raised = True
        raise KeyboardInterrupt
