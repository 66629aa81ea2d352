"""report.html: one file, with its data, script and style inside."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from gpusewer.audit.check import Audit
from gpusewer.audit.survey import Survey
from gpusewer.io.problem_file import problem_document
from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.model.units import SHOWN
from gpusewer.report.comparison import compare, gap_sentence
from gpusewer.report.engine import engine_verdict, headline, sentences, water_levels, water_line
from gpusewer.report.findings import Findings, verdict
from gpusewer.report.geometry import bends, drawing, has_coordinates, path_to_outfall
from gpusewer.report.headline import interruption
from gpusewer.report.one_file import TEMPLATES, write_one_file
from gpusewer.report.schedules import (
    Column,
    flood_schedule,
    manhole_schedule,
    pipe_schedule,
    quantities,
    station_schedule,
)

_SCRIPTS = ("tables.js", "plan-labels.js", "plan.js", "section.js", "main.js")


def _table(columns: list[Column]) -> list[dict[str, Any]]:
    return [{"key": c.key, "title": c.title, "decimals": c.decimals, "cells": c.cells()} for c in columns]


def _alternatives(tree: Tree, designs: Sequence[Design]) -> list[list[list[int]]]:
    """For each, its pipes that are not in this design, as their two nodes."""
    index = tree.problem.nodes.index
    ours = set(zip(tree.names, tree.up.tolist(), tree.cut.tolist(), strict=True))
    return [
        [
            [index[start], index[end]]
            for name, start, end, cut in zip(d.pipes, d.from_nodes, d.to_nodes, d.cut.tolist(), strict=True)
            if (name, index[start], cut) not in ours
        ]
        for d in designs
    ]


def _ground_between(s: Survey) -> dict[int, list[list[float]]]:
    """For each pipe that has any, the chainages and levels of the ground between its manholes."""
    units, trench, found = SHOWN[s.problem.units], s.trench, {}
    chainage = (trench.chainage / units["length"].factor).round(2).tolist()
    ground = (trench.ground / units["level"].factor).round(3).tolist()
    first = np.searchsorted(trench.pipe, np.arange(len(s.tree) + 1))
    for pipe in np.flatnonzero(np.diff(first) > 2).tolist():
        inner = slice(first[pipe] + 1, first[pipe + 1] - 1)
        found[pipe] = [chainage[inner], ground[inner]]
    return found


def _highest_water(audit: Audit) -> dict[int, list[float]]:
    """For each pipe that has them, the engine's levels at its ends."""
    s = audit._survey
    line = (water_line(s, water_levels(audit)) / SHOWN[s.problem.units]["level"].factor).round(3)
    return {pipe: line[pipe].tolist() for pipe in np.flatnonzero(np.isfinite(line).all(axis=1)).tolist()}


def _in_the_engine(audit: Audit) -> dict[str, Any] | None:
    if not (found := engine_verdict(audit)):
        return None
    words = headline(found)
    return {"verdict": found, "headline": words[0].upper() + words[1:], "sentences": sentences(audit, found)}


def write_report(
    path: Path, audit: Audit, summary: dict[str, Any] | None = None, alternatives: Sequence[Design] = ()
) -> None:
    """`summary` is a result's; a design that is only checked has none."""
    s, problem, tree = audit._survey, audit._survey.problem, audit._survey.tree
    units, (place, starts), row_of = (
        SHOWN[problem.units],
        drawing(tree),
        {name: row for row, name in enumerate(tree.names)},
    )
    broken = [("pipe", "Pipe", None), ("rule", "Rule", None), ("value", "Value", 4), ("limit", "Limit", 4)]
    others = _alternatives(tree, alternatives)
    origin = place[np.append(starts, tree.down)].min(axis=0)
    data = {
        "pipes": _table(pipe_schedule(audit)),
        "manholes": _table(manhole_schedule(audit)),
        "quantities": _table(quantities(audit)),
        "stations": _table(station_schedule(audit)),
        "floods": _table(flood_schedule(audit)),
        "water": _highest_water(audit),
        "violations": _table(
            [
                Column(key, title, [getattr(v, key) for v in audit.violations], decimals)
                for key, title, decimals in broken
            ]
        ),
        "broken": sorted({row_of[violation.pipe] for violation in audit.violations}),
        "up": starts.tolist(),
        "down": tree.down.tolist(),
        "next": tree.next_pipe.tolist(),
        "place": (place - origin).round(4 if np.ptp(place) > 10 else 9).T.tolist(),
        "ground": (np.append(problem.nodes.ground, problem.nodes.ground[tree.up[tree.cut]]) / units["level"].factor)
        .round(3)
        .tolist(),
        "between": _ground_between(s),
        "bends": {pipe: (points[:, :2] - origin).round(2).tolist() for pipe, points in bends(tree).items()},
        "metres": units["length"].factor if has_coordinates(tree) else None,
        "depth": (s.trench.deepest / units["level"].factor).round(2).tolist(),
        "height": (s.diameter / units["level"].factor).round(4).tolist(),
        "units": {name: unit.label for name, unit in units.items()},
        "first": path_to_outfall(tree)[0],
        "history": summary["history"] if summary else [],
        "alternatives": others,
    }
    write_one_file(
        path,
        TEMPLATES / "report.html",
        _SCRIPTS,
        data,
        problem=problem,
        audit=audit,
        findings=Findings.of(audit),
        verdict=verdict(audit),
        engine=_in_the_engine(audit),
        summary=summary,
        interruption=interruption(summary["stopped"]) if summary else "",
        gap=gap_sentence(summary["gap"], problem.layout) if summary else "",
        comparison=compare(problem) if summary else None,
        schematic=not has_coordinates(tree),
        counts={"pipes": len(tree), "mains": int(s.main.sum()), "drops": int(s.dropped.sum())},
        length=f"{units['length'].show(tree.length.sum())} {units['length'].label}",
        keys={
            section: keys for section, keys in problem_document(problem).items() if section in ("flow", "rules", "cost")
        },
        changes=[len(changed) for changed in others],
        style=Markup((TEMPLATES / "report.css").read_text(encoding="utf-8")),
    )
