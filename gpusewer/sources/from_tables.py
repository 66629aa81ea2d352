"""A network from tables of manholes and pipes, or from one design sheet with ground levels at both ends."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusewer.errors import InputError, Remark, did_you_mean, refuse_all, some_of
from gpusewer.io.columns import compact
from gpusewer.io.ground_table import read_profiles
from gpusewer.io.network_tables import read_links, read_nodes
from gpusewer.io.table import Table
from gpusewer.model.design import Design
from gpusewer.model.network import Links, Nodes
from gpusewer.sources.draft import Draft, Log, Request
from gpusewer.sources.finding_tables import find_sheets, short_name
from gpusewer.sources.screening import screen
from gpusewer.sources.sheet_flows import with_meant_loads
from gpusewer.sources.sheets import Sheets
from gpusewer.sources.units import is_feet, settle_units

_BUILT = ("diameter", "invert_up", "invert_down")
_MOST_THAT_CLIMB = 0.8
_SAME_LEVEL = 0.006  # m; a level may be rounded in one row and not in another


def read_tables(source: Path, paths: list[Path], request: Request) -> Draft:
    sheets = find_sheets(source, paths, request)
    settle(sheets, request)
    return draft_from_sheets(source, sheets, request)


def settle(sheets: Sheets, request: Request) -> None:
    """Gives every column its unit, and refuses what cannot be meant."""
    _check_named_columns(sheets, request)
    sheets.name_the_pipes(request.log)
    sheets.flatten_degrees(request.log)
    settle_units(sheets, request)
    sheets.use_stations(request.log)
    screen(sheets, request)


def _check_named_columns(sheets: Sheets, request: Request) -> None:
    headers = [header for table in sheets.tables for header in table.headers if header]
    named = [header for column in request.schemas.all for header in column.named]
    for header in (*named, *request.schemas.ignored):
        if not any(compact(each).startswith(compact(header)) for each in headers):
            raise InputError(f'--column: there is no header "{header}".{did_you_mean(header, headers)}')


def _nodes_of_sheet(table: Table) -> Nodes:
    ground: dict[str, float] = {}
    ends = [(table.values(end), table.values(key)) for end, key in (("from", "ground_up"), ("to", "ground_down"))]
    faults = []
    for names, levels in ends:
        for index, (name, level) in enumerate(zip(names, levels.tolist(), strict=True)):
            if level == level and abs(ground.setdefault(name, level) - level) > _SAME_LEVEL:
                faults.append(
                    f"{table.place(index)}: node {name} has the ground level {level:g} m here, and {ground[name]:g} m"
                    " in another row"
                )
    unknown = {name: index for names, _ in ends for index, name in enumerate(names) if name not in ground}
    refuse_all(
        faults
        + [f"{table.place(index)}: node {name} has no ground level in any row" for name, index in unknown.items()]
    )
    return Nodes.of(list(ground), ground=list(ground.values()))


def _with_outfalls(nodes: Nodes, links: Links, request: Request) -> Nodes:
    outfall = nodes.outfall.copy()
    for name in request.outfalls:
        if name not in nodes.index:
            raise InputError(f'--outfall: there is no node "{name}".{did_you_mean(name, nodes.names)}')
        outfall[nodes.index[name]] = True
    if not outfall.any():
        outfall[np.setdiff1d(links.end, links.start)] = True
        names = [nodes.names[node] for node in np.flatnonzero(outfall)]
        text = f"No outfall is marked, so each node that no pipe leaves is one: {some_of(names)}."
        request.log.assumed.append(Remark(text, nodes=names))
    return replace(nodes, outfall=outfall)


def _cuts(nodes: Nodes, links: Links, table: Table) -> np.ndarray:
    """Where several pipes leave a node and none is marked, a rising main drains it.

    Else the one with the greatest running flow does, or the one towards the lowest ground.
    """
    running = next((key for key in ("running_flow", "running_population", "design_flow") if key in table), None)
    carried = np.nan_to_num(table.values(running)) if running else np.zeros(len(links))
    order = np.lexsort((nodes.ground[links.end], -carried, links.cut, ~links.rising_main, links.start))
    cut = links.cut.copy()
    cut[order[1:][np.diff(links.start[order]) == 0]] = True
    return cut


def _without_stray_nodes(source: Path, nodes: Nodes, links: Links, log: Log) -> tuple[Nodes, Links]:
    used = np.isin(np.arange(len(nodes)), [links.start, links.end])
    if loaded := some_of(nodes.names[node] for node in np.flatnonzero(~used & nodes.loads.any(axis=1))):
        raise InputError(f"{source}: no pipe meets node {loaded}, which has a load")
    if not used.all():
        text = f"Manholes that no pipe meets: {some_of(nodes.names[node] for node in np.flatnonzero(~used))}."
        log.left_out.append(Remark(text, shapes=np.column_stack([nodes.x, nodes.y])[~used, None]))
    row = np.cumsum(used) - 1
    return nodes.only(np.flatnonzero(used)), replace(links, start=row[links.start], end=row[links.end])


def _tell_of_doubtful_pipes(nodes: Nodes, links: Links, table: Table, request: Request) -> None:
    climbs = (nodes.ground[links.end] > nodes.ground[links.start])[~links.rising_main]
    if request.layout in (None, "fixed") and len(climbs) > 2 and climbs.mean() > _MOST_THAT_CLIMB:
        request.log.assumed.append(
            "Nearly every pipe runs uphill. If its ends are exchanged, name them with --column from=HEADER and to=HEADER;"
            " for lines that are drawn so, name the outfall with --outfall."
        )
    if rows := table.rows_saying("abandon"):
        text = f"These pipes are marked as abandoned, but are designed like the rest: {some_of(links.names[row] for row in rows)}."
        request.log.assumed.append(table.remark(text, rows))


def _existing(nodes: Nodes, links: Links, table: Table, request: Request) -> Design | None:
    built = [table.values(key) for key in _BUILT if key in table]
    if len(built) == len(_BUILT) and np.isfinite(built).all() and request.layout in (None, "fixed"):
        starts, ends = (tuple(nodes.names[node] for node in end.tolist()) for end in (links.start, links.end))
        request.log.read.append("The existing diameters and inverts, to compare with.")
        return Design(links.names, starts, ends, links.cut, *built)
    if built:
        request.log.left_out.append(
            "The existing diameters and inverts: a comparison needs all three for every pipe, in a fixed layout."
        )
    return None


def draft_from_sheets(source: Path, sheets: Sheets, request: Request) -> Draft:
    """They have been settled."""
    node_table, pipe_table, log = sheets.manholes, sheets.pipes, request.log
    nodes = read_nodes(node_table) if node_table else _nodes_of_sheet(pipe_table)
    links = read_links(pipe_table, nodes, (node_table or pipe_table).source)
    log.read.append(f"{len(nodes):,} manholes from {short_name((node_table or pipe_table).source)}.")
    log.read.append(f"{len(links):,} pipes from {short_name(pipe_table.source)}.")
    nodes, cut = _with_outfalls(nodes, links, request), _cuts(nodes, links, pipe_table)
    nodes, drained = with_meant_loads(nodes, replace(links, cut=cut), node_table, pipe_table, request)
    if request.layout not in (None, "fixed"):
        drained = replace(drained, cut=links.cut)
    elif names := [links.names[link] for link in np.flatnonzero(cut != links.cut)]:
        text = f'A node drains through one pipe only, so these start new branches ("cut"): {some_of(names)}.'
        log.assumed.append(Remark(text, links=names))
    _tell_of_doubtful_pipes(nodes, drained, pipe_table, request)
    nodes, links = _without_stray_nodes(source, nodes, drained, log)
    in_feet = (is_feet(table.unit_of(key)) for table in sheets.tables for key in ("ground", "ground_up", "length"))
    draft = Draft(source, nodes, links, us_units=any(in_feet)).with_inflow(request.inflow_lps)
    if existing := _existing(nodes, links, pipe_table, request):
        draft = draft.with_existing(existing, request)
    if not sheets.ground:
        return draft
    log.read.append(f"The ground between manholes from {short_name(sheets.ground.source)}.")
    return replace(draft, profiles=read_profiles(sheets.ground, draft.nodes, draft.links))
