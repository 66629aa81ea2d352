"""The best distinct layouts that a search has met, and what every layout search does with them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.layout.graph import Graph
from gpusewer.model.design import Design
from gpusewer.search.base import State
from gpusewer.sizing.exact import size_exactly

FINE = 1e3  # times the network's cost, for each pipe that cannot be laid


class ArchiveSearch:
    """A row of `kept` is violation, cost, the layout, then whatever else the search needs to rebuild the design."""

    def __init__(self, graph: Graph, keep: int, extra: int = 0) -> None:
        self.graph, self.keep, self.genes = graph, keep, graph.nodes + graph.links
        self.state: State = {"kept": np.empty((0, 2 + self.genes + extra)), "evaluations": np.array(0)}

    @property
    def evaluations(self) -> int:
        return int(self.state["evaluations"])

    def offer(self, violation: np.ndarray, cost: np.ndarray, layouts: np.ndarray, *extra: np.ndarray) -> None:
        sound = np.isfinite(cost)
        rows = np.column_stack([violation, cost, self.graph.canonical(layouts), *extra])[sound]
        rows = np.vstack([self.state["kept"], rows])
        distinct: dict[bytes, np.ndarray] = {}
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        networks = rows[:, 2 : 2 + self.genes].astype(int)
        if self.graph.problem.has_optional_links:
            networks = self.graph.built(networks)
        for row, network in zip(rows, networks, strict=True):
            if len(distinct) < self.keep:
                distinct.setdefault(network.tobytes(), row)
        self.state["kept"] = np.array(list(distinct.values())).reshape(-1, rows.shape[1])

    def kept(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for row in self.state["kept"]:
            yield row[2 : 2 + self.genes].astype(int), row[2 + self.genes :]

    def sized_exactly(self, layout: np.ndarray, backend: Backend) -> Design:
        """A layout with no valid design gives one that is not, so that the audit can say what is wrong."""
        tree = self.graph.tree(layout)
        best = size_exactly(tree, backend, bounded=False).best
        return (
            best.design
            if best
            else tree.design(np.full(len(tree), tree.problem.rules.diameters[0]), *np.ones((2, len(tree))))
        )

    def get_ready(self) -> None:
        return

    def best(self) -> tuple[float, float]:
        kept = self.state["kept"]
        return (float(kept[0, 0]), float(kept[0, 1])) if len(kept) else (np.inf, np.inf)

    def finished(self) -> str:
        return ""

    def save(self) -> State:
        return {name: np.array(array) for name, array in self.state.items()}

    def outcome(self) -> State:
        return {name: np.array(self.state[name]) for name in ("kept", "evaluations")}

    def restore(self, state: State) -> None:
        self.state = {name: np.array(array) for name, array in state.items()}

    def migrant(self) -> np.ndarray:
        return self.state["kept"][:1].ravel()

    def adopt(self, migrant: np.ndarray) -> None:
        self.offer(
            migrant[:1], migrant[1:2], migrant[None, 2 : 2 + self.genes].astype(int), migrant[None, 2 + self.genes :]
        )


class ExactlyFinished(ArchiveSearch):
    """A search whose own sizing is an estimate, so that its best layouts are sized exactly at the end."""

    backend: Backend

    def chain_seed(self, seed: int, chain: int) -> int:
        """For the next batch."""
        return int(np.random.SeedSequence([seed, chain, self.evaluations]).generate_state(1, np.uint64)[0])

    def designs(self) -> Iterator[Design]:
        for layout, _ in self.kept():
            yield self.sized_exactly(layout, self.backend)
