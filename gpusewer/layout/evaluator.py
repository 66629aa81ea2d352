"""The evaluator for free layouts."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.backends.base import Array, Backend, Call
from gpusewer.backends.plain import NumpyBackend
from gpusewer.corridor import Corridor
from gpusewer.errors import InputError
from gpusewer.evaluate.evaluator import Scores, one_candidate, score_in_slices
from gpusewer.evaluate.scorer import needs_check, require_agreement
from gpusewer.layout.reference import PUMPED, score_layouts
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.sizing.levels import Levels, highest_levels

_INT_FIELDS, _REAL_FIELDS = 5, 8  # as in layout.cu


class LayoutScorer:
    """Candidates are a gene for each node and link, and may go on with a wished size for each link."""

    def __init__(self, tables: Tables, backend: Backend) -> None:
        self.tables, self.graph, self.backend, self.source = tables, tables.graph, backend, tables.source("layout.cu")
        self._packed = backend.upload(tables.ints), backend.upload(tables.reals)
        if needs_check(backend, self.source):
            genes = np.tile(self.graph.genes(self.graph.shortest_path_layout), (67, 1))
            genes[:, self.graph.nodes :] = np.random.default_rng(0).integers(2, size=(67, self.graph.links))
            expected = LayoutScorer(tables, NumpyBackend())(genes)
            require_agreement(backend, self.source, list(self(genes)), list(expected))

    def __call__(self, population: Any, gene_count: int | None = None) -> Scores:
        graph = self.graph
        scratch = 4 * _INT_FIELDS * max(graph.nodes, graph.links) + 8 * _REAL_FIELDS * graph.links
        return score_in_slices(
            self.backend,
            population,
            gene_count or np.shape(population)[1],
            lambda genes: self._run(genes)[1],
            2 * scratch,
        )

    def _run(self, genes: Array) -> tuple[Array, Scores]:
        xp, graph, count = self.backend.xp, self.graph, genes.shape[1]
        scratch = (
            xp.empty(count * _INT_FIELDS * max(graph.nodes, graph.links), dtype=np.int32),
            xp.empty(count * _REAL_FIELDS * graph.links),
        )
        sizes, scores = (
            xp.empty((graph.links, count), dtype=np.int32),
            Scores(xp.empty(count), xp.empty(count, dtype=np.float32)),
        )

        def twin(*_: Any) -> None:
            score_layouts(self.tables, genes, sizes, *scores)

        args = count, int(len(genes) > graph.nodes + graph.links), *self._packed, genes, *scratch, sizes, *scores
        self.backend.prepare([Call(self.source, "evaluate_layouts", twin, count, args, 200 * graph.links)], 1)(0, 1)
        return sizes, scores

    def levels(self, genes: np.ndarray) -> tuple[Tree, Levels]:
        """The kernel's sizes and pumps, laid out again with exact slope windows."""
        tree = self.graph.tree(self.graph.layouts(genes))
        sizes = self.backend.download(self._run(self.backend.upload(genes[:, None].astype(np.float32)))[0])[
            tree.gravity.link, 0
        ]
        return tree, highest_levels(Corridor.of(tree), sizes % PUMPED, sizes >= PUMPED, np.full(len(sizes), -np.inf))


class LayoutEvaluator:
    """Scores many layouts in one launch: each is turned into flows, sized pipe by pipe, and priced.

    A candidate has a gene for each node, the place of its draining link in `choices`, and then one for each link,
    which from 0.5 up turns a cut pipe against the table's direction.
    """

    def __init__(self, problem: Problem, backend: str = "auto", *, threads: int | None = None) -> None:
        if problem.layout == "fixed":
            raise InputError(f"{problem.name} has a fixed layout; use Evaluator for it")
        self._scorer = LayoutScorer(Tables(problem), open_backend(backend, threads))
        self._graph, self.backend = self._scorer.graph, self._scorer.backend.name

    @property
    def choices(self) -> dict[str, tuple[str | None, ...]]:
        """For each node, in gene order, the links that may drain it. None means "be an outfall"."""
        names, problem = (*self._graph.problem.links.names, None), self._graph.problem
        return {
            node: tuple(names[link] for link in own)
            for node, own in zip(problem.nodes.names, self._graph.options, strict=True)
        }

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        high = np.append(self._graph.counts - 0.001, np.ones(self._graph.links))
        return np.zeros(len(high)), high

    @property
    def shortest_paths(self) -> np.ndarray:
        """The candidate in which every node takes its shortest way to an outfall: a sound start for a search."""
        return self._graph.genes(self._graph.shortest_path_layout).astype(np.float32)

    def __call__(self, population: Any) -> Scores:
        """A layout with a loop costs infinity, and its violation counts the nodes that reach no outfall."""
        return self._scorer(population, self._graph.nodes + self._graph.links)

    def decode(self, candidate: Any) -> Design:
        tree, levels = self._scorer.levels(
            one_candidate(candidate, self._graph.nodes + self._graph.links).astype(np.float32)
        )
        return levels.design(tree)
