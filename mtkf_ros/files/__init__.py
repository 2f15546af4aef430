"""Bags, tables and settings files. Internal: the formats are public, these modules are not."""


class FileError(ValueError):
    """A file cannot be read or written. The text names the file, the cause and any cure."""


def cause(error: BaseException) -> str:
    """An exception's own words, without Python's error number and repeated file name."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
