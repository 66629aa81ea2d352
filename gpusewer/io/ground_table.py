"""ground.csv: the ground between manholes, and the route of a rising main."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gpusewer.errors import did_you_mean
from gpusewer.io.network_tables import write_columns
from gpusewer.io.table import Table
from gpusewer.model.ground import Profiles
from gpusewer.model.network import Links, Nodes, name_column

GROUND_FILE = "ground.csv"
_AT_END = 0.05  # m; surveys are rounded, so a point this near to a manhole is that manhole
_SAME_LEVEL = 0.05  # m
_OFF_ROUTE = 50.0  # m beyond twice a pipe's length, since a plan may be a sketch
_STEEPEST = 20.0  # m/m from either manhole; beyond any cliff, and so a wrong unit or a no-data value


def read_profiles(table: Table, nodes: Nodes, links: Links) -> Profiles:
    """Rows may come in any order, and need not hold the ends of their pipe."""
    names = table.values("pipe")
    link = np.array([links.index.get(name, -1) for name in names])
    for row in np.flatnonzero(link < 0):
        table.fail(row, f'pipe "{names[row]}" is not in the pipe table.{did_you_mean(names[row], links.names)}')
    x, y = (table.values(key) if key in table else np.full(len(table), np.nan) for key in ("x", "y"))
    for row in np.flatnonzero(np.isnan(x) != np.isnan(y)):
        table.fail(row, 'give both "x_m" and "y_m", or neither')
    given = Profiles(link, table.values("chainage"), table.values("ground"), x, y)
    _check_fit(table, given, nodes, links)
    order = np.lexsort((given.chainage, link))
    repeats = (np.diff(link[order]) == 0) & (np.diff(given.chainage[order]) == 0)
    for row in order[1:][repeats & (np.diff(given.ground[order]) != 0)]:
        table.fail(row, f"pipe {names[row]} has two ground levels at chainage {given.chainage[row]:g} m")
    return with_ends(given, nodes, links)


def _check_fit(table: Table, given: Profiles, nodes: Nodes, links: Links) -> None:
    length = links.length[given.link]
    for row in np.flatnonzero((given.chainage < -_AT_END) | (given.chainage > length + _AT_END)):
        name = links.names[given.link[row]]
        table.fail(row, f"chainage {given.chainage[row]:g} m is not on pipe {name}, which is {length[row]:g} m long")
    for ends, distance in ((links.start, given.chainage), (links.end, length - given.chainage)):
        node = ends[given.link]
        allowed = np.where(distance <= _AT_END, _SAME_LEVEL, _SAME_LEVEL + _STEEPEST * distance)
        for row in np.flatnonzero(np.abs(given.ground - nodes.ground[node]) > allowed):
            table.fail(
                row,
                f"the ground is at {given.ground[row]:g} m here, but at {nodes.ground[node[row]]:g} m at node"
                f" {nodes.names[node[row]]}, {max(distance[row], 0):g} m away. Chainage counts from the"
                f' "from" node of pipe {links.names[given.link[row]]}.',
            )
        apart = np.hypot(given.x - nodes.x[node], given.y - nodes.y[node])
        for row in np.flatnonzero(apart > 2 * length + _OFF_ROUTE):
            table.fail(
                row,
                f'"x_m" and "y_m" lie {apart[row]:,.0f} m from node {nodes.names[node[row]]}, but pipe'
                f" {links.names[given.link[row]]} is only {length[row]:g} m long",
            )


def with_ends(given: Profiles, nodes: Nodes, links: Links) -> Profiles:
    """The points in order and once each, with the ends of each link taken from its nodes."""
    inner = (given.chainage > _AT_END) & (given.chainage < links.length[given.link] - _AT_END)
    known = np.unique(given.link)
    unplaced = np.full(2 * len(known), np.nan)
    link = np.concatenate([given.link[inner], known, known])
    chainage = np.concatenate([given.chainage[inner], np.zeros(len(known)), links.length[known]])
    ground = np.concatenate([given.ground[inner], nodes.ground[links.start[known]], nodes.ground[links.end[known]]])
    x = np.concatenate([given.x[inner], unplaced])
    y = np.concatenate([given.y[inner], unplaced])
    order = np.lexsort((chainage, link))
    order = order[(np.diff(link[order], prepend=-1) != 0) | (np.diff(chainage[order], prepend=-1) != 0)]
    return Profiles(link[order], chainage[order], ground[order], x[order], y[order])


def without_ends(profiles: Profiles, links: Links) -> Profiles:
    """So that they follow a change of the nodes. A link with no other point keeps them, to show that it is known."""
    inner = (profiles.chainage > 0) & (profiles.chainage < links.length[profiles.link])
    kept = inner | ~np.isin(profiles.link, profiles.link[inner])
    return Profiles(
        profiles.link[kept], profiles.chainage[kept], profiles.ground[kept], profiles.x[kept], profiles.y[kept]
    )


def ground_columns(profiles: Profiles, links: Links) -> dict[str, np.ndarray]:
    figures = {"chainage_m": profiles.chainage, "ground_m": profiles.ground, "x_m": profiles.x, "y_m": profiles.y}
    given = {header: values.copy() for header, values in figures.items() if not np.isnan(values).all()}
    return {"pipe": name_column(links.names)[profiles.link]} | given


def write_profiles(folder: Path, profiles: Profiles, links: Links) -> None:
    if len(profiles):
        write_columns(folder / GROUND_FILE, ground_columns(profiles, links))
