"""Gets the tracker onto compiled code without keeping measurements waiting."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import threading

from mtkf_core import Settings, compiled
from mtkf_ros.runtime.runtime import tracks_for
from mtkf_ros.runtime.tracks import Tracks

logger = logging.getLogger("mtkf")


class WarmUp:
    """On a cold cache the tracker runs on NumPy while a child compiles. `auto` always does."""

    def __init__(self, settings: Settings) -> None:
        self._can_compile = settings.filter != "auto" and compiled.available()
        self.is_compiled = self._can_compile and compiled.is_cached(settings.filter)
        self._settings = settings
        self._child: subprocess.Popen[bytes] | None = None
        self._loaded = False

    def start(self) -> None:
        """Begin to compile, if there is anything to gain."""
        if self.is_compiled or not self._can_compile:
            return
        settings = self._settings
        logger.info(f"compiling {settings.filter} in the background, and tracking meanwhile")
        self._child = subprocess.Popen(
            [sys.executable, "-m", "mtkf_core.compiled", settings.filter],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        os.setpriority(os.PRIO_PROCESS, self._child.pid, 19)
        threading.Thread(target=self._load, args=(self._child, settings), daemon=True).start()

    def poll(self, tracks: Tracks) -> None:
        """Switch over if the code is ready. Call it between two measurements."""
        if self._loaded and not self.is_compiled:
            tracks.tracker.compile()
            self.is_compiled = tracks.compiled = True
            logger.info("now running compiled code")

    def stop(self) -> None:
        """Leave no process behind."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def _load(self, child: subprocess.Popen[bytes], settings: Settings) -> None:
        """Even loading from the cache takes half a second, so that too is done on the side."""
        status = child.wait()
        if status == 0 and compiled.is_cached(settings.filter):
            tracks_for(settings, compiled=True)
            self._loaded = True
        elif status >= 0:
            logger.warning(
                "staying on NumPy, since no compiled code could be cached: "
                "`python3 -m mtkf_core.compiled` shows why"
            )
