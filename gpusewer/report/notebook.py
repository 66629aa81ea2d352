"""How problems, designs and results show in a notebook."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.errors import counted
from gpusewer.io.design_table import design_columns
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.report.figures import plot_plan
from gpusewer.report.findings import Findings
from gpusewer.report.one_file import TEMPLATES

_ROWS = 5
_MOST_DRAWN = 5000  # pipes
_RESULT_COLUMNS = ("pipe", "from", "to", "diameter_mm", "invert_up_m", "invert_down_m", "slope", "velocity_mps", "fill")
Columns = Mapping[str, Sequence[Any] | np.ndarray]


class Excerpt(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    left_out: int


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" * value
    if isinstance(value, float):
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 1e7 else f"{round(value, 6):.7g}"
    return str(value)


def excerpt(title: str, columns: Columns, most: int = _ROWS) -> Excerpt:
    heads = [np.asarray(column[:most]).tolist() for column in columns.values()]
    rows = [list(map(_cell, row)) for row in zip(*heads, strict=True)]
    return Excerpt(title, list(columns), rows, len(next(iter(columns.values()))) - len(rows))


def show(title: str, lines: Sequence[str], tables: Sequence[Excerpt], figure: Any = None) -> str:
    picture = io.BytesIO()
    if figure:
        figure.savefig(picture, format="png", dpi=80)
    template = jinja2.Template((TEMPLATES / "notebook.html").read_text(encoding="utf-8"), autoescape=True)
    return template.render(
        title=title, lines=lines, tables=tables, picture=base64.b64encode(picture.getvalue()).decode()
    )


def show_problem(problem: Problem) -> str:
    size = f"{counted(len(problem.nodes), 'node')}, {counted(len(problem.links), 'pipe')}, {problem.layout} layout."
    settings = problem.settings
    keys = [
        f"{section}: " + "; ".join(f"{key} = {value}" for key, value in settings[section].items())
        for section in ("flow", "rules", "cost")
    ]
    return show(problem.name, [size, *keys], [excerpt(name, table) for name, table in problem.tables.items()])


def show_design(design: Design) -> str:
    return show(f"Design of {counted(len(design), 'pipe')}", [], [excerpt("", design.table)])


def show_result(title: str, outcome: str, audit: Audit) -> str:
    from matplotlib.figure import Figure

    survey, findings, figure = audit._survey, Findings.of(audit), None
    if len(survey.tree) <= _MOST_DRAWN:
        figure = Figure((7, 4), layout="constrained")
        plot_plan(survey.problem, survey.design, ax=figure.add_subplot())
    columns = design_columns(audit)
    table = excerpt("", {header: columns[header] for header in (*_RESULT_COLUMNS, "cost")})
    return show(title, [outcome, f"Greatest depth: {findings.deepest}.", " ".join(findings.unchecked)], [table], figure)
