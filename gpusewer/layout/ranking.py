"""Spanning trees in order of Σ length × flow, without listing them all (Lawler's partitions)."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from gpusewer.layout.graph import STUCK, Graph


def node_flows(graph: Graph) -> np.ndarray:
    """Mean flow at each node, with half of each link's at either end."""
    nodes, links, flow = graph.problem.nodes, graph.problem.links, graph.problem.flow
    each = np.array([1, flow.per_person * flow.return_factor, 1, float(flow.intensity(t=flow.inlet_time)) / 360])
    halves = [np.bincount(end, links.loads @ each / 2, len(nodes)) for end in (links.start, links.end)]
    return nodes.loads @ each + halves[0] + halves[1]


def ranked_layouts(graph: Graph) -> Iterator[tuple[float, np.ndarray]]:
    """The sum equals Σ inflow × distance to the outfall, so within any set of options the shortest paths are best.

    A set is split by the first node that differs from its best tree. A part is only solved when its bound comes up.
    """
    flows, serial = node_flows(graph), count()
    queue: list[tuple[float, int, list[list[int]], np.ndarray | None, int, np.ndarray | None]] = [
        (0.0, -1, graph.options, None, -1, None)
    ]
    while queue:
        total, _, options, layout, split, distance = heapq.heappop(queue)
        if layout is None or distance is None:
            if layout is not None:
                others = [link for link in options[split] if link != layout[split]]
                options = [[link] for link in layout[:split].tolist()] + [others] + options[split + 1 :]
            layout, distance = graph.shortest_paths(options, graph.distance)
            if np.isfinite(distance).all():
                heapq.heappush(queue, (float(flows @ distance), next(serial), options, layout, -1, distance))
            continue
        if not (graph.heads(layout)[0] == STUCK).any():
            yield total, layout
        for node in np.flatnonzero(~graph.left_out(layout[None])[0]).tolist():  # the rest change nothing that is built
            if len(others := [link for link in options[node] if link != layout[node]]):
                ways, here = np.array(others), np.array(node)
                onward = graph.leaving(graph.distance, ways, here) + distance[graph.beyond(ways, here)]
                detours = np.where(ways < 0, 0, onward)
                heapq.heappush(
                    queue,
                    (total + flows[node] * (detours.min() - distance[node]), next(serial), options, layout, node, None),
                )
