"""The convergence plots of a study, one for each network."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gpusewer.study.runs import Grid, Run

_COLUMNS = 4
_POINTS = 200
_MARGIN = 1.3  # so that the costs at the end show as lines
_LINEAR_PERCENT = 0.01  # below it the scale is linear, so that it can show 0
_STYLES = ("-", "--", "-.", ":")  # methods that agree hide each other less


def _curve(run: Run, effort: str, marks: np.ndarray) -> np.ndarray:
    """Its cost at each mark; infinite before its first valid design."""
    reached = np.searchsorted([getattr(gain, effort) for gain in run.gains], marks, side="right")
    return np.array([np.inf, *(gain.cost for gain in run.gains)])[reached]


def _draw(axes: Any, grid: Grid, network: str, effort: str, budget: float) -> None:
    efforts = [getattr(gain, effort) for run in grid.runs if run.network == network for gain in run.gains]
    first = min((each for each in efforts if each), default=budget)
    marks = np.union1d(np.geomspace(min(first, budget / 10), _MARGIN * max([budget, *efforts]), _POINTS), [budget])
    highest = 1.0  # %
    for place, method in enumerate(grid.methods):
        curves = grid.excess(network, np.array([_curve(run, effort, marks) for run in grid.of(network, method)]))
        quartiles = 100 * np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
        low, median, high = np.where(np.isfinite(quartiles), np.maximum(quartiles, 0), np.nan)
        highest = np.nanmax([highest, *median, *high])
        axes.plot(marks, median, _STYLES[place % len(_STYLES)], color=f"C{place}", drawstyle="steps-post")
        axes.fill_between(marks, low, high, color=f"C{place}", alpha=0.15, linewidth=0, step="post")
    axes.set_xlim(marks[0], marks[-1])
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=_LINEAR_PERCENT, linscale=0.5)
    axes.set_ylim(-0.3 * _LINEAR_PERCENT, 1.5 * highest)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda percent, _: f"{percent:g}"))
    axes.set_title(network, parse_math=False, fontsize=10)
    axes.grid(color="0.92")


def plot_convergence(grid: Grid, effort: str, budget: float) -> Figure:
    """`effort` is "evaluations" or "seconds"."""
    rows = -(-len(grid.networks) // _COLUMNS)
    columns = -(-len(grid.networks) // rows)
    figure = Figure((2.8 * columns + 3.2, 2.6 * rows + 1), layout="constrained")
    for place, network in enumerate(grid.networks):
        _draw(figure.add_subplot(rows, columns, place + 1), grid, network, effort, budget)
    figure.supxlabel(f"{effort.capitalize()}. Lines are medians over seeds; bands hold the middle half.", fontsize=10)
    figure.supylabel("Cost above the best run, %", fontsize=10)
    legend = figure.legend(figure.axes[0].lines, [f" {name}" for name in grid.methods], loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
