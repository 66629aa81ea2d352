"""The public evaluator for free layouts."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.errors import InputError
from gpusewer.evaluate.populations import Scores, one_candidate
from gpusewer.layout.scorer import LayoutScorer
from gpusewer.layout.tables import Tables
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem


class LayoutEvaluator:
    """Scores many layouts in one launch: each is turned into flows, sized pipe by pipe, and priced.

    A candidate has a gene for each node, the place of its draining link in `choices`, and then one for each link,
    which from 0.5 up turns a cut pipe against the table's direction.
    """

    def __init__(self, problem: Problem, backend: str = "auto", *, threads: int | None = None) -> None:
        if not isinstance(problem, Problem):
            raise InputError("LayoutEvaluator takes the problem of a new network; for an upgrade, use StormEvaluator")
        if problem.layout == "fixed":
            raise InputError(f"{problem.name} has a fixed layout; use Evaluator for it")
        self._scorer = LayoutScorer(Tables(problem), open_backend(backend, threads))
        self._scorer.check_kernel()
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
