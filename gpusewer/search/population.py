"""A population that stays on its back end, and the kernel that takes it through steps, with that kernel's twin."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusewer.backends.base import VECTOR, Array, Backend, Call, Kernel, whole_multiple
from gpusewer.backends.cuda import block_of
from gpusewer.backends.fields import Fields
from gpusewer.backends.program import Program, constants, include
from gpusewer.errors import InputError
from gpusewer.evaluate.district_twin import DistrictWalk
from gpusewer.evaluate.plan import Plan
from gpusewer.evaluate.scorer import Scorer
from gpusewer.search.method import Groups, Method, Space
from gpusewer.search.random import kernel_seed

MAX_BYTES = 8 << 30
DEFAULT_BYTES = 1 << 30  # the most that a default population takes
_DEVICE_THREADS = 131_072  # enough to fill a large GPU
VIOLATION, COST = 0, 1  # places in a `Record`
_RANK_BY_VIOLATION = 1e6  # times the cost, for each metre: the least violation then outweighs any saving
NO_DESIGN = Fields(genes=None, rows=None)


def require_room(count: int, bytes_each: int) -> None:
    if count * bytes_each > MAX_BYTES:
        fewer = max(MAX_BYTES // bytes_each, 1)
        raise InputError(f"a population of {count:,} needs over {MAX_BYTES >> 30} GB; use {fewer:,} or fewer")


def groups_that_fill_a_device(width: int) -> int:
    return -(-_DEVICE_THREADS // block_of(width))


def search_program(plan: Plan, method: Method) -> Program:
    return Program.of(
        plan.header,
        constants(IN_DISTRICTS=bool(method.districts)),
        include(method.file),
        f"typedef {method.structure} Rule;\n",
        include("shared/search/search.cu"),
    )


class PopulationState:
    """`genes` is (groups, genes, width). Only the first `live` of each group count; the rest fill a vector."""

    def __init__(
        self,
        space: Space,
        backend: Backend,
        program: Program,
        method: Method,
        seed: int,
        groups: int,
        live: int,
        gene_stride: int,
    ) -> None:
        self.space, self.backend, self.program, self.method = space, backend, program, method
        self.groups, self.live, self.width, self.gene_stride = groups, live, whole_multiple(live, VECTOR), gene_stride
        self.arrays: dict[str, Array] = {}
        self.fields = Fields(
            seed=kernel_seed(seed),
            width=self.width,
            live=live,
            penalty=method.penalty or _RANK_BY_VIOLATION * space.cost_scale,
            genes=self.array("genes", (gene_stride, self.width)),
            cost=self.array("cost", (self.width,), dtype=np.float64),
            violation=self.array("violation", (self.width,)),
            winner=self.array("winner", (), dtype=np.int32),
            elite=self.array("elite", (gene_stride,)),
            records=self.array("records", (2,), np.inf, np.float64),
        )

    def constant(self, values: np.ndarray) -> Array:
        return self.backend.upload(np.asarray(values, dtype=np.float32))

    def array(self, name: str, shape: tuple[int, ...], fill: float = 0, dtype: Any = np.float32) -> Array:
        """Part of the state, with one block of this shape for each group. It is made when it is first asked for."""
        if name not in self.arrays:
            self.arrays[name] = self.backend.full((self.groups, *shape), fill, dtype)
        return self.arrays[name]


class Population(PopulationState):
    """Of a fixed layout, with the kernel that proposes, scores and judges."""

    def __init__(self, scorer: Scorer, method: Method, seed: int, groups: int, live: int, gene_stride: int) -> None:
        program = search_program(scorer.plan, method)
        super().__init__(Space.of(scorer.plan), scorer.backend, program, method, seed, groups, live, gene_stride)
        self.scorer, self.kernel = scorer, Kernel(program, "search", "SearchArguments", self._twin)

    def call(
        self,
        rule: Fields,
        partition: Fields,
        pipes: int,
        design: Fields = NO_DESIGN,
        round_began: int = 0,
    ) -> Call:
        arguments = Fields(
            tables=self.scorer.tables,
            partition=partition,
            design=design,
            population=self.fields,
            round_began=round_began % 2**32,
            rule=rule,
        )
        return Call(self.kernel, arguments, self.groups, self.width, pipes)

    def _twin(self, given: Fields, step: int) -> None:
        """One step of cuda_kernels/shared/search/search.cu."""
        partition, population = given.partition, given.population
        numbers = np.arange(self.groups) % partition.count
        groups = Groups(
            all=population,
            ranges=partition.ranges[numbers, :, None],
            gene_count=partition.districts["gene_count"][numbers, None, None],
            in_districts=bool(self.method.districts),
            step=step,
            age=(step - given.round_began) % 2**32,
        )
        if groups.in_districts and groups.age == 0:
            population.records[:] = 0
            population.elite[:] = given.design.genes[groups.ranges["place"][:, :, 0]]
        self.method.propose(given.rule, groups)
        if groups.in_districts:
            walk = DistrictWalk(self.scorer.sweep.layer, given.design, given.design.rows, population.genes)
            population.cost[:], population.violation[:] = walk.score(partition, numbers)
        else:
            side_by_side = population.genes.swapaxes(0, 1).reshape(self.gene_stride, -1)
            self.scorer.sweep.score(side_by_side, population.cost.reshape(-1), population.violation.reshape(-1))
        keep_best(groups)
        self.method.judge(given.rule, groups)


def best_of(cost: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Along the last axis. Violation ranks before cost, and of two equals the first wins."""
    return np.where(violation == violation.min(axis=-1, keepdims=True), cost, np.inf).argmin(axis=-1)  # type: ignore[no-any-return]


def keep_best(groups: Groups) -> None:
    population = groups.all
    population.winner[:] = best_of(population.cost[:, : population.live], population.violation[:, : population.live])
    winners = np.arange(len(population.winner)), population.winner
    found = np.column_stack([population.violation[winners], population.cost[winners]])
    both = np.stack([population.records, found], axis=-1)
    beats = best_of(both[:, COST], both[:, VIOLATION]) == 1
    population.records[beats] = found[beats]
    population.elite[beats] = groups.winners_genes[beats]
