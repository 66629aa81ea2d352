"""A problem as a networkx graph, whose attributes are the columns of the tables, and back."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx
import numpy as np

from gpusewer.errors import InputError, note
from gpusewer.io.frames import grid_of, named_columns, plain
from gpusewer.io.grids import Grid
from gpusewer.io.ground_table import without_ends
from gpusewer.io.in_memory import Grids, from_grids, settings_of, tables_of
from gpusewer.model.problem import Problem

_SETTINGS = "gpusewer"  # of the graph; as text, since GraphML holds no dict
_ROW = "row"  # of an edge: its place in the pipe table, and so of its genes. A graph does not keep that order.
_PROFILE = "profile"  # of an edge: its rows of the ground table, as a dict of columns


class _Edge(NamedTuple):
    start: Any
    end: Any
    key: Any
    attributes: dict[str, Any]

    def __str__(self) -> str:
        return f"edge from {self.start} to {self.end}"


def _rows(columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """Without what is not given."""
    for cells in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield {header: cell for header, cell in zip(columns, cells, strict=True) if cell == cell}


def to_graph(problem: Problem) -> networkx.DiGraph:
    tables, settings = tables_of(problem), settings_of(problem)
    settings.pop("engine", None)
    pipes = list(_rows(tables["pipes"]))
    parallel = len({(pipe["from"], pipe["to"]) for pipe in pipes}) < len(pipes)
    graph = (networkx.MultiDiGraph if parallel else networkx.DiGraph)(name=problem.name)
    graph.graph[_SETTINGS] = json.dumps(settings)
    if problem.is_from_swmm:
        note("A graph does not carry the SWMM model, so a problem that is made from it is not run in the engine.")
    graph.add_nodes_from((node.pop("node"), node) for node in _rows(tables["nodes"]))
    ground = {header: column for header, column in tables.get("ground", {}).items() if header != "pipe"}
    first_points = np.searchsorted(without_ends(problem.profiles, problem.links).link, np.arange(len(pipes) + 1))
    for row, pipe in enumerate(pipes):
        pipe[_ROW] = row
        if (points := slice(first_points[row], first_points[row + 1])).stop > points.start:
            pipe[_PROFILE] = {header: column[points].tolist() for header, column in ground.items()}
        ends = pipe.pop("from"), pipe.pop("to")
        graph.add_edges_from([(*ends, pipe["pipe"], pipe) if parallel else (*ends, pipe)])
    return graph


def _name(node: Any) -> Any:
    """A node can be anything, such as the pair of coordinates in a lattice."""
    return str(tuple(plain(node))) if isinstance(node, tuple) else plain(node)


def _edges(graph: networkx.Graph) -> list[_Edge]:
    if graph.is_multigraph():
        edges = [_Edge(*edge) for edge in graph.edges(keys=True, data=True)]
    else:
        edges = [_Edge(start, end, None, attributes) for start, end, attributes in graph.edges(data=True)]
    places = [plain(edge.attributes.get(_ROW)) for edge in edges]
    order = np.argsort([place if isinstance(place, int) else math.inf for place in places], kind="stable")
    return [edges[place] for place in order]


def _pipe_rows(edges: list[_Edge]) -> list[dict[str, Any]]:
    rows, seen = [], Counter[str]()
    for edge in edges:
        start, end = _name(edge.start), _name(edge.end)
        seen[by_ends := f"{start}-{end}"] += 1
        by_ends += f" ({seen[by_ends]})" * (seen[by_ends] > 1)
        own = {header: cell for header, cell in edge.attributes.items() if header not in (_ROW, _PROFILE)}
        rows.append({"pipe": edge.key if isinstance(edge.key, str) else by_ends} | own | {"from": start, "to": end})
    return rows


def _ground_grid(edges: list[_Edge], pipes: list[dict[str, Any]]) -> Grid | None:
    points, places = [], []
    for edge, pipe in zip(edges, pipes, strict=True):
        if _PROFILE in edge.attributes:
            source = f'graph, "{_PROFILE}" of the {edge}'
            headers, *rows = grid_of(named_columns(edge.attributes[_PROFILE], source), source).rows
            points += [dict(zip(headers, row, strict=True)) | {"pipe": pipe["pipe"]} for row in rows]
            places += [f'"{_PROFILE}" of the {edge}'] * len(rows)
    return grid_of(named_columns(points, "graph"), "graph", places.__getitem__) if points else None


def from_graph(graph: networkx.Graph, given: Mapping[str, Any]) -> Problem:
    if not isinstance(graph, networkx.Graph):
        raise InputError(f"from_networkx takes a graph of networkx, not {type(graph).__name__}")
    if not graph.number_of_edges():
        raise InputError("graph: there is no edge")
    settings = json.loads(graph.graph.get(_SETTINGS, "{}")) | {"name": str(graph.name)} | dict(given)
    if settings.get("format") == 1 and "format" not in given:
        del settings["format"]  # it is 1 anyway, unless something has been added that needs 2
    if not graph.is_directed() and settings.get("layout", "fixed") == "fixed":
        raise InputError(
            'graph: its edges have no direction, which a fixed layout needs. Give a DiGraph, or layout="all-links"'
            ' or "spanning-tree".'
        )
    nodes = [attributes | {"node": _name(node)} for node, attributes in graph.nodes(data=True)]
    edges = _edges(graph)
    pipes = _pipe_rows(edges)
    grids = Grids(
        nodes=grid_of(named_columns(nodes, "graph"), "graph.nodes", lambda row: f"node {nodes[row]['node']}"),
        pipes=grid_of(named_columns(pipes, "graph"), "graph.edges", lambda row: str(edges[row])),
        ground=_ground_grid(edges, pipes),
    )
    return from_grids(grids, settings)
