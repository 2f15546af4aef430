"""Where a replay's rows go: a table, a TUM trajectory or a bag, by the name's suffix."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mtkf_ros.files import FileError
from mtkf_ros.files.table_writer import TableWriter, TumWriter
from mtkf_ros.replay.recordings import Recording
from mtkf_ros.replay.run import Batch
from mtkf_ros.replay.topics import NODE
from mtkf_ros.runtime import LATCHED, TOPICS

# Whoever types one of these does not want a bag's folder of that name.
OTHER_FORMATS = ".gz .htm .html .json .npy .npz .parquet .png .tsv .txt .xls .xlsx .yaml .yml"
STANDARD_OUTPUT = Path("/dev/stdout")


def output_path(text: str) -> Path:
    """The path that --output names."""
    return STANDARD_OUTPUT if text == "-" else Path(text)


def output_kind(path: Path) -> str:
    """What the name asks for: a "table", a "tum" trajectory or a "bag"."""
    suffix = path.suffix.lower()
    if path == STANDARD_OUTPUT or path.is_fifo() or path.is_char_device():
        return "tum" if suffix == ".tum" else "table"
    if suffix in OTHER_FORMATS.split():
        raise FileError(f"cannot write {path}: the output is FILE.csv, FILE.tum or a bag")
    return {".csv": "table", ".tum": "tum"}.get(suffix, "bag")


@contextmanager
def open_output(
    path: Path, recording: Recording, overwrite: bool, inputs: Sequence[Path]
) -> Iterator[tuple[Callable[[Batch], None], Callable[[], Path]]]:
    """Gives a function that writes a batch, and one that keeps what is written as partial."""
    kind, is_one = output_kind(path), recording.settings.targets == "one"
    if kind == "tum" and not is_one:
        raise FileError(
            f"cannot write {path}: a TUM file holds one target. Write FILE.csv or a bag"
        )
    if kind == "bag":
        from mtkf_ros.files.bag_writer import BagWriter

        with BagWriter(path, overwrite=overwrite, inputs=inputs) as bag:
            yield _BagOutput(bag).write, bag.keep_partial
    else:
        writer = TableWriter if kind == "table" else TumWriter
        with writer(path, overwrite=overwrite, inputs=inputs) as table:

            def write(batch: Batch) -> None:
                turns = None
                if recording.settings.publish_orientation:
                    found = [turn or (np.nan,) * 4 for turn in batch.turns]
                    turns = np.reshape(found, (-1, 4))
                names = () if batch.names is None else (batch.names,)
                table.write(batch.row_stamps, batch.track, turns, *names)

            yield write, table.keep_partial


class _BagOutput:
    """The node's messages. A topic is added with its first."""

    def __init__(self, bag: Any) -> None:
        self._bag = bag
        self._names: dict[str, str] = {}

    def write(self, batch: Batch) -> None:
        for log_time, topic, message in batch.messages:
            if topic not in self._names:
                self._names[topic] = topic.replace("~", NODE)
                self._bag.add_topic(self._names[topic], TOPICS[topic], topic in LATCHED)
            self._bag.write(self._names[topic], log_time, message)
