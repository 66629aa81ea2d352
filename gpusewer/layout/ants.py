"""The two ant methods of Moeini and Afshar (2019), which choose layout and diameters together."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.layout.archive import ArchiveSearch
from gpusewer.layout.colonies import COST, DECISIONS, VIOLATION, Colonies, check_kernel
from gpusewer.layout.parameters import TreeGrowingAnts
from gpusewer.layout.scorer import PIPES_A_LINK, LayoutScorer
from gpusewer.layout.slopes import bfgs_slopes
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.physics.stations import Stations
from gpusewer.search.base import Budget, State
from gpusewer.search.population import DEFAULT_BYTES, groups_that_fill_a_device, require_room

_DEFAULT_WORK = {"cuda": 2e7, "cpu": 2e7, "numpy": 2e6}  # ants × links, of one colony
_COLONIES = {"cpu": 2, "numpy": 1}
_FEWEST_STEPS = 10
_BATCH_GROWTH = 3  # a batch takes at most this many times the steps before it


class LayoutAntSearch(ArchiveSearch):
    """On `cuda` the colonies of `cpu` take the same steps, and more of them fill the device. So it cannot end worse."""

    def __init__(self, problem: Problem, method: TreeGrowingAnts, budget: Budget, backend: Backend) -> None:
        self.scorer, self.method, self.seed = LayoutScorer(Tables.of(problem), backend), method, budget.seed
        graph, planned_for = self.scorer.graph, budget.planned_for or backend.name
        super().__init__(graph, budget.keep + 2, graph.links)
        steps = int(np.clip(_DEFAULT_WORK[planned_for] / graph.links / method.ants, _FEWEST_STEPS, method.iterations))
        bytes_each = 2 * self.scorer.workspace_bytes
        filling = max(
            _COLONIES["cpu"], min(groups_that_fill_a_device(method.ants), DEFAULT_BYTES // (bytes_each * method.ants))
        )
        colonies = 1 if budget.format == 1 else _COLONIES.get(planned_for, filling)
        if budget.evaluations:
            colonies = min(colonies, max(1, budget.evaluations // (steps * method.ants)))
        count = min(budget.population or colonies * method.ants, budget.evaluations or 10**9)
        require_room(count, bytes_each)
        colonies = 1 if budget.format == 1 else -(-count // method.ants)
        self.shape = colonies, count // colonies
        self.step_size = colonies * self.shape[1]
        self.default_evaluations = steps * self.step_size
        self._most_steps = max(1, backend.pipes_a_batch // (self.step_size * PIPES_A_LINK * graph.links))

    @cached_property
    def colonies(self) -> Colonies:
        check_kernel(self.scorer, self.method)
        colonies = Colonies(self.scorer, self.method, self.seed, self.shape, self.keep)
        for name, trails in colonies.trails.items():
            if name in self.state:
                self.scorer.backend.write(trails, self.state.pop(name))
        return colonies

    def get_ready(self) -> None:
        _ = self.colonies

    def advance(self, most: int, elapsed: float) -> None:
        graph, step = self.graph, self.evaluations // self.step_size
        steps = max(1, min(_BATCH_GROWTH * step, self._most_steps, most // self.step_size))
        finds, genes = self.colonies.search(step, steps, 2 * self.keep)
        if len(finds):
            self.offer(finds[:, VIOLATION], finds[:, COST], graph.layouts(genes), genes[:, graph.nodes + graph.links :])
        self.state["evaluations"] = np.array(self.evaluations + steps * self.step_size)

    def save(self) -> State:
        trails = self.colonies.trails
        return super().save() | {name: self.scorer.backend.download(trails[name]) for name in DECISIONS}

    def designs(self) -> Iterator[Design]:
        for layout, wishes in self.kept():
            tree, levels = self.scorer.levels(np.append(self.graph.genes(layout), wishes))
            by_bfgs = self.method.slopes == "bfgs" and len(tree.gravity) and not Stations.of(tree).impossible.any()
            yield bfgs_slopes(tree, levels.size) if by_bfgs else levels.design(tree)
