"""The layout that an engineer draws from the contours: downhill where it can, with one station for each deep hollow."""

from __future__ import annotations

import numpy as np

from gpusewer.layout.graph import Graph

_DUG_THROUGH = 2.0  # m of climb that is no reason for a second station
_LEVEL = 1e-9  # m; a sparse graph has no edge where its weight is 0


def downhill_layout(graph: Graph, reluctance: float = 1.0) -> np.ndarray:
    """A shortest path pays for a whole station on its own. So stations are settled first, and then count as free.

    A rising main counts `reluctance` times its usual effort.
    """
    links = graph.problem.links
    effort = np.where(links.rising_main[:, None], reluctance * graph.effort, graph.effort)
    layout = graph.nearest_way_out(effort)
    if not links.rising_main.any():
        return layout
    tree = graph.tree(layout)
    mains = tree.link[tree.main]
    kept = mains[_needed(graph, links.start[mains])]
    effort[links.rising_main] *= 2
    effort[kept] = links.length[kept, None]
    return graph.nearest_way_out(effort)


def _needed(graph: Graph, stations: np.ndarray) -> np.ndarray:
    """Whether each station has no easy way by gravity to a lower one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    links, ground = graph.problem.links, graph.problem.nodes.ground
    allowed = np.column_stack(graph.problem.ways_out) & ~links.rising_main[:, None]
    ends = np.column_stack([links.start, links.end]).astype(np.int32)
    edges = ends[allowed], ends[:, ::-1][allowed]
    climbs = coo_array((graph.climb[allowed] + _LEVEL, edges), shape=(graph.nodes, graph.nodes)).tocsr()
    needed = np.ones(len(stations), dtype=bool)
    for place, station in enumerate(stations.tolist()):
        within_reach = np.isfinite(dijkstra(climbs, indices=station, limit=_DUG_THROUGH)[stations])
        needed[place] = not (within_reach & (ground[stations] < ground[station])).any()
    return needed
