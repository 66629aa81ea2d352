"""The public evaluator for a fixed layout."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.backends import open_backend
from gpusewer.errors import InputError
from gpusewer.evaluate.details import Detailer, Details, gather_facts
from gpusewer.evaluate.planning import make_plan
from gpusewer.evaluate.populations import Scores, one_candidate, score_population
from gpusewer.evaluate.scorer import Scorer, default_encoding
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor


class Evaluator:
    """Scores many candidate designs of a fixed layout in one launch.

    `encoding` is "diameters", "slopes", "depths" or "sizes"; `backend` is "auto", "cuda", "cpu" or "numpy".
    """

    def __init__(
        self, problem: Problem, encoding: str | None = None, backend: str = "auto", *, threads: int | None = None
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError("Evaluator takes the problem of a new network; for an upgrade, use StormEvaluator")
        if problem.layout != "fixed":
            raise InputError(f"{problem.name} has a free layout; use LayoutEvaluator for it")
        self.encoding = encoding or default_encoding(problem)
        self._tree = Tree.fixed(problem).gravity
        self._scorer = Scorer(make_plan(Corridor.of(self._tree), self.encoding), open_backend(backend, threads))
        self._scorer.check_kernel()
        self._genes = self._scorer.plan.genes
        self.backend = self._scorer.backend.name

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest useful value of each gene. Values outside them are scored too."""
        return self._genes.low.copy(), self._genes.high.copy()

    def __call__(self, population: Any) -> Scores:
        """Scores a (candidates, genes) array. One in float32 and Fortran order is not copied."""
        return score_population(self._scorer.backend, population, len(self._genes), self._scorer.score)

    def details(self, population: Any) -> Details:
        """Each pipe of each candidate, as (candidates, pipes) arrays in SI, on the device that the population is on."""
        return self._detailer(population)

    @cached_property
    def _detailer(self) -> Detailer:
        detailer = Detailer(self._scorer, gather_facts(self._scorer, self._tree))
        detailer.check_kernel()
        return detailer

    def decode(self, candidate: Any) -> Design:
        """The design that one candidate stands for, in float64. Pass it to `check` before you rely on it."""
        return self._scorer.designs(self._tree, one_candidate(candidate, len(self._genes))[None])[0]
