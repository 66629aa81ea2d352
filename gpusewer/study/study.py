"""What a study found: its tables, its verdict and its folder."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusewer.errors import InputError, counted
from gpusewer.io.atomic import keep_others, require_replaceable, whole_folder
from gpusewer.io.network_tables import write_columns
from gpusewer.model.network import name_column
from gpusewer.study.ranking import ALL, RankTest, mean_ranks, rank_tests
from gpusewer.study.runs import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_ABOUT_FILE, _PLOT_FILE = "study.json", "convergence.png"
_TABLES = ("table", "ranks", "tests", "runs", "histories")
_OURS = {_ABOUT_FILE, _PLOT_FILE, *(f"{name}.csv" for name in _TABLES)}
_SIGNIFICANT = 0.05
_MOST_ROWS_SHOWN = 60
Columns = dict[str, np.ndarray]


def _columns(headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> Columns:
    """What is not known, such as the cost of a run with no valid design, is NaN."""
    columns = {}
    for place, header in enumerate(headers):
        cells = [row[place] for row in rows]
        column = name_column(cells) if cells and isinstance(cells[0], str) else np.array(cells)
        columns[header] = np.where(np.isfinite(column), column, np.nan) if column.dtype.kind == "f" else column
    return columns


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Methods side by side at one budget, from `compare`. Each table is a dict of columns."""

    interrupted: bool
    _grid: Grid
    _effort: str  # "evaluations" or "seconds"
    _budget: float
    _about: Mapping[str, Any]  # what somebody needs to repeat it

    @property
    def runs(self) -> Columns:
        headers = ("network", "method", "seed", "cost", "lower_bound", "evaluations", "seconds", "stopped")
        return _columns(headers, [[getattr(run, header) for header in headers] for run in self._grid.runs])

    @property
    def histories(self) -> Columns:
        """A row for each gain of each run, and one for its end."""
        rows = [(run.network, run.method, run.seed, *gain) for run in self._grid.runs for gain in run.gains]
        return _columns(("network", "method", "seed", "evaluations", "seconds", "cost"), rows)

    @property
    def table(self) -> Columns:
        """A row for each network and method. The figures are those of its valid runs, and the rank that of all."""
        grid = self._grid
        rows = [
            self._row(network, method) | {"mean_rank": rank}
            for network in grid.networks
            for method, rank in zip(grid.methods, mean_ranks(grid, (network,)), strict=True)
        ]
        return _columns(list(rows[0]), [list(row.values()) for row in rows])

    def _row(self, network: str, method: str) -> dict[str, Any]:
        runs = self._grid.of(network, method)
        valid = [run for run in runs if np.isfinite(run.cost)]
        costs = np.array([run.cost for run in valid])
        return {
            "network": network,
            "method": method,
            "runs": len(runs),
            "valid": len(valid),
            "best": min(costs, default=np.nan),
            "mean": _mean(costs),
            "worst": max(costs, default=np.nan),
            "spread": costs.std(ddof=1) if len(costs) > 1 else np.nan,
            "above_best_percent": 100 * _mean(self._grid.excess(network, costs)),
            "gap_percent": 100 * _mean(np.array([(r.cost - r.lower_bound) / (abs(r.cost) or 1) for r in valid])),
            "evaluations": _mean(np.array([run.evaluations for run in valid])),
            "seconds": float(np.median([run.seconds for run in runs])),
        }

    @property
    def ranks(self) -> Columns:
        """Each method's mean rank over all networks and seeds, the best first."""
        ranked = zip(self._grid.methods, mean_ranks(self._grid, self._grid.networks), strict=True)
        return _columns(("method", "mean_rank"), sorted(ranked, key=lambda row: row[1]))

    @cached_property
    def _tests(self) -> list[RankTest]:
        return rank_tests(self._grid)

    @property
    def tests(self) -> Columns:
        return _columns(RankTest._fields, self._tests)

    def _sentences(self) -> list[str]:
        grid, ranks = self._grid, self.ranks
        cut_short = "Interrupted: only the networks and seeds that every method has finished are counted."
        size = f"{counted(len(grid.runs), 'run')} on {counted(len(grid.networks), 'network')}"
        effort = self._effort.removesuffix("s" * (self._budget == 1))
        sentences = [*[cut_short] * self.interrupted, f"{size}, each with {self._budget:,.15g} {effort}."]
        if not self._tests:
            return sentences
        ranked = zip(ranks["method"], ranks["mean_rank"], strict=True)
        sentences.append("Mean ranks: " + ", ".join(f"{method} {rank:.2f}" for method, rank in ranked) + ".")
        overall = self._tests[0]
        differ = overall.p_value < _SIGNIFICANT
        verdict = "The methods differ" if differ else "No difference is shown"
        sentences.append(f"{verdict} on these networks ({overall.test} test, p = {overall.p_value:.2g}).")
        for method in ranks["method"] if differ else ():
            if beaten := self._beaten_by(method):
                sentences.append(f"{method} beats {', '.join(beaten)} (p < {_SIGNIFICANT} after Holm's correction).")
        return sentences

    def _beaten_by(self, method: str) -> list[str]:
        shown = [test for test in self._tests if test.network == ALL and test.p_holm < _SIGNIFICANT]
        return [
            *(test.rival for test in shown if test.method == method and test.wins > test.losses),
            *(test.method for test in shown if test.rival == method and test.wins < test.losses),
        ]

    def __repr__(self) -> str:
        return f"<Study: {' '.join(self._sentences())}>"

    def _repr_html_(self) -> str:
        from gpusewer.report import notebook

        table = notebook.excerpt("", self.table, _MOST_ROWS_SHOWN)
        title, *lines = self._sentences()
        return notebook.show(title, lines, [table], self.plot())

    def plot(self) -> Figure:
        """Cost against effort, with a panel for each network."""
        from gpusewer.study.convergence import plot_convergence

        return plot_convergence(self._grid, self._effort, self._budget)

    def _summary(self) -> dict[str, Any]:
        about = {"format": FORMAT, "interrupted": self.interrupted, self._effort: self._budget, **self._about}
        return about | {"verdict": self._sentences()}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the folder, whole or not at all. It replaces an earlier study, and keeps other files there."""
        require_study_place(folder := Path(folder))
        with whole_folder(folder) as new:
            keep_others(folder, new, _OURS)
            for name in _TABLES:
                write_columns(new / f"{name}.csv", getattr(self, name))
            (new / _ABOUT_FILE).write_text(json.dumps(self._summary(), indent=2) + "\n", encoding="utf-8")
            self.plot().savefig(new / _PLOT_FILE, dpi=110)


def require_study_place(folder: Path) -> None:
    require_replaceable(folder)
    taken = sorted(name for name in _OURS if (folder / name).exists())
    if taken and not {_ABOUT_FILE, "runs.csv"} <= set(taken):
        raise InputError(
            f"{folder} holds no earlier study, and saving there would replace its {taken[0]}; name another folder"
        )
