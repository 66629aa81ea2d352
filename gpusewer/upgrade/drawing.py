"""Where an upgrade's nodes lie on the plan, and which way its long sections run."""

from __future__ import annotations

import networkx
import numpy as np

from gpusewer.sources.swmm_ground import given_positions
from gpusewer.swmm.model import Node
from gpusewer.upgrade.site import Site

_SEA = "sea"
_LEAST_SQUEEZE = 0.15


def _schematic(site: Site, graph: networkx.Graph) -> dict[Node, np.ndarray]:
    """Water runs to the right, and each head of a branch has a row of its own."""
    graph = graph.copy()
    for part in list(networkx.connected_components(graph)):
        outfalls = [node for node in site.nodes if node in part and node.kind == "OUTFALL"]
        graph.add_edges_from((_SEA, node) for node in outfalls or [next(node for node in site.nodes if node in part)])
    upstream, rows, row_count = networkx.bfs_tree(graph, _SEA), dict[Node, float](), 0
    steps = networkx.single_source_shortest_path_length(upstream, _SEA)
    for node in networkx.dfs_postorder_nodes(upstream, _SEA):
        branches = [rows[branch] for branch in upstream[node]]
        rows[node] = float(np.mean(branches)) if branches else row_count
        row_count += not branches
    squeeze = np.clip(max(steps.values()) / row_count, _LEAST_SQUEEZE, 1)
    return {node: np.array([-steps[node], rows[node] * squeeze]) for node in site.nodes}


def positions(site: Site) -> tuple[np.ndarray, bool]:
    """(nodes, 2), and whether they are to scale, in m. A few nodes with no coordinates lie beside a neighbour."""
    graph, places = networkx.Graph([link.ends for link in site.links]), given_positions(site.model)[0]
    graph.add_nodes_from(site.nodes)
    if 2 * len(places) < len(site.nodes) or not np.ptp(list(places.values()), axis=0).any():
        return np.array(list(_schematic(site, graph).values())), False
    beside = np.ptp(list(places.values()), axis=0).max() / 100
    graph.add_edges_from((_SEA, node) for node in places)
    for known, node in networkx.bfs_edges(graph, _SEA):
        places.setdefault(node, places.get(known, 0) + beside)
    corner = np.min(list(places.values()), axis=0)
    return np.array([places.get(node, corner) for node in site.nodes]), True


def main_exits(site: Site, peak_flow: np.ndarray) -> list[int]:
    """For each node, the place of the link that takes most of its water away, or -1."""
    exits = ([site.link_place[course.link] for course in site.exits[node]] for node in site.nodes)
    return [max(places, key=lambda place: peak_flow[place], default=-1) for places in exits]
