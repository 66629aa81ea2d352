"""A network from tables of manholes and pipes, or from one design sheet with ground levels at both ends."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpusewer.errors import InputError, did_you_mean, some_of
from gpusewer.io.columns import DESIGN, GROUND, NODES, PIPES, Column
from gpusewer.io.grids import HEADER_ROWS, Grid, read_grids
from gpusewer.io.ground_table import read_profiles
from gpusewer.io.network_tables import read_links, read_nodes
from gpusewer.io.table import Table, header_fit
from gpusewer.io.text import read_bytes
from gpusewer.model.design import Design
from gpusewer.model.network import Links, Nodes
from gpusewer.model.units import FOOT, LENGTH
from gpusewer.sources.draft import Draft, Request

_BUILT = tuple(replace(column, required=False) for column in DESIGN[-3:])
_GROUNDS = (
    Column(
        "ground_up_m",
        "upstreamground usground usgl upstreamgroundlevel groundlevelup upstreamrim usrim uscl",
        units=LENGTH,
    ),
    Column(
        "ground_down_m",
        "downstreamground dsground dsgl downstreamgroundlevel groundleveldown downstreamrim dsrim dscl",
        units=LENGTH,
    ),
)
SHEET = (*PIPES, *_BUILT, *_GROUNDS)


def _holds(grid: Grid, columns: tuple[Column, ...]) -> bool:
    return any(header_fit(row, columns) >= 100 * len(columns) for row in grid.rows[:HEADER_ROWS])


def read_tables(source: Path, paths: list[Path], request: Request) -> Draft:
    def grids_in(files: list[Path]) -> list[Grid]:
        return [
            grid
            for path in files
            for grid in read_grids(
                read_bytes(path), str(path), request.dialect.encoding, lambda row: header_fit(row, (*NODES, *SHEET))
            )
        ]

    grids = grids_in(paths)
    pipes = [grid for grid in grids if _holds(grid, PIPES[1:3])]
    nodes = [grid for grid in grids if grid not in pipes and _holds(grid, NODES[:2])]
    profiles = [grid for grid in grids if grid not in pipes + nodes and _holds(grid, GROUND[:3])][:1]
    others = [grid for grid in grids if grid not in pipes + nodes + profiles]
    if len(pipes) > 1:  # a design beside its problem's tables has the same ends
        others += [grid for grid in pipes if not any(header_fit(row, PIPES[4:]) for row in grid.rows[:HEADER_ROWS])]
        pipes = [grid for grid in pipes if grid not in others] or pipes
    if len(pipes) != 1 or len(nodes) > 1:
        wanted = "manholes" if len(pipes) == 1 else 'pipes, with the columns "pipe", "from" and "to"'
        found = some_of(grid.source for grid in (nodes if len(pipes) == 1 else pipes)) or "none"
        raise InputError(f"{source}: exactly one table should hold the {wanted}; found: {found}")
    pipe_table = Table(pipes[0], SHEET, request.dialect)
    if not nodes and not all(column.key in pipe_table for column in _GROUNDS):
        if len(others) != 1:
            raise InputError(
                f'{source}: no ground levels. Name a table of manholes too, with "node" and "ground_m",'
                ' or give the pipes "ground_up_m" and "ground_down_m".'
            )
        nodes, others = others, []  # reading it says which column is missing
    request.log.left_out += [f"{grid.source}: neither the manholes nor the pipes." for grid in others if grid.rows]
    draft = draft_from_tables(source, Table(nodes[0], NODES, request.dialect) if nodes else None, pipe_table, request)
    if not profiles:
        return draft
    ground_table = Table(profiles[0], GROUND, request.dialect)
    request.log.read.append(f"The ground between manholes from {_name(ground_table)}.")
    return replace(draft, profiles=read_profiles(ground_table, draft.nodes, draft.links))


def _nodes_of_sheet(table: Table) -> Nodes:
    ground: dict[str, float] = {}
    ends = [(table.values(end), table.values(column.key)) for end, column in zip(("from", "to"), _GROUNDS, strict=True)]
    for names, levels in ends:
        for index, (name, level) in enumerate(zip(names, levels.tolist(), strict=True)):
            if level == level and abs(ground.setdefault(name, level) - level) > 1e-3:
                table.fail(
                    index, f"node {name} has the ground level {level:g} m here, and {ground[name]:g} m in another row"
                )
    for names, _ in ends:
        for index in (index for index, name in enumerate(names) if name not in ground):
            table.fail(index, f"node {names[index]} has no ground level in any row")
    return Nodes.of(list(ground), ground=list(ground.values()))


def _with_outfalls(nodes: Nodes, links: Links, request: Request) -> Nodes:
    outfall = nodes.outfall.copy()
    for name in request.outfalls:
        if name not in nodes.index:
            raise InputError(f'--outfall: there is no node "{name}".{did_you_mean(name, nodes.names)}')
        outfall[nodes.index[name]] = True
    if not outfall.any():
        outfall[np.setdiff1d(links.end, links.start)] = True
        names = some_of(nodes.names[node] for node in np.flatnonzero(outfall))
        request.log.assumed.append(f"No outfall is marked, so each node that no pipe leaves is one: {names}.")
    return replace(nodes, outfall=outfall)


def _with_cuts(nodes: Nodes, links: Links, request: Request) -> Links:
    """Where several pipes leave a node and none is marked, a rising main drains it, else the one towards the lowest ground."""
    order = np.lexsort((nodes.ground[links.end], links.cut, ~links.rising_main, links.start))
    cut = links.cut.copy()
    cut[order[1:][np.diff(links.start[order]) == 0]] = True
    if (cut != links.cut).any():
        names = some_of(links.names[link] for link in np.flatnonzero(cut != links.cut))
        request.log.assumed.append(
            f'A node drains through one pipe only, so these start new branches ("cut"): {names}.'
        )
    return replace(links, cut=cut)


def draft_from_tables(source: Path, node_table: Table | None, pipe_table: Table, request: Request) -> Draft:
    nodes = read_nodes(node_table) if node_table else _nodes_of_sheet(pipe_table)
    links, log = read_links(pipe_table, nodes, (node_table or pipe_table).source), request.log
    log.read += [
        f"{len(nodes):,} manholes from {_name(node_table or pipe_table)}.",
        f"{len(links):,} pipes from {_name(pipe_table)}.",
    ]
    used = np.isin(np.arange(len(nodes)), [links.start, links.end])
    if (loaded := ~used & nodes.loads.any(axis=1)).any():
        raise InputError(
            f"{source}: no pipe meets node {some_of(nodes.names[node] for node in np.flatnonzero(loaded))}, which has a load"
        )
    if not used.all():
        log.left_out.append(
            f"Manholes that no pipe meets: {some_of(nodes.names[node] for node in np.flatnonzero(~used))}."
        )
        kept = {
            key: value[used]
            for key, value in vars(nodes).items()
            if isinstance(value, np.ndarray) and key not in ("optional", "served")
        }
        nodes = Nodes(tuple(name for name, stays in zip(nodes.names, used, strict=True) if stays), **kept)
        links = replace(links, start=(np.cumsum(used) - 1)[links.start], end=(np.cumsum(used) - 1)[links.end])
    nodes = _with_outfalls(nodes, links, request)
    links, existing = _with_cuts(nodes, links, request) if request.layout in (None, "fixed") else links, None
    built = [pipe_table.values(column.key) for column in _BUILT if column.key in pipe_table]
    if len(built) == len(_BUILT) and np.isfinite(built).all() and request.layout in (None, "fixed"):
        ends = (tuple(nodes.names[node] for node in end.tolist()) for end in (links.start, links.end))
        existing = Design(links.names, *ends, links.cut, *built)  # type: ignore[call-arg, arg-type]
        log.read.append("The existing diameters and inverts, to compare with.")
    elif built:
        log.left_out.append(
            "The existing diameters and inverts: a comparison needs all three for every pipe, in a fixed layout."
        )
    us_units = any(
        table.unit_of(key) == FOOT for table, key in ((node_table, "ground"), (pipe_table, "length")) if table
    )
    draft = Draft(source, nodes, links, us_units=us_units).with_inflow(request.inflow_lps)
    return draft if existing is None else draft.with_existing(existing, request)


def _name(table: Table) -> str:
    return table.source.replace("\\", "/").rpartition("/")[2]
