"""`mtkf replay --report`: one self-contained page of findings and plots."""

from __future__ import annotations

from importlib import import_module

from mtkf_core import Settings
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.summary import Summary


class Report:
    """Takes a replay's batches, keeps a bounded amount of them, and makes the page."""

    def __init__(self, settings: Settings, name: str) -> None:
        # It brings in matplotlib, whose absence should be known before the replay and not after.
        self._page = import_module("mtkf_ros.report.page")
        self._name, self._history = name, self._page.new_history(settings)

    def add(self, batch: Batch) -> None:
        self._history.add(batch)

    def render(self, summary: Summary) -> str:
        """The HTML."""
        return self._page.render(self._name, self._history, summary)
