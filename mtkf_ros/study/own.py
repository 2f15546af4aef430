"""A researcher's own filter, given on the command line as FILE.py:FUNCTION.

The function is called once for each run with a `mtkf_core.baselines.Problem` and measurements
shaped (steps, 2). It returns the states, or a tuple of the states, their covariances and,
if it estimates them, the noise covariances. A `Track` or a `Result` serves as that tuple.
"""

from __future__ import annotations

import copy
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mtkf_core import Track
from mtkf_core.baselines import Result
from mtkf_ros.files import FileError
from mtkf_ros.study.draws import Draws
from mtkf_ros.study.filters import Filter

_RETURNS = {"states": (4,), "covariances": (4, 4), "noise covariances": (2, 2)}


def own_filters(references: Sequence[str], trial: Draws) -> dict[str, Filter]:
    """The filter behind each reference, by the name of its row, once it has passed `trial`."""
    filters: dict[str, Filter] = {}
    for reference in references:
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise FileError(f"--compare needs FILE.py:FUNCTION, not {reference!r}")
        path = Path(file).expanduser().resolve()
        label = f"{path.stem}:{name}"
        if label in filters:
            raise FileError(f"--compare names two filters {label!r}: rename a file or a function")
        filters[label] = partial(_run, path, name)
    for run in filters.values():
        run(trial)
    return filters


def _run(path: Path, name: str, draws: Draws) -> Result:
    function, runs = _function(path, name), []
    for measurements in draws.measurements:
        with _blamed_on(path):
            # Copies, so that a filter that works in place cannot change what the others get.
            returned = function(copy.deepcopy(draws.problem), measurements.copy())
        runs.append(_checked(returned, len(measurements), f"{path.name}:{name}"))
    return Result(*(np.stack(field) for field in zip(*runs, strict=False)))


def _checked(returned: Any, steps: int, name: str) -> list[np.ndarray]:
    if isinstance(returned, Track | Result):
        returned = (returned.state, returned.covariance, returned.noise_covariance)
    fields = list(returned) if isinstance(returned, tuple) else [returned]
    while fields and fields[-1] is None:
        fields.pop()
    if not 1 <= len(fields) <= len(_RETURNS):
        raise FileError(f"{name} must return states[, covariances[, noise covariances]]")
    arrays = []
    for value, (what, shape) in zip(fields, _RETURNS.items(), strict=False):
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError) as error:
            raise FileError(f"{name} returned {what} that are no array of numbers") from error
        if array.shape not in ((steps, *shape), (steps, *shape, 1)):  # FilterPy keeps columns
            raise FileError(f"{name} returned {what} shaped {array.shape}, not {(steps, *shape)}")
        arrays.append(array.reshape(steps, *shape))
    return arrays


@cache
def _function(path: Path, name: str) -> Callable[..., Any]:
    """Import the file, once in each process, with the modules beside it in reach."""
    spec = importlib.util.spec_from_file_location(f"_compared_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FileError(f"--compare: there is no file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    with _blamed_on(path):
        spec.loader.exec_module(module)
    if not callable(getattr(module, name, None)):
        raise FileError(f"--compare: {path} has no function {name}")
    return getattr(module, name)


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    """Turn an error in the user's code into one line that says where it arose."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        place = f"{path}, line {frames[-1].lineno}" if frames else path
        raise FileError(f"{place}: {type(error).__name__}: {error}") from None
