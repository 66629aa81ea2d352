"""A population method as its paper has it: every candidate stands for the whole network."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpusewer.backends.base import VECTOR, Launcher
from gpusewer.evaluate.partitions import whole_network
from gpusewer.evaluate.scorer import Scorer
from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.search.base import Budget, State
from gpusewer.search.method import Method
from gpusewer.search.population import (
    COST,
    DEFAULT_BYTES,
    VIOLATION,
    Population,
    groups_that_fill_a_device,
    require_room,
)
from gpusewer.search.trials import check_kernels

_EVALUATIONS_A_GENE = 100_000
_FINALISTS = 4
_NUMPY_LEAST_WIDTH = 1024  # a narrower step takes NumPy as long


class _Appetite(NamedTuple):
    breadth: int  # times the usual population
    most_pipes: float  # by default, pipes × candidates
    most_steps: float  # and pipes × steps


_APPETITES = {"cpu": _Appetite(1, 1.2e9, 1e9), "numpy": _Appetite(1, 6e7, 4e4)}
_CUDA_OF_FORMAT_1 = _Appetite(32, 3e10, 3e7)


class Shape(NamedTuple):
    groups: int
    live: int  # candidates of a group
    steps: int  # that a schedule is made for
    default_evaluations: int


def _bytes_each(scorer: Scorer, method: Method) -> int:
    return 4 * len(scorer.plan.genes) * method.copies


def _usual_shape(scorer: Scorer, method: Method, budget: Budget, appetite: _Appetite) -> Shape:
    genes, pipes, bytes_each = len(scorer.plan.genes), len(scorer.plan.visits), _bytes_each(scorer, method)
    usual = _EVALUATIONS_A_GENE * genes * appetite.breadth
    default = max(1000, int(min(usual, appetite.most_pipes / pipes)))
    planned = budget.evaluations or max(default, usual if budget.seconds else 0)
    groups, live = method.shape(genes, planned, appetite.breadth)
    count = min(budget.population or min(groups * live, max(VECTOR, DEFAULT_BYTES // bytes_each)), planned)
    require_room(count, bytes_each)
    groups = -(-count // live)
    step_size = count // groups * groups
    default = min(default, step_size * max(20, int(appetite.most_steps / pipes)))
    planned = planned if budget.evaluations or budget.seconds else default
    return Shape(groups, count // groups, planned // step_size, default)


def _shape(scorer: Scorer, method: Method, budget: Budget) -> Shape:
    """On `cuda` the groups of `cpu` take the same steps, and more of them fill the device. So it cannot end worse."""
    planned_for = budget.planned_for or scorer.backend.name
    if planned_for != "cuda" or budget.format == 1:
        return _usual_shape(scorer, method, budget, _APPETITES.get(planned_for, _CUDA_OF_FORMAT_1))
    shape = _usual_shape(scorer, method, budget, _APPETITES["cpu"])
    if budget.population:
        return shape
    affordable = DEFAULT_BYTES // (shape.groups * shape.live * _bytes_each(scorer, method))
    times = max(1, min(-(-groups_that_fill_a_device(shape.live) // shape.groups), affordable))
    if budget.evaluations:
        times = min(times, max(1, budget.evaluations // shape.default_evaluations))
        return shape._replace(groups=shape.groups * times, steps=shape.steps // times)
    return shape._replace(
        groups=shape.groups * times, default_evaluations=shape.steps * shape.groups * shape.live * times
    )


def launcher(population: Population, steps: int) -> Launcher:
    scorer = population.scorer
    rule = population.method.rule(population, steps)
    partition = whole_network(scorer.plan).on(scorer.backend)
    return scorer.backend.prepare(population.call(rule, partition, len(scorer.plan.visits)))


class WholeSearch:
    def __init__(self, scorer: Scorer, tree: Tree, method: Method, budget: Budget) -> None:
        self.scorer, self.backend, self.tree, self.method, self.seed = scorer, scorer.backend, tree, method, budget.seed
        self.shape = _shape(scorer, method, budget)
        self.step, self.step_size = 0, self.shape.groups * self.shape.live
        self.default_evaluations = self.shape.default_evaluations
        width = max(self.step_size, _NUMPY_LEAST_WIDTH if self.backend.name == "numpy" else 1)
        self._most_steps = max(1, self.backend.pipes_a_batch // (width * len(scorer.plan.visits)))
        self._restored_outcome: State | None = None

    @cached_property
    def _running(self) -> tuple[Population, Launcher]:
        check_kernels(self.scorer, self.method)
        shape = self.shape
        population = Population(
            self.scorer, self.method, self.seed, shape.groups, shape.live, len(self.scorer.plan.genes)
        )
        return population, launcher(population, shape.steps)

    @property
    def population(self) -> Population:
        return self._running[0]

    @property
    def evaluations(self) -> int:
        return self.step * self.step_size

    def get_ready(self) -> None:
        _ = self._running

    def advance(self, most: int, elapsed: float) -> None:
        steps = max(1, min(self.step, self._most_steps, most // self.step_size))  # short at first, for the history
        self._running[1](self.step, steps)
        self.step += steps

    def _leaders(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The best groups and their records."""
        records = self.backend.download(self.population.fields.records)
        groups = np.lexsort((records[:, COST], records[:, VIOLATION]))[:count]
        return groups, records[groups]

    def best(self) -> tuple[float, float]:
        record = self._leaders(1)[1][0]
        return float(record[VIOLATION]), float(record[COST])

    def finished(self) -> str:
        return self.method.finished(self.population, self.step, self.shape.steps)

    def _elites(self, groups: np.ndarray) -> np.ndarray:
        return np.array([self.backend.download(self.population.fields.elite[group]) for group in groups.tolist()])

    def outcome(self) -> State:
        return self._restored_outcome or {
            "step": np.array(self.step),
            "finalists": self._elites(self._leaders(_FINALISTS)[0]),
        }

    def designs(self) -> Iterator[Design]:
        yield from self.scorer.designs(self.tree, self.outcome()["finalists"])

    def save(self) -> State:
        arrays = {name: self.backend.download(array) for name, array in self.population.arrays.items()}
        return arrays | {"step": np.array(self.step)}

    def restore(self, state: State) -> None:
        self.step = int(state["step"])
        if "finalists" in state:
            self._restored_outcome = state
            return
        for name, array in self.population.arrays.items():
            self.backend.write(array, state[name])

    def migrant(self) -> np.ndarray:
        groups, records = self._leaders(1)
        return np.append(records[0], self._elites(groups)[0])

    def adopt(self, migrant: np.ndarray) -> None:
        record, genes, arrays = migrant[:2], migrant[2:], self.population.arrays
        if tuple(record) >= tuple(self.backend.download(arrays["records"][0])):
            return
        first_group = {name: self.backend.download(array[:1])[0, ...] for name, array in arrays.items()}
        first_group["elite"][:], first_group["records"][:] = genes, record
        self.method.adopt(first_group, genes, record[COST] + self.population.fields.penalty * record[VIOLATION])
        for name, array in arrays.items():
            self.backend.write(array[:1], first_group[name])
