"""What the study runs: its tables and sweeps, row by row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from mtkf_core.baselines import kalman, printed, variational
from mtkf_core.baselines.printed import PRINTED_TOLERANCE, Fault
from mtkf_ros.study import filters
from mtkf_ros.study.draws import PAPER, PER_AXIS, SWINGING
from mtkf_ros.study.filters import Filter, baseline

# The tables, then the sweeps, each named after the setting that it varies.
COMPARISON, PRINTED, OPTIONS = "comparison", "printed", "options"
ITERATIONS, FORGETTING = "max_iterations", "forgetting_factor"

AUTO, ORACLE, RAW, OKF, NOMINAL = "auto", "oracle", "raw z / mean gain", "OKF", "nominal KF"
PLAIN, VBPF, UNTOLD = "plain adaptive", "VBPF (in the manner of)", "VBAKF without mean gain"

COMPARED: dict[str, Filter] = {
    AUTO: filters.auto,
    "mtg": filters.mtg,
    "student_t": filters.student_t,
    PLAIN: filters.plain_adaptive,
    ORACLE: filters.oracle,
    OKF: filters.okf,
    NOMINAL: baseline(kalman.nominal),
    "VBAKF": baseline(variational.vbakf),
    UNTOLD: filters.vbakf_without_mean_gain,
    "RSTKF 1": baseline(variational.rstkf1),
    "RSTKF 2": baseline(variational.rstkf2),
    VBPF: filters.vbpf,
    RAW: filters.raw,
}

_first = partial(baseline, printed.algorithm1, faults=Fault.NONE)
_second = partial(baseline, printed.algorithm2, faults=Fault.NONE)

_PRINTED: dict[str, Filter] = {
    "Algorithm 1 as printed": _first(faults=printed.AS_PRINTED, tolerance=PRINTED_TOLERANCE),
    "Algorithm 1 as printed, eta = 1e-6": _first(faults=printed.AS_PRINTED),
    "Algorithm 1 corrected": _first(),
    "1 with (23) as printed": _first(faults=Fault.SCALE_UPDATE),
    "1 with S from the iterate": _first(faults=Fault.POSTERIOR_MOMENT),
    "1 with S without P": _first(faults=Fault.RANK_ONE_MOMENT),
    "1 with beta forgotten twice": _first(faults=Fault.FORGETS_TWICE),
    "1 with the printed stopping rule": _first(faults=Fault.STOPS_ON_STATE),
    "1 with eta = 1e6": _first(tolerance=PRINTED_TOLERANCE),
    "1 with eta = 1e6, beta forgotten twice": _first(
        faults=Fault.FORGETS_TWICE, tolerance=PRINTED_TOLERANCE
    ),
    "Algorithm 2 as printed": _second(faults=printed.AS_PRINTED, tolerance=PRINTED_TOLERANCE),
    "Algorithm 2 as printed, eta = 1e-6": _second(faults=printed.AS_PRINTED),
    "Algorithm 2 corrected": _second(),
    "2 with (39) as printed": _second(faults=Fault.SHORT_GAIN),
    "2 with u - n - 1": _second(faults=Fault.STATE_SIZE),
    "2 with the printed stopping rule": _second(faults=Fault.STOPS_ON_STATE),
    "2 with eta = 1e6": _second(tolerance=PRINTED_TOLERANCE),
    "2 corrected, rho = 0.6": _second(forgetting_factor=0.6),
    "2 with u - n - 1, rho = 0.6": _second(faults=Fault.STATE_SIZE, forgetting_factor=0.6),
    "OKF with S0 = P0": partial(filters.okf, as_printed=True),
}

_OPTIONS: dict[str, Filter] = {
    "VBAKF, one pass": partial(COMPARED["VBAKF"], max_iterations=1),
    "VBAKF, rho = 0.8": partial(COMPARED["VBAKF"], forgetting_factor=0.8),
    "plain adaptive, one pass": partial(filters.plain_adaptive, max_iterations=1),
    "mtg, rho = 0.98": partial(filters.mtg, forgetting_factor=0.98),
    "student_t, default first guess": partial(filters.student_t, initial_noise_covariance=None),
    "student_t, nu learned": partial(
        filters.student_t, learn_degrees_of_freedom=True, degrees_of_freedom_prior=[0.1, 0.1]
    ),
    **{f"mtg, relaxation {e}": partial(filters.mtg, relaxation=e) for e in (0.5, 1.0, 1.5)},
}
_PER_AXIS: dict[str, Filter] = {
    ORACLE: filters.oracle,
    "mtg, gain_per_axis": partial(filters.mtg, gain_per_axis=True),
    "mtg, one gain": partial(filters.mtg, gain_per_axis=False),
    "student_t": filters.student_t,
    RAW: filters.raw,
    AUTO: filters.auto,
}
_SWINGING = {
    "mtg, told each mean gain": partial(filters.mtg, told_mean_gains=True),
    "mtg, told 5.5": filters.mtg,
}

_SWEEPS: dict[str, Mapping[str, Iterable[float]]] = {
    ITERATIONS: {
        VBPF: (1, 2, 3, 5, 10, 20),  # all twenty would cost as much as the other filters together
        **dict.fromkeys(("RSTKF 1", "VBAKF", PLAIN, "student_t", "mtg"), range(1, 21)),
    },
    FORGETTING: dict.fromkeys(
        (AUTO, "mtg", "student_t", PLAIN, "VBAKF"), (0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0)
    ),
}


class Row(NamedTuple):
    """One filter with one choice of options, on one scenario."""

    table: str
    name: str
    run: Filter
    scenario: str = PAPER
    swept: float = math.nan  # in a sweep, the setting's value


def rows(own: Mapping[str, Filter]) -> list[Row]:
    """Every row, with the user's `own` filters at the end of the comparison."""
    tables: list[tuple[str, Mapping[str, Filter], str]] = [
        (COMPARISON, COMPARED, PAPER),
        (COMPARISON, own, PAPER),
        (PRINTED, _PRINTED, PAPER),
        (OPTIONS, _OPTIONS, PAPER),
        (PER_AXIS, _PER_AXIS, PER_AXIS),
        (SWINGING, _SWINGING, SWINGING),
    ]
    listed = [
        Row(table, name, run, scenario)
        for table, members, scenario in tables
        for name, run in members.items()
    ] + [
        Row(setting, name, partial(COMPARED[name], **{setting: value}), swept=value)
        for setting, members in _SWEEPS.items()
        for name, values in members.items()
        for value in values
    ]
    # On a cold cache, one worker compiles `auto` for the first row while the others do the rest.
    return sorted(listed, key=lambda row: row.name == AUTO and row.table != COMPARISON)
