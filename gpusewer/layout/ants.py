"""The two ant methods of Moeini and Afshar (2019), which choose layout and diameters together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.layout.archive import ArchiveSearch
from gpusewer.layout.evaluator import LayoutScorer
from gpusewer.layout.slopes import bfgs_slopes
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.search.ants import Trails
from gpusewer.search.base import Budget, Count
from gpusewer.stations import Stations

_DEFAULT_WORK = 2e7  # ants × links


class TreeGrowingAnts(Trails):
    ants: Count = 100
    slopes: Literal["one-pass", "bfgs"] = "one-pass"


class DiameterAnts(TreeGrowingAnts):
    """Ants pick a diameter for every link, and each node drains along the path that resists flow least."""


class LayoutAntSearch(ArchiveSearch):
    def __init__(self, problem: Problem, method: TreeGrowingAnts, budget: Budget, backend: Backend) -> None:
        self.scorer, self.method, self.seed = LayoutScorer(Tables.of(problem), backend), method, budget.seed
        graph, sizes = self.scorer.graph, len(problem.rules.diameters)
        super().__init__(graph, budget.keep + 2, graph.links)
        self.step_size = min(budget.population or method.ants, budget.evaluations or 10**9)
        work = _DEFAULT_WORK / (10 if backend.name == "numpy" else 1)
        self.default_evaluations = self.step_size * int(
            np.clip(work / graph.links / self.step_size, 10, method.iterations)
        )
        self.offered = np.arange(graph.option_table.shape[1]) < graph.counts[:, None]
        self.beyond = graph.beyond(graph.option_table, np.arange(graph.nodes)[:, None])
        # Where rising mains are on offer, ants shun a climb as the shortest paths do. Elsewhere this is 1.
        distance = graph.leaving(graph.distance, graph.option_table, np.arange(graph.nodes)[:, None])
        self.toil = np.where(graph.option_table < 0, 1, distance / problem.links.length[graph.option_table])
        shapes = {"drains": self.offered.shape, "turns": (graph.links, 2), "sizes": (graph.links, sizes)}
        self.state |= {name: np.ones(shape) for name, shape in shapes.items()}
        self.least = {name: method.least_trail(graph.links, shape[1]) for name, shape in shapes.items()}

    def _quickest(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's option on its quickest way out, and that time. `times` is (nodes, options, ants)."""
        times = np.where(self.offered[..., None], times, np.inf)
        beyond = np.where(self.graph.option_table < 0, self.graph.nodes, self.beyond)
        reached = np.full((self.graph.nodes + 1, times.shape[2]), np.inf)
        reached[-1] = 0
        while True:
            through = reached[beyond] + times
            if ((soonest := through.min(axis=1)) == reached[:-1]).all():
                return through.argmin(axis=1).T, soonest.T
            reached[:-1] = soonest

    def _pick(self, name: str, spins: np.ndarray, rows: Any = slice(None), offered: Any = True) -> np.ndarray:
        """An option for each spin, by the trails of its row."""
        shares = np.cumsum(self.state[name][rows] ** self.method.alpha * offered, axis=-1)
        return (shares < spins[..., None] * shares[..., -1:]).sum(axis=-1)  # type: ignore[no-any-return]

    def _grow(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Adding one link at a time, with chances that follow the trails, is the same as a race with exponential times."""
        graph, ants = self.graph, self.step_size
        times = (
            random.exponential(size=(*self.offered.shape, ants)) / self.state["drains"][..., None] ** self.method.alpha
        )
        times *= self.toil[..., None]
        times[graph.counts == 1] *= graph.option_table[graph.counts == 1, :, None] >= 0
        places, _ = self._quickest(times)
        genes = np.column_stack([places, self._pick("turns", random.random((ants, graph.links)))])
        drain = graph.layouts(genes)[:, : graph.nodes]
        beyond, wishes = graph.beyond(drain, np.arange(graph.nodes)), np.zeros((ants, graph.links), dtype=int)
        size = np.where(drain < 0, self.state["sizes"].shape[1] - 1, -1)
        while len((ready := np.nonzero((size < 0) & (np.take_along_axis(size, beyond, 1) >= 0)))[0]):
            below = size[ready[0], beyond[ready]]
            wishes[ready[0], drain[ready]] = size[ready] = self._pick(
                "sizes",
                random.random(len(below)),
                drain[ready],
                np.arange(self.state["sizes"].shape[1]) <= below[:, None],
            )
        return genes, wishes

    def _follow_diameters(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        graph, problem = self.graph, self.graph.problem
        wishes = self._pick("sizes", random.random((self.step_size, graph.links)))
        resistance = problem.links.length / problem.rules.catalogue[wishes] ** (16 / 3)
        times = np.vstack([resistance.T, np.zeros(self.step_size)])[graph.option_table] * self.toil[..., None]
        # An optional outfall that an ant leaves shut is only a last resort.
        optional, trails = np.flatnonzero(problem.nodes.optional), self.state["drains"]
        shut = (
            random.random((len(optional), self.step_size))
            > (trails[:, 0] / (trails * self.offered).sum(axis=1))[optional, None]
        )
        times[optional, 0] = shut * resistance.sum(axis=1) * self.toil.max()
        places, far = self._quickest(times)
        return np.column_stack([places, far[:, problem.links.start] < far[:, problem.links.end]]), wishes

    def advance(self, most: int, elapsed: float) -> None:
        graph, state, random = self.graph, self.state, np.random.default_rng([self.seed, self.evaluations])
        if self.evaluations // self.step_size % self.method.iterations == 0:
            for name in self.least:
                state[name][:] = 1
        genes, wishes = self._follow_diameters(random) if isinstance(self.method, DiameterAnts) else self._grow(random)
        cost, violation = self.scorer(np.column_stack([genes, wishes]))
        order = np.lexsort((cost, violation))[: self.keep]
        self.offer(violation[order], cost[order], graph.layouts(genes[order]), wishes[order])
        winner = {
            "drains": genes[order[0], : graph.nodes],
            "turns": genes[order[0], graph.nodes :],
            "sizes": wishes[order[0]],
        }
        for name, taken in winner.items():
            state[name] *= self.method.persistence
            state[name][np.arange(len(taken)), taken] += 1 - self.method.persistence
            np.maximum(state[name], self.least[name], out=state[name])
        state["evaluations"] = state["evaluations"] + self.step_size

    def designs(self) -> Iterator[Design]:
        for layout, wishes in self.kept():
            tree, levels = self.scorer.levels(np.append(self.graph.genes(layout), wishes))
            by_bfgs = self.method.slopes == "bfgs" and len(tree.gravity) and not Stations.of(tree).impossible.any()
            yield bfgs_slopes(tree, levels.size) if by_bfgs else levels.design(tree)
