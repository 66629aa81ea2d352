"""Navin et al.'s method: the spanning trees of least Σ length × flow, each sized by particle swarm."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.layout.archive import ArchiveSearch
from gpusewer.layout.graph import Graph
from gpusewer.layout.ranking import ranked_layouts
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.physics.stations import Stations
from gpusewer.search.base import Budget, Count
from gpusewer.search.starting import population_starter
from gpusewer.search.swarm import ParticleSwarm

_PIPES_A_TREE = {"cuda": 4e9, "cpu": 4e8, "numpy": 5e6}  # evaluated by default


class RankedSwarm(ParticleSwarm):
    trees: Count = 10


class RankedSearch(ArchiveSearch):
    """One batch sizes one tree."""

    step_size = 1

    def __init__(self, problem: Problem, method: RankedSwarm, budget: Budget, encoding: str, backend: Backend) -> None:
        graph = Graph(problem)
        super().__init__(graph, budget.keep + 1, 3 * graph.links)
        self.method, self.budget, self.encoding, self.backend = method, budget, encoding, backend
        self.layouts = [layout for _, layout in islice(ranked_layouts(graph), max(method.trees, budget.keep))]
        each = min(_PIPES_A_TREE[budget.planned_for or backend.name] / graph.links, 50_000 * graph.links)
        self.default_evaluations = max(1000, int(each)) * len(self.layouts)
        self.state["sized"] = np.array(0)

    def advance(self, most: int, elapsed: float) -> None:
        place, budget = int(self.state["sized"]), self.budget
        layout, tree = self.layouts[place], self.graph.tree(self.layouts[place])
        if not len(tree.gravity) or Stations.of(tree).impossible.any():
            self.state["sized"] = np.array(place + 1)
            return
        share = min(most, max(1, (budget.evaluations or self.default_evaluations) // len(self.layouts)))
        start = population_starter(tree, self.encoding, self.method, self.backend)
        swarm = start(Budget(budget.seed + place, budget.population, share, None, 1, budget.planned_for, budget.format))
        while share - swarm.evaluations >= swarm.step_size:
            swarm.advance(share - swarm.evaluations, 0)
        design, levels = next(iter(swarm.designs())), np.zeros((3, self.graph.links))
        levels[:, tree.link] = design.diameter, design.invert_up, design.invert_down
        self.offer(*np.array(swarm.best())[:, None], layout[None], levels.reshape(1, -1))
        self.state |= {"sized": np.array(place + 1), "evaluations": np.array(self.evaluations + swarm.evaluations)}

    def finished(self) -> str:
        return "trees" if self.state["sized"] >= len(self.layouts) else ""

    def designs(self) -> Iterator[Design]:
        ground = self.graph.problem.nodes.ground
        for layout, levels in self.kept():
            tree = self.graph.tree(layout)
            diameter, up, down = levels.reshape(3, -1)[:, tree.link]
            yield tree.design(diameter, ground[tree.up] - up, ground[tree.down] - down)
