"""The import path that `smooth` had in the first release."""

from mtkf_core.tracker import smooth

__all__ = ["smooth"]
