"""gpusewer compare"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gpusewer
from gpusewer.cli.output import Json, named_values, say, say_json, say_table, share_bar
from gpusewer.errors import InputError

if TYPE_CHECKING:
    from gpusewer.study.study import Study

_METHOD = "A method, or one with settings, as in pso:districts=false,population=500. Give one option for each."
_FIGURES = {  # the heading and the decimals of each
    "best": ("best", 0),
    "mean": ("mean", 0),
    "spread": ("spread", 0),
    "above_best_percent": ("above best, %", 3),
    "mean_rank": ("rank", 2),
    "evaluations": ("evaluations", 0),
    "seconds": ("seconds", 2),
}


def compare(
    networks: Annotated[list[str], Argument(help="Problem files, folders that hold one, or bundled networks.")],
    method: Annotated[list[str] | None, Option(help=f"{_METHOD} By default, all that fit the layout.")] = None,
    seeds: Annotated[int, Option(help="Runs of each method on each network.")] = 10,
    evaluations: Annotated[int | None, Option(help="The budget of each run. 100,000 by default.")] = None,
    seconds: Annotated[float | None, Option(help="A budget of time in its place.")] = None,
    out: Annotated[Path, Option(help="The folder for the tables and the plots.")] = Path("results/study"),
    backend: Annotated[str, Option(help="auto, cuda, cpu or numpy.")] = "auto",
    threads: Annotated[int | None, Option(help="All cores by default.")] = None,
    json: Json = False,
) -> None:
    """Compare methods over networks and seeds at an equal budget: a table, convergence plots and rank tests."""
    from gpusewer.solve.methods import methods_for
    from gpusewer.study.entrants import networks_by_name
    from gpusewer.study.study import require_study_place

    require_study_place(out)
    problems = networks_by_name(networks)
    usual = [methods_for(problem) for problem in problems.values()]
    labels = method or [name for name in usual[0] if all(name in each for each in usual)]
    if not labels:
        raise InputError("no method takes both fixed and free layouts; compare each kind in a study of its own")
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"--method {twice[0]} is given twice")
    with share_bar() as show:
        study = gpusewer.compare(
            problems,
            {label: _options(label) for label in labels},
            seeds=seeds,
            evaluations=evaluations,
            seconds=seconds,
            backend=backend,
            threads=threads,
            progress=show,
        )
    study.save(out)
    if json:
        say_json(study._summary() | {name: _rows(getattr(study, name)) for name in ("table", "ranks", "tests")})
        return
    for sentence in study._sentences():
        say(sentence)
    _say_figures(study)
    say(f"Saved in {out}: the tables as CSV files, and {out / 'convergence.png'}.")


def _options(label: str) -> dict[str, Any]:
    from gpusewer.study.entrants import METHOD_SETTINGS

    name, _, listed = label.partition(":")
    values = named_values(f"--method {name}:", listed.split(",") if listed else [])
    settings = {setting: values.pop(setting) for setting in METHOD_SETTINGS if setting in values}
    return {"method": name.strip(), "parameters": values, **settings}


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """With None for NaN, which JSON cannot hold."""
    cells = [[None if cell != cell else cell for cell in column.tolist()] for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _say_figures(study: Study) -> None:
    lines = [["network", "method", "valid", *(heading for heading, _ in _FIGURES.values())]]
    for row in _rows(study.table):
        figures = ["" if row[key] is None else f"{row[key]:,.{decimals}f}" for key, (_, decimals) in _FIGURES.items()]
        lines.append([row["network"], row["method"], f"{row['valid']}/{row['runs']}", *figures])
    say_table(lines, 2)
