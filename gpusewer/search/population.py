"""A population that stays on its back end, in groups that never read each other, and the search over it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from gpusewer.backends.base import VECTOR, Array, Call
from gpusewer.backends.plain import NumpyBackend
from gpusewer.backends.source import kernel_source
from gpusewer.errors import InputError
from gpusewer.evaluate.scorer import Scorer, needs_check, require_agreement
from gpusewer.model.design import Design
from gpusewer.search.base import Budget, Parameters, Positive, State

MAX_BYTES = 8 << 30
_DEFAULT_BYTES = 1 << 30
_EVALUATIONS_A_GENE = 100_000
# By default: how many times the usual population, and the most pipes × candidates and pipes × steps.
_APPETITE = {"cuda": (32, 3e10, 3e7), "cpu": (1, 1.2e9, 1e9), "numpy": (1, 6e7, 4e4)}
_RANK_BY_VIOLATION = 1e6  # times the cost, for each metre: the least violation then outweighs any saving
_SOURCES = ("functions.cuh", "random.cuh", "keep_best.cu", "harmony.cu", "swarm.cu", "ants.cu", "anneal.cu")


def search_source() -> str:
    return kernel_source(*_SOURCES)


class Method(Parameters, ABC):
    """A method's parameters, and the kernels of one of its steps."""

    penalty: Positive | None = None  # cost of a metre of violation; by default violation ranks before cost
    copies: ClassVar[int] = 3  # arrays as large as the population

    @abstractmethod
    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        """The usual number of groups for this budget, and the most candidates in one."""

    @abstractmethod
    def step(self, population: Population) -> list[Call]: ...

    def adopt(self, population: Population, arrays: State, genes: np.ndarray, record: np.ndarray) -> None:
        """Lets a candidate from another island into the first group, whose elite it already is."""
        return

    def finished(self, population: Population, step: int) -> str:
        return ""


class Population:
    """`genes` is (groups, genes, width). Only the first `live` of each group count; the rest fill a vector."""

    def __init__(self, scorer: Scorer, method: Method, seed: int, groups: int, live: int, steps: int) -> None:
        self.scorer, self.backend, self.groups, self.live, self.steps = scorer, scorer.backend, groups, live, steps
        self.seed = np.random.SeedSequence(seed).generate_state(1)[0]
        self.width, self.gene_count = -(-live // VECTOR) * VECTOR, len(scorer.genes)
        self.penalty = np.float64(method.penalty or _RANK_BY_VIOLATION * scorer.plan.cost_scale)
        self.arrays: dict[str, Array] = {}
        self.low, self.high = (self.constant(bound) for bound in (scorer.genes.low, scorer.genes.high))
        self.genes = self.array("genes", (self.gene_count, self.width))
        self.cost = self.array("cost", (self.width,), dtype=np.float64)
        self.violation = self.array("violation", (self.width,))
        self.winner = self.array("winner", (), dtype=np.int32)
        self.elite, self.records = (
            self.array("elite", (self.gene_count,)),
            self.array("records", (2,), np.inf, np.float64),
        )

    def constant(self, values: np.ndarray, dtype: Any = np.float32) -> Array:
        return self.backend.upload(np.asarray(values, dtype=dtype))

    def array(self, name: str, shape: tuple[int, ...], fill: float = 0, dtype: Any = np.float32) -> Array:
        """Part of the state, with one block of this shape for each group."""
        self.arrays[name] = self.backend.upload(np.broadcast_to(dtype(fill), (self.groups, *shape)))
        return self.arrays[name]

    def call(self, twin: Callable[..., None], *args: Any, items: int | None = None) -> Call:
        """The kernel that has the twin's name."""
        return Call(search_source(), twin.__name__, twin, items or self.width, args)

    def evaluate(self) -> list[Call]:
        """Scores the genes and keeps each group's best."""
        scores, kept = (self.genes, self.cost, self.violation), (self.elite, self.records)
        extent = self.width, self.live, self.gene_count
        return [self.scorer.call(*scores), self.call(keep_best, *extent, *scores, self.winner, *kept, items=1)]


def keep_best(step: int, width: int, live: int, gene_count: int, *arrays: np.ndarray) -> None:
    genes, cost, violation, winner, elite, records = arrays
    least, groups = violation[:, :live].min(axis=1), np.arange(len(genes))
    winner[:] = np.where(violation[:, :live] == least[:, None], cost[:, :live], np.inf).argmin(axis=1)
    cheapest = cost[groups, winner]
    beats = (least < records[:, 0]) | ((least == records[:, 0]) & (cheapest < records[:, 1]))
    records[beats], elite[beats] = np.c_[least, cheapest][beats], genes[groups, :, winner][beats]


class PopulationSearch:
    def __init__(self, scorer: Scorer, method: Method, budget: Budget) -> None:
        backend, genes = scorer.backend, len(scorer.genes)
        breadth, most_pipes, most_steps = _APPETITE[budget.planned_for or backend.name]
        usual = _EVALUATIONS_A_GENE * genes * breadth
        self.default_evaluations = max(1000, int(min(usual, most_pipes / len(scorer.plan))))
        planned = budget.evaluations or max(self.default_evaluations, usual if budget.seconds else 0)
        groups, live = method.shape(genes, planned, breadth)
        bytes_each = 4 * genes * (method.copies + getattr(method, "memory_size", 0))
        count = min(budget.population or min(groups * live, max(VECTOR, _DEFAULT_BYTES // bytes_each)), planned)
        if count * bytes_each > MAX_BYTES:
            raise InputError(
                f"a population of {count:,} needs over {MAX_BYTES >> 30} GB; use {MAX_BYTES // bytes_each:,} or fewer"
            )
        groups = -(-count // live)
        self.method, self.step, self.step_size = method, 0, count // groups * groups
        self.default_evaluations = min(
            self.default_evaluations, self.step_size * max(20, int(most_steps / len(scorer.plan)))
        )
        planned = planned if budget.evaluations or budget.seconds else self.default_evaluations
        if needs_check(backend, key := repr(type(method))):
            _check_against_numpy(scorer, method, key)
        self.population = Population(scorer, method, budget.seed, groups, count // groups, planned // self.step_size)
        self._launch = backend.prepare(method.step(self.population), groups)
        self._batch = max(
            1, backend.pipes_a_batch // (max(self.step_size, 1024 if backend.name == "numpy" else 1) * len(scorer.plan))
        )

    @property
    def evaluations(self) -> int:
        return self.step * self.step_size

    def advance(self, most: int, elapsed: float) -> None:
        steps = max(1, min(self.step // 3, self._batch, most // self.step_size))  # short at first, for the history
        self._launch(self.step, steps)
        self.step += steps

    def _ranked(self) -> tuple[np.ndarray, np.ndarray]:
        records = self.population.backend.download(self.population.records)
        return np.lexsort(records.T[::-1]), records

    def best(self) -> tuple[float, float]:
        order, records = self._ranked()
        return float(records[order[0], 0]), float(records[order[0], 1])

    def finished(self) -> str:
        return self.method.finished(self.population, self.step)

    def designs(self) -> Iterator[Design]:
        population = self.population
        yield from population.scorer.designs(population.backend.download(population.elite)[self._ranked()[0][:4]])

    def save(self) -> State:
        arrays = {name: self.population.backend.download(array) for name, array in self.population.arrays.items()}
        return arrays | {"step": np.array(self.step)}

    def restore(self, state: State) -> None:
        self.step = int(state["step"])
        for name, array in self.population.arrays.items():
            array[...] = self.population.backend.upload(state[name].reshape(array.shape))

    def migrant(self) -> np.ndarray:
        order, records = self._ranked()
        return np.append(records[order[0]], self.population.backend.download(self.population.elite)[order[0]])

    def adopt(self, migrant: np.ndarray) -> None:
        state, record, genes = self.save(), migrant[:2], migrant[2:]
        if tuple(record) < tuple(state["records"][0]):
            state["elite"][0], state["records"][0] = genes, record
            self.method.adopt(self.population, state, genes, record)
            self.restore(state)


def _check_against_numpy(scorer: Scorer, method: Method, key: str) -> None:
    """The same seed must give the same second generation on the device and in NumPy."""
    twin = Scorer(scorer.plan.corridor, scorer.plan.encoding, NumpyBackend())
    generations = []
    for each in (scorer, twin):
        population = Population(each, method, 0, 2, 24, 100)
        each.backend.prepare(method.step(population), 2)(0, 2)
        generations.append(each.backend.download(population.genes))
    require_agreement(scorer.backend, key, generations[:1], generations[1:])
