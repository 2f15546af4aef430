"""Tables of estimates, and TUM trajectories. Every number reads back to the same bits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from tempfile import SpooledTemporaryFile
from typing import TYPE_CHECKING, Any

import numpy as np

from mtkf_ros.files.cells import NANOSECONDS
from mtkf_ros.files.output import FileOutput, PathLike

try:
    import orjson
except ImportError:
    orjson = None  # type: ignore[assignment]

if TYPE_CHECKING:
    from mtkf_core import Track

Stamps = Sequence[int | None] | np.ndarray

# Rows are formatted this many at a time, so that a long track needs little memory.
_BLOCK = 4096


def _times(stamps: Stamps) -> list[bytes]:
    """Seconds with nine decimals, by integer arithmetic: a float would lose the last two."""
    return [
        b""
        if stamp is None
        else b"%d.%09d" % divmod(stamp, NANOSECONDS)
        if stamp >= 0
        else b"-%d.%09d" % divmod(-stamp, NANOSECONDS)
        for stamp in (stamps.tolist() if isinstance(stamps, np.ndarray) else stamps)
    ]


def _numbers(rows: np.ndarray) -> list[bytes]:
    """Each row's cells with commas between them. NaN is an empty cell."""
    rows = np.ascontiguousarray(rows, dtype=float)
    if not len(rows):
        return []
    # orjson prints the same shortest digits as repr, many times faster, but has no infinity.
    if orjson is None or np.isinf(rows).any():
        return [",".join(map(repr, row)).replace("nan", "").encode() for row in rows.tolist()]
    text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
    if np.isnan(rows).any():
        text = text.replace(b"null", b"")
    return text[2:-2].split(b"],[")


@lru_cache(maxsize=1024)
def _text(value: str) -> bytes:
    """A cell that a spreadsheet neither runs as a formula nor splits."""
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = f"'{value}"
    if value != value.strip() or any(mark in value for mark in ',;"\t\r\n'):
        value = '"' + value.replace('"', '""') + '"'
    return value.encode(errors="backslashreplace")


def _texts(values: Any) -> list[bytes]:
    return list(map(_text, np.asarray(values).tolist()))


def _lines(*columns: Iterable[bytes]) -> bytes:
    return b"\n".join([*map(b",".join, zip(*columns, strict=True)), b""])


def _header(names: Iterable[str]) -> bytes:
    return b",".join(map(_text, names)) + b"\n"


def _blocks(length: int) -> Iterable[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, length, _BLOCK))


class TableWriter(FileOutput):
    """The output table: a row for every measurement, with the estimate at its stamp."""

    def __init__(
        self, path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        super().__init__(path, overwrite, inputs)
        self._names: tuple[str, ...] | None = None
        # Until a first usable measurement shows the dimensions, the columns are not known.
        self._early = SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def write(self, stamps: Stamps, track: Track) -> None:
        """Add a row for each of the track's, with these stamps in nanoseconds."""
        if len(stamps) != len(track):
            raise ValueError(f"{len(stamps)} stamps for {len(track)} rows")
        names = tuple(track.state_names)
        if names and self._names is None:
            self._start(names)
        if names and names != self._names:
            raise ValueError(f"the state changed from {self._names} to {names}")
        upper = (slice(None), *np.triu_indices(len(names)))
        for rows in _blocks(len(track)):
            lead = (_times(stamps[rows]), _texts(track.sensor[rows]), _texts(track.status[rows]))
            if names:
                state, covariance = track.state[rows], track.covariance[rows][upper]
                gains = (track.gain[rows], track.gain_variance[rows])
                self.append(_lines(*lead, _numbers(np.column_stack((state, covariance, *gains)))))
            elif self._names is None:
                with self.guard():
                    # In hexadecimal, since a sensor's name may hold a line break.
                    starts = map(b",".join, zip(*lead, strict=True))
                    self._early.write(_lines(start.hex().encode() for start in starts))
            else:
                self.append(_lines(*lead, [self._blank] * len(lead[0])))

    def _start(self, names: tuple[str, ...]) -> None:
        self._names = names
        covariances = [f"cov_{a}_{b}" for n, a in enumerate(names) for b in names[n:]]
        numbers = [*names, *covariances, "gain", "gain_variance"]
        self._blank = b"," * (len(numbers) - 1)
        self.append(_header(["t", "sensor", "status", *numbers]))
        self._early.seek(0)
        for start in self._early:
            self.append(_lines([bytes.fromhex(start.decode())], [self._blank]))

    def _finish(self) -> None:
        if self._names is None:
            self._start(())
        super()._finish()

    def _release(self) -> None:
        if hasattr(self, "_early"):
            self._early.close()
        super()._release()


class TumWriter(FileOutput):
    """A trajectory for evo: `t x y z qx qy qz qw`, with one pose for each stamp, in time order.

    A late measurement's row is left out, as is one without an estimate. Of rows with the same
    stamp the last is kept, because it has seen them all.
    """

    _held: tuple[int, bytes] | None = None

    def write(self, stamps: Stamps, track: Track) -> None:
        """Add the track's positions, with these stamps in nanoseconds."""
        if not track.state_names:
            return
        # A custom model's state is taken to begin with the position.
        axes = track.dimensions or min(3, len(track.state_names), track.measurement.shape[1])
        for rows in _blocks(len(track)):
            positions = np.zeros((len(track.state[rows]), 3))
            positions[:, :axes] = track.state[rows, :axes]
            # These hold the estimate of another time than their stamp.
            misdated = np.isin(track.status[rows], ("too_late", "wild_stamp"))
            usable = np.isfinite(positions).all(axis=1) & ~misdated
            lines = []
            cells = (stamps[rows], usable, _times(stamps[rows]), _numbers(positions))
            for stamp, wanted, time, position in zip(*cells, strict=True):
                if not wanted or stamp is None or (self._held and stamp < self._held[0]):
                    continue
                if self._held and stamp > self._held[0]:
                    lines.append(self._held[1])
                self._held = (stamp, b"%b %b 0 0 0 1\n" % (time, position.replace(b",", b" ")))
            self.append(b"".join(lines))

    def _finish(self) -> None:
        if self._held:
            self.append(self._held[1])
        super()._finish()


def write_table(
    path: PathLike,
    stamps: Stamps,
    columns: Mapping[str, Any],
    overwrite: bool = False,
    inputs: Iterable[PathLike | None] = (),
) -> None:
    """Write a table of t and these columns, each of numbers or of text."""
    arrays = [np.asarray(column) for column in columns.values()]
    with FileOutput(path, overwrite, inputs) as output:
        output.append(_header(["t", *columns]))
        for rows in _blocks(len(stamps)):
            cells = [_times(stamps[rows])]
            for is_text, group in groupby(arrays, lambda array: array.dtype.kind in "UO"):
                block = [array[rows] for array in group]
                cells += map(_texts, block) if is_text else [_numbers(np.column_stack(block))]
            output.append(_lines(*cells))
