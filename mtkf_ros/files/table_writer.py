"""Tables of estimates, and TUM trajectories. Every number reads back to the same bits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import compress, groupby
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
_HELD_POSES = 10_000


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
        self._names: tuple[str, ...] = ()
        self._last_names: tuple[str, ...] = ()
        self._started = False
        # A tracker knows its dimensions for sure only once it has an estimate. Rows wait till then.
        self._early = SpooledTemporaryFile(1 << 20)  # noqa: SIM115

    def write(
        self,
        stamps: Stamps,
        track: Track,
        turns: np.ndarray | None = None,
        targets: Sequence[str | None] | None = None,
    ) -> None:
        """Add a row for each of the track's: stamps in nanoseconds, quaternions, tracks' names."""
        if len(stamps) != len(track):
            raise ValueError(f"{len(stamps)} stamps for {len(track)} rows")
        if not self._started:
            self._names = track.state_names
            self._last_names = () if turns is None else ("qx", "qy", "qz", "qw")
            self._last_names += () if targets is None else ("target",)
            if not np.isnan(track.state).all():
                self._start()
        if track.state_names != self._names:
            raise ValueError(f"the state changed from {self._names} to {track.state_names}")
        upper = (slice(None), *np.triu_indices(len(self._names)))
        for rows in _blocks(len(track)):
            block = track[rows]
            lead = (_times(stamps[rows]), _texts(block.sensor), _texts(block.status))
            gains = (block.gain, block.gain_variance, *(() if turns is None else turns[rows].T))
            last = [] if targets is None else [[_text(name or "") for name in targets[rows]]]
            if self._started:
                numbers = np.column_stack((block.state, block.covariance[upper], *gains))
                self.append(_lines(*lead, _numbers(numbers), *last))
            else:
                # In hexadecimal, since a sensor's name may hold a line break.
                starts = (b",".join(cells).hex().encode() for cells in zip(*lead, strict=True))
                with self.guard():
                    self._early.write(_lines(starts, _numbers(np.column_stack(gains)), *last))

    def _start(self) -> None:
        self._started, names = True, self._names
        estimate = [*names, *(f"cov_{a}_{b}" for n, a in enumerate(names) for b in names[n:])]
        last = "gain", "gain_variance", *self._last_names
        self.append(_header(["t", "sensor", "status", *estimate, *last]))
        self._early.seek(0)
        for line in self._early:
            start, _, gains = line.partition(b",")
            self.append(bytes.fromhex(start.decode()) + b"," * (len(estimate) + 1) + gains)

    def _finish(self) -> None:
        if not self._started:
            self._start()
        super()._finish()

    def _release(self) -> None:
        if hasattr(self, "_early"):
            self._early.close()
        super()._release()


class TumWriter(FileOutput):
    """A trajectory for evo: `t x y z qx qy qz qw`, with one pose for each stamp, in time order.

    The newest poses are held back, so that late ones find their place and a wild stamp blocks
    nothing. Of rows with the same stamp the last is kept, because it has seen them all.
    """

    def __init__(
        self, path: PathLike, overwrite: bool = False, inputs: Iterable[PathLike | None] = ()
    ) -> None:
        super().__init__(path, overwrite, inputs)
        self._held: dict[int, bytes] = {}
        self._written = -math.inf

    def write(self, stamps: Stamps, track: Track, turns: np.ndarray | None = None) -> None:
        """Add the track's positions, with these stamps in nanoseconds and quaternions."""
        # A custom model's state is taken to begin with the position.
        axes = track.dimensions or min(3, len(track.state_names), track.measurement.shape[1])
        for rows in _blocks(len(track)):
            block = track[rows]
            positions = np.zeros((len(block), 3))
            positions[:, :axes] = block.state[:, :axes]
            # These hold the estimate of another time than their stamp.
            misdated = np.isin(block.status, ("too_late", "wild_stamp"))
            usable = np.isfinite(positions).all(axis=1) & ~misdated
            texts = [b""] * len(block) if turns is None else _numbers(turns[rows])
            poses = zip(stamps[rows], _numbers(positions), texts, strict=True)
            for stamp, position, turn in compress(poses, usable):
                if stamp is not None and stamp > self._written:
                    self._held[int(stamp)] = position + b"," + (turn.strip(b",") or b"0,0,0,1")
            self._emit(sorted(self._held)[:-_HELD_POSES])

    def _emit(self, stamps: list[int]) -> None:
        if stamps:
            poses = _lines(_times(stamps), map(self._held.pop, stamps))
            self.append(poses.replace(b",", b" "))
            self._written = stamps[-1]

    def _finish(self) -> None:
        self._emit(sorted(self._held))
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
