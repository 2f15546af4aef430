"""Tables of positions that stand beside the input, such as the truth. `fields` is not for them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mtkf_ros.files import FileError
from mtkf_ros.files.table_fields import Unconfirmed
from mtkf_ros.files.table_reader import TableReader
from mtkf_ros.files.table_text import TableText

logger = logging.getLogger("mtkf")


@contextmanager
def open_reference(path: Path, option: str, **options: Any) -> Iterator[TableReader]:
    """The table that `option` names, with the keywords of TableReader.

    A likely time is taken unconfirmed, since a wrong one would miss the input's times and be seen.
    """
    options["is_reference"] = True
    with TableText(path, options.get("prefer", "")) as text:
        try:
            try:
                table = TableReader(text, **options)
            except Unconfirmed as error:
                if error.likely.keys() != {"stamp"}:
                    raise
                logger.info(f"{path}: reading the time from {', '.join(error.likely['stamp'])!r}")
                table = TableReader(text, **{**options, "fields": error.likely})
        except Unconfirmed as error:
            raise FileError(
                f"{option}: {error.cause}. Name its columns t, x, y and z, with a unit as in "
                "'t [ns]' where one is needed: the setting `fields` is for the input alone"
            ) from None
        yield table
