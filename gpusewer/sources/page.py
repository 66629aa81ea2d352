"""problem.html: a plan of what `init` read, with each of its remarks at its place."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import Remark, counted
from gpusewer.model.network import LOADS
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.model.units import SHOWN
from gpusewer.report.geometry import has_coordinates, positions
from gpusewer.report.one_file import write_one_file
from gpusewer.sources.draft import Log

PAGE_FILE = "problem.html"
_TEMPLATE = Path(__file__).parent / "templates" / "problem.html"
_SCRIPTS = ("pan-zoom.js", "problem.js")
_LOAD_NAMES = {"inflow": "mean inflow", "population": "people", "infiltration": "infiltration", "area": "area × runoff"}


def _load_units(problem: Problem) -> dict[str, tuple[float, str]]:
    """For each kind of load: what to divide it by, and its label."""
    flow = SHOWN[problem.units]["flow"]
    flows = dict.fromkeys(("inflow", "infiltration"), (flow.factor, flow.label))
    return flows | {"population": (1.0, ""), "area": (1.0, "ha")}


def totals(problem: Problem) -> str:
    """The figures by which a wrong unit or a load that is counted twice shows."""
    nodes, links, units = problem.nodes, problem.links, SHOWN[problem.units]
    length, level = units["length"], units["level"]
    sums = dict(zip(LOADS, nodes.loads.sum(axis=0) + links.loads.sum(axis=0), strict=True))
    loads = [
        f"{sums[key] / factor:,.{0 if key == 'population' else 2}f} {f'{label} of ' * bool(label)}{_LOAD_NAMES[key]}"
        for key, (factor, label) in _load_units(problem).items()
        if sums[key]
    ]
    if problem.is_from_swmm:  # there, water that passes a link which stays is a load a second time
        loads = ["loads as above"]
    elif (links.design_flow > 0).any():
        loads.append(f"design flows up to {units['flow'].show(np.nanmax(links.design_flow))} {units['flow'].label}")
    return (
        f"In all: {length.show(links.length[~(links.optional & links.rising_main)].sum())} {length.label} of line; ground from"
        f" {level.show(nodes.ground.min())} to {level.show(nodes.ground.max())} {level.label}; {', '.join(loads)};"
        f" {counted(int(nodes.outfall.sum()), 'outfall')}."
    )


def _remarks(problem: Problem, lines: list[str], origin: np.ndarray | None) -> list[dict[str, Any]]:
    found = []
    for line in lines:
        remark = line if isinstance(line, Remark) else Remark(line)
        shapes = [] if origin is None else [each - origin for each in remark.shapes if np.isfinite(each).all()]
        found.append(
            {
                "text": str(remark),
                "nodes": [problem.nodes.index[name] for name in remark.nodes if name in problem.nodes.index],
                "links": [problem.links.index[name] for name in remark.links if name in problem.links.index],
                "shapes": [shape.round(1).tolist() for shape in shapes],
            }
        )
    return found


def _loads(problem: Problem) -> list[dict[str, Any]]:
    nodes, links, found = problem.nodes, problem.links, []
    for key, (factor, label) in _load_units(problem).items():
        at_nodes, on_links = (table.loads[:, LOADS.index(key)] / factor for table in (nodes, links))
        if at_nodes.any() or on_links.any():
            title = _LOAD_NAMES[key] + f" ({label})" * bool(label)
            found.append({"title": title, "nodes": at_nodes.round(3).tolist(), "links": on_links.round(3).tolist()})
    if (links.design_flow > 0).any():
        flow = SHOWN[problem.units]["flow"]
        stated = (np.nan_to_num(links.design_flow) / flow.factor).round(3).tolist()
        found.append({"title": f"design flow ({flow.label})", "nodes": [0] * len(nodes), "links": stated})
    return found


def write_page(path: Path, tree: Tree, log: Log) -> None:
    """Any layout of the problem will do, since it only places a schematic."""
    problem = tree.problem
    nodes, links, units = problem.nodes, problem.links, SHOWN[problem.units]
    place, to_scale = positions(tree), has_coordinates(tree)
    origin = place.min(axis=0)
    lists = {"assumed": log.assumed, "left_out": log.left_out}
    data = {
        "place": (place - origin).round(2).tolist(),
        "metres": units["length"].factor if to_scale else None,
        "units": {name: unit.label for name, unit in units.items()},
        "nodes": {"name": nodes.names, "ground": (nodes.ground / units["level"].factor).round(2).tolist()},
        "outfalls": np.flatnonzero(nodes.outfall).tolist(),
        "links": {
            "name": links.names,
            "start": links.start.tolist(),
            "end": links.end.tolist(),
            "length": (links.length / units["length"].factor).round(1).tolist(),
            "main": links.rising_main.astype(int).tolist(),
            "directed": problem.layout == "fixed",
        },
        "loads": _loads(problem),
        "remarks": {kind: _remarks(problem, lines, origin if to_scale else None) for kind, lines in lists.items()},
    }
    write_one_file(path, _TEMPLATE, _SCRIPTS, data, problem=problem, read=log.read, to_scale=to_scale)
