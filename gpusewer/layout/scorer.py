"""A base graph, made ready on a back end for the layout evaluator's kernel."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.backends.base import Array, Backend, Call, Kernel
from gpusewer.backends.fields import Fields
from gpusewer.backends.self_check import Pair, check_once
from gpusewer.evaluate.populations import Scores, score_population
from gpusewer.layout.sizing import score_layouts
from gpusewer.layout.tables import Tables
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.levels import Levels, highest_levels

PIPES_A_LINK = 15  # trying every size of a link is about as much work as laying this many pipes of a fixed layout
_TEST_CANDIDATES = 67


class LayoutScorer:
    """Candidates are a gene for each node and link, and may go on with a wished size for each link."""

    def __init__(self, tables: Tables, backend: Backend) -> None:
        self.tables, self.graph, self.backend = tables, tables.graph, backend
        program = tables.program("shared/layout/evaluate.cu")
        self.kernel = Kernel(program, "evaluate_layouts", "LayoutArguments", self._twin)
        self._node_state, self._link_state = program.dtype("NodeState"), program.dtype("LinkState")
        self.workspace_bytes = (
            self.graph.nodes * self._node_state.itemsize + self.graph.links * self._link_state.itemsize
        )

    @cached_property
    def network(self) -> Fields:
        return self.backend.upload_all(self.tables.in_floats)

    def workspace(self, candidates: int) -> Fields:
        return Fields(
            nodes=self.backend.empty((candidates, self.graph.nodes), self._node_state),
            links=self.backend.empty((candidates, self.graph.links), self._link_state),
        )

    def check_kernel(self) -> None:
        def trial(*backends: Backend) -> Iterable[Pair]:
            graph, random = self.tables.excerpt.graph, np.random.default_rng(0)
            genes = np.tile(graph.genes(graph.shortest_path_layout), (_TEST_CANDIDATES, 1))
            anything = random.integers(np.append(graph.counts, [2] * graph.links), size=genes.shape)
            changed = random.random(genes.shape) < 2 / graph.nodes
            population = np.where(changed, anything, genes)
            return zip(*(LayoutScorer(self.tables.excerpt, each)(population) for each in backends), strict=True)

        check_once(self.backend, self.kernel.program, "the layout evaluator", trial)

    def __call__(self, population: Any, gene_count: int | None = None) -> Scores:
        def score(genes: Array) -> tuple[Array, Array]:
            done = self._run(genes)
            return done.cost, done.violation

        gene_count = gene_count or np.shape(population)[1]
        return score_population(self.backend, population, gene_count, score, 2 * self.workspace_bytes)

    def _run(self, genes: Array) -> Fields:
        backend, width, pipes = self.backend, genes.shape[1], PIPES_A_LINK * self.graph.links
        each = backend.slice_of(width, pipes)
        arguments = Fields(
            network=self.network,
            width=width,
            slice=each,
            has_wishes=len(genes) > self.graph.nodes + self.graph.links,
            genes=genes,
            workspace=self.workspace(width),
            cost=backend.empty((width,), np.float64),
            violation=backend.empty((width,), np.float32),
        )
        backend.prepare(Call(self.kernel, arguments, groups=-(-width // each), width=each, pipes=pipes))(0, 1)
        return arguments

    def _twin(self, given: Fields, step: int) -> None:
        given.cost[:], given.violation[:] = score_layouts(self.tables, given.genes.T, given.workspace.links)

    def sized_links(self, genes: np.ndarray) -> np.ndarray:
        """The `LinkState` of each link of one candidate."""
        done = self._run(self.backend.upload(genes[:, None].astype(np.float32)))
        return self.backend.download_as(done.workspace.links, self._link_state)[0]  # type: ignore[no-any-return]

    def levels(self, genes: np.ndarray) -> tuple[Tree, Levels]:
        """The kernel's sizes and pumps, laid out again with exact slope windows."""
        tree = self.graph.tree(self.graph.layouts(genes))
        pipes = self.sized_links(genes)[tree.gravity.link]
        no_floor = np.full(len(pipes), -np.inf)
        return tree, highest_levels(Corridor.of(tree), pipes["size"].astype(int), pipes["pumped"] > 0, no_floor)
