"""The node and pipe tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, did_you_mean, note
from gpusewer.io.columns import NODES, PIPES, Column
from gpusewer.io.grids import guard, write_csv
from gpusewer.io.table import Table
from gpusewer.model.network import LOADS, Links, Named, Nodes, in_unit, name_column

_WRITTEN_EMPTY = {"outfall", "cut"}


def unique_names(table: Table, key: str) -> list[str]:
    names, seen = table.values(key), set()
    for index, name in enumerate(names):
        if name in seen:
            table.fail(index, f'{key} "{name}" is given twice')
        seen.add(name)
    return list(names)


def read_columns(table: Table, schema: Sequence[Column]) -> dict[str, Any]:
    """Every flag and number that the table has, with each catchment already times its runoff coefficient."""
    given = {column.key: table.values(column.key) for column in schema if column.key in table and column.kind != "name"}
    runoff = given.pop("runoff", np.full(len(table), np.nan))
    if "area" in given:
        for index in np.flatnonzero((given["area"] > 0) & ~(runoff <= 1)):
            table.fail(index, 'an area needs a "runoff" coefficient from 0 to 1')
        given["area"] = given["area"] * runoff
    return given


def read_nodes(table: Table) -> Nodes:
    nodes = Nodes.of(unique_names(table, "node"), **read_columns(table, NODES))
    for index in np.flatnonzero(~nodes.outfall & ~(np.isnan(nodes.outfall_cost) & np.isnan(nodes.outfall_level))):
        table.fail(index, f'node {nodes.names[index]} has an outfall\'s cost or level, but "outfall" is not true')
    for index in np.flatnonzero(nodes.min_invert > nodes.max_invert):
        table.fail(index, '"min_invert_m" is above "max_invert_m"')
    return nodes


def read_links(table: Table, nodes: Nodes, nodes_source: str) -> Links:
    names, given = unique_names(table, "pipe"), read_columns(table, PIPES)
    for key, column, verb in (("from", "start", "starts"), ("to", "end", "ends")):
        ends = table.values(key)
        given[column] = np.array([nodes.index.get(name, -1) for name in ends])
        for index in np.flatnonzero(given[column] < 0):
            hint = did_you_mean(ends[index], nodes.names)
            table.fail(index, f'pipe {names[index]} {verb} at node "{ends[index]}", which {nodes_source} lacks.{hint}')
    start, end = given["start"], given["end"]
    for index in np.flatnonzero(start == end):
        table.fail(index, f"pipe {names[index]} starts and ends at the same node")
    if "length" not in given:
        given["length"] = np.hypot(nodes.x[start] - nodes.x[end], nodes.y[start] - nodes.y[end])
        if np.isnan(given["length"]).any():
            raise InputError(f'{table.source}: there is no "length_m" column, and the nodes have no coordinates')
        note(f"{table.source} has no lengths, so they were measured between the nodes.")
    for index in np.flatnonzero(~(given["length"] > 0)):
        table.fail(index, f'pipe {names[index]} needs a "length_m" above 0')
    links = Links.of(names, **given)
    _check_rising_mains(table, links, nodes)
    for index in np.flatnonzero(links.optional & links.loads.any(axis=1)):
        table.fail(index, f'pipe {names[index]} has a load, so it must be built; clear "optional" or move the load')
    return links


def _check_rising_mains(table: Table, links: Links, nodes: Nodes) -> None:
    locked = ~np.isnan(links.lock_invert_up) | ~np.isnan(links.lock_invert_down)
    faults = {
        "is under pressure, so it takes no load on its way; move the load to a node": links.loads.any(axis=1),
        "follows the ground, so its levels cannot be locked": locked,
        'drains its station, so it cannot be "cut"': links.cut,
        'needs a station at its start, where "no_pump" forbids one': nodes.no_pump[links.start],
    }
    for cause, holds in faults.items():
        for index in np.flatnonzero(links.rising_main & holds):
            table.fail(index, f"rising main {links.names[index]} {cause}")


def node_columns(nodes: Nodes) -> dict[str, np.ndarray]:
    return {"node": name_column(nodes.names)} | _filled_columns(nodes, NODES)


def link_columns(links: Links, nodes: Nodes) -> dict[str, np.ndarray]:
    node_names = name_column(nodes.names)
    names = {"pipe": name_column(links.names), "from": node_names[links.start], "to": node_names[links.end]}
    return names | _filled_columns(links, PIPES)


def _filled_columns(table: Named, schema: Sequence[Column]) -> dict[str, np.ndarray]:
    """By header and in its unit, without those that say nothing."""
    loads = {key: values for key, values in zip(LOADS, table.loads.T, strict=True) if values.any()}
    if "area" in loads:
        loads["runoff"] = np.where(loads["area"] > 0, 1.0, np.nan)
    columns = {}
    for column in (column for column in schema if column.kind != "name"):
        values = loads.get(column.key, getattr(table, column.key, None))
        if values is None:
            continue
        if column.kind == "flag" and (values.any() or column.key in _WRITTEN_EMPTY):
            columns[column.header] = values.copy()
        elif column.kind == "number" and not np.isnan(values).all():
            columns[column.header] = in_unit(values, column.factor)
    return columns


def cells_of(column: np.ndarray) -> Iterable[str]:
    """For a CSV file."""
    if column.dtype.kind == "f":
        return ["" if value != value else f"{value:.15g}" for value in column.tolist()]
    if column.dtype.kind == "b":
        return ["true" if flag else "" for flag in column.tolist()]
    return [guard(str(cell)) for cell in column.tolist()]


def write_columns(path: Path, columns: dict[str, np.ndarray]) -> None:
    write_csv(path, {header: cells_of(column) for header, column in columns.items()})


def write_tables(folder: Path, nodes: Nodes, links: Links) -> None:
    load_headers = {column.header for column in NODES if column.key in LOADS}
    for name, columns in (("nodes", node_columns(nodes)), ("pipes", link_columns(links, nodes))):
        for header in load_headers & columns.keys():
            columns[header][columns[header] == 0] = np.nan
        write_columns(folder / f"{name}.csv", columns)
