"""When the node reads and writes its `state_file`, and what it says of that."""

from __future__ import annotations

import logging

from mtkf_core import MultiTracker, Settings, SettingsError, Tracker
from mtkf_ros.files import FileError
from mtkf_ros.runtime.state_file import StateFile

logger = logging.getLogger("mtkf")


class Memory:
    """A damaged file does not stop the node, but a name that can never be written does."""

    def __init__(self, given: Settings) -> None:
        self.given = given  # the node's parameters, without what was learned
        self.problem = ""
        self._file = StateFile(given.state_file) if given.state_file else None

    def load(self) -> Settings:
        """The settings to start with."""
        if self._file is None:
            return self.given
        try:
            self._file.check()
        except FileError as error:
            raise SettingsError(f"state_file: {error}") from None
        try:
            learned = self._file.load(self.given)
        except FileError as error:
            self.problem = (
                f"state_file is not used, and is left as it is: {error}. Mend or delete it, or "
                "call ~/save to replace it"
            )
            logger.error(self.problem)
            return self.given
        found = ", ".join(f"{key}={value}" for key, value in learned.items())
        logger.info(f"learned before, in {self._file.path}: {found or 'nothing'}")
        return self.given.updated(learned)

    def save(self, tracker: Tracker | MultiTracker, force: bool = True) -> tuple[bool, str]:
        """Whether the file was written, and a sentence."""
        if self._file is None:
            return False, "state_file is not set"
        try:
            self._file.save(tracker, self.given, force)
        except (FileError, SettingsError) as error:
            logger.error(f"nothing was saved: {error}")
            return False, str(error)
        self.problem, done = "", f"wrote {self._file.path}"
        logger.info(done)
        return True, done

    def save_at_end(self, tracker: Tracker | MultiTracker) -> None:
        """Nobody asked for this, so a file that could not be used at the start stays."""
        if not self.problem:
            self.save(tracker, force=False)
