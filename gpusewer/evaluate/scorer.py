"""One plan, made ready on a back end."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gpusewer.backends.base import Array, Backend, Call, Kernel
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, include
from gpusewer.backends.self_check import Pair, check_once
from gpusewer.evaluate.genes import CONTINUOUS_ENCODINGS
from gpusewer.evaluate.plan import Plan
from gpusewer.evaluate.populations import score_population
from gpusewer.evaluate.settling import Decoded, settle
from gpusewer.evaluate.sweep import Sweep
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.stations import whole_design

_TEST_CANDIDATES = 131  # not a whole number of blocks


def default_encoding(problem: Problem, usual: str = "diameters") -> str:
    """Only depths can lower a feeder, which a limit on drops may need."""
    return "depths" if np.isfinite(problem.rules.max_drop) else usual


def trial_population(plan: Plan) -> np.ndarray:
    """For a kernel's check against its twin."""
    return np.random.default_rng(0).uniform(plan.genes.low, plan.genes.high, (_TEST_CANDIDATES, len(plan.genes)))


class Scorer:
    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.plan, self.backend = plan, backend
        program = Program.of(plan.header, include("shared/fixed/evaluate.cu"))
        self.kernel = Kernel(program, "evaluate", "EvaluateArguments", self._twin)

    @cached_property
    def tables(self) -> Fields:
        return self.backend.upload_all(self.plan.tables())

    @cached_property
    def visits(self) -> Array:
        return self.backend.upload(self.plan.padded_visits)

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.plan)

    def walk_call(self, kernel: Kernel, genes: Array, **others: Any) -> Call:
        """Of a kernel that takes each candidate through the network.

        `genes` is (genes, candidates) in float32, with a whole vector of candidates at least.
        """
        width, pipes = genes.shape[1], len(self.plan.visits)
        each = self.backend.slice_of(width, pipes)
        arguments = Fields(
            tables=self.tables, visits=self.visits, visit_count=pipes, width=width, slice=each, genes=genes, **others
        )
        return Call(kernel, arguments, groups=-(-width // each), width=each, pipes=pipes)

    def call(self, genes: Array, cost: Array, violation: Array) -> Call:
        return self.walk_call(self.kernel, genes, cost=cost, violation=violation)

    def score(self, genes: Array) -> tuple[Array, Array]:
        cost = self.backend.empty(genes.shape[1:], np.float64)
        violation = self.backend.empty(genes.shape[1:], np.float32)
        self.backend.prepare(self.call(genes, cost, violation))(0, 1)
        return cost, violation

    def _twin(self, given: Fields, step: int) -> None:
        self.sweep.score(given.genes, given.cost, given.violation)

    def check_kernel(self) -> None:
        def trial(*backends: Backend) -> Iterable[Pair]:
            plan = self.plan.excerpt
            genes = trial_population(plan)
            scores = (score_population(each, genes, len(plan.genes), Scorer(plan, each).score) for each in backends)
            return zip(*scores, strict=True)

        check_once(self.backend, self.kernel.program, "the evaluator", trial)

    @np.errstate(all="ignore")
    def designs(self, tree: Tree, population: np.ndarray) -> list[Design]:
        """`tree` is the plan's. Choices are made in float32, as they were scored, and levels in float64."""
        genes = np.ascontiguousarray(population.T, dtype=np.float32)
        decided = [laid.decisions for _, laid, _ in self.sweep.walk(genes)]
        shape, in_doubles = (len(self.plan), len(population)), Sweep(self.plan, wide=True)
        size, start, end, pumped = decoded = Decoded(
            *(np.zeros(shape, dtype=kind) for kind in (int, float, float, bool))
        )
        for rows, laid, _ in in_doubles.walk(genes.astype(np.float64), decided):
            size[rows], start[rows], end[rows] = laid.ends.size, laid.start, laid.ends.depth
            pumped[rows] = laid.decisions.pumped
        if self.plan.encoding in CONTINUOUS_ENCODINGS:
            settle(in_doubles, decoded)
        columns = (table[: len(tree)].T for table in (tree.problem.rules.catalogue[size], start, end))
        return [whole_design(tree, *each) for each in zip(*columns, strict=True)]
