"""What can be reached along the links of a graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import chain
from typing import TypeVar

Place = TypeVar("Place", bound=Hashable)


def reachable(steps: Iterable[tuple[Place, Place]], starts: Iterable[Place]) -> set[Place]:
    """The starts, and all that steps lead to from them. A step goes from its first place to its second."""
    import networkx  # slow to import, and a fixed layout never needs it

    graph, starts = networkx.DiGraph(), list(starts)
    graph.add_nodes_from(starts)
    graph.add_edges_from(steps)
    return set(chain.from_iterable(networkx.bfs_layers(graph, starts)))
