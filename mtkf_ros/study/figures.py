"""The paper's three figures and the sweep of the forgetting factor."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mtkf_ros.study import plan
from mtkf_ros.study.scores import Score

# Ours are solid and the paper's competitors dashed, so that colour is not the only cue.
_STYLES: dict[str, dict[str, Any]] = {
    plan.AUTO: {"color": "#009E73", "linewidth": 1.5, "zorder": 2.3},
    "mtg": {"color": "#0072B2", "linewidth": 1.5, "zorder": 2.2},
    "student_t": {"color": "#D55E00", "linewidth": 1.5, "zorder": 2.1},
    plan.PLAIN: {"color": "#E69F00"},
    plan.ORACLE: {"color": "black", "linestyle": ":", "linewidth": 1.6, "zorder": 3},
    plan.OKF: {"color": "#666666", "linestyle": "-."},
    plan.NOMINAL: {"color": "#999933", "linestyle": "--"},
    "VBAKF": {"color": "#CC79A7", "linestyle": "--"},
    plan.UNTOLD: {"color": "#882255", "linestyle": "--"},
    "RSTKF 1": {"color": "#56B4E9", "linestyle": "--"},
    "RSTKF 2": {"color": "#332288", "linestyle": "--"},
    plan.VBPF: {"color": "#8C564B", "linestyle": "--"},
    plan.RAW: {"color": "#BBBBBB", "zorder": 1},
}
_OWN_COLOURS = ("#E6194B", "#911EB4", "#00A0B0", "#6B8E23")
_CLOSE = (plan.AUTO, "mtg", "student_t", plan.PLAIN, plan.OKF, plan.ORACLE)
_ENLARGED = 1.5  # the top of an enlarged sweep, in units of the oracle's error
_UNITS = {"position": "m", "velocity": "m/s"}
_STEP, _PASSES = "time (s)", "most iterations, L"


def rmse(scores: Sequence[Score]) -> Figure:
    figure, axes = _figure("RMSE over time (the paper's Fig. 1)")
    oracle = _compared(scores)[plan.ORACLE]
    for (above, below), (measure, unit) in zip(axes.T, _UNITS.items(), strict=True):
        _over_time(above, scores, measure, f"{measure} RMSE ({unit})")
        for name, score in _compared(scores).items():
            if name in _CLOSE or name not in _STYLES:
                ratio = score.over_time[measure] / oracle.over_time[measure]
                below.plot(ratio, **_style(name, scores))
        below.set(xlabel=_STEP, ylabel=f"{measure} RMSE / oracle's", title="The best, enlarged")
        below.set_ylim(0.8, 2.0)
    return figure


def iterations(scores: Sequence[Score]) -> Figure:
    figure, axes = _figure("ARMSE against the limit on iterations (the paper's Fig. 2)")
    for (above, below), (measure, unit) in zip(axes.T, _UNITS.items(), strict=True):
        label = f"{measure} ARMSE ({unit})"
        _sweep(above, scores, plan.ITERATIONS, measure, label)
        _logarithmic(above)
        _enlarged_sweep(below, scores, plan.ITERATIONS, measure, label)
    return figure


def srnfn(scores: Sequence[Score]) -> Figure:
    title = "Error of the noise covariance, against σ(Hx)(Hx)ᵀ + R at the true x (Fig. 3)"
    figure, ((absolute, swept), (relative, averaged)) = _figure(title)
    _over_time(absolute, scores, "srnfn", "SRNFN (m)")
    _sweep(swept, scores, plan.ITERATIONS, "srnfn", "ASRNFN (m)")
    _logarithmic(swept)

    nominal = _compared(scores)[plan.NOMINAL].over_time["srnfn"]
    for name, score in _compared(scores).items():
        value, low, high = score.averages["srnfn"]
        if not np.isfinite(value):
            continue
        style = _style(name, scores)
        if name in _CLOSE or name not in _STYLES:
            relative.plot(score.over_time["srnfn"] / nominal, **{**style, "linewidth": 1.0})
        averaged.barh(_literal(name), value, color=style["color"])
        averaged.hlines(_literal(name), low, high, color="#444444")
    relative.set(xlabel=_STEP, ylabel="SRNFN / nominal KF's", ylim=(0.0, 1.5))
    relative.set_title("The best, against a guess of almost no noise")
    averaged.set(xlabel="ASRNFN (m), with 95% intervals", axisbelow=True)
    averaged.invert_yaxis()
    return figure


def forgetting(scores: Sequence[Score]) -> Figure:
    figure, axes = _figure("The forgetting factor")
    labels = {
        "position": "position ARMSE (m)",
        "nees": "mean NEES (4 is honest)",
        "srnfn": "ASRNFN (m)",
    }
    for panel, measure in zip((*axes[0], axes[1, 1]), labels, strict=True):
        _sweep(panel, scores, plan.FORGETTING, measure, labels[measure])
        _logarithmic(panel)
    _enlarged_sweep(axes[1, 0], scores, plan.FORGETTING, "position", labels["position"])
    return figure


FIGURES: dict[str, Callable[[Sequence[Score]], Figure]] = {
    "rmse.png": rmse,
    "iterations.png": iterations,
    "srnfn.png": srnfn,
    "forgetting.png": forgetting,
}


def png(figure: Figure) -> bytes:
    """The figure with one legend for all its panels."""
    lines = {line.get_label(): line for axes in figure.axes[::-1] for line in axes.get_lines()}
    names = sorted(lines, key=lambda name: [*_STYLES, name].index(str(name)))
    labels = [_literal(str(name)) for name in names]
    figure.legend([lines[name] for name in names], labels, loc="center right", frameon=False)
    figure.tight_layout(rect=(0.0, 0.0, 0.8, 1.0))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _literal(name: str) -> str:
    """Matplotlib reads $ as mathematics, and leaves out a label that begins with _."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def _figure(title: str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(13.0, 8.0))
    figure.suptitle(title, x=0.42)
    axes = figure.subplots(2, 2)
    for panel in axes.flat:
        panel.grid(color="#E5E5E5")
    return figure, axes


def _compared(scores: Sequence[Score]) -> dict[str, Score]:
    return {score.row.name: score for score in scores if score.row.table == plan.COMPARISON}


def _style(name: str, scores: Sequence[Score]) -> dict[str, Any]:
    if name in _STYLES:
        return {"label": name, "linewidth": 1.1, **_STYLES[name]}
    index = [other for other in _compared(scores) if other not in _STYLES].index(name)
    return {"label": name, "linewidth": 2.2, "color": _OWN_COLOURS[index % len(_OWN_COLOURS)]}


def _over_time(axes: Axes, scores: Sequence[Score], measure: str, label: str) -> None:
    for name, score in _compared(scores).items():
        if np.isfinite(score.over_time[measure]).any():
            axes.plot(score.over_time[measure], **_style(name, scores))
    axes.set(xlabel=_STEP, ylabel=label)
    _logarithmic(axes)


def _sweep(axes: Axes, scores: Sequence[Score], setting: str, measure: str, label: str) -> None:
    """The filters that have the setting, and as levels the oracle and `auto` if it has not."""
    swept = [score for score in scores if score.row.table == setting]
    for name in dict.fromkeys(score.row.name for score in swept):
        points = [(s.row.swept, s.averages[measure].value) for s in swept if s.row.name == name]
        axes.plot(*zip(*points, strict=True), marker="o", markersize=3, **_style(name, scores))
    ends = [end(score.row.swept for score in swept) for end in (min, max)]
    for name in (plan.AUTO, plan.ORACLE):
        if all(score.row.name != name for score in swept):
            level = _compared(scores)[name].averages[measure].value
            axes.plot(ends, [level, level], **_style(name, scores))
    axes.set(xlabel="forgetting factor, ρ", ylabel=label)
    if setting == plan.ITERATIONS:
        axes.set(xlabel=_PASSES, xticks=[1, 2, 5, 10, 15, 20])


def _enlarged_sweep(
    axes: Axes, scores: Sequence[Score], setting: str, measure: str, label: str
) -> None:
    _sweep(axes, scores, setting, measure, label)
    level = _compared(scores)[plan.ORACLE].averages[measure].value
    bottom = min(np.nanmin(line.get_ydata()) for line in axes.get_lines()) / level
    axes.set(title="The best, enlarged", ylim=(0.95 * bottom * level, _ENLARGED * level))


def _logarithmic(axes: Axes) -> None:
    """A log scale with plain numbers, and enough of them where it spans few decades."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 300.0 * low:
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 3, 5, 7) if high < 12 * low else (1, 3))
        )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
