"""Turns the files that engineers have into a problem, for `init`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusewer.backends import host_backend
from gpusewer.errors import InputError, InputWarning, Remark, choose, some_of
from gpusewer.io.atomic import require_empty, whole_folder
from gpusewer.io.ground_table import write_profiles
from gpusewer.io.network_tables import write_tables
from gpusewer.io.problem_file import ATTACHMENTS, PROBLEM_FILE
from gpusewer.io.text import read_bytes
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.graph import Graph
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.sizing.waivers import with_slope_waivers, with_waivers
from gpusewer.sources.draft import Draft, Log, Request
from gpusewer.sources.page import PAGE_FILE, totals, write_page
from gpusewer.sources.sheet_flows import MEANINGS
from gpusewer.sources.units import stated_units

_KINDS = {
    "swmm": (".inp",),
    "gis": (".gpkg", ".shp", ".geojson", ".json", ".osm", ".pbf"),
    "tables": (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods"),
    "terrain": (".tif", ".tiff", ".asc"),
}
NO_LOADS = (
    "holds no loads, so there is nothing to size for. Give them in one of these ways: add --inflow-lps N for the same"
    " mean flow at every manhole; add dry-weather flows ([DWF]) or inflows to a SWMM model; or give a table or layer a column"
    ' "inflow_lps", "population", "design_flow_lps", or "area_ha" with "runoff".'
)


def _check_flags(kind: str, request: Request) -> None:
    """A flag that could have no effect would mislead."""
    if kind != "swmm" and (request.keep or request.redesign):
        raise InputError("--keep and --redesign are for a SWMM model; in tables, lock a pipe's size and levels instead")
    for_maps = request.streets or request.boundary or request.along
    for_tables = request.pipes or request.manholes or request.columns or request.units or request.flows in MEANINGS
    if kind != "gis" and for_maps:
        raise InputError("--streets, --boundary and --along are for map layers")
    if kind == "swmm" and for_tables:
        raise InputError("--pipes, --manholes, --column, --units and --flows own or running are for sheets and layers")


def _named_files(request: Request) -> list[Path]:
    """Those that flags name, which need not be among the sources."""
    names = (request.streets, request.pipes, request.manholes)
    files = (Path(each) for name in names if name for each in (name, name.rpartition(":")[0]))
    return [file for file in files if file.is_file()]


def _draft(sources: Sequence[Path], request: Request) -> Draft:
    for source in sources:
        if not source.is_dir() and not source.is_file():
            read_bytes(source)  # says what is wrong with it
    paths = [path for source in sources for path in (sorted(source.iterdir()) if source.is_dir() else [source])]
    paths = [path for path in paths if path in sources or not path.name.startswith((".", "~$"))]
    paths += [file for file in _named_files(request) if not any(map(file.samefile, filter(Path.exists, paths)))]
    found = {kind: [path for path in paths if path.suffix.lower() in suffixes] for kind, suffixes in _KINDS.items()}
    kind = next((kind for kind in ("swmm", "gis", "tables") if found[kind]), None)
    if kind is None:
        raise InputError(
            f"{sources[0]}: init reads {', '.join(suffix for suffixes in list(_KINDS.values())[:3] for suffix in suffixes)}"
        )
    if unread := [
        path.name for other in found.keys() - {kind} if (kind, other) != ("gis", "terrain") for path in found[other]
    ]:
        request.log.left_out.append(f"{some_of(sorted(unread))}: another kind of source.")
    _check_flags(kind, request)
    if kind == "swmm":
        from gpusewer.sources.from_swmm import read_swmm

        if len(found[kind]) > 1:
            raise InputError(f"{sources[0]}: name one SWMM model, not {some_of(path.name for path in found[kind])}")
        return read_swmm(found[kind][0], request)
    if kind == "gis":
        from gpusewer.sources.from_gis import read_gis

        return read_gis(sources[0], found[kind], found["terrain"], request)
    from gpusewer.sources.from_tables import read_tables

    return read_tables(sources[0], found[kind], request)


def _first_tree(problem: Problem) -> Tree:
    if problem.layout == "fixed":
        return Tree.fixed(problem)
    graph = Graph(problem)
    return graph.tree(downhill_layout(graph))


def _with_waivers(tree: Tree, log: Log) -> Problem:
    """Those that can be known before a layout is chosen. `optimize` adds any more that its design needs."""
    problem = tree.problem
    waived = with_waivers(tree, host_backend()) if problem.layout == "fixed" else with_slope_waivers(tree)
    existing = " or an existing pipe" if "existing" in problem.attachments else ""
    for rule in ("max_cover", "max_slope", "max_head", "min_cover", "min_slope"):
        given = ~np.isnan(getattr(waived.links, f"waived_{rule}"))
        if names := [problem.links.names[link] for link in np.flatnonzero(given)]:
            text = f"pipes.csv waives {rule} at pipe {some_of(names)}, where the ground{existing} passes it."
            log.assumed.append(Remark(text, links=names))
    return waived


def create_problem(sources: Sequence[Path], folder: Path, request: Request) -> Log:
    require_empty(folder)
    choose("layout", request.layout or "fixed", ("fixed", "all-links", "spanning-tree"))
    choose("source of flows", request.flows, ("auto", "dry", "engine", *MEANINGS))
    choose("decimal mark", request.dialect.decimal or ".", (".", ","))
    stated_units(request.units)
    log = request.log
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", InputWarning)
        draft = _draft(sources, request)
        if not draft.has_loads:
            unread = some_of(
                re.findall(r'the column ("[^"]*") was left out', " ".join(str(each.message) for each in notes)), 20
            )
            hint = f" These were left out: {unread}. Name one as in --column population=HEADER." * bool(unread)
            raise InputError(f"{draft.source} {NO_LOADS}{hint}")
        tree = _first_tree(draft.problem(request))
        problem = _with_waivers(tree, log)
        draft = replace(draft, links=problem.links)
    for message in dict.fromkeys(each.message.args[0] for each in notes if isinstance(each.message, InputWarning)):
        (log.left_out if "was left out" in message else log.assumed).append(message)
    if request.inflow_lps:
        log.assumed.append(f"Every manhole takes a further mean inflow of {request.inflow_lps:g} L/s.")
    text = draft.problem_text(request)
    if "intensity_mm_h" in text:
        log.assumed.append("Storm flows follow an indicative IDF curve; put your own in [flow].")
    log.assumed.insert(0, request.preset.caveat)
    log.read.append(totals(problem))
    with whole_folder(folder) as new:
        write_page(new / PAGE_FILE, tree, log)
        write_tables(new, draft.nodes, draft.links)
        write_profiles(new, draft.profiles, draft.links)
        for key, data in draft.attachments.items():
            (new / ATTACHMENTS[key]).write_bytes(data)
        (new / PROBLEM_FILE).write_text(text, encoding="utf-8", errors="replace")
    return log
